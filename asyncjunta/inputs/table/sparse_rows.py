"""Rows that a SciPy sparse matrix holds. Only those that are drawn are ever made dense."""

import copy
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from asyncjunta.core.types import Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.patterns import has_pattern, to_patterns
from asyncjunta.inputs.sparse import MAX_COLUMNS, SparseSpace
from asyncjunta.inputs.table.rows import Rows


class SparseRows(Rows[SparseSpace]):
    def __init__(self, matrix: Any) -> None:
        if matrix.ndim != 2 or 0 in matrix.shape:
            raise UsageError(f"A table needs rows and columns, not the shape {matrix.shape}.")
        if not has_pattern(matrix.dtype):
            raise UsageError(f"A sparse table needs real numbers or booleans, not {matrix.dtype}.")
        if matrix.shape[1] > MAX_COLUMNS:
            raise UsageError(f"The matrix has more than the limit of {MAX_COLUMNS:,} columns.")
        family = "matrix" if hasattr(matrix, "getformat") else "array"
        self._container = f"{matrix.format}_{family}"
        self._width = matrix.shape[1]
        self._matrix = matrix.tocsr(copy=True)
        self._matrix.sum_duplicates()
        self._matrix.eliminate_zeros()
        self.names = list(map(str, range(self._width)))

    def __len__(self) -> int:
        return int(self._matrix.shape[0])

    @cached_property
    def _by_column(self) -> Any:
        return self._matrix.tocsc()

    def _holding(self, matrix: Any, names: list[str]) -> Self:
        rows = copy.copy(self)
        vars(rows).pop("_by_column", None)
        rows._matrix, rows.names = matrix, names
        return rows

    def column(self, name: str) -> "pd.Series[Any]":
        return pd.Series(self._by_column[:, [self.names.index(name)]].toarray().ravel())

    def take(self, positions: NDArray[np.intp]) -> Self:
        return self._holding(self._matrix[positions], self.names)

    def without(self, dropped: Collection[str]) -> Self:
        kept = [at for at, name in enumerate(self.names) if name not in dropped]
        return self._holding(self._matrix[:, kept], [self.names[at] for at in kept])

    def space(self, groups: Mapping[str, Sequence[str]], held: Sequence[str]) -> SparseSpace:
        dropped = np.delete(np.arange(self._width), list(map(int, self.names))).tolist()
        dtype = str(self._matrix.dtype)
        return SparseSpace(self._width, dtype, self._container, dropped, groups, held)

    def codes(self, space: SparseSpace, positions: NDArray[np.intp]) -> Inputs:
        return to_patterns(self._matrix[positions].toarray())

    def code_others(self, space: SparseSpace, rows: Rows[Any]) -> Inputs:
        if isinstance(rows, SparseRows) and rows._matrix.dtype != self._matrix.dtype:
            raise UsageError(
                f"The sampler's matrix changed from {self._matrix.dtype} to {rows._matrix.dtype}."
            )
        return super().code_others(space, rows)

    def comparable(self, cells: Sequence[int]) -> NDArray[Any]:
        """One integer a row, since a large group of columns would be too much when dense."""
        part = self._by_column[:, list(cells)].tocsr()
        patterns, known = to_patterns(part.data), dict[bytes, int]()
        keys = (
            part.indices[start:stop].tobytes() + patterns[start:stop].tobytes()
            for start, stop in zip(part.indptr[:-1], part.indptr[1:], strict=True)
        )
        return np.array([[known.setdefault(key, len(known))] for key in keys])

    def constant(self, cells: NDArray[np.intp]) -> NDArray[np.bool_]:
        filled = np.diff(self._by_column.indptr)[cells]
        constant: NDArray[np.bool_] = filled == 0
        for at in np.flatnonzero(filled == len(self)):
            constant[at] = len(np.unique(self._by_column[:, [cells[at]]].data)) == 1
        return constant

    def numbers(self, cell: int) -> NDArray[np.float64] | None:
        return np.asarray(self._by_column[:, [cell]].toarray().ravel(), np.float64)

    def digest(self) -> list[bytes]:
        positions = self._matrix.indptr.astype(np.int64), self._matrix.indices.astype(np.int64)
        return [part.tobytes() for part in (*positions, self._matrix.data)]
