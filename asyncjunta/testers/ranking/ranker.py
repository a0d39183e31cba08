"""Ordering the features by votes: the steps that `rank` and a tolerant `k` share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from asyncjunta.testers.context import TesterContext
from asyncjunta.testers.ranking.surrogate import Answers
from asyncjunta.testers.ranking.voting import OPEN_VOTES, Order, Tally, Voting
from asyncjunta.testers.rate_test import RateTest, in_each_stratum
from asyncjunta.testers.stats.risk import Risks

_SPREAD_OF_THE_LEVEL = 3.0
_SPREAD_OF_THE_SLOPE = 0.5
_ROUGHNESS = 0.2
_NOTHING_LEFT = 1e-12
_NEWTON_STEPS = 12
_ROUNDS_USED = 40


@dataclass(frozen=True)
class Forecast:
    """A guess at the rate that each length of list leaves, from none of the features to all.

    A forecast decides only which lists are tried. So a bad one costs queries or length, but never
    the truth of a claim.
    """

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


# These constants were tuned on the models of benchmarks/peers.py. No claim depends on them.
_OPEN_TRIALS = 256
_FEWEST_OPEN_VOTES = 32
_TRIALS_FOR_ONE_VOTE = 20
_TRIALS_FOR_FEWEST_VOTES = 50
_FRESH_TRIALS_A_ROUND = 5
"""These three are in units of 1/ε."""
_ROUND_VOTES = 104
_VOTES_A_RIVAL = 12
_VOTES_A_LISTED_FEATURE = 2.3
_VOTES_TO_BE_KEPT = 2
"""A kept feature gets no more votes, so one lucky vote would fix its place."""
_LIKELY_RATE = 0.65
"""The part of ε that a certified list usually leaves."""
_SIMULATED_VOTES = 500
_SIMULATED_RATES = 2
_KEPT_AT_FIRST = 0.35
_KEPT_LATER = 0.6
"""The parts of the likely list that rounds keep."""


class Ranker:
    """`on_votes` is called when the tally has new votes, and `on_test` before each test."""

    def __init__(
        self,
        context: TesterContext,
        epsilon: float,
        on_votes: Callable[[Tally], None],
        on_test: Callable[[], None],
    ) -> None:
        self.context = context
        self.epsilon = epsilon
        self._answers = Answers(context.space)
        self.voting = Voting(self._answers.recording(context), on_votes)
        self.tally = self.voting.tally
        self._on_test = on_test

    def leaders(self, length: int) -> list[int]:
        return self.tally.order().features[:length]

    def forecast(self) -> Forecast:
        return forecast(self.tally, self.tally.order())

    async def open_round(self) -> None:
        """Take the votes that the shares' intervals rest on. Where outputs seldom change it takes
        more trials and fewer votes. Its length depends only on which trials differ."""
        collect, round = self.voting.collect, self.tally.open
        await collect(round, OPEN_VOTES, _OPEN_TRIALS)
        await collect(round, 1, math.ceil(_TRIALS_FOR_ONE_VOTE / self.epsilon))
        if round.votes:
            trials = math.ceil(_TRIALS_FOR_FEWEST_VOTES / self.epsilon)
            await collect(round, _FEWEST_OPEN_VOTES, trials)
        self.tally.complete = True

    async def sharpen(self, length: int | None = None) -> None:
        """Keep more and more of the leaders, until the order is good where the list will end:
        after `length` features, or else where the forecast says."""
        if len(self.tally.witnesses) < 2 or not self._likely(length):
            return
        await self._round_keeping(int(_KEPT_AT_FIRST * self._likely(length)))
        while not self._simulate_rounds(length):
            voted = await self._round_keeping(int(_KEPT_LATER * self._likely(length)))
            if not voted or self.tally.votes() >= _VOTES_A_LISTED_FEATURE * self._likely(length):
                self._simulate_rounds(length)
                return

    def test_of(self, kept: Sequence[int], risks: Risks, expected: float | None = None) -> RateTest:
        """A test of the rate that these features leave, on trials that nothing else has seen."""
        self._on_test()
        draws = in_each_stratum(self.context, kept)
        return RateTest(self.context, draws, self.epsilon, risks, expected)

    async def learn_from(self, kept: Sequence[int], test: RateTest, *, vote: bool) -> None:
        """Take an ended test's rate into the forecast, and let its trials that differed `vote`."""
        round, worst = self.tally.start_round(kept), test.worst.test
        round.trials, round.changes = worst.trials, worst.total
        if vote:
            await self.voting.vote(round, [pair for s in test.series for pair in s.differing])

    async def _round_keeping(self, length: int) -> bool:
        """Vote on the features that follow the first `length`. Returns whether any got a vote."""
        order = self.tally.order()
        leaders = zip(order.features[:length], order.votes, strict=False)
        kept = [feature for feature, votes in leaders if votes >= _VOTES_TO_BE_KEPT]
        seen = len(order.features)
        votes = max(min(_ROUND_VOTES, _VOTES_A_RIVAL * (seen - len(kept))), 3 * seen // 2)
        missing = int(_VOTES_A_LISTED_FEATURE * seen) - self.tally.votes()
        votes = min(votes, max(_ROUND_VOTES, missing))
        round = self.tally.start_round(kept)
        trials = math.ceil(_FRESH_TRIALS_A_ROUND / self.epsilon)
        await self.voting.collect_at_borders(round, votes, trials)
        return bool(round.votes)

    def _simulate_rounds(self, length: int | None) -> bool:
        """Add the rounds of a surrogate, if one fits the box. Returns whether one does."""
        rng, rounds = self.context.rng, self.tally.rounds
        if not (model := self._answers.surrogate(list(self.tally.witnesses), rng)):
            return False
        # The model knows no strata, and so nothing of the worst one's rate.
        rates = 0 if self.context.strata else _SIMULATED_RATES
        for part in (_KEPT_AT_FIRST, _KEPT_LATER):
            kept = self.leaders(int(part * self._likely(length)))
            rounds.append(model.votes(kept, _SIMULATED_VOTES, rng))
            for _ in range(rates):
                rounds.append(model.trials(self.leaders(self._likely(length))))
        return True

    def _likely(self, length: int | None) -> int:
        if length is None:
            return self.forecast().shortest_within(_LIKELY_RATE * self.epsilon)
        return min(length, len(self.tally.witnesses))
