"""Rows of named, typed columns: tables, flags and environment variables."""

import json
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from asyncjunta import values
from asyncjunta.errors import UsageError
from asyncjunta.names import matching
from asyncjunta.spaces.base import HELD, Input, Inputs, Space, short_hash
from asyncjunta.spaces.columns import Column, Layout
from asyncjunta.text import unknown


class RowSpace(Space):
    """A feature is a column or a group of columns. Values get codes as they are first seen.

    `array` says that the rows came as an array without column names, and go to the box as one.
    """

    def __init__(
        self,
        columns: Sequence[Column],
        *,
        kind: str = "table",
        groups: Mapping[str, Sequence[str]] | None = None,
        held: Sequence[str] = (),
        array: bool = False,
    ) -> None:
        self.kind = kind
        self.columns = tuple(columns)
        self.groups = {name: list(members) for name, members in (groups or {}).items()}
        self.held = list(held)
        self.array = array
        self.layout = Layout(columns)
        self.column_names = [column.name for column in columns]
        self.labels = None if array else self.column_names

        group_of = {member: name for name, members in self.groups.items() for member in members}
        self._numbers: dict[str, int] = {}
        owner = [
            HELD
            if name in self.held
            else self._numbers.setdefault(group_of.get(name, name), len(self._numbers))
            for name in self.column_names
        ]
        self._names = list(self._numbers)
        plain = len(self._names) == len(owner)
        super().__init__(len(self._names), len(owner), None if plain else np.array(owner, np.int32))

        self._codes: list[dict[Hashable, int]] = [{} for _ in columns]
        self._values = np.empty((2, self.cells), object)
        self._kinds = [column.kind for column in columns]
        self._unusual = [at for at, kind in enumerate(self._kinds) if kind == "other"]

    def blank(self) -> "RowSpace":
        """The same space with no values coded yet."""
        return RowSpace(
            self.columns, kind=self.kind, groups=self.groups, held=self.held, array=self.array
        )

    def portable(self, inputs: Inputs) -> tuple[Space, Inputs]:
        space = self.blank()
        return space, space.code_grid(self.grid(inputs))

    def values_of(self, at: int) -> list[Any]:
        """The values coded so far in the column at position `at`."""
        return list(self._values[: len(self._codes[at]), at])

    def cells_of(self, feature: int) -> list[int]:
        """The positions of a feature's columns."""
        return [feature] if self.owner is None else np.flatnonzero(self.owner == feature).tolist()

    def identities(self, at: int, cells: NDArray[Any]) -> NDArray[Any]:
        """For values of the column at position `at`, keys that are equal when their codes are."""
        if self._kinds[at] == "float":  # By bit pattern, so that -0.0 is not sent as 0.0.
            return cells.astype(np.float64).view(np.int64)
        if self._kinds[at] == "other":
            return np.fromiter(map(_exact, cells), object, len(cells))
        return cells

    def code_column(self, at: int, cells: NDArray[Any]) -> list[int]:
        """The codes of values of the column at position `at`."""
        known = self._codes[at]
        codes = [known.setdefault(key, len(known)) for key in self.identities(at, cells).tolist()]
        if len(known) > len(self._values):
            self._values = np.concatenate(
                [self._values, np.empty((len(known), self.cells), object)]
            )
        self._values[codes, at] = cells
        return codes

    def code_grid(self, grid: NDArray[Any]) -> Inputs:
        """The codes of rows of Python values."""
        columns = [self.code_column(at, grid[:, at]) for at in range(self.cells)]
        return np.ascontiguousarray(np.array(columns, np.int32).T)

    def grid(self, inputs: Inputs) -> NDArray[Any]:
        """The inverse of `code_grid`."""
        return self._values[inputs, np.arange(self.cells)]

    def json_rows(self, inputs: Inputs) -> list[list[Any]]:
        rows: list[list[Any]] = self.grid(inputs).tolist()
        for at in self._unusual:
            for row in rows:
                row[at] = values.wire(row[at])
        return rows

    def digest(self, x: Input) -> bytes:
        return short_hash(json.dumps(values.encode(self.grid(x))).encode())

    def name(self, feature: int) -> str:
        return self._names[feature]

    def index(self, name: str) -> int:
        if name in self._numbers:
            return self._numbers[name]
        if name in self.held:
            raise UsageError(f"The column {name!r} is in `hold`, so it is not tested.")
        for group, members in self.groups.items():
            if name in members:
                raise UsageError(f"The column {name!r} is part of a group. Name {group!r} instead.")
        raise UsageError(unknown("feature", name, self._names))

    def select(self, name: str) -> Sequence[int]:
        """The feature of that name, or for one that ends in *, all with that prefix."""
        return [self.index(each) for each in matching(name, self._numbers) or [name]]

    def value(self, x: Input) -> dict[str, Any]:
        return dict(zip(self.column_names, self.grid(x).tolist(), strict=True))

    def code(self, value: Any) -> Input:
        row = np.fromiter((value[name] for name in self.column_names), object, self.cells)
        coded: Input = self.code_grid(row[None])[0]
        return coded

    def native(self, inputs: Inputs) -> Any:
        frame = self.layout.frame(self.grid(inputs))
        return frame.to_numpy(copy=True) if self.array else frame

    def json(self, inputs: Inputs) -> list[Any]:
        rows = self.json_rows(inputs)
        if self.labels is None:
            return rows
        return [dict(zip(self.labels, row, strict=True)) for row in rows]

    def dump(self, value: Any) -> dict[str, Any]:
        return {name: values.encode(cell) for name, cell in value.items()}

    def load(self, stored: Any) -> dict[str, Any]:
        return {name: values.decode(stored[name]) for name in self.column_names}

    def show_cell(self, cell: Any) -> str:
        if self.kind == "flags":
            return "on" if cell else "off"
        return "(unset)" if self.kind == "environment" and cell is None else values.show(cell)

    def show(self, value: Any, feature: int) -> str:
        name = self._names[feature]
        if name not in self.groups:
            return self.show_cell(value[name])
        return ", ".join(f"{each}={self.show_cell(value[each])}" for each in self.groups[name])

    def describe(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "columns": [column.describe() for column in self.columns],
            "groups": self.groups,
            "held": self.held,
            "array": self.array,
        }


def _exact(cell: Any) -> Hashable:
    """A key that keeps 1, 1.0 and True apart, makes NaN equal NaN, and works for lists."""
    if type(cell) is str:
        return cell
    return (json.dumps(values.encode(cell)),)
