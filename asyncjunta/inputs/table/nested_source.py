"""Drawing from nested records."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.spelling import OPTION
from asyncjunta.core.types import Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.nested.space import HIDDEN, NestedSpace
from asyncjunta.inputs.source import Source, TwoValued
from asyncjunta.inputs.table.nested_rows import NestedRows
from asyncjunta.inputs.table.source import TableSource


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
