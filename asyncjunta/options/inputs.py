"""The options of each kind of input."""

import math
import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias

from asyncjunta.errors import UsageError
from asyncjunta.options.checks import (
    Check,
    FilePath,
    Function,
    NameList,
    Switch,
    Text,
    Whole,
    unfit,
)
from asyncjunta.options.declarations import Option, Options
from asyncjunta.options.spelling import OPTION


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


class TextOptions(Options):
    texts = Option(FilePath(), "PATH", "Texts: a file of lines, a table, or a folder.", common=True)
    column = Option(Text(), "NAME", "The column of a table that has the texts.")
    hold = RoleOptions.hold
    groups = RoleOptions.groups
    tokenizer = Option(Function(), "MODULE:NAME", "Your function(text) that lists a text's words.")


PatchSize: TypeAlias = int | Literal["channel"] | tuple[int | None, ...]
"""One size for every axis but the channels, one patch for each channel, or a size for each axis,
where None is the whole axis."""
Fill: TypeAlias = str | float
FILLS = ("blur", "mean", "black", "grey", "white")


class _PatchSize(Check[PatchSize]):
    def __call__(self, name: str, value: Any) -> PatchSize:
        if isinstance(value, str):
            if value == "channel":
                return "channel"
            if re.fullmatch(r"([0-9]{1,9}|all)([x×]([0-9]{1,9}|all))*", value):
                sizes = [None if size == "all" else int(size) for size in re.split("[x×]", value)]
                return self(name, sizes[0] if value.isdecimal() else sizes)
        elif isinstance(value, numbers.Integral):
            return Whole(1)(name, value)
        elif isinstance(value, Sequence) and value and not isinstance(value, bytes):
            return tuple(None if size is None else Whole(1)(name, size) for size in value)
        raise unfit(name, "a whole number, sizes such as 8x16 or 10xall, or channel", value)


class _Fill(Check[Fill]):
    def __call__(self, name: str, value: Any) -> Fill:
        if isinstance(value, str):
            word = value.lower().replace("gray", "grey")
            if word in FILLS or re.fullmatch("#[0-9a-f]{6}", word):
                return word
        if isinstance(value, str | numbers.Real) and not isinstance(value, bool):
            try:
                if math.isfinite(number := float(value)):
                    return number
            except (ValueError, OverflowError):
                pass
        raise unfit(name, f"{', '.join(FILLS)}, a colour such as #ff8800, or a number", value)


class _Size(Check[tuple[int, int]]):
    """A height and a width."""

    def __call__(self, name: str, value: Any) -> tuple[int, int]:
        sides = value
        if isinstance(value, str) and re.fullmatch("[0-9]{1,9}([x×][0-9]{1,9})?", value):
            sides = [int(side) for side in re.split("[x×]", value)]
        elif isinstance(value, numbers.Integral):
            sides = [value]
        if not (isinstance(sides, list | tuple) and len(sides) in (1, 2)):
            raise unfit(name, "a whole number, or a height and a width such as 224x320", value)
        return Whole(1)(name, sides[0]), Whole(1)(name, sides[-1])


class ArrayOptions(Options):
    images = Option(FilePath(), "PATH", "A folder of pictures, or one picture.", common=True)
    arrays = Option(FilePath(), "FILE.npy", "An array of any rank, with samples first.")
    patch = Option(
        _PatchSize(),
        "N",
        "The side of a feature; or 8x16, 10xall or channel. Default: at most 100 patches.",
    )
    fill = Option(
        _Fill(),
        "NAME",
        "What replaces patches of a single sample: blur, mean, black, grey, white, #RRGGBB or a "
        "number. Default: blur.",
    )
    resize = Option(_Size(), "N|HxW", "Turn the pictures upright, and scale them to this size.")


MAX_BITS = 2**24


class _Chances(Check[Any]):
    """One probability, or in Python one for each bit."""

    typed_as = float

    def __call__(self, name: str, value: Any) -> Any:
        import numpy as np

        try:
            chances = np.asarray(value, np.float64)
        except (TypeError, ValueError):
            raise UsageError(f"{OPTION.bias} must be one number, or one for each bit.") from None
        if not ((chances >= 0) & (chances <= 1)).all():
            raise UsageError(f"{OPTION.bias} must be between 0 and 1.")
        return chances


class BitOptions(Options):
    bits = Option(Whole(1, MAX_BITS), "N", "Strings of N bits.")
    bias = Option(_Chances(), "P", "The chance that a bit is 1.", default=0.5, excludes=["sampler"])
    sampler = Option(
        Function(may_be_async=True), "MODULE:NAME", "Your function(count, rng) that draws the bits."
    )


class ByteOptions(Options):
    bytes = Option(FilePath(), "PATH", "The bytes of a file, or of a folder's files.", common=True)
    chunk = Option(Whole(1), "N", "Make every N bytes one feature.", default=1)
