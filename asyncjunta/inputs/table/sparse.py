"""The rows and features of a SciPy sparse matrix. Only the rows that are drawn are made dense."""

import copy
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from asyncjunta.core import values
from asyncjunta.core.types import Input, Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.space import (
    LINES_SHOWN,
    ROW_TYPES,
    as_objects,
    from_patterns,
    has_pattern,
    short_hash,
    to_patterns,
)
from asyncjunta.inputs.table.rows import Rows
from asyncjunta.inputs.table.space import GroupedSpace

MAX_COLUMNS = 2**21


class SparseSpace(GroupedSpace):
    """A feature is a column, named by its number. A real input is a dict of its non-zero cells.

    `container` names the SciPy class in which a function gets its rows. Of the `width` columns
    of the matrix, those in `dropped` are left out.
    """

    kind = "sparse"

    def __init__(
        self,
        width: int,
        dtype: str,
        container: str,
        dropped: Sequence[int] = (),
        groups: Mapping[str, Sequence[str]] | None = None,
        held: Sequence[str] = (),
    ) -> None:
        if width > MAX_COLUMNS or container.partition("_")[2] not in ("matrix", "array"):
            raise ValueError("its sparse matrix is not described properly")
        self._dtype = np.dtype(dtype)
        self.code_bytes = self._dtype.itemsize
        self._container = container
        self._shape = {"width": width, "dtype": dtype, "container": container}
        self._dropped = list(dropped)
        kept = np.delete(np.arange(width), self._dropped)
        super().__init__(list(map(str, kept.tolist())), groups, held)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {name: at for at, name in enumerate(self.cell_names)}

    def to_objects(self, inputs: Inputs) -> NDArray[Any]:
        return as_objects(from_patterns(inputs, self._dtype))

    def cell(self, value: Any, name: str) -> Any:
        return value.get(name, self._dtype.type(0).item())

    def value(self, x: Input) -> dict[str, Any]:
        filled = np.flatnonzero(x)
        names = [self.cell_names[at] for at in filled.tolist()]
        return dict(zip(names, self.to_objects(x[filled]).tolist(), strict=True))

    def code(self, value: Any) -> Input:
        numbers = np.zeros(self.cells, self._dtype)
        numbers[[self._positions[name] for name in value]] = np.array([*value.values()], object)
        return to_patterns(numbers)

    def packed(self, inputs: Inputs) -> list[bytes]:
        filled = map(np.flatnonzero, inputs)
        return [at.tobytes() + x[at].tobytes() for at, x in zip(filled, inputs, strict=True)]

    def digest(self, x: Input) -> bytes:
        return short_hash(*self.packed(x[None]))

    def native(self, inputs: Inputs) -> Any:
        import scipy.sparse

        rows, columns = np.nonzero(inputs)
        numbers = from_patterns(inputs[rows, columns], self._dtype)
        # scikit-learn's trees take only 32-bit positions.
        positions = rows.astype(np.int32), columns.astype(np.int32)
        matrix = scipy.sparse.coo_array((numbers, positions), shape=inputs.shape)
        return getattr(scipy.sparse, self._container)(matrix)

    def native_one(self, x: Input) -> Any:
        return self.native(x[None])

    def json_rows(self, inputs: Inputs) -> list[list[Any]]:
        return list(self.to_objects(inputs).tolist())

    def row_types(self) -> Sequence[str]:
        return [ROW_TYPES[self._dtype.kind]] * self.cells

    def as_row(self, value: Any) -> Sequence[Any]:
        return list(self.to_objects(self.code(value)))

    def as_file(self, value: Any) -> bytes:
        return super().as_file(self.as_row(value))

    def load(self, stored: Any) -> dict[str, Any]:
        return self.value(self.code(values.decode(stored)))

    def show_input(self, value: Any) -> str:
        shown = self._show_cells(value, list(value)[:LINES_SHOWN]) or "all zeros"
        return f"{shown} …" if len(value) > LINES_SHOWN else shown

    def context_of(self, changed: Sequence[int]) -> Iterable[int]:
        return range(self.size) if self.size <= LINES_SHOWN else ()

    def describe(self) -> dict[str, Any]:
        roles = {"dropped": self._dropped, "groups": self.groups, "held": self.held}
        return {"kind": self.kind, **self._shape, **roles}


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
