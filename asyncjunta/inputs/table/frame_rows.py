"""Rows that a DataFrame holds."""

import json
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from asyncjunta.core.spelling import OPTION
from asyncjunta.core.text import listing
from asyncjunta.core.types import Inputs
from asyncjunta.core.values import encode
from asyncjunta.errors import UsageError
from asyncjunta.inputs.table.codec import Codec, can_store, cells_of
from asyncjunta.inputs.table.columns import Level, columns_of
from asyncjunta.inputs.table.rows import Rows
from asyncjunta.inputs.table.space import RowSpace

_CELLS_COMPARED_AT_ONCE = 2_000_000


class FrameRows(Rows[RowSpace]):
    """`array` and `levels` are those of `RowSpace`. The frame's own index is not looked at."""

    def __init__(self, frame: pd.DataFrame, array: bool, levels: Sequence[Level] = ()) -> None:
        self.frame = frame
        self.array = array
        self.columns = columns_of(frame)
        self.names = [column.name for column in self.columns]
        self.levels = [level for level in levels if level.column in self.names]

    def __len__(self) -> int:
        return len(self.frame)

    def column(self, name: str) -> "pd.Series[Any]":
        return self.frame.iloc[:, self.names.index(name)]

    def take(self, positions: NDArray[np.intp]) -> Self:
        return type(self)(self.frame.iloc[positions], self.array, self.levels)

    def without(self, dropped: Collection[str]) -> Self:
        kept = [at for at, name in enumerate(self.names) if name not in dropped]
        return type(self)(self.frame.iloc[:, kept], self.array, self.levels)

    def space(self, groups: Mapping[str, Sequence[str]], held: Sequence[str]) -> RowSpace:
        return RowSpace(
            self.columns, groups=groups, held=held, array=self.array, levels=self.levels
        )

    def codes(self, space: RowSpace, positions: NDArray[np.intp]) -> Inputs:
        return space.codec.code_frame(self.frame.iloc[positions])

    def code_others(self, space: RowSpace, rows: Rows[Any]) -> Inputs:
        """Records may lack a column, and a dtype may differ as long as the values fit."""
        if not (isinstance(rows, FrameRows) and set(rows.names) <= set(self.names)):
            return super().code_others(space, rows)
        frame = rows.frame
        if rows.names != self.names:
            frame = frame.set_axis(rows.names, axis=1).reindex(columns=self.names)
        pairs = list(zip(self.columns, frame.dtypes, strict=True))
        if all(column.dtype == dtype for column, dtype in pairs):
            return space.codec.code_frame(frame)
        objects = cells_of(frame)
        for cells, (column, dtype) in zip(objects.T, pairs, strict=True):
            if dtype != column.dtype and not can_store(column, cells):
                raise UsageError(
                    f"The sampler's column {column.name!r} changed from {column.dtype} to "
                    f"{dtype}. Return a DataFrame with the same dtypes every time."
                )
        return space.codec.code_objects(objects)

    def comparable(self, cells: Sequence[int]) -> NDArray[Any]:
        return Codec([self.columns[at] for at in cells]).code_frame(self.frame.iloc[:, list(cells)])

    def constant(self, cells: NDArray[np.intp]) -> NDArray[np.bool_]:
        left, start = cells, 0
        while len(left) and start < len(self) - 1:
            # Each slice of rows starts with the last one of the slice before.
            stop = start + max(2, _CELLS_COMPARED_AT_ONCE // len(left))
            codec = Codec([self.columns[at] for at in left])
            codes = codec.code_frame(self.frame.iloc[start:stop].iloc[:, left])
            left, start = left[(codes == codes[0]).all(axis=0)], stop - 1
        return np.isin(cells, left)

    def numbers(self, cell: int) -> NDArray[np.float64] | None:
        if self.columns[cell].kind not in ("integer", "float"):
            return None
        return self.frame.iloc[:, cell].to_numpy(np.float64, na_value=np.nan)

    def notes(self) -> list[str]:
        if not (names := [repr(level.column) for level in self.levels if not level.kept]):
            return []
        return [
            f"The frame's index is sent to the box, and tested as {listing(names)}. If the box "
            f"does not expect it, name it in {OPTION.drop}."
        ]

    def digest(self) -> list[bytes]:
        pieces = []
        for at, column in enumerate(self.columns):
            cells = self.frame.iloc[:, at]
            cells = cells.astype(object).map(_spelt) if column.kind == "other" else cells
            pieces.append(pd.util.hash_pandas_object(cells, index=False).to_numpy().tobytes())
        return pieces


def _spelt(cell: Any) -> str:
    """The cell's repr, unless it holds a set, whose order differs from one process to the next."""
    text = repr(cell)
    stored = json.dumps(encode(cell)) if "{" in text else ""
    return stored if '{"$set": [' in stored or '{"$frozenset": [' in stored else text
