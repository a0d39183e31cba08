"""The features of nested records, such as logged JSON requests."""

import copy
import enum
import json
import re
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core import values
from asyncjunta.core.text import count, shorten
from asyncjunta.core.types import Input, Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.naming import spell
from asyncjunta.inputs.space import HELD, Space, short_hash
from asyncjunta.inputs.table.space import GroupedSpace

MAX_DEPTH = 32
MAX_PLACES = 50_000

Step: TypeAlias = str | int
"""A key of an object, or a position in a list."""
Path: TypeAlias = tuple[Step, ...]


class Mark(enum.Enum):
    ABSENT = "(absent)"
    """The object that could have this key does not."""
    OBJECT = "(an object)"
    HIDDEN = "(no such place)"
    """The place is inside something that the record lacks, or past the end of a list."""


@dataclass(frozen=True)
class Length:
    """What stands at the place of a list."""

    items: int


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def entry_of(value: Any) -> Any:
    """What stands at a value's own place: a leaf itself, and otherwise only its shape."""
    if isinstance(value, Mapping):
        return Mark.OBJECT
    return Length(len(value)) if is_list(value) else value


def beneath(name: str, known: Iterable[str]) -> list[str]:
    """Those of the known names that are the named place or inside it. [*] is any position."""
    place = re.escape(name).replace(r"\[\*\]", r"\[\d+\]")
    pattern = re.compile(rf"{place}($|[.\[])")
    return list(filter(pattern.match, known))


class Tree:
    """Places, each followed by all those inside it. The record itself is not one of them."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = list(paths)
        position: dict[Path, int] = {(): -1}
        self.parents: list[int] = []
        self._children: dict[int, dict[Step, int]] = {-1: {}}
        for at, path in enumerate(self.paths):
            position[path] = at
            self.parents.append(position[path[:-1]])
            self._children[at] = {}
            self._children[self.parents[at]][path[-1]] = at
        self.ends = list(range(1, len(self.paths) + 1))
        """For each place, the position after the last one inside it."""
        for at in reversed(range(len(self.paths))):
            if (parent := self.parents[at]) >= 0:
                self.ends[parent] = max(self.ends[parent], self.ends[at])

    @classmethod
    def of(cls, records: Sequence[Any]) -> "Tree":
        union: dict[Step, Any] = {}
        room = [MAX_PLACES]
        for number, record in enumerate(records, 1):
            if not isinstance(record, Mapping):
                raise UsageError(
                    f"Record {number:,} is not an object: {shorten(repr(record), 60)}."
                )
            _join(union, record, (), number, room)
        return cls(list(_paths(union, ())))

    def entries(self, record: Any) -> Iterator[tuple[int, Any]]:
        """What stands at each place that is not hidden. A place we lack is a `KeyError`."""
        waiting = [(-1, record)]
        while waiting:
            at, value = waiting.pop()
            children = self._children[at]
            if isinstance(value, Mapping):
                waiting += [(children[key], inner) for key, inner in value.items()]
                for key, child in children.items():
                    if isinstance(key, str) and key not in value:
                        yield child, Mark.ABSENT
            elif is_list(value):
                waiting += [(children[index], inner) for index, inner in enumerate(value)]
            if at >= 0:
                yield at, entry_of(value)

    def record(self, entries: Sequence[Any], at: int = -1) -> Any:
        """The inverse of `entries`. What stands at a hidden place makes no difference."""
        entry, children = Mark.OBJECT if at < 0 else entries[at], self._children[at]
        if entry is Mark.OBJECT:
            return {
                key: self.record(entries, child)
                for key, child in children.items()
                if isinstance(key, str) and entries[child] is not Mark.ABSENT
            }
        if isinstance(entry, Length):
            return [self.record(entries, children[index]) for index in range(entry.items)]
        return entry


def entry_at(record: Any, path: Path) -> Any:
    for depth, step in enumerate(path, 1):
        if isinstance(step, str) and isinstance(record, Mapping):
            if step not in record:
                return Mark.ABSENT if depth == len(path) else Mark.HIDDEN
        elif not (isinstance(step, int) and is_list(record) and step < len(record)):
            return Mark.HIDDEN
        record = record[step]
    return entry_of(record)


def _join(union: dict[Step, Any], value: Any, path: Path, number: int, room: list[int]) -> None:
    """Add the places inside `value`. `room` holds how many more there may be."""
    is_object = isinstance(value, Mapping)
    for step, inner in value.items() if is_object else enumerate(value):
        if is_object and not isinstance(step, str):
            raise UsageError(f"Record {number:,} has the key {step!r}, but keys must be text.")
        if step not in union:
            union[step] = {}
            room[0] -= 1
            if len(path) >= MAX_DEPTH:
                raise UsageError(
                    f"Record {number:,} is nested more deeply than the limit of {MAX_DEPTH} "
                    f"levels, under {shorten(spell(path[:3]), 60)}."
                )
            if room[0] < 0:
                raise UsageError(
                    f"The records have more than the limit of {MAX_PLACES:,} different places, "
                    f"such as {shorten(spell((*path, step)), 60)}. Leave out very long lists, and "
                    "objects whose keys are ids."
                )
        if isinstance(inner, Mapping) or is_list(inner):
            _join(union[step], inner, (*path, step), number, room)


def _paths(union: Mapping[Step, Any], path: Path) -> Iterator[Path]:
    for step, inner in union.items():
        yield (*path, step)
        yield from _paths(inner, (*path, step))


HIDDEN, ABSENT, OBJECT = range(3)
"""The codes of the marks. A list of n items has the code -1 - n, and leaves have those above."""


class Entries:
    """The codes of what stands at places."""

    def __init__(self) -> None:
        self._entries: list[Any] = [Mark.HIDDEN, Mark.ABSENT, Mark.OBJECT]
        self._codes: dict[Hashable, int] = {mark: at for at, mark in enumerate(self._entries)}

    def copy(self) -> "Entries":
        twin = Entries()
        twin._entries, twin._codes = list(self._entries), dict(self._codes)
        return twin

    def code(self, entry: Any) -> int:
        if isinstance(entry, Length):
            return -1 - entry.items
        key: Hashable
        if isinstance(entry, Mark):
            key = entry
        elif entry is None or type(entry) in (int, float, bool):
            key = type(entry), repr(entry)
        else:
            key = values.identity(entry)
        if key not in self._codes:
            self._codes[key] = len(self._entries)
            self._entries.append(_copy(entry))
        return self._codes[key]

    def entry(self, code: int) -> Any:
        return Length(-1 - code) if code < 0 else _copy(self._entries[code])


class NestedSpace(GroupedSpace):
    """There is a cell for every place that some record has, named in `names`.

    A leaf's cell holds its value, or says that its key is absent. The cell of an object or a
    list holds only its shape: whether it is there, and a list's length. It is a feature of its
    own, unless it is `fixed` because the shape never varies. So a change of one leaf never adds
    or removes anything else. A cell inside something that is not there is hidden: it keeps a
    value, which has no effect until that appears.
    """

    kind = "nested"
    _cell_noun = "field"
    constant: Collection[int] = ()
    """The features that are known to have one value. A name that stands for many skips them."""

    def __init__(
        self,
        tree: Tree,
        names: list[str],
        fixed: Collection[str],
        groups: Mapping[str, Sequence[str]],
        held: Sequence[str],
        entries: Entries | None = None,
    ) -> None:
        super().__init__(names, groups, held, fixed)
        self.tree = tree
        self.entries = entries or Entries()
        self._fixed = [name for name in names if name in fixed]
        self._paths = dict(zip(names, tree.paths, strict=True))
        self._parents = np.array(tree.parents)
        self._indices = np.array([p[-1] if isinstance(p[-1], int) else -1 for p in tree.paths])
        depths = np.array(list(map(len, tree.paths)))
        self._levels = [np.flatnonzero(depths == depth) for depth in range(2, depths.max() + 1)]

    @property
    def paths(self) -> dict[str, Path]:
        """Those of the leaves: the places that have nothing inside them in any record."""
        places = enumerate(self._paths.items())
        return {name: path for at, (name, path) in places if self.tree.ends[at] == at + 1}

    def visible(self, inputs: Inputs) -> Inputs:
        """The same inputs, with `HIDDEN` in every hidden cell."""
        inputs = inputs.copy()
        for level in self._levels:
            above, indices = inputs[:, self._parents[level]], self._indices[level]
            exists = np.where(indices < 0, above == OBJECT, indices < -1 - above)
            inputs[:, level] = np.where(exists, inputs[:, level], HIDDEN)
        return inputs

    def packed(self, inputs: Inputs) -> list[bytes]:
        return super().packed(self.visible(inputs))

    def digest(self, x: Input) -> bytes:
        return short_hash(json.dumps(values.encode(self.value(x))).encode())

    def differ_only_in(self, a: Any, b: Any, features: list[int]) -> bool:
        """What only one record has is put down to the shape of the place around it, which both
        have. So that shape must be among the features."""
        x, y = self.code(a), self.code(b)
        cells = np.flatnonzero((x != y) & (x != HIDDEN) & (y != HIDDEN))
        owners = set((cells if self.owner is None else self.owner[cells]).tolist())
        return HELD not in owners and owners <= set(features)

    def to_objects(self, inputs: Inputs) -> NDArray[Any]:
        entries = map(self.entries.entry, inputs.ravel().tolist())
        return np.fromiter(entries, object, inputs.size).reshape(inputs.shape)

    def value(self, x: Input) -> Any:
        return self.tree.record(list(map(self.entries.entry, x.tolist())))

    def code(self, value: Any) -> Input:
        x = np.full(self.cells, HIDDEN, np.int32)
        for at, entry in self.tree.entries(value):
            x[at] = self.entries.code(entry)
        return x

    def portable(self, inputs: Inputs) -> tuple[Space, Inputs]:
        space = copy.copy(self)
        space.entries = Entries()
        return space, np.array([space.code(self.value(x)) for x in inputs])

    def select(self, name: str) -> Sequence[int]:
        """The name of an object or a list stands for its shape and for all that is inside it."""
        if name not in self.groups and (found := beneath(name, self._numbers)):
            grouped = {member for members in self.groups.values() for member in members}
            for member in beneath(name, grouped):
                if not any(member in self.groups.get(each, ()) for each in found):
                    self.index(member)  # It says which group to name.
            features = list(map(self.index, found))
            return [each for each in features if each not in self.constant] or features
        return super().select(name)

    def json(self, inputs: Inputs) -> list[Any]:
        return [values.wire(self.value(x)) for x in inputs]

    def cell(self, value: Any, name: str) -> Any:
        entry = entry_at(value, self._paths[name])
        return repr(entry).encode() if isinstance(entry, Mark | Length) else entry

    def show_cell(self, value: Any, name: str) -> str:
        entry = entry_at(value, self._paths[name])
        if isinstance(entry, Length):
            return f"(a list of {count(entry.items, 'item')})"
        if isinstance(entry, Mark):
            return str(entry.value)
        return "null" if entry is None else values.show(entry)

    def show_input(self, value: Any) -> str:
        return shorten(json.dumps(values.wire(value), ensure_ascii=False), 400)

    def dump(self, value: Any) -> Any:
        return values.encode(value, exact=True)

    def load(self, stored: Any) -> Any:
        value = values.decode(stored)
        if not isinstance(value, dict):
            raise ValueError("one of its inputs is not an object")
        self.code(value)  # A place that the report does not describe is refused now.
        return value

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        paths = list(map(tuple, description["paths"]))
        if not paths or not all(0 < len(path) <= MAX_DEPTH for path in paths):
            raise ValueError("its nested inputs are not described properly")
        roles = set(description["fixed"]), description["groups"], description["held"]
        return cls(Tree(paths), description["names"], *roles)

    def describe(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "names": self.cell_names,
            "paths": list(map(list, self.tree.paths)),
            "fixed": self._fixed,
            "groups": self.groups,
            "held": self.held,
        }


def _copy(leaf: Any) -> Any:
    return copy.deepcopy(leaf) if isinstance(leaf, set | bytearray | np.ndarray) else leaf
