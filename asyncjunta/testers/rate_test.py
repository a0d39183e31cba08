"""The stopping rule that asks trials until their rates are established to be on one side of ε."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from asyncjunta.core.types import Answer
from asyncjunta.testers.context import Pair, TesterContext
from asyncjunta.testers.stats.betting import PLAIN, STAKES, MeanTest
from asyncjunta.testers.stats.risk import Risks
from asyncjunta.testers.trials import Draw, Floats, Kept, Scored, Trials, Waves, keeping, run_trials

Side: TypeAlias = Literal["below", "above", "undecided"]
_PAIRS_KEPT = 16
_TRIALS_BETWEEN_LOOKS = 32
_MANY = 10**9
_MOST_TRIALS = 150
"""In units of ln(1/δ)/ε. That usually settles a rate that is a sixth of ε away from it."""


class Weighted(NamedTuple):
    scores: Floats
    """One for each trial that was drawn, whether it was asked or not."""
    chances: Floats
    """For each trial that was asked, the probability of that."""
    guessed: Mapping[Answer, float]
    """What the guesses add to the sum of the scores, by the answer guessed for the sample."""


class Guide:
    """Chooses which trials a test asks. This one asks them all, and ranking/guide.py has one that
    skips most of those whose outcome it can guess."""

    def __init__(self, draw: Draw) -> None:
        self._draw = draw
        self.stakes = STAKES
        self.outlook = PLAIN

    async def prepare(self) -> None:
        """Called between waves. Only here may the outlook change."""

    async def draw(self, count: int) -> Trials:
        """So many trials to ask."""
        return await self._draw(count)

    def weigh(self, scores: Floats) -> Weighted:
        """Take the scores of all that `draw` has given since the last call."""
        return Weighted(scores, np.ones(len(scores)), {})


@dataclass(eq=False)
class Series:
    """Trials of one kind, and the test of their rate."""

    name: str | None
    draw: Draw
    guide: Guide
    test: MeanTest
    asked: int = 0
    """How many of the test's trials were not skipped."""
    changes: int = 0
    """How many of those differed."""
    lost: defaultdict[Answer, float] = field(default_factory=lambda: defaultdict(float))
    """An estimate of how many of all its trials differed, by the answer that their sample got."""
    differing: list[Pair] = field(default_factory=list)
    """The first few trials that differed."""


class RateTest:
    """Tests that the rate of every kind of trial in `draws` is below ε.

    "Below" is wrong if some rate is at least ε, and "above" if none exceeds it. A kind without
    one of the `guides` has all its trials asked.
    """

    def __init__(
        self,
        context: TesterContext,
        draws: Mapping[str | None, Draw],
        epsilon: float,
        risks: Risks,
        guides: Mapping[str | None, Guide] | None = None,
    ) -> None:
        self._context = context
        self._epsilon = epsilon
        # Every series must be established to be below ε, so each can take the whole risk of that.
        # Any one of them can give the answer "above", so they divide that risk.
        self._risks = Risks(risks.below, risks.above / len(draws))
        self.series: list[Series] = []
        for name, draw in draws.items():
            guide = guides[name] if guides else Guide(draw)
            test = MeanTest(-1 if context.noise else 0, guide.stakes)
            self.series.append(Series(name, draw, guide, test))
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
        """About how many more trials must be asked to establish that the series is below ε, at
        this rate."""
        outlook = series.guide.outlook.at(max(0, rate))
        return series.test.trials_to_show_below(self._epsilon, self._risks.below, outlook)

    def wanted(self) -> int:
        return self.waves.room() if self.open and not self._side else 0

    async def _draw(self, room: int) -> Trials:
        """The series that have had the fewest trials divide the wave among them."""
        chosen = sorted(self.open, key=lambda series: series.asked)[:room]
        for series in chosen:
            await series.guide.prepare()
        self._counts = {series: self._useful(series, room // len(chosen)) for series in chosen}
        drawn = [await series.guide.draw(count) for series, count in self._counts.items()]
        return Trials(np.concatenate([t.x for t in drawn]), np.concatenate([t.y for t in drawn]))

    async def observe(self, scored: Scored) -> None:
        known, start = len(self.above), 0
        for series, count in self._counts.items():
            own = range(start, start + count)
            pairs = {at - start: scored.differing[at] for at in own if at in scored.differing}
            self._count(series, scored.scores[own], pairs)
            start += count
        done = sum(series.asked for series in self.series)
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

    def _count(self, series: Series, scores: Floats, pairs: Mapping[int, Pair]) -> None:
        weighted = series.guide.weigh(scores)
        series.test.add(weighted.scores, series.guide.outlook.floor)
        series.asked += len(scores)
        series.changes += len(pairs)
        for answer, total in weighted.guessed.items():
            series.lost[answer] += total
        for at, pair in pairs.items():
            series.lost[pair.answer_a] += 1 / weighted.chances[at]
        wanted = _PAIRS_KEPT // len(self.series) + 1 - len(series.differing)
        series.differing += [pair.detached() for pair in list(pairs.values())[:wanted]]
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
    return all(series.asked >= most for series in test.open)
