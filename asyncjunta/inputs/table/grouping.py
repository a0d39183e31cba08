"""Which columns are dropped, held or grouped, and which look as if they should be grouped."""

import os
import re
from collections.abc import Iterator, Sequence

import numpy as np

from asyncjunta.core.names import Names, look_up, matching
from asyncjunta.core.spelling import OPTION
from asyncjunta.core.text import listing, unknown
from asyncjunta.core.types import Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.table.columns import Column
from asyncjunta.inputs.table.options import RoleOptions
from asyncjunta.inputs.table.space import RowSpace

_SEPARATORS = "_=.:- "
_ROWS_TO_JUDGE_ONE_HOT = 20


def find_columns(wanted: Names, names: Sequence[str]) -> list[str]:
    """The columns with these names. One that ends in * stands for all with that prefix."""

    def find(name: str) -> list[str]:
        if found := matching(name, names):
            return found
        raise UsageError(unknown("column", name, names))

    return list(dict.fromkeys(name for found in look_up(wanted, find) for name in found))


def arrange(columns: Sequence[Column], roles: RoleOptions, array: bool) -> RowSpace:
    """The space in which each column has one role: a feature, a group's member, or held."""
    names = [column.name for column in columns]
    groups, held = roles.groups or {}, find_columns(roles.hold or (), names)
    members = {group: find_columns(wanted, names) for group, wanted in groups.items()}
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
    if len(held) == len(names):
        raise UsageError(f"No column is left to test: all are in {OPTION.drop} or {OPTION.hold}.")
    return RowSpace(columns, groups=members, held=held, array=array)


def one_hot_warnings(space: RowSpace, rows: Inputs) -> Iterator[str]:
    """Suggest a group for neighbouring 0/1 columns of which no row has two set."""
    for members in _one_hot_groups(space, rows) if len(rows) >= _ROWS_TO_JUDGE_ONE_HOT else ():
        shared = os.path.commonprefix(members)  # noqa: RUF071 - these are not paths.
        prefix = re.sub(f"[^{re.escape(_SEPARATORS)}]*$", "", shared)
        exact = prefix and sum(name.startswith(prefix) for name in space.cell_names) == len(members)
        group = f"{prefix.rstrip(_SEPARATORS) or 'category'}="
        group += f"{prefix}*" if exact else ",".join(members)
        yield (
            f"The columns {listing(members, 4)} look like one one-hot category. Tested apart, "
            f"they count {len(members)} times and are mixed into rows that cannot exist. To count "
            f"them once, add {OPTION.groups} {group!r}."
        )


def _one_hot_groups(space: RowSpace, rows: Inputs) -> Iterator[list[str]]:
    taken = {*space.held, *(name for group in space.groups.values() for name in group)}
    few_values = rows.max(axis=0) == 1  # Codes count up from 0, so these have two values.
    members: list[str] = []
    covered = np.zeros(len(rows), np.bool_)

    def finished() -> list[list[str]]:
        same_stem = len({_stem(name) for name in members}) == 1
        return [members] if len(members) > 1 and (covered.all() or same_stem) else []

    for at, name in enumerate(space.cell_names):
        ones = None
        if few_values[at] and name not in taken and space.columns[at].kind != "other":
            first, second = space.values_of(at)
            if (first, second) in ((0, 1), (1, 0)):
                ones = rows[:, at] == (second == 1)
        renamed = len(members) > 1 and _stem(members[0]) == _stem(members[1]) != _stem(name)
        if ones is None or renamed or (ones & covered).any():
            yield from finished()
            members, covered = [], np.zeros(len(rows), np.bool_)
        if ones is not None:
            members.append(name)
            covered |= ones
    yield from finished()


def _stem(name: str) -> str:
    return re.split(f"[{re.escape(_SEPARATORS)}]", name)[0]
