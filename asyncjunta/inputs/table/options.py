"""The options of `Table` and `Sampler`."""

from collections.abc import Mapping
from typing import Any

from asyncjunta.core.checks import Check, FilePath, Function, NameList, Switch, Text, unfit
from asyncjunta.core.options import Option, Options


class _Groups(Check[dict[str, list[str]]]):
    repeats = True

    def __call__(self, name: str, value: Any) -> dict[str, list[str]]:
        if not isinstance(value, Mapping):
            raise unfit(name, "a dict from each group's name to its columns", value)
        return {str(group): NameList()(name, members) for group, members in value.items()}


class _Weights(Check[Any]):
    """A column's name, or numbers. Only the table can tell whether they fit it."""

    def __call__(self, name: str, value: Any) -> Any:
        if not hasattr(value, "__len__"):
            raise unfit(name, "the name of a column, or one number for each row", value)
        return value


class RoleOptions(Options):
    """The columns that are not a feature each."""

    hold = Option(NameList(), "A,B", "Columns to send as they are in each row, untested.")
    groups = Option(
        _Groups(), "NAME=A,B|PREFIX", "Columns that move together and count once, or words to swap."
    )


class TableOptions(RoleOptions):
    data = Option(FilePath(), "FILE", "Rows: CSV, TSV, Parquet, JSON (Lines) or xlsx.", common=True)
    drop = Option(NameList(), "A,B", "Columns not to send, such as labels and ids.", common=True)
    weights = Option(_Weights(), "COLUMN", "The column that says how likely each row is.")
    expect = Option(Text(), "COLUMN", "Logged decisions or labels, to compare with the box's.")
    nested = Option(Switch(), None, "The rows are nested JSON, and each leaf is a feature.")


class SamplerOptions(RoleOptions):
    sampler = Option(
        Function(may_be_async=True), "MODULE:NAME", "Your function(count, rng) that draws rows."
    )
