"""The distribution of a table's rows."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Unpack

import anyio.to_thread
import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from asyncjunta.core.names import Names
from asyncjunta.core.spelling import OPTION
from asyncjunta.core.text import count
from asyncjunta.errors import UsageError
from asyncjunta.inputs.source import Distribution, Source
from asyncjunta.inputs.table.frames import as_rows
from asyncjunta.inputs.table.grouping import arrange
from asyncjunta.inputs.table.options import TableOptions
from asyncjunta.inputs.table.source import Contents, Origin, TableSource

if TYPE_CHECKING:
    from asyncjunta.readers.options import ReadOptions


class Table(Distribution):
    """Rows to sample from. A donor is another row.

    `data` is a pandas or polars DataFrame, a 2-D array, a list of dicts or a dict of columns.
    Columns in `drop` are not sent. Columns in `hold` are sent as they are in each sample, and not
    tested. Each of `groups` maps a name to columns that move together and count once. In all
    three, "city_*" stands for every column with that prefix. `weights` makes rows more or less
    likely: one number per row, or the name of a column, which is then not sent.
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
    ) -> None:
        options = TableOptions(drop=drop, hold=hold, groups=groups, weights=weights, expect=expect)
        whole = as_rows(data)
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
        self._origin = Origin()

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
        **options: "Unpack[ReadOptions]",
    ) -> "Table":
        """Read CSV, TSV, Parquet, JSON Lines, JSON or xlsx. `options` settle ambiguous files."""
        from asyncjunta.readers.tables import read_table

        drop = TableOptions(drop=drop).drop or ()
        frame, notes = read_table(path, drop, **options)
        table = cls(frame, drop=drop, hold=hold, groups=groups, weights=weights, expect=expect)
        table._origin.notes = notes
        return table

    def __repr__(self) -> str:
        rows, features = count(len(self._contents.sent), "row"), count(self._size, "feature")
        return f"<Table of {rows} and {features}>"

    async def open(self, rng: Generator) -> Source:
        return await anyio.to_thread.run_sync(TableSource, self._contents, self._origin, rng)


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
