"""The stopping rule that asks trials until their rates are established to be on one side of ε."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from asyncjunta.testers.context import Pair, TesterContext
from asyncjunta.testers.stats.betting import MeanTest, stakes_for
from asyncjunta.testers.stats.risk import Risks
from asyncjunta.testers.trials import Draw, Kept, Scored, Trials, Waves, keeping, run_trials

Side: TypeAlias = Literal["below", "above", "undecided"]
_PAIRS_KEPT = 16
_TRIALS_BETWEEN_LOOKS = 32
_MANY = 10**9
_MOST_TRIALS = 150
"""In units of ln(1/δ)/ε. That usually settles a rate that is a sixth of ε away from it."""


@dataclass(eq=False)
class Series:
    """Trials of one kind, and the test of their rate."""

    name: str | None
    draw: Draw
    test: MeanTest
    differing: list[Pair] = field(default_factory=list)
    """The first few trials that differed."""


class RateTest:
    """Tests that the rate of every kind of trial in `draws` is below ε.

    "Below" is wrong if some rate is at least ε, and "above" if none exceeds it. A rate that is
    `expected`, from other trials than these, makes the test quicker if it is about right.
    """

    def __init__(
        self,
        context: TesterContext,
        draws: Mapping[str | None, Draw],
        epsilon: float,
        risks: Risks,
        expected: float | None = None,
    ) -> None:
        self._context = context
        self._epsilon = epsilon
        # Every series must be established to be below ε, so each can take the whole risk of that.
        # Any one of them can give the answer "above", so they divide that risk.
        self._risks = Risks(risks.below, risks.above / len(draws))
        new = partial(MeanTest, -1 if context.noise else 0, stakes_for(expected, epsilon))
        self.series = [Series(name, draw, new()) for name, draw in draws.items()]
        self.waves = Waves(context)
        self.open = list(self.series)
        """The series that have not been established to be on either side of ε."""
        self.above: list[Series] = []
        self._give_up: Callable[[RateTest], bool] = lambda test: False
        self._side: Side | None = None
        self._next_look = 0
        self._counts: dict[Series, int] = {}
        """How many of the present wave's trials each series has, in their order."""

    @property
    def worst(self) -> Series:
        """The series with the highest rate, among those that decided the answer."""
        return max(self.above or self.open or self.series, key=lambda series: series.test.mean)

    async def run(self, give_up: Callable[["RateTest"], bool]) -> Side:
        """Ask trials until no series is open, or one more is above ε, or `give_up` says so."""
        self._give_up, self._side, self._next_look = give_up, None, 0
        await run_trials(self._context, self._draw, self, waves=self.waves)
        return self._side or ("above" if self.above else "below")

    def interval(self, series: Series) -> tuple[float, float]:
        """An interval that misses the series' rate with at most the two risks together. It lies
        below or above ε if the series was established to."""
        low = series.test.lower_bound(self._risks.above)
        high = series.test.upper_bound(self._risks.below)
        return max(0, low), max(0, high)

    def trials_left(self, series: Series, rate: float) -> float:
        """About how many more trials would establish that the series is below ε, at this rate."""
        return series.test.trials_to_show_below(self._epsilon, self._risks.below, max(0, rate))

    def wanted(self) -> int:
        return self.waves.room() if self.open and not self._side else 0

    async def _draw(self, room: int) -> Trials:
        """The series that have had the fewest trials divide the wave among them."""
        chosen = sorted(self.open, key=lambda series: series.test.trials)[:room]
        self._counts = {series: self._useful(series, room // len(chosen)) for series in chosen}
        drawn = [await series.draw(count) for series, count in self._counts.items()]
        return Trials(np.concatenate([t.x for t in drawn]), np.concatenate([t.y for t in drawn]))

    async def observe(self, scored: Scored) -> None:
        known, start = len(self.above), 0
        for series, count in self._counts.items():
            own = range(start, start + count)
            pairs = [scored.differing[at] for at in own if at in scored.differing]
            self._count(series, scored.scores[own].tolist(), pairs)
            start += count
        done = sum(series.test.trials for series in self.series)
        if len(self.above) > known:
            self._side = "above"
        elif self.open and (scored.differing or done >= self._next_look):
            if self._give_up(self):
                self._side = "undecided"
                return
            left = self._useful(self.worst, _MANY) * len(self.open)
            self._context.on_progress(done, done + left)
            self._next_look = done + _TRIALS_BETWEEN_LOOKS

    def _useful(self, series: Series, most: int) -> int:
        """So many more trials seldom go far beyond the end of the series' test."""
        if most == 1:
            return 1
        return int(min(most, self.trials_left(series, min(series.test.mean, self._epsilon) / 2)))

    def _count(self, series: Series, scores: Sequence[float], pairs: Sequence[Pair]) -> None:
        series.test.add(scores)
        wanted = _PAIRS_KEPT // len(self.series) + 1 - len(series.differing)
        series.differing += [pair.detached() for pair in pairs[:wanted]]
        if series.test.below(self._epsilon, self._risks.below):
            self.open.remove(series)
        elif pairs and series.test.above(self._epsilon, self._risks.above):
            self.open.remove(series)
            self.above.append(series)


def in_each_stratum(context: TesterContext, kept: Kept) -> dict[str | None, Draw]:
    """The trials of `keeping` for each stratum, or for all samples if there are no strata."""
    if not context.strata:
        return {None: keeping(context, kept)}
    return {name: keeping(context, kept, sample) for name, sample in context.strata.items()}


def at_the_cap(epsilon: float, delta: float, test: RateTest) -> bool:
    """Whether every series that is still open has had all the trials that it may have."""
    most = _MOST_TRIALS * max(3, -math.log(delta)) / epsilon
    return all(series.test.trials >= most for series in test.open)
