"""Drawing from nested records, as from the rows of a table."""

import json
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from asyncjunta.core import values
from asyncjunta.core.text import count, listing, matching
from asyncjunta.core.types import Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.naming import spell
from asyncjunta.inputs.source import Source, TwoValued
from asyncjunta.inputs.table.nested_space import (
    HIDDEN,
    OBJECT,
    Entries,
    Length,
    Mark,
    NestedSpace,
    Tree,
    beneath,
)
from asyncjunta.inputs.table.rows import Rows
from asyncjunta.inputs.table.source import TableSource
from asyncjunta.options.spelling import OPTION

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


class NestedSource(TableSource):
    """A drawn record gets, for each place that it hides, what a random record has there. So when
    a trial lengthens a list or adds an object, the new part is a real one."""

    donor = "another record"
    space: NestedSpace
    _rows: NestedRows

    def rows(self, positions: NDArray[np.intp]) -> Inputs:
        inputs, tree = self._rows.codes(self.space, positions), self.space.tree
        for at, lenders in self._rows.lenders.items():
            if not len(hiding := np.flatnonzero(inputs[:, at] == HIDDEN)):
                continue
            # The keys of one object come from one record, and each item of a list from any.
            parent, is_key = tree.parents[at], isinstance(tree.paths[at][-1], str)
            chosen = self._rng.choice(lenders, len(hiding))
            start, stop = (parent + 1, tree.ends[parent]) if is_key else (at, tree.ends[at])
            own = inputs[hiding, start:stop]
            lent = self._rows.codes(self.space, chosen)[:, start:stop]
            inputs[hiding, start:stop] = np.where(own == HIDDEN, lent, own)
        return inputs

    @cached_property
    def _varying(self) -> NDArray[np.bool_]:
        return ~self._rows.constant(np.arange(self.space.cells))

    def _constant_features(self) -> list[int]:
        varied = self.space.differing(self._varying, np.zeros_like(self._varying))
        constant = list(np.setdiff1d(np.arange(self.space.size), varied).tolist())
        self.space.constant = set(constant)
        return constant

    def varies(self, feature: int) -> bool:
        return feature not in self.space.constant

    def _can_change(self, cells: Inputs, feature: int) -> NDArray[np.bool_]:
        """Which of these values of the feature show a cell that has another value somewhere."""
        varying = self._varying[self.space.cells_of(feature)]
        return np.asarray(((cells != HIDDEN) & varying).any(axis=1))

    def _has(self, feature: int) -> NDArray[np.bool_]:
        return self._can_change(self._rows.comparable(self.space.cells_of(feature)), feature)

    def _first_rows(self, feature: int) -> NDArray[np.intp]:
        first = super()._first_rows(feature)
        return first[self._has(feature)[first]] if self.varies(feature) else first[:1]

    def values_in(self, inputs: Inputs, feature: int) -> list[bytes]:
        cells = self.space.visible(inputs)[:, self.space.cells_of(feature)]
        shown = zip(cells, self._can_change(cells, feature), strict=True)
        return [part.tobytes() if has else b"" for part, has in shown]

    def holding(self, feature: int) -> Source:
        has = self._has(feature)
        return self if has.all() else self.within(has)

    def scope(self, feature: int) -> str | None:
        has = self._has(feature)
        if has.all():
            return super().scope(feature)
        return (
            f"Only records with a place for {self.space.name(feature)} count, which are "
            f"{np.count_nonzero(has):,} of {len(has):,}. {super().scope(feature)}"
        )

    def cells(self, inputs: Inputs) -> dict[str, NDArray[Any]]:
        readable = np.frompyfunc(_readable, 1, 1)
        return {name: readable(cells) for name, cells in super().cells(inputs).items()}

    def distances(self, inputs: Inputs) -> NDArray[np.intp] | None:
        real = self.at_hand()
        differing = (
            (real != x) & (real != HIDDEN) & (x != HIDDEN) for x in self.space.visible(inputs)
        )
        return np.array([self.space.count_features(each).min() for each in differing], np.intp)

    def two_valued(self) -> TwoValued:
        if self._rows.lenders:
            raise UsageError(
                "The block testers cannot take records that differ in shape. Use the "
                f"{OPTION.tester} bisect."
            )
        return super().two_valued()
