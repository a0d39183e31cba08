"""The features of rows: named cells, of which some move together and some are held."""

import copy
from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from asyncjunta.core import values
from asyncjunta.core.text import shorten, unknown
from asyncjunta.core.types import Input, Inputs
from asyncjunta.core.values import readable
from asyncjunta.errors import UsageError
from asyncjunta.inputs.figures import Line
from asyncjunta.inputs.hooks import Display
from asyncjunta.inputs.naming import LabelledSpace
from asyncjunta.inputs.space import HELD, Space, Torch
from asyncjunta.inputs.table.columns import Codec, Column, Level
from asyncjunta.options.spelling import OPTION


class GroupedSpace(LabelledSpace):
    """A feature is a cell or a group of cells. Cells in `fixed` are neither tested nor shown."""

    _cell_noun = "column"

    def __init__(
        self,
        cell_names: list[str],
        groups: Mapping[str, Sequence[str]] | None,
        held: Sequence[str],
        fixed: Collection[str] = (),
    ) -> None:
        self.cell_names = cell_names
        self.groups = {name: list(members) for name, members in (groups or {}).items()}
        self.held = list(held)
        untested = {*held, *fixed}
        group_of = {member: name for name, members in self.groups.items() for member in members}
        numbers: dict[str, int] = {}
        owner = [
            HELD if name in untested else numbers.setdefault(group_of.get(name, name), len(numbers))
            for name in cell_names
        ]
        self._names = list(numbers)
        noun = "feature" if self.groups else self._cell_noun
        self.noun = noun, f"{noun}s"
        plain = len(self._names) == len(owner)
        super().__init__(len(self._names), len(owner), None if plain else np.array(owner, np.int32))

    @abstractmethod
    def to_objects(self, inputs: Inputs) -> NDArray[Any]:
        """The value of each cell, in an array of the same shape."""

    def cell(self, value: Any, name: str) -> Any:
        """One cell of a real input."""
        return value[name]

    def show_cell(self, value: Any, name: str) -> str:
        return values.show(self.cell(value, name))

    def cells_of(self, feature: int) -> list[int]:
        """The positions of a feature's cells."""
        return [feature] if self.owner is None else np.flatnonzero(self.owner == feature).tolist()

    def count_features(self, cells: NDArray[np.bool_]) -> NDArray[np.intp]:
        """For each row of marks on cells, how many features have a marked cell."""
        if self.owner is not None:
            order = np.argsort(self.owner, kind="stable")
            starts = np.searchsorted(self.owner[order], np.arange(self.size))
            cells = np.logical_or.reduceat(cells[:, order], starts, axis=1)
        return np.asarray(np.count_nonzero(cells, axis=1), np.intp)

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

    def show(self, value: Any, feature: int) -> str:
        name = self._names[feature]
        if name in self.groups:
            return self._show_cells(value, self.groups[name])
        return self.show_cell(value, name)

    def show_change(self, a: Any, b: Any, feature: int) -> tuple[str, str]:
        """Of a group, only the cells that changed are worth the room."""
        name = self._names[feature]
        changed = [
            member
            for member in self.groups.get(name, ())
            if values.identity(self.cell(a, member)) != values.identity(self.cell(b, member))
        ]
        return self._compare(a, b, name, changed or self.groups.get(name))

    def side_by_side(self, a: Any, b: Any, changed: Sequence[int]) -> tuple[list[Line], int]:
        shown, marked = Display(self).features_shown(changed), set(changed)
        names = [(self._names[feature], feature in marked) for feature in shown]
        names += [(name, False) for name in self.held]
        lines = []
        for name, is_changed in names:
            in_a, in_b = self._compare(a, b, name, self.groups.get(name))
            lines.append(Line(name, shorten(in_a), shorten(in_b), is_changed))
        return lines, self.size - len(shown)

    def _compare(self, a: Any, b: Any, name: str, members: Sequence[str] | None) -> tuple[str, str]:
        """The cell of that name in two inputs, or else these members of the group."""
        if members is None:
            return self._compare_cell(a, b, name)
        pairs = {member: self._compare_cell(a, b, member) for member in members}
        return (
            ", ".join(f"{member}={pair[0]}" for member, pair in pairs.items()),
            ", ".join(f"{member}={pair[1]}" for member, pair in pairs.items()),
        )

    def _compare_cell(self, a: Any, b: Any, name: str) -> tuple[str, str]:
        """Numbers get only the digits that it takes to tell them apart."""
        cells = self.cell(a, name), self.cell(b, name)
        if all(isinstance(cell, int | float | list | dict) for cell in cells):
            return readable(*cells)
        return self.show_cell(a, name), self.show_cell(b, name)

    def _show_cells(self, value: Any, names: Sequence[str]) -> str:
        return ", ".join(f"{name}={self.show_cell(value, name)}" for name in names)


class RowSpace(GroupedSpace):
    """A feature is a column or a group of columns.

    `array` says that the rows came as an array without column names, and go to the box as one.
    `levels` are the columns that a function gets as its frame's index.
    """

    kind = "table"

    def __init__(
        self,
        columns: Sequence[Column],
        *,
        groups: Mapping[str, Sequence[str]] | None = None,
        held: Sequence[str] = (),
        array: bool = False,
        levels: Sequence[Level] = (),
        torch: Torch | None = None,
    ) -> None:
        super().__init__([column.name for column in columns], groups, held)
        self.columns = tuple(columns)
        self.array = array
        self.torch = torch
        self.levels = tuple(levels)
        self.labels = None if array else self.cell_names
        self.codec = Codec(self.columns)
        self.code_bytes = np.dtype(self.codec.code_type).itemsize
        self._unusual = [at for at, column in enumerate(columns) if column.kind == "other"]

    def portable(self, inputs: Inputs) -> tuple[Space, Inputs]:
        space = copy.copy(self)
        space.codec = Codec(self.columns)
        return space, space.codec.code_objects(self.to_objects(inputs))

    def to_objects(self, inputs: Inputs) -> NDArray[Any]:
        return self.codec.objects(inputs)

    def numbers(self, inputs: Inputs) -> NDArray[np.float64]:
        return self.codec.numbers(inputs)

    def json_rows(self, inputs: Inputs) -> list[list[Any]]:
        rows: list[list[Any]] = self.to_objects(inputs).tolist()
        for at in self._unusual:
            for row in rows:
                row[at] = values.wire(row[at])
        return rows

    def row_types(self) -> Sequence[str]:
        return [column.row_type for column in self.columns]

    def value(self, x: Input) -> dict[str, Any]:
        return dict(zip(self.cell_names, self.to_objects(x[None])[0].tolist(), strict=True))

    def code(self, value: Any) -> Input:
        row = np.fromiter((value[name] for name in self.cell_names), object, self.cells)
        coded: Input = self.codec.code_objects(row[None])[0]
        return coded

    def native(self, inputs: Inputs) -> Any:
        frame = self.codec.frame(inputs)
        if self.array:
            rows = frame.to_numpy(copy=True)
            return self.torch.wrap(rows) if self.torch else rows
        return self._with_index(frame) if self.levels else frame

    def _with_index(self, frame: pd.DataFrame) -> pd.DataFrame:
        positions = [self.cell_names.index(level.column) for level in self.levels]
        moved = [at for at, level in zip(positions, self.levels, strict=True) if not level.kept]
        rest = frame.iloc[:, np.delete(np.arange(self.cells), moved)]
        # The labels lose their type beside those of the levels, as numbers do beside text.
        rest.columns = pd.Index(list(rest.columns))
        indexed = rest.set_index([frame.iloc[:, at] for at in positions])
        indexed.index.names = [level.label for level in self.levels]
        return indexed

    def native_one(self, x: Input) -> Any:
        return self.native(x[None])[0] if self.array else self.value(x)

    def as_row(self, value: Any) -> Sequence[Any]:
        return list(value.values())

    def as_file(self, value: Any) -> bytes:
        return super().as_file(self.as_row(value) if self.array else value)

    def dump(self, value: Any) -> dict[str, Any]:
        return {name: values.encode(cell, exact=True) for name, cell in value.items()}

    def load(self, stored: Any) -> dict[str, Any]:
        value = super().load(stored)
        self.code(value)  # A cell that does not fit its column is refused now, not in `verify`.
        return value

    def store(self, inputs: Sequence[Any]) -> tuple[dict[str, Any], list[Any]]:
        description, stored = super().store(inputs)
        description["columns"] = [column.store() for column in self.columns]
        return description | ({"torch": self.torch.dtype} if self.torch else {}), stored

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        return cls(
            [Column.load(column) for column in description["columns"]],
            groups=description["groups"],
            held=description["held"],
            array=description["array"],
            levels=[Level(**values.decode(level)) for level in description.get("index", ())],
            torch=Torch.restore(description),
        )

    def describe(self) -> dict[str, Any]:
        description = {
            "kind": self.kind,
            "columns": [column.describe() for column in self.columns],
            "groups": self.groups,
            "held": self.held,
            "array": self.array,
        }
        if self.levels:
            description["index"] = [values.encode(vars(level)) for level in self.levels]
        return description
