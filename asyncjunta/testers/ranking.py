"""Ordering the features by votes: the steps that `rank` and a tolerant `k` share."""

import math
from collections.abc import Callable, Sequence

from asyncjunta.testers.context import TesterContext
from asyncjunta.testers.forecast import Forecast, forecast
from asyncjunta.testers.rates import RateTest, Risks, in_each_stratum
from asyncjunta.testers.surrogate import Answers
from asyncjunta.testers.tally import OPEN_VOTES, Tally
from asyncjunta.testers.voting import Voting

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
