"""Risks: how a run's tests divide one among them, and what a number of trials buys with it.

A risk is the probability that one statistical test errs.
"""

import math
from bisect import bisect_left
from dataclasses import dataclass

from asyncjunta.core.chance import trials_needed

_WARM_UP = 0.5
"""The warm-up's length, in units of 1/ε trials."""


def nth_risk(total: float, number: int) -> float:
    """What the test with this number, counted from 1, may risk if any number of others can follow.

    Since 1/(n(n+1)) = 1/n - 1/(n+1), all the tests from the n-th on risk `total`/n together.
    """
    return total / (number * (number + 1))


@dataclass
class RiskBudget:
    """Divides δ among a tester's attempts to accept, so that together they risk at most δ.

    Most attempts end within a few trials, and any risk given to those would be wasted. So an
    attempt cannot accept during a warm-up, whose trials do not count. The n-th attempt to outlast
    its warm-up takes the n-th risk. An attempt that no other can follow skips the warm-up, and
    risks all that is left.
    """

    epsilon: float
    delta: float
    attempts: int = 0

    @property
    def warm_up(self) -> int:
        return int(_WARM_UP / self.epsilon)

    def risk(self, last: bool) -> float:
        """What the attempt that starts now may risk."""
        number = self.attempts + 1
        return self.delta / number if last else nth_risk(self.delta, number)

    def needed(self, last: bool) -> int:
        """The clean trials after which the attempt that starts now accepts."""
        return (0 if last else self.warm_up) + trials_needed(self.epsilon, self.risk(last))

    def ended_after(self, trials: int) -> None:
        if trials >= self.warm_up:
            self.attempts += 1


@dataclass(frozen=True)
class Risks:
    """The risks that a test of a rate takes: of wrongly saying "below", and "above"."""

    below: float
    above: float

    @classmethod
    def dividing(cls, risk: float) -> "Risks":
        """Most of `risk` goes to "below", since that is the answer that takes many trials."""
        return cls(0.9 * risk, 0.1 * risk)


def tries_needed(delta: float) -> int:
    """The fewest tries that all fail with probability ≤ δ, if each fails with at most 1/4."""
    return max(1, math.ceil(-math.log2(delta) / 2))


def budget_needed(successes: int, chance: float, delta: float) -> int:
    """The fewest trials, each with that chance, that fall short of `successes` with at most δ."""
    from scipy.special import betaincc

    def suffices(trials: int) -> bool:
        return bool(betaincc(successes, trials - successes + 1, chance) <= delta)

    plenty = successes
    while not suffices(plenty):
        plenty *= 2
    return bisect_left(range(plenty), True, lo=successes, key=suffices)


def upper_bound(hits: int, trials: int, risk: float) -> float:
    """The Clopper-Pearson bound, which the true rate exceeds with probability at most `risk`. The
    number of trials must have been fixed beforehand."""
    from scipy.special import betainccinv

    return 1.0 if hits == trials else float(betainccinv(hits + 1, trials - hits, risk))


def interval(hits: int, trials: int, risk: float) -> tuple[float, float]:
    """The two-sided Clopper-Pearson interval."""
    return 1 - upper_bound(trials - hits, trials, risk / 2), upper_bound(hits, trials, risk / 2)
