"""What the spaces of rows share: named cells, of which some move together and some are held."""

from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core import values
from asyncjunta.core.text import shorten, unknown
from asyncjunta.core.types import Inputs
from asyncjunta.core.values import readable
from asyncjunta.errors import UsageError
from asyncjunta.inputs.figures import Line
from asyncjunta.inputs.hooks import Display
from asyncjunta.inputs.naming import LabelledSpace
from asyncjunta.inputs.space import HELD
from asyncjunta.options.spelling import OPTION


class GroupedSpace(LabelledSpace):
    """A feature is a cell or a group of cells. Cells in `fixed` are neither tested nor shown."""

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
