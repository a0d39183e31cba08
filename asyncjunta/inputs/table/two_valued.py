"""A table as the block testers see it: two values for each feature."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from asyncjunta.core.spelling import OPTION
from asyncjunta.core.types import Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.grouped import GroupedSpace
from asyncjunta.inputs.source import TwoValued
from asyncjunta.inputs.table.rows import Rows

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
