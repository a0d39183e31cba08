"""Trials that differ, each bisected in a random order to the one feature that gets its vote."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Inputs
from asyncjunta.testers.context import Pair, TesterContext
from asyncjunta.testers.rate_test import Series
from asyncjunta.testers.stats.risk import interval
from asyncjunta.testers.trials import Draw, FixedCount, Kept, Scored, Waves, keeping, run_trials

OPEN_VOTES = 80
"""The most votes that the open round takes."""
_ITERATIONS = 25
_UNSEEN = 0.5
"""How many features are taken to be unseen, for each that has had only one vote."""
_RISK_IF_STOPPED = 0.1
"""The part of an interval's risk that is set aside for an open round that is cut short."""


@dataclass(eq=False)
class Round:
    """Trials in which the samples kept the same features, and the votes that came of them."""

    kept: Kept
    votes: Counter[int] = field(default_factory=Counter)
    trials: int = 0
    """Only fresh ones count, so that `changes` over `trials` estimates a rate."""
    changes: float = 0
    """The sum of those trials' scores."""


@dataclass(frozen=True)
class Order:
    """The features that have a witness, by falling share."""

    features: list[int]
    votes: NDArray[np.float64]
    shares: NDArray[np.float64]
    unseen: float
    """A guess at the share of all other features, from those that have had only one vote."""


class Tally:
    """The open round keeps no feature, so its votes are independent draws from the shares. Later
    rounds keep the leaders, and so spend all their votes on telling the other features apart."""

    def __init__(self) -> None:
        self.open = Round([])
        self.complete = False
        """Whether the open round has ended as planned."""
        self.rounds = [self.open]
        self.witnesses: dict[int, Pair] = {}

    def start_round(self, kept: Kept) -> Round:
        self.rounds.append(Round(kept))
        return self.rounds[-1]

    def votes(self) -> int:
        return sum(each.votes.total() for each in self.rounds)

    def order(self) -> Order:
        """Estimate the shares from all rounds, on the model that a round's votes go to the features
        that it does not keep in proportion to their shares (the Plackett-Luce model, fitted by
        minorization). Only the order and the estimates rest on that model, and no claim does."""
        features = list(self.witnesses)
        if not features:
            return Order([], np.zeros(0), np.zeros(0), 0)
        votes = np.array([[each.votes[f] for f in features] for each in self.rounds], float)
        free = np.array([~np.isin(features, each.kept) for each in self.rounds])
        voted = votes.any(axis=1)
        by_round, by_feature, free = votes.sum(axis=1)[voted], votes.sum(axis=0), free[voted]
        shares = by_feature / by_feature.sum()
        for _ in range(_ITERATIONS):
            shares = by_feature / ((by_round / (free @ shares)) @ free)
            shares /= shares.sum()
        places = np.argsort(-shares, kind="stable")
        unseen = _UNSEEN * np.count_nonzero(by_feature == 1) * float(shares.min())
        return Order([features[at] for at in places], by_feature[places], shares[places], unseen)

    def intervals(self, order: Order, risk: float) -> list[tuple[float, float]]:
        """For each feature, an interval that misses its share with probability at most `risk`.

        It is the exact one from the open round alone, widened to reach the estimate. Where a round
        is cut short can depend on its votes, so that case allows for every possible length.
        """
        risk *= 1 - _RISK_IF_STOPPED if self.complete else _RISK_IF_STOPPED / OPEN_VOTES
        votes = [self.open.votes[feature] for feature in order.features]
        # Noise also gives votes to features that have no witness. Shares leave those out.
        exact = {hits: interval(hits, sum(votes), risk) for hits in set(votes)}
        return [
            (min(share, exact[hits][0]), max(share, exact[hits][1]))
            for hits, share in zip(votes, order.shares.tolist(), strict=True)
        ]


_FIRST_BATCH = 16
"""The first votes come in a small batch, so that even a small budget gives a ranking."""
_BORDERS = 256
_WARM_TRIALS_A_VOTE = 6
_SEARCHES_FOR_A_WITNESS = 8


class Voting:
    """Collects votes in a tally. A vote costs its trials, and log2 of the number of features in
    which the trial's two inputs differ. `on_votes` is called whenever the tally has new votes."""

    def __init__(
        self, context: TesterContext, on_votes: Callable[[Tally], None] = lambda tally: None
    ) -> None:
        self.tally = Tally()
        self._context = context
        self._on_votes = on_votes
        self.waves = Waves(context)
        self._halvings = 0.0
        self._blank_donors = False
        self._distances: dict[int, float] = {}
        self._borders: list[Pair] = []
        """The first few pairs that bisection ended at. They lie on a border between two outputs."""

    @property
    def spent(self) -> float:
        """About how many queries the votes have cost."""
        return self.waves.spent + self._halvings

    async def collect(self, round: Round, votes: int, trials: int) -> None:
        """Vote on fresh trials, in the order drawn, until the round has so many votes or trials."""
        draw = keeping(self._context, round.kept)
        await self.vote(round, await self._gather(round, votes, draw, round, trials, []))

    async def collect_at_borders(self, round: Round, votes: int, trials: int) -> None:
        """Like `collect`, but once the fresh trials are used up it goes on with warm starts.

        A warm start is an input on a border that a kept feature crosses, with the other features
        from a new donor. It costs one query, and differs far more often than a fresh trial.
        """
        context, kept = self._context, set(round.kept)
        starts = [x for pair in self._borders if pair.features[0] in kept for x in (pair.a, pair.b)]

        async def warm_starts(count: int) -> Inputs:
            return np.array([starts[at] for at in context.rng.integers(len(starts), size=count)])

        fresh = keeping(context, round.kept)
        warm = fresh
        # Blank donors are all alike, so a warm start would only repeat a trial and its vote.
        if starts and not self._blank_donors:
            warm = keeping(context, round.kept, warm_starts)
        waiting = await self._gather(round, votes, fresh, round, trials, [])
        waiting = await self._gather(
            round, votes, warm, Round(round.kept), votes * _WARM_TRIALS_A_VOTE, waiting
        )
        await self.vote(round, waiting)

    async def _gather(
        self, round: Round, votes: int, draw: Draw, counted: Round, trials: int, waiting: list[Pair]
    ) -> list[Pair]:
        """Ask trials until `counted` has that many, or `round` has enough that differ. Returns
        those that differ and are still waiting to vote."""
        rule = _Gathering(self, self._context, round, votes, counted, trials, waiting)
        await rule.vote_if_due()
        await run_trials(self._context, draw, rule, waves=self.waves)
        return rule.waiting[: max(0, rule.missing)]

    async def vote(self, round: Round, differing: Sequence[Pair]) -> None:
        """Give the round one vote for each of these trials."""
        if not differing:
            return
        singles = await _bisect(self._context, differing)
        self._halvings += sum(math.log2(len(pair.features)) for pair in differing)
        room = min(_BORDERS, self.waves.fitting_in_memory)
        self._borders += [pair.detached() for pair in singles[: max(0, room - len(self._borders))]]
        if self._context.blank(np.array([pair.b for pair in differing])).any():
            self._blank_donors = True
        found = await self._witnesses_among(singles)
        self.tally.witnesses |= {int(pair.features[0]): pair for pair in found}
        round.votes.update(int(pair.features[0]) for pair in singles)
        self._on_votes(self.tally)

    async def _witnesses_among(self, singles: Sequence[Pair]) -> list[Pair]:
        """The witnesses for new features, and those that are nearer to a real sample than the ones
        so far. For a noisy box a pair is costly to confirm, so a witness is never replaced."""
        context, witnesses = self._context, self.tally.witnesses
        least = np.inf if context.noise else 0
        singles = [
            pair
            for pair in singles
            if pair.features[0] not in witnesses or self._distances[pair.features[0]] > least
        ]
        if not singles:
            return []
        sides = context.distances(np.array([x for pair in singles for x in (pair.a, pair.b)]))
        distances = np.zeros(len(singles)) if sides is None else sides.reshape(-1, 2).min(axis=1)
        nearer: dict[int, Pair] = {}
        for pair, distance in zip(singles, distances.tolist(), strict=True):
            feature = int(pair.features[0])
            first = feature not in witnesses and feature not in nearer
            if first or distance < self._distances[feature]:
                nearer[feature], self._distances[feature] = pair.detached(), distance
        return await context.confirm(list(nearer.values()))


@dataclass
class _Gathering:
    """The stopping rule that fills a round. Trials that differ wait to vote until they fill a
    round trip."""

    voting: Voting
    context: TesterContext
    round: Round
    votes: int
    counted: Round
    """Where the trials are counted. It is the round itself unless they are warm starts."""
    trials: int
    waiting: list[Pair]

    @property
    def missing(self) -> int:
        return self.votes - self.round.votes.total()

    @property
    def _finished(self) -> bool:
        return self.missing <= len(self.waiting) or self.counted.trials >= self.trials

    @property
    def _batch(self) -> int:
        batch = min(self.missing, self.voting.waves.slots())
        return batch if self.voting.tally.votes() else min(batch, _FIRST_BATCH)

    def wanted(self) -> int:
        if self._finished:
            return 0
        self.context.on_progress(self.round.votes.total(), self.votes)
        counted, lacking = self.counted, self._batch - len(self.waiting)
        likely = lacking * (counted.trials + 2) / (max(0, counted.changes) + 1)
        return min(self.voting.waves.room(), self.trials - counted.trials, math.ceil(likely))

    async def observe(self, scored: Scored) -> None:
        self.counted.trials += len(scored.scores)
        self.counted.changes += float(scored.scores.sum())
        self.waiting = [*self.waiting, *(pair.detached() for pair in scored.differing.values())]
        await self.vote_if_due()

    async def vote_if_due(self) -> None:
        if not self._finished and len(self.waiting) >= self._batch:
            await self.voting.vote(self.round, self.waiting)
            self.waiting = []


async def witnesses_in(context: TesterContext, series: Series) -> list[Pair]:
    """Witnesses from a series whose rate is above ε. Only a noisy box can leave it without any."""
    voting = Voting(context)
    differing = series.differing
    for _ in range(_SEARCHES_FOR_A_WITNESS):
        for pair in differing:
            await voting.vote(voting.tally.open, [pair])
            if voting.tally.witnesses:
                return list(voting.tally.witnesses.values())
        more = FixedCount(context, math.ceil(len(series.differing) / max(series.test.mean, 1e-3)))
        await run_trials(context, series.draw, more)
        differing = more.differing
    return []


async def _bisect(context: TesterContext, differing: Sequence[Pair]) -> list[Pair]:
    """For each pair, one on a single feature. All are halved together, in one call of `ask` for
    each step. Unlike `isolate`, it lets no pair's outcome bear on another's."""
    pairs = [replace(pair, features=context.rng.permutation(pair.features)) for pair in differing]
    while places := [at for at, pair in enumerate(pairs) if len(pair.features) > 1]:
        halves = [len(pairs[at].features) // 2 for at in places]
        middles = [
            context.space.splice(pairs[at].a, pairs[at].b, pairs[at].features[:half])
            for at, half in zip(places, halves, strict=True)
        ]
        with charged_to("search"):
            answers = await context.ask(np.array(middles))
        for at, half, middle, answer in zip(places, halves, middles, answers, strict=True):
            pair = pairs[at]
            if answer == pair.answer_a:
                pairs[at] = replace(pair, features=pair.features[half:], a=middle)
            else:
                pairs[at] = replace(pair, features=pair.features[:half], b=middle, answer_b=answer)
    return pairs
