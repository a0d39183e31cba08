"""The tests behind the tolerant checks. See docs/arguments/rates.md."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from asyncjunta.core.types import Input, Inputs
from asyncjunta.testers.base import Pair, Sample
from asyncjunta.testers.context import TesterContext
from asyncjunta.testers.forbidden import ChangeFeature, with_changes
from asyncjunta.testers.ranking import Ranker
from asyncjunta.testers.rates import Draw, RateTest, Risks, Series
from asyncjunta.testers.voting import Voting

_MOST_TRIALS = 150
"""In units of ln(1/δ)/ε. That usually settles a rate that is a sixth of ε away from it."""
_RISK_OF_QUICK_TESTS = 0.3
_FIRST_VOTES = 8
_FIRST_TRIALS = 32
_CHANGES_TO_GIVE_UP = 4
_PROMISING = 0.6
"""A quick test goes on while its rate is at most this part of ε."""
_FRUITLESS_SEARCHES = 8
_FEW = 8
_FAR_OFF = 3
"""In units of ε."""


def at_the_cap(epsilon: float, delta: float, test: RateTest) -> bool:
    """Whether every series that is still open has had all the trials that it may have."""
    most = _MOST_TRIALS * max(3, -math.log(delta)) / epsilon
    return all(series.test.trials >= most for series in test.open)


@dataclass(frozen=True)
class Candidate:
    """A list of leading features, and the test of the rate that it leaves."""

    features: list[int]
    test: RateTest | None
    """None if no other feature can differ between a sample and a donor."""

    @property
    def passed(self) -> bool:
        return not (self.test and (self.test.open or self.test.above))


async def best_k(ranker: Ranker, k: int, delta: float) -> Candidate:
    """A list of at most k features that has passed, or else the best k with a test yet to be run.

    Quick tests come first, so that a box with few features costs little more than a plain check.
    They give up as soon as they look unpromising, and the a-th risks a share 1/(a(a+1)) of theirs.
    """
    tests = 0

    async def quick_test() -> Candidate:
        nonlocal tests
        kept = ranker.leaders(k)
        if ranker.context.leaves_nothing(kept):
            return Candidate(kept, None)
        tests += 1
        risk = delta * _RISK_OF_QUICK_TESTS / (tests * (tests + 1))
        tried = Candidate(kept, test := ranker.test_of(kept, Risks.sharing(risk)))
        if await test.run(partial(_is_unpromising, ranker.epsilon, delta)) != "below":
            await ranker.learn_from(kept, test, vote=True)
        return tried

    witnesses, fruitless = ranker.tally.witnesses, 0
    await ranker.voting.collect(ranker.tally.start_round([]), _FIRST_VOTES, _FIRST_TRIALS)
    while (seen := len(witnesses)) <= k and fruitless < _FRUITLESS_SEARCHES:
        if (tried := await quick_test()).passed:
            return tried
        fruitless = fruitless + 1 if len(witnesses) == seen else 0
    if k:
        await ranker.open_round()
        if (tried := await quick_test()).passed:
            return tried
        # A few features are ordered well by now, so if they are far off, no others will do either.
        far_off = tried.test and tried.test.worst.test.above(_FAR_OFF * ranker.epsilon, delta)
        if not (far_off and k <= _FEW):
            await ranker.sharpen(k)
    kept = ranker.leaders(k)
    return Candidate(kept, ranker.test_of(kept, Risks.sharing(delta * (1 - _RISK_OF_QUICK_TESTS))))


def _is_unpromising(epsilon: float, delta: float, test: RateTest) -> bool:
    worst = test.worst.test
    if worst.total >= _CHANGES_TO_GIVE_UP and worst.mean > _PROMISING * epsilon:
        return True
    return at_the_cap(epsilon, delta, test)


async def witnesses_in(context: TesterContext, series: Series) -> list[Pair]:
    """Witnesses from a series whose rate is above ε. Only a noisy box can leave it without any."""
    voting = Voting(context)
    differing = series.differing
    for _ in range(_FRUITLESS_SEARCHES):
        for pair in differing:
            await voting.vote(voting.tally.open, [pair])
            if voting.tally.witnesses:
                return list(voting.tally.witnesses.values())
        waves = math.ceil(len(series.differing) / max(series.test.mean, 1e-3))
        differing = []
        while waves > 0:
            count = min(waves, max(1, context.free_slots() // 2))
            differing += (await context.compare(*await series.draw(count))).differing.values()
            waves -= count
    return []


def changing(
    context: TesterContext, sample: Sample, change: ChangeFeature, features: Sequence[int]
) -> dict[int | None, Draw]:
    """For each feature, trials that change it alone. With several, under None, trials that change
    a random two or more. All draw on the same samples, so that each is asked only once."""

    async def draw(samples: Sample, which: Sequence[int], count: int) -> tuple[Inputs, Inputs]:
        x = await samples(count)
        return x, await with_changes(context, change, x, which)

    kinds: dict[int | None, Sequence[int]] = {feature: [feature] for feature in features}
    if len(features) > 1:
        kinds[None] = features
    readers = _shared(sample, len(kinds), 2 * context.free_slots())
    return {kind: partial(draw, readers.pop(), which) for kind, which in kinds.items()}


def _shared(sample: Sample, readers: int, backlog: int) -> list[Sample]:
    """Samplers that give the same samples, as far as none falls behind by more than `backlog`.
    Whether a sample is passed on is settled before anything is known of it, so each sampler's
    samples stay independent."""
    queues: list[deque[Input]] = [deque() for _ in range(readers)]

    async def read(own: deque[Input], count: int) -> Inputs:
        if (missing := count - len(own)) > 0:
            drawn = await sample(missing)
            for queue in queues:
                if queue is own or len(queue) < backlog:
                    queue.extend(drawn)
        return np.array([own.popleft() for _ in range(count)])

    return [partial(read, queue) for queue in queues]
