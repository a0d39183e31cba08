"""The sequential test behind every claim about a rate. docs/arguments/rates.md has the argument."""

import math
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import NDArray

_SMALL_STAKES = {0.15 / 3**j: 0.12 / ((j + 1) * (j + 2)) for j in range(14)}
STAKES: Mapping[float, float] = {
    1: 0.5,
    0.75: 0.1,
    0.55: 0.11,
    0.4: 0.1,
    0.27: 0.07,
} | _SMALL_STAKES
"""For each bettor, the part of its wealth that it stakes on every trial, and the wealth with which
it starts. The one that stakes everything is the plain test of a streak. Smaller stakes do better
the nearer the mean is to the level."""
_HALVINGS = 32
_ROUNDING = 1e-9
"""Wealth must pass its goal by this factor's logarithm, so that rounding cannot decide a test."""


def stakes_for(expected: float | None, level: float) -> Mapping[float, float]:
    """Stakes that soon show a mean to be below `level` if it is about as `expected`. Most of the
    wealth goes to the best stake for that mean, and the rest is there in case it is far off."""
    if expected is None:
        return STAKES
    best = min(0.95, max(0.2, 1 - expected / level))
    return {stake: wealth / 4 for stake, wealth in STAKES.items()} | {best: 0.75}


class MeanTest:
    """Tests the mean of independent scores from `lowest` to 1, which are added in the order drawn.

    Bettors who start with a wealth of 1 between them bet that the mean is on one side of a level.
    If it is not, their wealth ever reaches 1/risk with probability at most `risk`. So every answer
    is valid however often it is asked for and whenever the trials stop, and what was once shown
    stays shown. The level, the risk and the stakes must not depend on the scores.
    """

    def __init__(self, lowest: float = 0, stakes: Mapping[float, float] = STAKES) -> None:
        self.lowest = lowest
        self.trials = 0
        self.total = 0.0
        self._stakes = np.array(list(stakes))
        self._log_start = np.log(np.array(list(stakes.values())) / sum(stakes.values()))
        # Equal scores in a row are kept as one stretch. Wealth is convex along a stretch, so it is
        # greatest at one of its ends.
        self._scores: list[float] = []
        self._lengths: list[int] = []

    @property
    def mean(self) -> float:
        """The mean of the scores so far, or 0 if there are none."""
        return self.total / max(1, self.trials)

    def add(self, scores: Iterable[float]) -> None:
        for score in map(float, scores):
            if not self.lowest <= score <= 1:
                raise ValueError(f"The score {score} is not from {self.lowest} to 1.")
            if self._scores and self._scores[-1] == score:
                self._lengths[-1] += 1
            else:
                self._scores.append(score)
                self._lengths.append(1)
            self.trials += 1
            self.total += score

    def below(self, level: float, risk: float) -> bool:
        """Whether the mean is shown to be below `level`. If it is not, the chance that this is
        ever true is at most `risk`."""
        if level >= 1:  # No bet can be lost here, but one score below 1 is a proof.
            return level > 1 or self.total < self.trials
        return self._ever_won((1 - np.array(self._scores)) / (1 - level), risk)

    def above(self, level: float, risk: float) -> bool:
        """The mirror image of `below`."""
        if level <= self.lowest:
            return level < self.lowest or self.total > self.lowest * self.trials
        return self._ever_won((np.array(self._scores) - self.lowest) / (level - self.lowest), risk)

    def upper_bound(self, risk: float) -> float:
        """The true mean ever exceeds this with probability at most `risk`."""
        unshown, shown = self.mean, 1.0
        for _ in range(_HALVINGS):
            middle = (unshown + shown) / 2
            unshown, shown = (unshown, middle) if self.below(middle, risk) else (middle, shown)
        return shown

    def lower_bound(self, risk: float) -> float:
        """The mirror image of `upper_bound`."""
        unshown, shown = self.mean, float(self.lowest)
        for _ in range(_HALVINGS):
            middle = (unshown + shown) / 2
            unshown, shown = (unshown, middle) if self.above(middle, risk) else (middle, shown)
        return shown

    def interval(self, risk: float) -> tuple[float, float]:
        """An interval that ever misses the true mean with probability at most `risk`."""
        return self.lower_bound(risk / 2), self.upper_bound(risk / 2)

    def trials_to_show_below(self, level: float, risk: float, rate: float = 0) -> float:
        """About how many more trials `below` needs, if the share `rate` of them score 1 and the
        rest 0. It can be infinite. It is for planning only, and at least 1."""
        if level >= 1:
            return 1
        wealth = self._log_wealth((1 - np.array(self._scores)) / (1 - level))[-1]
        won, lost = self._log_growth(np.array([1 / (1 - level), 0]))
        growth = (1 - rate) * won + rate * lost if rate else won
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

    def _ever_won(self, payouts: NDArray[np.float64], risk: float) -> bool:
        """`payouts` has, for each stretch, what one of its trials pays for a stake of 1."""
        together = np.logaddexp.reduce(self._log_wealth(payouts), axis=1)
        return bool(together.max() >= _ROUNDING - math.log(risk))

    def _log_wealth(self, payouts: NDArray[np.float64]) -> NDArray[np.float64]:
        """The logarithm of each bettor's wealth, at the start and after each stretch."""
        gains = self._log_growth(payouts) * np.array(self._lengths)[:, None]
        return np.cumsum(np.vstack([self._log_start, gains]), axis=0)

    def _log_growth(self, payouts: NDArray[np.float64]) -> NDArray[np.float64]:
        with np.errstate(divide="ignore"):  # Who stakes everything can lose everything.
            return np.log1p(self._stakes * (payouts[:, None] - 1))
