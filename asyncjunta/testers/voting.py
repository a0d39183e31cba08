"""Trials that differ, each bisected in a random order to the one feature that gets its vote."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Inputs
from asyncjunta.testers.base import Pair
from asyncjunta.testers.context import TesterContext
from asyncjunta.testers.rates import Draw, Waves, keeping
from asyncjunta.testers.tally import Round, Tally

_FIRST_BATCH = 16
"""The first votes come in a small batch, so that even a small budget gives a ranking."""
_BORDERS = 256
_WARM_TRIALS_A_VOTE = 6


class Voting:
    """Collects votes in a tally. A vote costs its trials, and log2 of the number of features in
    which the trial's two inputs differ. `on_votes` is called whenever the tally has new votes."""

    def __init__(
        self, context: TesterContext, on_votes: Callable[[Tally], None] = lambda tally: None
    ) -> None:
        self.tally = Tally()
        self._context = context
        self._on_votes = on_votes
        self._waves = Waves(context)
        self._halvings = 0.0
        self._blank_donors = False
        self._distances: dict[int, float] = {}
        self._borders: list[Pair] = []
        """The first few pairs that bisection ended at. They lie on a border between two outputs."""

    @property
    def spent(self) -> float:
        """About how many queries the votes have cost."""
        return self._waves.spent + self._halvings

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
        """Ask trials until `counted` has that many, or `round` has enough that differ.

        Those that differ wait to vote until they fill a round trip. Returns the ones still waiting.
        """
        context = self._context
        while (missing := votes - round.votes.total()) > len(waiting) and counted.trials < trials:
            context.on_progress(round.votes.total(), votes)
            batch = min(
                missing, self._waves.slots(), missing if self.tally.votes() else _FIRST_BATCH
            )
            if len(waiting) >= batch:
                await self.vote(round, waiting)
                waiting = []
                continue
            likely = (batch - len(waiting)) * (counted.trials + 2) / (max(0, counted.changes) + 1)
            count = min(self._waves.room(), trials - counted.trials, math.ceil(likely))
            wave = await self._waves.compare(*await draw(count))
            counted.trials += count
            counted.changes += float(wave.scores.sum())
            waiting = [*waiting, *(pair.detached() for pair in wave.differing.values())]
        return waiting[: max(0, missing)]

    async def vote(self, round: Round, differing: Sequence[Pair]) -> None:
        """Give the round one vote for each of these trials."""
        if not differing:
            return
        singles = await _bisect(self._context, differing)
        self._halvings += sum(math.log2(len(pair.features)) for pair in differing)
        room = min(_BORDERS, self._waves.fitting_in_memory)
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
