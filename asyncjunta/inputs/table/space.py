"""The features of a table, and the codes of its values."""

import json
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core import values
from asyncjunta.core.spelling import OPTION
from asyncjunta.core.text import shorten, unknown
from asyncjunta.core.types import Input, Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.figures import Line
from asyncjunta.inputs.labelled import LabelledSpace
from asyncjunta.inputs.space import HELD, Space
from asyncjunta.inputs.table.columns import Column, Layout


class RowSpace(LabelledSpace):
    """A feature is a column or a group of columns. Values get codes as they are first seen.

    `array` says that the rows came as an array without column names, and go to the box as one.
    """

    kind = "table"
    forms = frozenset({"file", "row"})

    def __init__(
        self,
        columns: Sequence[Column],
        *,
        groups: Mapping[str, Sequence[str]] | None = None,
        held: Sequence[str] = (),
        array: bool = False,
    ) -> None:
        self.columns = tuple(columns)
        self.groups = {name: list(members) for name, members in (groups or {}).items()}
        self.held = list(held)
        self.array = array
        self.layout = Layout(columns)
        self.cell_names = [column.name for column in columns]
        self.labels = None if array else self.cell_names

        group_of = {member: name for name, members in self.groups.items() for member in members}
        numbers: dict[str, int] = {}
        owner = [
            HELD
            if name in self.held
            else numbers.setdefault(group_of.get(name, name), len(numbers))
            for name in self.cell_names
        ]
        self._names = list(numbers)
        plain = len(self._names) == len(owner)
        super().__init__(len(self._names), len(owner), None if plain else np.array(owner, np.int32))

        self._codes: list[dict[Hashable, int]] = [{} for _ in columns]
        self._values = np.empty((2, self.cells), object)
        self._kinds = [column.kind for column in columns]
        self._unusual = [at for at, kind in enumerate(self._kinds) if kind == "other"]

    def blank(self) -> "RowSpace":
        """The same space with no values coded yet."""
        return RowSpace(self.columns, groups=self.groups, held=self.held, array=self.array)

    def portable(self, inputs: Inputs) -> tuple[Space, Inputs]:
        space = self.blank()
        return space, space.code_objects(self.to_objects(inputs))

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

    def code_objects(self, objects: NDArray[Any]) -> Inputs:
        """The codes of rows of Python values."""
        columns = [self.code_column(at, objects[:, at]) for at in range(self.cells)]
        return np.ascontiguousarray(np.array(columns, np.int32).T)

    def to_objects(self, inputs: Inputs) -> NDArray[Any]:
        """The inverse of `code_objects`."""
        return self._values[inputs, np.arange(self.cells)]

    def json_rows(self, inputs: Inputs) -> list[list[Any]]:
        rows: list[list[Any]] = self.to_objects(inputs).tolist()
        for at in self._unusual:
            for row in rows:
                row[at] = values.wire(row[at])
        return rows

    def row_types(self) -> Sequence[str]:
        return [column.row_type for column in self.columns]

    def name(self, feature: int) -> str:
        return self._names[feature]

    def index(self, name: str) -> int:
        if name in self._numbers:
            return self._numbers[name]
        if name in self.held:
            raise UsageError(f"The column {name!r} is in {OPTION.hold}, so it is not tested.")
        for group, members in self.groups.items():
            if name in members:
                raise UsageError(f"The column {name!r} is part of a group. Name {group!r} instead.")
        raise UsageError(unknown("feature", name, self._names))

    def value(self, x: Input) -> dict[str, Any]:
        return dict(zip(self.cell_names, self.to_objects(x).tolist(), strict=True))

    def code(self, value: Any) -> Input:
        row = np.fromiter((value[name] for name in self.cell_names), object, self.cells)
        coded: Input = self.code_objects(row[None])[0]
        return coded

    def native(self, inputs: Inputs) -> Any:
        frame = self.layout.frame(self.to_objects(inputs))
        return frame.to_numpy(copy=True) if self.array else frame

    def native_one(self, x: Input) -> Any:
        return self.native(x[None])[0] if self.array else self.value(x)

    def as_file(self, value: Any) -> bytes:
        return super().as_file(self.as_row(value) if self.array else value)

    def show(self, value: Any, feature: int) -> str:
        name = self._names[feature]
        if name in self.groups:
            return _show_cells(value, self.groups[name])
        return values.show(value[name])

    def show_change(self, a: Any, b: Any, feature: int) -> tuple[str, str]:
        """Of a group, only the columns that changed are worth the room."""
        members = self.groups.get(self._names[feature], ())
        if changed := [name for name in members if _exact(a[name]) != _exact(b[name])]:
            return _show_cells(a, changed), _show_cells(b, changed)
        return super().show_change(a, b, feature)

    def side_by_side(self, a: Any, b: Any, changed: Sequence[int]) -> tuple[list[Line], int]:
        lines, left_out = super().side_by_side(a, b, changed)
        for name in self.held:
            shown = shorten(values.show(a[name])), shorten(values.show(b[name]))
            lines.append(Line(name, *shown, changed=False))
        return lines, left_out

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        return cls(
            [Column.load(column) for column in description["columns"]],
            groups=description["groups"],
            held=description["held"],
            array=description["array"],
        )

    def describe(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "columns": [column.describe() for column in self.columns],
            "groups": self.groups,
            "held": self.held,
            "array": self.array,
        }


def _show_cells(value: Any, names: Sequence[str]) -> str:
    return ", ".join(f"{name}={values.show(value[name])}" for name in names)


def _exact(cell: Any) -> Hashable:
    """A key that keeps 1, 1.0 and True apart, makes NaN equal NaN, and works for lists."""
    if type(cell) is str:
        return cell
    return (json.dumps(values.encode(cell)),)
