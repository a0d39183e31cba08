"""Trials that differ, each bisected in a random order to the one feature that gets its vote."""

import math
from collections import Counter, deque
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Inputs
from asyncjunta.testers.context import Pair, TesterContext
from asyncjunta.testers.rate_test import Series
from asyncjunta.testers.stats.betting import MeanTest
from asyncjunta.testers.trials import (
    Draw,
    FixedCount,
    Floats,
    Kept,
    Scored,
    Waves,
    keeping,
    run_trials,
)

OPEN_VOTES = 80
"""The most votes that the open round takes."""
_ITERATIONS = 25
_LEAST_VOTES = 1e-3
"""A feature with a witness has some share, even if no round of the tally voted for it."""
_HALVINGS = 24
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
    weight: float = 1
    """How many real votes each of its votes counts for."""


@dataclass(frozen=True)
class Order:
    """The features that have a witness or votes of the stand-in, by falling share."""

    features: list[int]
    votes: NDArray[np.float64]
    shares: NDArray[np.float64]
    unseen: float
    """A guess at the share of all other features, from those that have had only one vote."""

    def left_out(self, kept: Kept) -> float:
        """The share of the features that are not kept."""
        return min(1, float(self.shares[~np.isin(self.features, kept)].sum()) + self.unseen)

    def settled(self, length: int) -> list[int]:
        """The leaders that a round may keep. A kept feature gets no more votes, so one lucky vote
        would fix its place."""
        return [each for at, each in enumerate(self.features[:length]) if self.votes[at] >= 2]


class Tally:
    """The open round keeps no feature, so its votes are independent draws from the shares. Later
    rounds keep the leaders, and so spend all their votes on telling the other features apart."""

    def __init__(self) -> None:
        self.open = Round([])
        self.complete = False
        """Whether the open round has ended as planned."""
        self.rounds = [self.open]
        self.imagined: list[Round] = []
        """The rounds of the latest stand-in."""
        self.witnesses: dict[int, Pair] = {}
        self.unfound: set[int] = set()
        """The features for which a witness was sought in vain."""

    def start_round(self, kept: Kept) -> Round:
        self.rounds.append(Round(kept))
        return self.rounds[-1]

    def votes(self) -> int:
        return sum(each.votes.total() for each in self.rounds)

    def order(self) -> Order:
        """Estimate the shares from all rounds, on the model that a round's votes go to the features
        that it does not keep in proportion to their shares (the Plackett-Luce model, fitted by
        minorization). Only the order and the estimates rest on that model, and no claim does."""
        proposed = {feature for each in self.imagined for feature in each.votes} - self.unfound
        features = sorted(proposed.union(self.witnesses))
        if not features:
            return Order([], np.zeros(0), np.zeros(0), 1)
        rounds = self.rounds + self.imagined
        votes = np.array(
            [[each.weight * each.votes[f] for f in features] for each in rounds], float
        )
        votes[0] += _LEAST_VOTES
        free = np.array([~np.isin(features, each.kept) for each in rounds])
        voted = votes.any(axis=1)
        by_round, by_feature, free = votes.sum(axis=1)[voted], votes.sum(axis=0), free[voted]
        shares = by_feature / by_feature.sum()
        for _ in range(_ITERATIONS):
            shares = by_feature / ((by_round / (free @ shares)) @ free)
            shares /= shares.sum()
        places = np.argsort(-shares, kind="stable")
        once = np.abs(by_feature - 1) < 0.5
        unseen = _UNSEEN * np.count_nonzero(once) * float(shares[once].min(initial=1))
        return Order([features[at] for at in places], by_feature[places], shares[places], unseen)

    def baseline(self, risk: float) -> tuple[float, float, float]:
        """The rate of the open round, and an interval for it that holds wherever the round ended.
        Wealth does not depend on the order of the scores, and these orders give no earlier win."""
        changes = round(self.open.changes)
        scores = [1] * changes + [0] * (self.open.trials - changes)
        falling, rising = MeanTest(), MeanTest()
        falling.add(scores)
        rising.add(reversed(scores))
        return falling.mean, rising.lower_bound(risk / 2), falling.upper_bound(risk / 2)

    def ranking(
        self, risk: float, listed: Collection[int] = ()
    ) -> list[tuple[int, float, float, float]]:
        """The features that have a witness, each with its share and an interval for that. With
        probability at least 1 - `risk`, no feature's interval misses.

        Those that are `listed` come first. Where that goes against the estimates, the features that
        are out of order all get the mean of their shares.

        The intervals come from the open round alone, and are widened to reach the estimates. Where
        a round is cut short can depend on its votes, so that case allows for every possible length.
        """
        risk *= 1 - _RISK_IF_STOPPED if self.complete else _RISK_IF_STOPPED / OPEN_VOTES
        order = self.order()
        proved = np.isin(order.features, list(self.witnesses))
        features = np.array(order.features, int)[proved].tolist()
        shares = order.shares[proved] / order.shares[proved].sum()
        if listed:
            from scipy.optimize import isotonic_regression

            places = np.argsort(~np.isin(features, list(listed)), kind="stable")
            features = [features[at] for at in places]
            shares = isotonic_regression(shares[places], increasing=False).x
        # Noise also gives votes to features that have no witness. Shares leave those out.
        votes = np.array([self.open.votes[feature] for feature in features], int)
        lows, highs = intervals_together(votes, risk)
        columns = shares, np.minimum(lows, shares), np.maximum(highs, shares)
        return list(zip(features, *(each.tolist() for each in columns), strict=True))


def intervals_together(votes: NDArray[np.int_], risk: float) -> tuple[Floats, Floats]:
    """Exact binomial intervals in which the share s is ruled out at s times the `risk`. The true
    shares add up to 1, so their risks add up to `risk`, however many features there are."""
    from scipy.special import bdtr

    total = int(votes.sum())

    def end(ruled_out: Callable[[Floats], NDArray[np.bool_]], limit: float) -> Floats:
        inside, outside = votes / max(1, total), np.full(len(votes), limit)
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            out = ruled_out(middle)
            inside, outside = np.where(out, inside, middle), np.where(out, middle, outside)
        return outside

    return (
        end(lambda share: bdtr(total - votes, total, 1 - share) < share * risk / 2, 0.0),
        end(lambda share: bdtr(votes, total, share) < share * risk / 2, 1.0),
    )


_FIRST_BATCH = 16
"""The first votes come in a small batch, so that even a small budget gives a ranking."""
_BORDERS = 256
_WARM_TRIALS_A_VOTE = 6
_LEAST_WARM_TRIALS = 100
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
        self._borders: deque[Pair] = deque(maxlen=min(_BORDERS, self.waves.fitting_in_memory))
        """The last few pairs that bisection ended at. They lie on a border between two outputs."""

    @property
    def spent(self) -> float:
        """About how many queries the votes have cost."""
        return self.waves.spent + self._halvings

    async def collect(self, round: Round, votes: int, trials: int) -> None:
        """Vote on fresh trials, in the order drawn, until the round has so many votes or trials."""
        draw = keeping(self._context, round.kept)
        await self.vote(round, await self._gather(round, votes, draw, round, trials, []))

    async def collect_at_borders(self, round: Round, votes: int, differing: list[Pair]) -> None:
        """Vote on trials that are known to differ, and then on warm starts until there are enough.

        A warm start is an input on a border that a kept feature crosses, with the other features
        from a new donor. It costs one query, and differs far more often than a fresh trial.
        """
        context, kept = self._context, set(round.kept)
        starts = [x for pair in self._borders if pair.features[0] in kept for x in (pair.a, pair.b)]

        async def warm_starts(count: int) -> Inputs:
            return np.array([starts[at] for at in context.rng.integers(len(starts), size=count)])

        # Blank donors are all alike, so a warm start would only repeat a trial and its vote.
        if starts and not self._blank_donors:
            draw, counted = keeping(context, round.kept, warm_starts), Round(round.kept)
        else:
            draw, counted = keeping(context, round.kept), round
        trials = max(_LEAST_WARM_TRIALS, votes * _WARM_TRIALS_A_VOTE)
        waiting = await self._gather(round, votes, draw, counted, trials, differing)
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
        self._borders.extend(pair.detached() for pair in singles)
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
