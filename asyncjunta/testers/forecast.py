"""Guessing how often the output changes when the leading features are kept.

A forecast decides only which lists are tried. So a bad one costs queries or length, but never the
truth of a claim.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from asyncjunta.testers.tally import Order, Tally

_SPREAD_OF_THE_LEVEL = 3.0
_SPREAD_OF_THE_SLOPE = 0.5
_ROUGHNESS = 0.2
_NOTHING_LEFT = 1e-12
_NEWTON_STEPS = 12
_ROUNDS_USED = 40


@dataclass(frozen=True)
class Forecast:
    """For each length of list, from none of the ordered features to all of them."""

    rates: NDArray[np.float64]
    spreads: NDArray[np.float64]
    """The standard deviation of each rate's logarithm."""

    def shortest_within(self, rate: float, caution: float = 0) -> int:
        """The shortest length whose rate is at most `rate`, with `caution` standard deviations to
        spare, or else the longest."""
        within = self.rates * np.exp(caution * np.minimum(1, self.spreads)) <= rate
        return int(np.argmax(within)) if within.any() else len(within) - 1


def forecast(tally: Tally, order: Order) -> Forecast:
    """Regress the rounds' rates on the share that each left out, both as logarithms.

    The prior is a line with a slope near 1 plus a random walk, so that the rounds nearest to a
    length say most about it. Counts of changes are taken as Poisson, in Laplace's approximation.
    """
    tails = np.append(np.cumsum(order.shares[::-1])[::-1], 0) + order.unseen
    wanted = np.log(np.maximum(tails, _NOTHING_LEFT))
    rounds = [each for each in tally.rounds if each.trials][-_ROUNDS_USED:]
    left_out = [order.shares[~np.isin(order.features, each.kept)].sum() for each in rounds]
    known = np.log(np.maximum(np.array(left_out) + order.unseen, _NOTHING_LEFT))
    trials = np.array([each.trials for each in rounds], float)
    changes = np.array([max(0.25, each.changes) for each in rounds])

    log_rates, prior = np.log(changes / trials), _covariance(known[:, None], known)
    for _ in range(_NEWTON_STEPS):
        expected = trials * np.exp(log_rates)
        precision = np.linalg.inv(prior + np.diag(1 / expected))
        weights = precision @ (log_rates + (changes - expected) / expected - known)
        log_rates = np.clip(known + prior @ weights, math.log(_NOTHING_LEFT), 0)
    between = _covariance(wanted[:, None], known)
    variances = _covariance(wanted, wanted) - ((between @ precision) * between).sum(axis=1)
    rates = np.exp(np.minimum(0, wanted + between @ weights))
    return Forecast(np.where(tails > 0, rates, 0), np.sqrt(np.maximum(0, variances)))


def _covariance(u: NDArray[np.float64], v: NDArray[np.float64]) -> NDArray[np.float64]:
    line = _SPREAD_OF_THE_LEVEL**2 + _SPREAD_OF_THE_SLOPE**2 * u * v
    return line + _ROUGHNESS**2 * np.minimum(np.abs(u), np.abs(v))
