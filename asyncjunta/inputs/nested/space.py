"""The features of nested records."""

import copy
import json
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core import values
from asyncjunta.core.text import count, shorten
from asyncjunta.core.types import Input, Inputs
from asyncjunta.inputs.grouped import GroupedSpace
from asyncjunta.inputs.nested.tree import (
    MAX_DEPTH,
    Length,
    Mark,
    Tree,
    beneath,
    entry_at,
)
from asyncjunta.inputs.space import HELD, Space, short_hash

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
