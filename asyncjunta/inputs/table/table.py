"""The distribution of a table's rows."""

import hashlib
import os
from collections.abc import Mapping
from typing import Any, Unpack

import anyio.to_thread
import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from asyncjunta.core.names import Names
from asyncjunta.core.spelling import OPTION
from asyncjunta.core.text import count, listing
from asyncjunta.core.types import Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.source import Distribution, Source
from asyncjunta.inputs.table.columns import columns_of
from asyncjunta.inputs.table.frames import as_frame
from asyncjunta.inputs.table.grouping import arrange, find_columns
from asyncjunta.inputs.table.options import TableOptions
from asyncjunta.inputs.table.rows import RowSource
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
    ) -> None:
        options = TableOptions(drop=drop, hold=hold, groups=groups, weights=weights)
        frame, array = as_frame(data)
        names = [str(label) for label in frame.columns]
        dropped = set(find_columns(options.drop or (), names))
        if isinstance(weights, str):
            name, *others = find_columns(weights, names)
            if others:
                raise UsageError(
                    f"{OPTION.weights} takes one column, not {listing([name, *others])}."
                )
            dropped.add(name)
            weights = frame.iloc[:, names.index(name)]
        if dropped:
            frame = frame.iloc[:, [at for at, name in enumerate(names) if name not in dropped]]
        self._cumulative = None
        if weights is not None:
            numbers = _checked(weights, len(frame))
            frame = frame if numbers.all() else frame[numbers > 0]
            self._cumulative = np.cumsum(numbers[numbers > 0] / numbers.max())
        self._frame = frame
        self._dropped = dropped
        self._template = arrange(columns_of(frame), options, array)
        self._notes: list[str] = []

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        drop: Names = (),
        hold: Names = (),
        groups: Mapping[str, Names] | None = None,
        weights: str | ArrayLike | None = None,
        **options: Unpack[ReadOptions],
    ) -> "Table":
        """Read CSV, TSV, Parquet, JSON Lines, JSON or xlsx. `options` settle ambiguous files."""
        from asyncjunta.readers.tables import read_table

        drop = TableOptions(drop=drop).drop or ()
        frame, notes = read_table(path, drop, **options)
        table = cls(frame, drop=drop, hold=hold, groups=groups, weights=weights)
        table._notes = notes
        return table

    def __repr__(self) -> str:
        rows, features = count(len(self._frame), "row"), count(self._template.size, "feature")
        return f"<Table of {rows} and {features}>"

    async def open(self, rng: Generator) -> Source:
        return await anyio.to_thread.run_sync(_TableSource, self)


class _TableSource(RowSource):
    donor = "another row of the table"

    def __init__(self, table: Table) -> None:
        super().__init__(table._template.blank(), table._frame)
        self._cumulative = table._cumulative
        self.dropped = table._dropped
        varied = self.space.differing(self.head.min(axis=0), self.head.max(axis=0))
        suspects = np.setdiff1d(np.arange(self.space.size), varied).tolist()
        self.constant = [feature for feature in suspects if not self.varies(feature)]
        self.single = len(self.constant) == self.space.size
        self.warnings = [*table._notes, *self.warnings]
        if self.constant:
            names = listing([self.space.name(feature) for feature in self.constant])
            self.warnings.append(
                f"Constant in the data, and so never tested: {names}. The box may well depend "
                f"on {'it' if len(self.constant) == 1 else 'them'}."
            )

    async def sample(self, count: int, rng: Generator) -> Inputs:
        if self._cumulative is None:
            return self.rows(rng.integers(len(self.frame), size=count))
        return self.rows(self._cumulative.searchsorted(rng.random(count) * self._cumulative[-1]))

    def fingerprint(self) -> bytes:
        digest = hashlib.sha256(b"" if self._cumulative is None else self._cumulative.tobytes())
        for at, column in enumerate(self.space.columns):
            cells = self.frame.iloc[:, at]
            cells = cells.astype(object).map(repr) if column.kind == "other" else cells
            digest.update(pd.util.hash_pandas_object(cells, index=False).to_numpy().tobytes())
        return digest.digest()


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
