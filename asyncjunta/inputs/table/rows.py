"""What the sources of rows share: coding rows on demand, and knowing each feature's values."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core.spelling import OPTION
from asyncjunta.core.types import Input, Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.source import Source, TwoValued
from asyncjunta.inputs.table.columns import Layout
from asyncjunta.inputs.table.grouping import one_hot_warnings
from asyncjunta.inputs.table.space import RowSpace

_CELLS_CODED_AT_ONCE = 500_000
_CAVEAT = "On a table this says little: a few columns may be enough to tell rows apart."


class RowSource(Source):
    """A source whose known values are those in `frame`.

    A small table is coded at once. Of a large one the first rows are, and the rest when drawn.
    """

    space: RowSpace

    def __init__(self, space: RowSpace, frame: pd.DataFrame) -> None:
        self.space = space
        self.frame = frame
        most = _CELLS_CODED_AT_ONCE // space.cells
        self.head = self.code(frame.iloc[: max(64, most if len(frame) <= most else most // 10)])
        self._coded: dict[int, Input] = dict(enumerate(self.head))
        self._distinct: dict[int, NDArray[np.intp]] = {}
        self.warnings = list(one_hot_warnings(space, self.head))

    def code(self, frame: pd.DataFrame) -> Inputs:
        return self.space.code_objects(self.space.layout.to_objects(frame))

    def rows(self, positions: NDArray[np.intp]) -> Inputs:
        wanted = positions.tolist()
        if new := [at for at in dict.fromkeys(wanted) if at not in self._coded]:
            self._coded.update(zip(new, self.code(self.frame.iloc[new]), strict=True))
        return np.array([self._coded[at] for at in wanted])

    def distinct(self, feature: int) -> NDArray[np.intp]:
        """For each value of the feature, the first row that has it."""
        if feature not in self._distinct:
            self._distinct[feature] = np.flatnonzero(~self._comparable(feature).duplicated())
        return self._distinct[feature]

    def _comparable(self, feature: int) -> pd.DataFrame:
        cells = self.space.cells_of(feature)
        if len(self.head) == len(self.frame):
            return pd.DataFrame(self.head[:, cells])
        objects = Layout([self.space.columns[at] for at in cells]).to_objects(
            self.frame.iloc[:, cells]
        )
        keys = (
            self.space.identities(at, column) for at, column in zip(cells, objects.T, strict=True)
        )
        return pd.DataFrame({at: pd.factorize(each)[0] for at, each in enumerate(keys)})

    def varies(self, feature: int) -> bool:
        return len(self.distinct(feature)) > 1

    async def variety(self, feature: int, count: int, rng: Generator) -> Inputs:
        return self.rows(rng.choice(self.distinct(feature), count))

    def two_valued(self) -> TwoValued:
        """Numbers are cut at the median, and each side's middle value stands for it. Of other
        values, the commonest stands for itself and the runner-up for all the rest."""
        if self.space.held:
            raise UsageError(
                f"The block testers cannot take {OPTION.hold}. Use the {OPTION.tester} bisect."
            )
        low = high = self.head[0]
        cuts, lossy = {}, []
        for feature in range(self.space.size):
            if len(self.distinct(feature)) > 2:
                lossy.append(feature)
            at, *others = self.space.cells_of(feature)
            numeric = not others and self.space.columns[at].kind in ("integer", "float")
            if numeric and feature in lossy[-1:]:
                cuts[feature], pair = _cut(self.frame.iloc[:, at].to_numpy(float, na_value=np.nan))
            else:
                pair = _commonest(self._comparable(feature))
            zero, one = self.rows(pair)
            low = self.space.splice(low, zero, [feature])
            high = self.space.splice(high, one, [feature])
        return _Cut(self.space, low, high, lossy, _CAVEAT, cuts)


@dataclass(frozen=True)
class _Cut(TwoValued):
    space: RowSpace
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


def _commonest(values: pd.DataFrame) -> NDArray[np.intp]:
    """A row with the commonest value and one with the next, or the same row twice."""
    kinds = values.groupby(list(values.columns), dropna=False, sort=False, observed=True).ngroup()
    _, first, counts = np.unique(kinds, return_index=True, return_counts=True)
    return np.resize(first[np.argsort(-counts, kind="stable")[:2]], 2)
