"""A table's rows at rest, whatever holds them, and the role that each column has."""

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from asyncjunta.core.text import Names, listing, look_up, matching, unknown
from asyncjunta.core.types import Inputs, Signs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.table.space import GroupedSpace
from asyncjunta.options.inputs import RoleOptions
from asyncjunta.options.spelling import OPTION

S = TypeVar("S", bound=GroupedSpace)


class Rows(ABC, Generic[S]):
    """Rows that never change, so that any number of runs can share them."""

    names: list[str]
    """The columns, in the order of a space's cells."""
    left_out: Sequence[str] = ()
    """Notes on what the user's data had besides."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def column(self, name: str) -> "pd.Series[Any]":
        """One column's values."""

    @abstractmethod
    def take(self, positions: NDArray[np.intp]) -> Self:
        """Only these rows."""

    @abstractmethod
    def without(self, dropped: Collection[str]) -> Self:
        """Only the other columns."""

    @abstractmethod
    def space(self, groups: Mapping[str, Sequence[str]], held: Sequence[str]) -> S:
        """A new space for one run."""

    @abstractmethod
    def codes(self, space: S, positions: NDArray[np.intp]) -> Inputs:
        """These rows in the codes of `space`."""

    @abstractmethod
    def comparable(self, cells: Sequence[int]) -> NDArray[Any]:
        """For these columns of every row, integers that are equal when the values are."""

    @abstractmethod
    def constant(self, cells: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Which of these columns have one value in all rows."""

    @abstractmethod
    def digest(self) -> list[bytes]:
        """Pieces that change when a value does."""

    def code_others(self, space: S, rows: "Rows[Any]") -> Inputs:
        """The codes of a sampler's later rows, in the space that its first rows gave."""
        if type(rows) is not type(self) or rows.names != self.names:
            raise UsageError("The sampler returned other columns than in its first call.")
        return rows.codes(space, np.arange(len(rows)))

    def numbers(self, cell: int) -> NDArray[np.float64] | None:
        """The column as floats, if it is one of numbers."""
        return None

    def notes(self) -> list[str]:
        """What a user may not expect of the way in which these rows are tested."""
        return []

    def matching(self, name: str, known: Collection[str]) -> list[str]:
        """The columns that one name stands for."""
        return matching(name, known)

    def find(self, wanted: Names) -> list[str]:
        """The columns with these names. One that ends in * stands for all with that prefix."""
        known = dict.fromkeys(self.names)

        def find(name: str) -> list[str]:
            if found := self.matching(name, known):
                return found
            raise UsageError(unknown("column", name, known))

        return list(dict.fromkeys(name for found in look_up(wanted, find) for name in found))

    def find_one(self, wanted: str, option: str) -> str:
        """The single column that an option names."""
        name, *others = self.find(wanted)
        if others:
            raise UsageError(f"{option} takes one column, not {listing([name, *others])}.")
        return name


_SEPARATORS = "_=.:- "
_ROWS_TO_JUDGE_ONE_HOT = 20
_CATEGORIES_NAMED = 8


def arrange(rows: Rows[S], roles: RoleOptions) -> S:
    """The space in which each column has one role: a feature, a group's member, or held."""
    names, held = set(rows.names), rows.find(roles.hold or ())
    members = {group: rows.find(wanted) for group, wanted in (roles.groups or {}).items()}
    role = dict.fromkeys(held, f"{OPTION.hold}")
    for group, found in members.items():
        if not found:
            raise UsageError(f"The group {group!r} has no columns.")
        if group in names and group not in found:
            raise UsageError(f"The group {group!r} has the name of another column. Rename it.")
        for name in found:
            if name in role:
                raise UsageError(f"The column {name!r} is in both {role[name]} and {group!r}.")
            role[name] = repr(group)
    if len(held) == len(names) or not (space := rows.space(members, held)).size:
        raise UsageError(f"No column is left to test: all are in {OPTION.drop} or {OPTION.hold}.")
    return space


def one_hot_signs(space: GroupedSpace, rows: Inputs) -> Signs:
    """A group for each run of neighbouring 0/1 columns of which no row has two set."""
    found = list(_one_hot_groups(space, rows)) if len(rows) >= _ROWS_TO_JUDGE_ONE_HOT else []
    groups: list[str] = []
    for members in found:
        shared = os.path.commonprefix(members)  # noqa: RUF071 - these are not paths.
        prefix = re.sub(f"[^{re.escape(_SEPARATORS)}]*$", "", shared)
        exact = prefix and sum(name.startswith(prefix) for name in space.cell_names) == len(members)
        name = prefix.rstrip(_SEPARATORS) or f"category{len(groups) or ''}"
        groups.append(repr(f"{name}={prefix}*" if exact else f"{name}={','.join(members)}"))
    columns = "; and ".join(listing(members, 4) for members in found[:_CATEGORIES_NAMED])
    return {"one_hot": {"columns": columns, "groups": groups}} if found else {}


def _one_hot_groups(space: GroupedSpace, rows: Inputs) -> Iterator[list[str]]:
    taken = {*space.held, *(name for group in space.groups.values() for name in group)}
    low, high = rows.min(axis=0), rows.max(axis=0)
    two_values = (low != high) & ((rows == low) | (rows == high)).all(axis=0)
    if not two_values.any():
        return
    pairs = space.to_objects(np.stack([low, high])).T
    members: list[str] = []
    covered = np.zeros(len(rows), np.bool_)

    def finished() -> list[list[str]]:
        same_stem = len({_stem(name) for name in members}) == 1
        return [members] if len(members) > 1 and (covered.all() or same_stem) else []

    for at, name in enumerate(space.cell_names):
        ones = None
        if two_values[at] and name not in taken and _are_zero_and_one(pairs[at]):
            ones = rows[:, at] == (high if pairs[at, 1] else low)[at]
        renamed = len(members) > 1 and _stem(members[0]) == _stem(members[1]) != _stem(name)
        if ones is None or renamed or (ones & covered).any():
            yield from finished()
            members, covered = [], np.zeros(len(rows), np.bool_)
        if ones is not None:
            members.append(name)
            covered |= ones
    yield from finished()


def _are_zero_and_one(pair: Iterable[object]) -> bool:
    return {cell for cell in pair if isinstance(cell, int | float)} == {0, 1}


def _stem(name: str) -> str:
    return re.split(f"[{re.escape(_SEPARATORS)}]", name)[0]
