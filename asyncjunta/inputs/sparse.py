"""The features of a SciPy sparse matrix."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core import values
from asyncjunta.core.types import Input, Inputs
from asyncjunta.inputs.grouped import GroupedSpace
from asyncjunta.inputs.patterns import ROW_TYPES, as_objects, from_patterns, to_patterns
from asyncjunta.inputs.space import LINES_SHOWN, short_hash

MAX_COLUMNS = 2**21


class SparseSpace(GroupedSpace):
    """A feature is a column, named by its number. A real input is a dict of its non-zero cells.

    `container` names the SciPy class in which a function gets its rows. Of the `width` columns
    of the matrix, those in `dropped` are left out.
    """

    kind = "sparse"
    forms = frozenset({"file", "row"})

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
