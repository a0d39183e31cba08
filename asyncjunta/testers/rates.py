"""Asking trials until their rates are shown to be on one side of ε."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Features, Inputs
from asyncjunta.testers.base import Pair, Sample
from asyncjunta.testers.betting import MeanTest, stakes_for
from asyncjunta.testers.context import TesterContext
from asyncjunta.testers.trials import Trials

Draw: TypeAlias = Callable[[int], Awaitable[tuple[Inputs, Inputs]]]
"""That many independent trials, as their samples and what each is compared with."""
Kept: TypeAlias = Sequence[int] | Features
Side: TypeAlias = Literal["below", "above", "undecided"]
_PAIRS_KEPT = 16
_BYTES_AT_ONCE = 2**24
_WIDEST_CODE = 8
_TRIALS_BETWEEN_LOOKS = 32
_MANY = 10**9
_LEAST_COST = 0.5
"""A trial counts as at least this many queries, so that a limit on queries ends even trials that
the cache answers."""


def keeping(context: TesterContext, kept: Kept, sample: Sample | None = None) -> Draw:
    """Trials in which a sample keeps these features, and takes all others from a donor."""
    free = np.ones(context.space.size, np.bool_)
    free[np.asarray(kept, np.intp)] = False

    async def draw(count: int) -> tuple[Inputs, Inputs]:
        x = await (sample or context.sample)(count)
        return x, context.space.splice(x, await context.donors(count), free)

    return draw


class Waves:
    """Asks trials about one round trip at a time, and keeps count of what they cost."""

    def __init__(self, context: TesterContext) -> None:
        self._context = context
        self.spent = 0.0
        self.fitting_in_memory = max(1, _BYTES_AT_ONCE // (_WIDEST_CODE * context.space.cells))
        """How many inputs a list may hold. Several such lists are alive at a time."""
        self.cost_of_a_trial = 2.0
        """In the last wave. It falls as the cache learns the samples' answers."""

    def slots(self) -> int:
        """How many inputs to ask at once: those that fit in a round trip, or fewer large ones."""
        return min(self._context.free_slots(), self.fitting_in_memory)

    def room(self) -> int:
        """How many trials should fit in the next round trip."""
        cost = min(2, max(1, 1.05 * self.cost_of_a_trial))
        return max(1, int(self.slots() / cost))

    async def compare(self, x: Inputs, y: Inputs) -> Trials:
        self.fitting_in_memory = max(1, _BYTES_AT_ONCE // x[0].nbytes)
        moved = (x != y).any(axis=1)
        sides = np.concatenate([x[moved], y[moved]])
        paid = len(sides) if self._context.noise else int(self._context.unknown(sides).sum())
        cost = max(paid, _LEAST_COST * len(x))
        self.spent += cost
        weight = min(1, len(x) / 32)  # A small wave says little on its own.
        self.cost_of_a_trial += weight * (cost / len(x) - self.cost_of_a_trial)
        with charged_to("trials"):
            return await self._context.compare(x, y)


@dataclass(eq=False)
class Series:
    """Trials of one kind, and the test of their rate."""

    name: str | None
    draw: Draw
    test: MeanTest
    differing: list[Pair] = field(default_factory=list)
    """The first few trials that differed."""


@dataclass(frozen=True)
class Risks:
    """The chances that a test may take of wrongly saying "below", and of wrongly saying "above"."""

    below: float
    above: float

    @classmethod
    def sharing(cls, risk: float) -> "Risks":
        """Most of `risk` goes to "below", since that is the answer that takes many trials."""
        return cls(0.9 * risk, 0.1 * risk)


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
        # Every series must be shown to be below ε, so each can take the whole risk of that. Any
        # one of them can give the answer "above", so they share that risk.
        self._risks = Risks(risks.below, risks.above / len(draws))
        new = partial(MeanTest, -1 if context.noise else 0, stakes_for(expected, epsilon))
        self.series = [Series(name, draw, new()) for name, draw in draws.items()]
        self.waves = Waves(context)
        self.open = list(self.series)
        """The series that have not been shown to be on either side of ε."""
        self.above: list[Series] = []

    @property
    def worst(self) -> Series:
        """The series with the highest rate, among those that decided the answer."""
        return max(self.above or self.open or self.series, key=lambda series: series.test.mean)

    async def run(self, give_up: Callable[["RateTest"], bool]) -> Side:
        """Ask trials until no series is open, or one more is above ε, or `give_up` says so."""
        known, next_look = len(self.above), 0
        while self.open:
            changed = await self._wave()
            if len(self.above) > known:
                return "above"
            done = sum(series.test.trials for series in self.series)
            if self.open and (changed or done >= next_look):
                if give_up(self):
                    return "undecided"
                left = self._useful(self.worst, _MANY) * len(self.open)
                self._context.on_progress(done, done + left)
                next_look = done + _TRIALS_BETWEEN_LOOKS
        return "above" if self.above else "below"

    def interval(self, series: Series) -> tuple[float, float]:
        """An interval that misses the series' rate with at most the two risks together. It lies
        below or above ε if the series was shown to."""
        low = series.test.lower_bound(self._risks.above)
        high = series.test.upper_bound(self._risks.below)
        return max(0, low), max(0, high)

    def trials_left(self, series: Series, rate: float) -> float:
        """About how many more trials would show the series to be below ε, at this rate."""
        return series.test.trials_to_show_below(self._epsilon, self._risks.below, max(0, rate))

    async def _wave(self) -> bool:
        """Ask one round trip of trials. Returns whether any of them differed."""
        room = self.waves.room()
        chosen = sorted(self.open, key=lambda series: series.test.trials)[:room]
        counts = [self._useful(series, room // len(chosen)) for series in chosen]
        drawn = [await series.draw(count) for series, count in zip(chosen, counts, strict=True)]
        trials = await self.waves.compare(*map(np.concatenate, zip(*drawn, strict=True)))
        start = 0
        for series, count in zip(chosen, counts, strict=True):
            own = range(start, start + count)
            pairs = [trials.differing[at] for at in own if at in trials.differing]
            self._count(series, trials.scores[own].tolist(), pairs)
            start += count
        return bool(trials.differing)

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
