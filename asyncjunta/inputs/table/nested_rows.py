"""Nested records as the rows of a table."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from asyncjunta.core import values
from asyncjunta.core.names import matching
from asyncjunta.core.spelling import OPTION
from asyncjunta.core.text import count, listing
from asyncjunta.core.types import Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.nested.space import HIDDEN, OBJECT, Entries, NestedSpace
from asyncjunta.inputs.nested.tree import Length, Mark, Tree, beneath, spell
from asyncjunta.inputs.table.rows import Rows

MAX_CELLS = 100_000_000


class NestedRows(Rows[NestedSpace]):
    """A column is a place. All records are coded at once, with `HIDDEN` where one lacks a place."""

    def __init__(self, tree: Tree, table: Inputs, entries: Entries) -> None:
        self._tree, self._table, self._entries = tree, table, entries
        self.names = []
        self._fixed: set[str] = set()
        self._shapes: list[str] = []
        for path, cells in zip(tree.paths, table.T, strict=True):
            found = np.unique(cells[cells != HIDDEN])
            is_container = bool(((found == OBJECT) | (found < 0)).any())
            name = spell(path)
            if is_container and len(found) > 1:
                # Where an object can stand, "length" could be one of its keys.
                name += "" if OBJECT in found else ".length"
                self._shapes.append(name)
            elif is_container or not len(found):
                self._fixed.add(name)
            self.names.append(name)

    @classmethod
    def of(cls, data: Any) -> Self:
        records = _records(data)
        tree, entries = Tree.of(records), Entries()
        if not tree.paths:
            raise UsageError("The records are all empty." if records else "There are no records.")
        if len(records) * len(tree.paths) > MAX_CELLS:
            raise UsageError(
                f"{count(len(records), 'record')} with {len(tree.paths):,} different places are "
                f"more than the limit of {MAX_CELLS:,} in all. Use a random sample of the records."
            )
        table = np.full((len(records), len(tree.paths)), HIDDEN, np.int32)
        for row, record in zip(table, records, strict=True):
            for at, entry in tree.entries(record):
                try:
                    row[at] = entries.code(entry)
                except UsageError as error:
                    raise UsageError(f"At {spell(tree.paths[at])}: {error}") from None
        return cls(tree, table, entries)

    def __len__(self) -> int:
        return len(self._table)

    def matching(self, name: str, known: Collection[str]) -> list[str]:
        return beneath(name, known) or matching(name, known)

    def find_one(self, wanted: str, option: str) -> str:
        return wanted if wanted in self._shapes else super().find_one(wanted, option)

    def column(self, name: str) -> "pd.Series[Any]":
        entries = map(self._entries.entry, self._table[:, self.names.index(name)].tolist())
        return pd.Series(np.fromiter(map(_readable, entries), object, len(self)), dtype=object)

    def take(self, positions: NDArray[np.intp]) -> Self:
        return type(self)(self._tree, self._table[positions], self._entries)

    def without(self, dropped: Collection[str]) -> Self:
        kept = np.ones(len(self.names), np.bool_)
        for at, (name, path) in enumerate(zip(self.names, self._tree.paths, strict=True)):
            if name in dropped and kept[at]:
                if isinstance(path[-1], int):
                    raise UsageError(
                        f"Leaving out {spell(path)} would move the rest of its list. Leave out the "
                        f"whole list or a key of its items, or name it in {OPTION.hold}."
                    )
                kept[at : self._tree.ends[at]] = False
        paths = [path for path, keep in zip(self._tree.paths, kept, strict=True) if keep]
        return type(self)(Tree(paths), self._table[:, kept], self._entries)

    def space(self, groups: Mapping[str, Sequence[str]], held: Sequence[str]) -> NestedSpace:
        members = {name: self._varying(each) for name, each in groups.items()}
        return NestedSpace(
            self._tree, self.names, self._fixed, members, self._varying(held), self._entries.copy()
        )

    def _varying(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name not in self._fixed]

    def codes(self, space: NestedSpace, positions: NDArray[np.intp]) -> Inputs:
        return self._table[positions]

    def comparable(self, cells: Sequence[int]) -> NDArray[Any]:
        return self._table[:, list(cells)]

    def constant(self, cells: NDArray[np.intp]) -> NDArray[np.bool_]:
        columns = (self._table[:, at] for at in cells)
        return np.array([len(np.unique(each[each != HIDDEN])) < 2 for each in columns], np.bool_)

    @cached_property
    def lenders(self) -> dict[int, NDArray[np.intp]]:
        """For each place that some records hide and others have, those that have it."""
        hidden = self._table == HIDDEN
        partly = np.flatnonzero(hidden.any(axis=0) & ~hidden.all(axis=0))
        return {at: np.flatnonzero(~hidden[:, at]) for at in partly.tolist()}

    def notes(self) -> list[str]:
        if not self._shapes:
            return []
        return [
            f"The records differ in shape, so these are features too: {listing(self._shapes)}. "
            "Each is the length of a list, or whether an object is there."
        ]

    def digest(self) -> list[bytes]:
        used, first, codes = np.unique(self._table, return_index=True, return_inverse=True)
        order = np.argsort(first)  # Codes also count the values of places that were dropped.
        entries = map(self._entries.entry, used[order].tolist())
        spelt = [repr(e) if isinstance(e, Mark | Length) else [values.encode(e)] for e in entries]
        return [np.argsort(order)[codes].astype(np.int32).tobytes(), json.dumps(spelt).encode()]


def _records(data: Any) -> list[Any]:
    if isinstance(data, pd.DataFrame):
        return data.to_dict("records")
    for method in ("to_dicts", "to_pylist"):  # Those of polars and of Arrow.
        if hasattr(data, method):
            return list(getattr(data, method)())
    if isinstance(data, Mapping | str | bytes) or not isinstance(data, Iterable):
        raise UsageError(
            f"{OPTION.nested} takes a list of records, each a dict, not a {type(data).__name__}."
        )
    return list(data)


def _readable(entry: Any) -> Any:
    if isinstance(entry, Length):
        return entry.items
    if isinstance(entry, Mark):
        return entry.value if entry is Mark.OBJECT else None
    return entry
