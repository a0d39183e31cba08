"""The sequential test behind every claim about a rate. docs/arguments/rates.md has the argument."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]

_SMALL_STAKES = {0.15 / 3**j: 0.12 / ((j + 1) * (j + 2)) for j in range(14)}
STAKES: Mapping[float, float] = {
    1: 0.5,
    0.75: 0.1,
    0.55: 0.11,
    0.4: 0.1,
    0.27: 0.07,
} | _SMALL_STAKES
"""For each bettor, the fraction of its wealth that it stakes on every trial, and the wealth with
which it starts. The one that stakes everything is the plain test of a streak. Smaller stakes do
better the nearer the mean is to the level."""
HIGHEST_PLANNED_STAKE = 0.85
"""It leaves a bettor something after a change that nothing foresaw."""
_HALVINGS = 32
_ROUNDING = 1e-9
"""Wealth must pass its goal by this factor's logarithm, so that rounding cannot decide a test."""


def stakes_around(best: float) -> Mapping[float, float]:
    """Most of the wealth goes to this stake, and the rest is there in case it is far off."""
    return {stake: wealth / 4 for stake, wealth in STAKES.items()} | {best: 0.75}


@dataclass(frozen=True)
class Outlook:
    """A guess at how the scores of the trials to come are distributed. It is for planning only."""

    scores: _Floats
    chances: _Floats
    """What these leave of 1 is the chance of a further score of 0."""
    floor: float = 1
    asked: float = 1
    """The fraction of the trials that are asked."""

    def at(self, mean: float) -> "Outlook":
        """The same outlook with more or fewer scores of 0, so that it has this mean."""
        chances = np.where(self.scores == 0, 0, self.chances) * mean / (self.chances @ self.scores)
        return replace(self, chances=chances / max(1, chances.sum()))

    def growth(self, stakes: _Floats, level: float) -> _Floats:
        """For each stake on a mean below `level`, the expected gain in log wealth at a trial."""
        scores, chances = np.append(self.scores, 0), np.append(self.chances, 1 - self.chances.sum())
        possible = chances > 0
        payouts = _if_below(level, scores[possible], self.floor)
        return chances[possible] @ _log_growth(stakes, payouts, np.array([self.floor]))


PLAIN = Outlook(np.ones(1), np.ones(1))
"""Trials that are all asked, and score 0 or 1."""


class MeanTest:
    """Tests the mean of scores that are added in the order drawn. Whatever came before it, each
    must have that same mean, which lies from `lowest` to 1.

    Bettors who start with a wealth of 1 between them bet that the mean is on one side of a level.
    If it is not, their wealth ever reaches 1/risk with probability at most `risk`. So every answer
    is valid however often it is asked for and whenever the trials stop. The level, the risk and the
    stakes must not depend on the scores.
    """

    def __init__(self, lowest: float = 0, stakes: Mapping[float, float] = STAKES) -> None:
        self.lowest = lowest
        self.trials = 0
        self.total = 0.0
        self._squares = 0.0
        self._stakes = np.array(list(stakes))
        self._log_start = np.log(np.array(list(stakes.values())) / sum(stakes.values()))
        # Equal scores in a row are kept as one stretch. Wealth is convex along a stretch, so it is
        # greatest at one of its ends.
        self._scores: list[float] = []
        self._floors: list[float] = []
        self._lengths: list[int] = []
        self._unordered = 0
        """So many stretches at the start are in no order, so wealth counts only after them all."""

    @property
    def mean(self) -> float:
        """An estimate of the mean from the scores so far, or 0 if there are none."""
        return min(1, max(self.lowest, self.total / max(1, self.trials)))

    @property
    def error(self) -> float:
        """About the standard error of a small `mean`, and never 0. It is for planning only."""
        return math.sqrt(self._squares + 2) / max(1, self.trials)

    def add(self, scores: Iterable[float], floor: float = 1) -> None:
        """Add scores from `lowest` to 1, after which whatever was established stays so.

        Weighted scores may lie up to 1/`floor` - 1 beyond both ends, and may come in any order.
        The floor must have been chosen before their trials were drawn.
        """
        beyond = 1 / floor - 1
        for score in map(float, scores):
            if not self.lowest - beyond <= score <= 1 / floor:
                raise ValueError(
                    f"The score {score} is not from {self.lowest - beyond:g} to {1 / floor:g}."
                )
            if self._scores and (self._scores[-1], self._floors[-1]) == (score, floor):
                self._lengths[-1] += 1
            else:
                self._scores.append(score)
                self._floors.append(floor)
                self._lengths.append(1)
            self.trials += 1
            self.total += score
            self._squares += score**2
        if floor < 1:
            self._forget_the_order()

    def below(self, level: float, risk: float) -> bool:
        """Whether the mean is established to be below `level`. If it is not below, the chance that
        this is ever true is at most `risk`."""
        if level >= 1:  # No bet can be lost here, but one plain score below 1 is a proof.
            return level > 1 or (self.total < self.trials and not self._unordered)
        return self._ever_won(
            _if_below(level, np.array(self._scores), np.array(self._floors)), risk
        )

    def above(self, level: float, risk: float) -> bool:
        """The mirror image of `below`."""
        if level <= self.lowest:
            proved = self.total > self.lowest * self.trials and not self._unordered
            return level < self.lowest or proved
        least = self.lowest - (1 / np.array(self._floors) - 1)
        return self._ever_won((np.array(self._scores) - least) / (level - least), risk)

    def upper_bound(self, risk: float) -> float:
        """The true mean ever exceeds this with probability at most `risk`."""
        possible, ruled_out = self.mean, 1.0
        for _ in range(_HALVINGS):
            middle = (possible + ruled_out) / 2
            possible, ruled_out = (
                (possible, middle) if self.below(middle, risk) else (middle, ruled_out)
            )
        return ruled_out

    def lower_bound(self, risk: float) -> float:
        """The mirror image of `upper_bound`."""
        possible, ruled_out = self.mean, float(self.lowest)
        for _ in range(_HALVINGS):
            middle = (possible + ruled_out) / 2
            possible, ruled_out = (
                (possible, middle) if self.above(middle, risk) else (middle, ruled_out)
            )
        return ruled_out

    def interval(self, risk: float) -> tuple[float, float]:
        """An interval that ever misses the true mean with probability at most `risk`."""
        return self.lower_bound(risk / 2), self.upper_bound(risk / 2)

    def trials_to_show_below(
        self, level: float, risk: float, outlook: Outlook | None = None
    ) -> float:
        """About how many more trials must be asked for `below`, if they score as in the outlook, or
        else all 0. It can be infinite. It is for planning only, and at least 1."""
        if level >= 1:
            return 1
        outlook = outlook or PLAIN.at(0)
        wealth = self._log_wealth(_if_below(level, np.array(self._scores), np.array(self._floors)))[
            -1
        ]
        growth = outlook.growth(self._stakes, level) / outlook.asked
        alive = np.isfinite(wealth) & (growth > 0)
        if not alive.any():
            return math.inf
        wealth, growth, goal = wealth[alive], growth[alive], _ROUNDING - math.log(risk)
        # Newton's method, from the trials that the best single bettor would need.
        trials = float(np.min((goal - wealth) / growth))
        for _ in range(5):
            each = np.exp(wealth + trials * growth - goal)
            trials -= math.log(each.sum()) * each.sum() / (each @ growth)
        return max(1, math.ceil(trials))

    def _forget_the_order(self) -> None:
        """Keep one stretch for each distinct score. That leaves the present wealth as it is."""
        lengths: Counter[tuple[float, float]] = Counter()
        for score, floor, length in zip(self._scores, self._floors, self._lengths, strict=True):
            lengths[score, floor] += length
        self._scores = [score for score, _ in lengths]
        self._floors = [floor for _, floor in lengths]
        self._lengths, self._unordered = list(lengths.values()), len(lengths)

    def _ever_won(self, payouts: _Floats, risk: float) -> bool:
        """`payouts` has, for each stretch, what one of its trials pays for a stake of 1."""
        together = np.logaddexp.reduce(self._log_wealth(payouts)[self._unordered :], axis=1)
        return bool(together.max() >= _ROUNDING - math.log(risk))

    def _log_wealth(self, payouts: _Floats) -> _Floats:
        """The logarithm of each bettor's wealth, at the start and after each stretch."""
        growth = _log_growth(self._stakes, payouts, np.array(self._floors))
        gains = growth * np.array(self._lengths)[:, None]
        return np.cumsum(np.vstack([self._log_start, gains]), axis=0)


def _if_below(level: float, scores: _Floats, floors: _Floats | float) -> _Floats:
    """What each score pays for a stake of 1 on a mean below the level. The highest pays nothing."""
    return (1 / floors - scores) / (1 / floors - level)


def _log_growth(stakes: _Floats, payouts: _Floats, floors: _Floats) -> _Floats:
    """A row for each payout, and a column for each bettor. A weighted score moves its payout less,
    so a bettor stakes more on it, and so makes the same bet on the mean as far as it can."""
    floors = floors[:, None]
    stakes = np.minimum(stakes / floors, np.where(floors < 1, HIGHEST_PLANNED_STAKE, 1))
    with np.errstate(divide="ignore"):  # Who stakes everything can lose everything.
        return np.log1p(stakes * (payouts[:, None] - 1))
