"""Changing one feature of the user's own input at a time.

That costs one query for each feature tried, where a search costs log2(n) for each one found. So
it is the cheaper way when many features matter, and beside a feature that is known to.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Input
from asyncjunta.errors import UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta.testers.base import Pair
from asyncjunta.testers.context import TesterContext

_FIRST_SURVEY = 8
"""After a change has shown this many features, and again at each doubling, it is surveyed."""
_SURVEYED = 16
_DENSE = 0.2
_CELLS_AT_ONCE = 2**23
_MOST_WITNESS_BYTES = 2**31


@dataclass
class Sweep:
    """The inputs that are `x` with a single feature taken from `change`."""

    context: TesterContext
    x: Input
    change: Input
    rng: Generator
    shown: int = 0
    """How many features this change has shown to matter."""
    searched: int = 0
    """How many of those had first been found by a search."""
    hints: list[int] = field(default_factory=list)
    """Features that are likely to matter."""
    started: bool = False
    _next_survey: int = _FIRST_SURVEY

    def __post_init__(self) -> None:
        self.untried = np.zeros(self.context.space.size, np.bool_)
        self.untried[self.context.space.differing(self.x, self.change)] = True

    async def attempt(self, features: Iterable[int]) -> list[Pair]:
        """The pairs on those of these features whose change alters the answer."""
        space, features = self.context.space, list(features)
        self.untried[features] = False
        changed = [space.splice(self.x, self.change, [feature]) for feature in features]
        with charged_to("single_changes"):
            before, *answers = await self.context.ask(np.array([self.x, *changed]))
        return [
            Pair(np.array([feature]), self.x, y, before, after)
            for feature, y, after in zip(features, changed, answers, strict=True)
            if after != before
        ]

    def upcoming(self, free: NDArray[np.bool_], most: int) -> list[int]:
        """The free features that are worth changing now, if there are any."""
        left = free & self.untried
        if self.started:
            slots = self.context.free_slots()
            step = min(max(slots, min(most, self.shown // 8)), _CELLS_AT_ONCE // len(self.x) + 1)
            self.context.on_progress(len(left) - int(np.count_nonzero(left)), len(left))
            return [int(feature) for feature in np.flatnonzero(left)[:step]]
        hints, self.hints = self.hints, []
        return [feature for feature in dict.fromkeys(hints) if left[feature]]

    async def consider(self, free: NDArray[np.bool_]) -> list[Pair]:
        """Start to change every feature once searching has cost about as much as that would, or a
        survey of a few at random shows that it will. Returns what the survey found."""
        left = np.flatnonzero(free & self.untried)
        if self.started or not len(left):
            return []
        if 2 * self.searched * math.log2(len(free)) >= len(left):
            self.started = True
            return []
        if self.shown < self._next_survey:
            return []
        self._next_survey = 2 * self.shown
        surveyed = self.rng.choice(left, min(len(left), _SURVEYED), replace=False)
        found = await self.attempt(surveyed.tolist())
        share = len(found) / len(surveyed)
        self.started = share >= _DENSE
        if self.started and share * len(left) * self.x.nbytes > _MOST_WITNESS_BYTES:
            raise UsageError(
                f"About {share:.0%} of the {len(free):,} features matter, and a witness for each "
                f"would need more than {_MOST_WITNESS_BYTES >> 30} GiB. Test a smaller input, or "
                f"fewer and larger features, as {OPTION.chunk} makes of bytes."
            )
        return found
