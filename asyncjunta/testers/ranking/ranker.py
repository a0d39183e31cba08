"""Ordering the features by votes: the steps that `rank` and a tolerant `k` have in common."""

import math
from bisect import bisect_left
from collections.abc import Callable, Collection, Sequence
from importlib import import_module

import numpy as np

from asyncjunta.core.calling import in_thread
from asyncjunta.testers.context import Pair, TesterContext
from asyncjunta.testers.ranking.guide import Planner
from asyncjunta.testers.ranking.stand_in import StandIn
from asyncjunta.testers.ranking.voting import OPEN_VOTES, Round, Tally, Voting
from asyncjunta.testers.rate_test import RateTest, in_each_stratum
from asyncjunta.testers.stats.risk import Risks
from asyncjunta.testers.trials import FixedCount, Kept, Waves, run_trials

_OPEN_TRIALS = 256
_FEWEST_OPEN_VOTES = 32
_TRIALS_FOR_ONE_VOTE = 20
_TRIALS_FOR_FEWEST_VOTES = 50
_FRESH_TRIALS_A_ROUND = 4
"""These three are in units of 1/ε."""
# The rest were tuned on models A to G of benchmarks/workloads.py. No claim depends on them.
_LIKELY_RATE = 0.7
"""The fraction of ε that a certified list usually leaves."""
_KEPT = (1 / 3, 2 / 3)
"""The fraction of the likely list that the first round keeps, and each later one."""
_ROUND_VOTES = 40
_VOTES_A_LISTED_FEATURE = 1.8
_VOTES_A_RIVAL = 12
_MOST_VOTES_FOR_RIVALS = 160
_MOST_VOTES_TO_TEACH = 320
_VOTES_FOR_ERRORS = 8
"""A stand-in saves real votes once it errs less than a guess does by this factor."""
_VOTES_WITH_SCORES = 0.6
_IMAGINED_VOTES = 1200
_WORTH_OF_A_STAND_IN = 50
"""How many real votes a round of the stand-in's counts for, if its skill is a half."""
_SPARE = 4
"""How many features after the end of a list may take the place of one in it."""


class Ranker:
    """`on_votes` is called when the tally has new votes, and `on_test` before each test."""

    def __init__(
        self,
        context: TesterContext,
        epsilon: float,
        on_votes: Callable[[Tally], None],
        on_test: Callable[[], None],
    ) -> None:
        self.epsilon = epsilon
        self._stand_in = StandIn(context)
        self.context = self._stand_in.context
        self.voting = Voting(self.context, on_votes)
        self.tally = self.voting.tally
        self.order = self.tally.order()
        """It changes only between tests."""
        self.lineup: list[int] = []
        """The order in which features join a list. It is that of their shares, until `polish`."""
        self.certified: list[int] = []
        """The list with which the ranking must start."""
        self._likely = 0
        self._fresh = Waves(self.context)
        self.planner = Planner(self._stand_in, epsilon, lambda kept: self.order.left_out(kept))
        self._on_test = on_test
        self._last_trials = self._fresh
        self._rounds = 0
        self._votes_are_scarce = False

    @property
    def spent(self) -> float:
        """About how many queries the votes have cost."""
        return self.voting.spent + self._fresh.spent

    @property
    def cost_of_a_trial(self) -> float:
        return self._last_trials.cost_of_a_trial

    def leaders(self, length: int) -> list[int]:
        return self.lineup[:length]

    def shortest_within(self, rate: float) -> int:
        """The fewest leaders that are expected to leave at most this rate, or else all. It is
        slow, so call it in a thread."""

        def suffice(length: int) -> bool:
            return self.planner.rate(self.leaders(length)) <= rate

        # Where an output is rare, no features can leave a lower rate than a few do.
        return 0 if suffice(0) else bisect_left(range(len(self.order.features)), True, key=suffice)

    async def first_votes(self, votes: int, trials: int) -> None:
        await self.voting.collect(round := self.tally.start_round([]), votes, trials)
        self.planner.note([], round.trials, round.changes)
        await self._reconsider()

    async def open_round(self) -> None:
        """Take the votes that the shares' intervals rest on. Where outputs seldom change it takes
        more trials and fewer votes. Its length depends only on which trials differ."""
        await in_thread(import_module, "scipy.optimize")  # Even a stopped run's shares need it.
        collect, round = self.voting.collect, self.tally.open
        await collect(round, OPEN_VOTES, _OPEN_TRIALS)
        await collect(round, 1, math.ceil(_TRIALS_FOR_ONE_VOTE / self.epsilon))
        if round.votes:
            trials = math.ceil(_TRIALS_FOR_FEWEST_VOTES / self.epsilon)
            await collect(round, _FEWEST_OPEN_VOTES, trials)
        self.tally.complete = True
        self.planner.note([], round.trials, round.changes)
        await self._reconsider()

    async def sharpen(self, length: int | None = None) -> None:
        """Hold rounds that keep the leaders, until the order is good where the list will end:
        after `length` features, or else where it is expected to."""
        while len(self.tally.witnesses) > 1 and (likely := self._length_of_the_list(length)):
            missing = self._votes_missing(likely)
            if self._rounds and missing < _ROUND_VOTES / 4:
                return
            # The first round is short, since the stand-in may turn out to need no more.
            most = max(3 * _ROUND_VOTES if self._rounds else 0, 1.5 * len(self.tally.witnesses))
            votes = int(max(_ROUND_VOTES, min(missing, most)))
            kept = self.order.settled(int(likely * _KEPT[min(1, self._rounds)]))
            inaccurate = self._stand_in.error > self.epsilon / 2
            differing = await self._fresh_trials(kept) if inaccurate else []
            round = self.tally.start_round(kept)
            await self.voting.collect_at_borders(round, votes, differing)
            if not self.context.strata:
                self.planner.note(kept, round.trials, round.changes)
            self._votes_are_scarce = self._rounds > 1 and round.votes.total() < votes / 2
            self._rounds += 1
            await self._reconsider(length)
            if not round.votes:
                return

    async def find_witnesses(self, features: Sequence[int]) -> bool:
        """Returns whether each of these features has a witness. Those that only the stand-in has
        voted for get rounds of their own, and leave the order if these do not find them."""
        witnesses = self.tally.witnesses
        while missing := [each for each in features if each not in witnesses]:
            others = np.setdiff1d(np.arange(self.context.space.size), missing)
            await self.voting.collect_at_borders(Round(others), len(missing) + 2, [])
            if witnesses.keys().isdisjoint(missing):
                self.tally.unfound.update(missing)
                self._reorder()
                return False
        return True

    async def test_of(self, kept: Sequence[int], risks: Risks) -> RateTest:
        """A test of the rate that these features leave, on trials that nothing else has seen."""
        self._on_test()
        draws, guides = in_each_stratum(self.context, kept), await self.planner.guides(kept)
        test = RateTest(self.context, draws, self.epsilon, risks, guides)
        self._last_trials = test.waves
        return test

    async def learn_from(self, kept: Sequence[int], test: RateTest) -> None:
        """Let the trials that differed in an ended test vote, and order the features anew."""
        differing = [pair for series in test.series for pair in series.differing]
        await self.voting.vote(self.tally.start_round(kept), differing)
        await self._reconsider(len(kept))

    async def best_of_size(self, k: int, tried: Collection[frozenset[int]]) -> list[int] | None:
        """The k features that promise the lowest rate, among the choices not yet `tried`. Each
        has a witness. None if the stand-in can offer no further choice."""
        while True:
            choices = [self.leaders(k)]
            if self._stand_in.skill:
                choices = await in_thread(self._choices_of, k)
            if not (choices := [each for each in choices if frozenset(each) not in tried]):
                return None
            if await self.find_witnesses(choices[0]):
                return choices[0]

    async def polish(self) -> None:
        """Let the stand-in reorder the features near the end of the likely list. What a feature
        adds to a list is not just its share, since features can make up for each other."""
        if self._stand_in.error <= self.epsilon / 2 and (likely := self._length_of_the_list(None)):
            self.lineup = await in_thread(self._polished, likely)

    def _polished(self, length: int) -> list[int]:
        shares = self.order.shares
        # The ranking must start with the list, so only features of like shares may change places.
        fixed = max(length - 2 * _SPARE, int((shares > 2 * shares[length - 1]).sum()))
        kept, rest = self.order.features[: length + _SPARE], self.order.features[length + _SPARE :]
        rate = self._rate_near(length)
        while len(kept) > max(fixed, length - _SPARE // 2):
            dropped = min(reversed(kept[fixed:]), key=lambda each: rate(_without(kept, [each])))
            kept, rest = _without(kept, [dropped]), [dropped, *rest]
        return kept + rest

    def _choices_of(self, k: int) -> list[list[int]]:
        """Choices of k features, the most promising first. From a few more than k leaders it
        drops, again and again, those that are missed least. Two features that are nearly copies
        may cancel, so they can go together."""
        kept, choices, rate = self.leaders(k + _SPARE), [self.leaders(k)], self._rate_near(k)
        twins = self._stand_in.rehearsals[0].twins(kept, _SPARE)
        while len(kept) > k:
            moves: list[Sequence[int]] = [[each] for each in kept[-3 * _SPARE :]]
            moves += [pair for pair in twins if len(kept) > k + 1 and set(pair) <= set(kept)]
            rests, now = [_without(kept, move) for move in moves], rate(kept)
            choices += [rest for rest in rests if len(rest) == k]
            losses = [(rate(rest) - now) / (len(kept) - len(rest)) for rest in rests]
            kept = rests[int(np.argmin(losses))]
        return sorted(choices, key=rate)

    def _rate_near(self, length: int) -> Callable[[Kept], float]:
        """A measure by which to compare lists of about this length."""
        shorter = self.order.features[: max(0, length - _SPARE)]
        rehearsals = [each.in_doubt(shorter) for each in self._stand_in.rehearsals]
        return lambda kept: self.planner.rate(kept, rehearsals)

    async def _fresh_trials(self, kept: Sequence[int]) -> list[Pair]:
        """Ask trials in each stratum, by which the planner can judge the stand-in and the shares.
        Returns some that differed."""
        differing = []
        for guide in (await self.planner.guides(kept)).values():
            trials = FixedCount(self.context, math.ceil(_FRESH_TRIALS_A_ROUND / self.epsilon))
            await run_trials(self.context, guide.draw, trials, waves=self._fresh)
            guide.weigh(trials.scores[0])
            differing += trials.differing
        return [differing[at].detached() for at in self.context.rng.permutation(len(differing))]

    async def _reconsider(self, length: int | None = None) -> None:
        """Fit the stand-in to all answers, let it vote, and order the features by all votes."""
        await self._stand_in.refresh()
        self._reorder()
        imagined: list[Round] = []
        if self._stand_in.skill:
            likely, rehearsals = self._length_of_the_list(length), self._stand_in.rehearsals
            for part, rng in zip((0, *_KEPT), self.context.rng.spawn(3), strict=True):
                round = Round(self.leaders(int(likely * part)))
                for each in rehearsals:
                    count = _IMAGINED_VOTES // len(rehearsals)
                    round.votes += await in_thread(each.votes, round.kept, count, rng)
                round.weight = self._worth_of_the_stand_in() / _IMAGINED_VOTES
                imagined.append(round)
        self.tally.imagined = imagined
        self._reorder()
        self._likely = await in_thread(self.shortest_within, _LIKELY_RATE * self.epsilon)

    def _reorder(self) -> None:
        self.order = self.tally.order()
        self.lineup = self.order.features
        self.planner.forget_plans()

    def _votes_missing(self, length: int) -> float:
        """A list needs a few votes for each of its features, and more to tell it from its rivals.
        An accurate stand-in takes the place of most, and a poor one learns from further votes."""
        stand_in, seen = self._stand_in, len(self.tally.witnesses)
        most = _MOST_VOTES_TO_TEACH if stand_in.model else _MOST_VOTES_FOR_RIVALS
        for_rivals = min(most, _VOTES_A_RIVAL * seen, _ROUND_VOTES * math.sqrt(seen))
        opening = self.tally.open.votes.total()
        enough = _VOTES_A_LISTED_FEATURE * length - opening
        if not self._votes_are_scarce:
            enough = max(enough, for_rivals)
        if stand_in.model:
            enough *= min(1, _VOTES_FOR_ERRORS * (1 - stand_in.skill))
            enough *= _VOTES_WITH_SCORES if stand_in.has_scores else 1
        return enough - (self.tally.votes() - opening)

    def _worth_of_the_stand_in(self) -> float:
        skill = min(0.98, self._stand_in.skill)
        return _WORTH_OF_A_STAND_IN * skill / (1 - skill)

    def _length_of_the_list(self, length: int | None) -> int:
        return min(self._likely if length is None else length, len(self.lineup))


def _without(features: Sequence[int], dropped: Collection[int]) -> list[int]:
    return [each for each in features if each not in dropped]
