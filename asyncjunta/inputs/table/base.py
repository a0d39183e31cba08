"""What the sources of rows share: they know each feature's values, and which were tried."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core import values
from asyncjunta.core.text import count, listing, shorten
from asyncjunta.core.types import Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.source import Source, TwoValued
from asyncjunta.inputs.table.rows import Rows
from asyncjunta.inputs.table.space import GroupedSpace
from asyncjunta.options.spelling import OPTION

_CAVEAT = "On a table this says little: a few columns may be enough to tell rows apart."


def binarized(
    space: GroupedSpace, rows: Rows[Any], codes: Callable[[NDArray[np.intp]], Inputs]
) -> TwoValued:
    """Numbers are cut at the median, and each side's middle value stands for it. Of other
    values, the commonest stands for itself and the runner-up for all the rest."""
    if space.held:
        raise UsageError(
            f"The block testers cannot take {OPTION.hold}. Use the {OPTION.tester} bisect."
        )
    low = high = codes(np.zeros(1, np.intp))[0]
    cuts, lossy = {}, []
    for feature in range(space.size):
        cells = space.cells_of(feature)
        first, counts = _values(rows.comparable(cells))
        pair = np.resize(first[np.argsort(-counts, kind="stable")[:2]], 2)
        if len(first) > 2:
            lossy.append(feature)
            if len(cells) == 1 and (numbers := rows.numbers(cells[0])) is not None:
                cuts[feature], pair = _cut(numbers)
        zero, one = codes(pair)
        low = space.splice(low, zero, [feature])
        high = space.splice(high, one, [feature])
    return _Cut(space, low, high, lossy, _CAVEAT, cuts)


@dataclass(frozen=True)
class _Cut(TwoValued):
    space: GroupedSpace
    cuts: dict[int, float] = field(default_factory=dict)

    def bits(self, inputs: Inputs) -> Inputs:
        bits = super().bits(inputs)
        cells = [self.space.cells_of(feature)[0] for feature in self.cuts]
        numbers = self.space.to_objects(inputs)[:, cells].astype(float)
        bits[:, list(self.cuts)] = numbers > np.array(list(self.cuts.values()))
        return bits


def _cut(numbers: NDArray[Any]) -> tuple[float, NDArray[np.intp]]:
    """A cut with values on both sides, and the rows of the middle value on each."""
    order = np.argsort(numbers, kind="stable")[: np.count_nonzero(~np.isnan(numbers))]
    ordered = numbers[order]
    below_largest = max(1, int(np.searchsorted(ordered, ordered[-1])))
    cut = ordered[min((len(order) - 1) // 2, below_largest - 1)]
    below = min(int(np.searchsorted(ordered, cut, side="right")), len(order) - 1)
    return float(cut), order[[below // 2, (below + len(order)) // 2]]


def _values(comparable: NDArray[Any]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """For each value in order of appearance, the first row that has it and how many do."""
    frame = pd.DataFrame(comparable)
    kinds = frame.groupby(list(frame.columns), sort=False).ngroup()
    _, first, counts = np.unique(kinds, return_index=True, return_counts=True)
    return first, counts


MAX_STRATA = 50
CELLS_AT_HAND = 2_000_000
"""How many cells of rows that were drawn are remembered."""
_VALUES_LISTED = 8


class RowSource(Source):
    """A shallow copy shares all that this one has learnt, and can draw from fewer rows."""

    space: GroupedSpace
    about_people = True

    def __init__(self, space: GroupedSpace) -> None:
        self.space = space
        self._tried: dict[int, dict[bytes, str]] = {}

    @abstractmethod
    def at_hand(self) -> Inputs:
        """Real rows that are already coded."""

    @abstractmethod
    def count_values(self, feature: int) -> int:
        """How many values `variety` chooses from."""

    def varies(self, feature: int) -> bool:
        return self.count_values(feature) > 1

    def values_in(self, inputs: Inputs, feature: int) -> list[bytes]:
        """For each input, a key of the feature's value. It is empty where there is none."""
        return [part.tobytes() for part in inputs[:, self.space.cells_of(feature)]]

    def _still_to_change(self, inputs: Inputs, changed: Inputs, feature: int) -> NDArray[np.bool_]:
        keys = zip(self.values_in(inputs, feature), self.values_in(changed, feature), strict=True)
        return np.array([before == after != b"" for before, after in keys], np.bool_)

    async def change(self, inputs: Inputs, feature: int, rng: Generator) -> Inputs:
        changed = await super().change(inputs, feature, rng)
        self._note_values(inputs, feature)
        self._note_values(changed, feature)
        return changed

    def _note_values(self, inputs: Inputs, feature: int) -> None:
        tried = self._tried.setdefault(feature, {})
        for x, key in zip(inputs, self.values_in(inputs, feature), strict=True):
            if key and key not in tried:
                few = len(tried) < _VALUES_LISTED
                tried[key] = self.space.show(self.space.value(x), feature) if few else ""

    def scope(self, feature: int) -> str | None:
        name, known = self.space.name(feature), self.count_values(feature)
        tried = self._tried.get(feature)
        if not tried:
            return f"The data has {count(known, 'value')} of {name}."
        some = f"all {known:,}" if len(tried) >= known else f"{len(tried):,} of the {known:,}"
        if len(tried) > _VALUES_LISTED:
            return f"In the trials, {name} took {some} values that the data has."
        form = "({})" if name in self.space.groups else "{}"
        shown = listing([form.format(shorten(text, 60)) for text in sorted(tried.values())])
        rest = "" if len(tried) >= known else f", {some} that the data has"
        return f"In the trials, {name} took the values {shown}{rest}."

    def excerpt(self, most: int, rng: Generator) -> Inputs:
        return rng.permutation(self.at_hand())[:most]

    def cells(self, inputs: Inputs) -> dict[str, NDArray[Any]]:
        space, objects = self.space, self.space.to_objects(inputs)
        cells = {space.name(feature): space.cells_of(feature) for feature in range(space.size)}
        cells |= {name: [space.cell_names.index(name)] for name in space.held}
        return {name: objects[:, at] for name, at in cells.items()}

    def distances(self, inputs: Inputs) -> NDArray[np.intp] | None:
        real = self.at_hand()
        return np.array([self.space.count_features(real != x).min() for x in inputs], np.intp)


def refuse_many_strata(column: str, found: int) -> None:
    if found > MAX_STRATA:
        raise UsageError(
            f"{OPTION.per} tests each value of {column!r} separately, and it has {found:,} values, "
            f"more than the limit of {MAX_STRATA}. Name a column with fewer, such as one of bands."
        )


def stratum_names(cells: Sequence[Any]) -> list[str]:
    """Distinct names for distinct values. Text goes without quotes unless that could mislead."""
    quoted = list(map(values.show, cells))
    bare = [
        cell if isinstance(cell, str) and cell and cell == cell.strip() else shown
        for cell, shown in zip(cells, quoted, strict=True)
    ]
    for names in (bare, quoted):
        if len(set(names)) == len(names):
            return names
    return [f"{shown} (value {number})" for number, shown in enumerate(quoted, 1)]
