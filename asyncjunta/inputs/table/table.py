"""The distribution of a table's rows."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from asyncjunta.core.calling import in_thread
from asyncjunta.core.text import Names, count
from asyncjunta.errors import UsageError
from asyncjunta.inputs.source import Distribution, Source
from asyncjunta.inputs.table.frames import as_rows
from asyncjunta.inputs.table.nested import NestedRows, NestedSource
from asyncjunta.inputs.table.rows import arrange
from asyncjunta.inputs.table.source import Contents, Origin, TableSource
from asyncjunta.options.inputs import TableOptions
from asyncjunta.options.spelling import OPTION

if TYPE_CHECKING:
    from asyncjunta.readers.options import ReadOptions


class Table(Distribution):
    """Rows to sample from. A donor is another row.

    `data` is a pandas or polars DataFrame, a 2-D array, a SciPy sparse matrix, a list of dicts or
    a dict of columns. A frame's index is sent and tested too, unless it only numbers the rows.

    Columns in `drop` are not sent. Columns in `hold` are sent as they are in each sample, and not
    tested. Each of `groups` maps a name to columns that move together and count once. In all
    three, "city_*" stands for every column with that prefix. `weights` makes rows more or less
    likely: one number per row, or the name of a column, which is then not sent. `expect` names a
    column of logged decisions or labels. It is not sent, but compared with the box's outputs.

    With `nested`, the rows are dicts that hold dicts and lists, and each leaf is a feature, named
    like "applicant.age" or "items[0].price". The name of a dict or a list stands for all in it.
    """

    def __init__(
        self,
        data: Any,
        *,
        drop: Names = (),
        hold: Names = (),
        groups: Mapping[str, Names] | None = None,
        weights: str | ArrayLike | None = None,
        expect: str | None = None,
        nested: bool = False,
    ) -> None:
        options = TableOptions(
            drop=drop, hold=hold, groups=groups, weights=weights, expect=expect, nested=nested
        )
        whole = NestedRows.of(data) if options.nested else as_rows(data, options.drop or ())
        self._origin = Origin()
        self._origin.notes = whole.left_out
        dropped = set(whole.find(options.drop or ()))
        if expect is not None:
            dropped.add(expect := whole.find_one(expect, f"{OPTION.expect}"))
        if isinstance(weights, str):
            dropped.add(name := whole.find_one(weights, f"{OPTION.weights}"))
            weights = whole.column(name)
        chances, rows = None, len(whole)
        if weights is not None:
            numbers = _checked(weights, rows)
            whole = whole if numbers.all() else whole.take(np.flatnonzero(numbers))
            chances = numbers[numbers > 0] / numbers.max()
        sent = whole.without(dropped) if dropped else whole
        space = arrange(sent, options)
        self._size = space.size
        self._contents = Contents(
            whole, sent, space.groups, space.held, chances, rows - len(whole), expect
        )
        self._source_class = NestedSource if options.nested else TableSource

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        drop: Names = (),
        hold: Names = (),
        groups: Mapping[str, Names] | None = None,
        weights: str | ArrayLike | None = None,
        expect: str | None = None,
        nested: bool = False,
        **options: "Unpack[ReadOptions]",
    ) -> "Table":
        """Read CSV, TSV, Parquet, JSON Lines, JSON or xlsx, which may be in a gzip or zip file.

        `options` settle ambiguous files, and choose the types that the box gets.
        """
        from asyncjunta.inputs.table.file_origin import FileOrigin
        from asyncjunta.readers.options import CheckedOptions
        from asyncjunta.readers.tables import read_file, read_records

        given = TableOptions(
            drop=drop, hold=hold, groups=groups, weights=weights, expect=expect, nested=nested
        ).given
        if given.get("nested"):
            records, notes = read_records(path, options)
            table = cls(records, **given)
            table._origin.notes = notes
            return table
        drop = given.get("drop", [])
        file = read_file(path, CheckedOptions.check(options, drop, [expect] if expect else ()))
        table = cls(file.frame, **given)
        contents = table._contents
        if file.unread:
            table._contents = replace(contents, whole=contents.whole.without(file.unread))
        if isinstance(weights, str):
            weights = contents.whole.find_one(weights, f"{OPTION.weights}")
        rebuild = partial(_read_as, contents, weights, file.general_notes)
        table._origin = FileOrigin(file, contents.sent.names, rebuild)
        return table

    def __repr__(self) -> str:
        rows, features = count(len(self._contents.sent), "row"), count(self._size, "feature")
        return f"<Table of {rows} and {features}>"

    async def open(self, rng: Generator) -> Source:
        return await in_thread(self._source_class, self._contents, self._origin, rng)


def _read_as(
    contents: Contents,
    weights: Any,
    notes: Sequence[str],
    frame: pd.DataFrame,
    names: Mapping[str, str],
) -> Table:
    """The same table from another reading of its file, in which `names` are the columns' names.
    A column with another name becomes a group of one, so that its feature keeps its name."""

    def theirs(columns: Iterable[str]) -> list[str]:
        return [names.get(name, name) for name in columns]

    sent = set(contents.sent.names)
    taken = {*contents.held, *(name for group in contents.groups.values() for name in group)}
    renamed = {name: [name] for name in sent - taken if names.get(name, name) != name}
    unsent = [name for name in contents.whole.names if name not in sent]
    table = Table(
        frame,
        drop=theirs(name for name in unsent if name in names or name in frame.index.names),
        hold=theirs(contents.held),
        groups={
            name: theirs(group) for name, group in sorted({**contents.groups, **renamed}.items())
        },
        weights=theirs([weights])[0] if isinstance(weights, str) else weights,
        expect=contents.expect and theirs([contents.expect])[0],
    )
    table._origin.notes = notes
    return table


def _checked(weights: Any, rows: int) -> NDArray[np.float64]:
    try:
        numbers = np.asarray(weights, np.float64)
    except (TypeError, ValueError):
        raise UsageError(f"{OPTION.weights} must be numbers, with none missing.") from None
    if numbers.shape != (rows,):
        raise UsageError(
            f"{OPTION.weights} has {count(numbers.size, 'number')} for {count(rows, 'row')}."
        )
    if not (np.isfinite(numbers).all() and (numbers >= 0).all() and numbers.any()):
        raise UsageError(f"{OPTION.weights} must be finite, not negative, and not all zero.")
    return numbers
