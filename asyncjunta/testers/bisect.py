"""The default tester: find a sample whose answer a donor changes, then the feature that did it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.purpose import charged_to
from asyncjunta.core.types import Input, Inputs
from asyncjunta.testers.base import Pair
from asyncjunta.testers.context import TesterContext
from asyncjunta.testers.risk import RiskBudget
from asyncjunta.testers.search import isolate
from asyncjunta.testers.trials import interleaved

_FIRST_WAVE = 32
_GROWTH = 4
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
    trials, strata = _Trials(context), context.stratum_count
    pairs: list[Pair] = []
    differing: list[Pair] = []
    while len(pairs) < most and free.any():
        last = len(pairs) == k or np.count_nonzero(free) == 1
        clean, differing = await trials.streak(
            free, strata * risk.needed(last), differing, _witness_inputs(pairs, epsilon)
        )
        if not differing:
            break
        risk.ended_after(clean // strata)
        found = await isolate(context, differing, most - len(pairs))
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


class _Trials:
    """A trial is a sample x, and y, which is x with the free features taken from a donor.

    It is clean if the two get the same answer. Trials are asked in waves, one in each round trip.
    """

    def __init__(self, context: TesterContext) -> None:
        self._context = context
        self._wave = _FIRST_WAVE
        self._unasked: list[tuple[Input, Input]] = []
        """Samples and donors that nothing has depended on yet, so later streaks can use them."""

    async def streak(
        self,
        free: NDArray[np.bool_],
        needed: int,
        earlier: Sequence[Pair],
        witness_inputs: Sequence[Input],
    ) -> tuple[int, list[Pair]]:
        """Ask fresh trials until `needed` in a row are clean, or some differ.

        Returns the number of clean trials, and those that differ. Warm starts go first: the
        `earlier` trials that differed, now with fewer free features, and `witness_inputs` with new
        donors. Each costs one query and is likelier to differ than a fresh trial. But it was
        chosen by looking at answers, so it never counts as clean.
        """
        context, clean = self._context, 0
        warm_starts = [(pair.a, pair.b) for pair in earlier[: max(1, context.free_slots() // 4)]]
        while clean < needed:
            context.on_progress(clean, needed)
            slots = context.free_slots()
            if some := witness_inputs[: slots - len(warm_starts)]:
                warm_starts += zip(some, await context.donors(len(some)), strict=True)
                witness_inputs = witness_inputs[len(some) :]
            await self._draw(min(needed - clean, self._wave, slots))
            candidates = warm_starts + self._unasked[: needed - clean]
            x, donors = (np.array(side) for side in zip(*candidates, strict=True))
            y = context.space.splice(x, donors, free)
            differing, taken = await self._ask(x, y, slots)
            context.on_trials(x[len(warm_starts) : taken], y[len(warm_starts) : taken])
            fresh = max(0, taken - len(warm_starts))
            del self._unasked[:fresh]
            if differing:
                # While trials differ often, most of a large wave would be paid for in vain.
                self._wave = max(_FIRST_WAVE, _GROWTH * taken // len(differing))
                # The first trial that did not fit decided where this wave ended, and so which
                # features are found next. It is no longer independent of them, and counting it in
                # a later streak would bias the bound.
                del self._unasked[:1]
                clean += max(0, min(differing) - len(warm_starts))
                return clean, list(differing.values())
            clean += fresh
            warm_starts = warm_starts[taken:]
        return clean, []

    async def _draw(self, count: int) -> None:
        self._wave = max(self._wave, count * _GROWTH)
        if (missing := count - len(self._unasked)) > 0:
            drawn = await self._context.sample(missing), await self._context.donors(missing)
            self._unasked += zip(*drawn, strict=True)

    async def _ask(self, x: Inputs, y: Inputs, slots: int) -> tuple[dict[int, Pair], int]:
        """Ask as many trials as fit, at least one. Returns those that differ, and how many fit."""
        context = self._context
        moved = np.flatnonzero((x != y).any(axis=1))  # A trial with y = x is clean, and free.
        inputs = interleaved(x[moved], y[moved])
        spent = np.cumsum(context.unknown(inputs))[1::2]
        fitting = max(1, int(np.searchsorted(spent, slots, side="right")))
        with charged_to("trials"):
            answers = await context.ask(inputs[: 2 * fitting])
        differing = {
            int(at): Pair(context.space.differing(x[at], y[at]), x[at], y[at], before, after)
            for at, before, after in zip(moved, answers[::2], answers[1::2], strict=False)
            if before != after
        }
        return differing, int(moved[fitting]) if fitting < len(moved) else len(x)
