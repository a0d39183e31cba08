"""The default tester: find a sample whose answer a donor changes, then the feature that did it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np

from asyncjunta.core.types import Input
from asyncjunta.testers.base import Pair
from asyncjunta.testers.context import TesterContext
from asyncjunta.testers.own_case import OwnCase
from asyncjunta.testers.risk import RiskBudget
from asyncjunta.testers.search import isolate
from asyncjunta.testers.streaks import DeferringStreaks

_WARM_STARTS = 0.5
"""Before a streak, witnesses' inputs are tried with at most this many times 1/ε new donors. That
is an eighth of what an acceptance takes, so little is lost when they find nothing."""
_DONORS_PER_WITNESS_INPUT = 4


@dataclass(frozen=True)
class Bisection:
    pairs: list[Pair]
    """One for each proved feature. More than k of them reject."""
    exhaustive: bool
    """Whether no feature was left on which a sample and a donor can differ."""


async def bisect(
    context: TesterContext,
    *,
    k: int | None,
    epsilon: float,
    delta: float,
    given: Sequence[int] = (),
    own: OwnCase | None = None,
) -> Bisection:
    """Prove features outside `given` until there are k+1, or the rest hardly matter.

    If it returns at most k pairs, then with confidence 1-δ the answer changes less than ε of the
    time when a sample keeps their features and `given`, and takes the rest from a donor. At width
    1 a feature costs about log2(n) queries, and the final streak of clean trials about 4/ε trials.

    With m strata, samples come from each in turn, so a streak m times as long holds one for each.
    """
    free = np.ones(context.space.size, np.bool_)
    free[[*given, *context.constant]] = False
    most = context.space.size + 1 if k is None else k + 1
    risk = RiskBudget(epsilon, delta)
    streaks, strata = DeferringStreaks(context), context.stratum_count
    pairs: list[Pair] = []
    differing: list[Pair] = []
    while len(pairs) < most and free.any():
        wanted = most - len(pairs)
        found = await own.find(free, wanted) if own else []
        if not found:
            last = len(pairs) == k or np.count_nonzero(free) == 1
            clean, differing = await streaks.streak(
                free, strata * risk.needed(last), differing, _witness_inputs(pairs, epsilon)
            )
            risk.ended_after(clean // strata)
            if differing:
                found = await isolate(context, differing, wanted)
                found = await own.restated(found) if own else found
            elif not (own and (found := await own.conclude(free, wanted))):
                break
        free[[pair.features[0] for pair in found]] = False
        pairs = pairs + found
        context.on_pairs(pairs)
    return Bisection(pairs, exhaustive=not free.any())


def _witness_inputs(pairs: Sequence[Pair], epsilon: float) -> list[Input]:
    """Inputs to try with new donors, the newest first. A witness lies on the border between two
    outputs, so other features change its answer more easily than a sample's."""
    sides = [x for pair in reversed(pairs) for x in (pair.a, pair.b)]
    count = min(int(_WARM_STARTS / epsilon), _DONORS_PER_WITNESS_INPUT * len(sides))
    return list(islice(cycle(sides), count))
