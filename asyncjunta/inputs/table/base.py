"""What the sources of rows share: they know each feature's values, and which were tried."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core import values
from asyncjunta.core.spelling import OPTION
from asyncjunta.core.text import count, listing, shorten
from asyncjunta.core.types import Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.grouped import GroupedSpace
from asyncjunta.inputs.source import Source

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

    async def change(self, inputs: Inputs, feature: int, rng: Generator) -> Inputs:
        changed, before = inputs.copy(), self.values_in(inputs, feature)
        same = [at for at, key in enumerate(before) if key]
        while same:
            drawn = await self.variety(feature, len(same), rng)
            changed[same] = self.space.splice(inputs[same], drawn, [feature])
            after = self.values_in(changed[same], feature)
            same = [at for at, key in zip(same, after, strict=True) if key == before[at]]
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
        share = f"all {known:,}" if len(tried) >= known else f"{len(tried):,} of the {known:,}"
        if len(tried) > _VALUES_LISTED:
            return f"In the trials, {name} took {share} values that the data has."
        form = "({})" if name in self.space.groups else "{}"
        shown = listing([form.format(shorten(text, 60)) for text in sorted(tried.values())])
        rest = "" if len(tried) >= known else f", {share} that the data has"
        return f"In the trials, {name} took the values {shown}{rest}."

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
