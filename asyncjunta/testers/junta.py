"""The default tester: find a sample whose answer a donor changes, then the feature that did it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import cycle, islice

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Input, Inputs
from asyncjunta.testers.context import Pair, TesterContext
from asyncjunta.testers.noise.rules import noisy_attempt
from asyncjunta.testers.own_case import OwnCase
from asyncjunta.testers.search import isolate
from asyncjunta.testers.stats.risk import RiskBudget
from asyncjunta.testers.trials import Scored, Trials, run_trials, score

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
    own: OwnCase,
    given: Sequence[int] = (),
) -> Bisection:
    """Prove features outside `given` until there are k+1, or the rest hardly matter.

    If it returns at most k pairs, then with confidence 1-δ the answer changes less than ε of the
    time when a sample keeps their features and `given`, and takes the rest from a donor. At width
    1 a feature costs about log2(n) queries, and the final streak of clean trials about 4/ε trials.
    For a noisy box, the bound is on how much more often the answer changes than by asking twice.
    """
    free = np.ones(context.space.size, np.bool_)
    free[[*given, *context.constant]] = False
    most = context.space.size + 1 if k is None else k + 1
    budget = RiskBudget(epsilon, delta)
    streaks = _Streaks(context, budget)
    pairs: list[Pair] = []
    while len(pairs) < most and free.any():
        wanted = most - len(pairs)
        last = len(pairs) == k or np.count_nonzero(free) == 1
        found = await own.find(free, wanted)
        if not found:
            if context.noise:
                found = await noisy_attempt(context, budget, free, wanted, last=last)
            else:
                found = await streaks.attempt(free, pairs, wanted, last=last)
            found = await own.restated(found)
        if not found:
            found = await own.conclude(free, wanted)
        if not found:
            break
        free[[pair.features[0] for pair in found]] = False
        pairs = pairs + found
        context.on_pairs(pairs)
    return Bisection(pairs, exhaustive=not free.any())


class _Streaks:
    """A deterministic box's attempts to pass, and their stopping rule. An attempt asks fresh trials
    until enough in a row are clean, or some differ.

    Warm starts go first. Each costs one query and is likelier to differ than a fresh trial. But it
    was chosen by looking at answers, so it never counts as clean.

    With m strata, samples come from each in turn, so a streak m times as long holds one for each.
    """

    def __init__(self, context: TesterContext, budget: RiskBudget) -> None:
        self._context = context
        self._budget = budget
        self._blanks = _Blanks(context)
        self._unasked: list[tuple[Input, Input]] = []
        """Samples and donors that nothing has depended on yet, so that any streak can use them."""
        self._wave = _FIRST_WAVE
        """The most fresh trials that the next wave should have."""
        self._differing: list[Pair] = []

    async def attempt(
        self, free: NDArray[np.bool_], known: Sequence[Pair], most: int, *, last: bool
    ) -> list[Pair]:
        """Witnesses on at most `most` of the free features, or none if the streak is complete."""
        context, strata = self._context, self._context.stratum_count
        self._free = free
        self._clean, self._needed = 0, strata * self._budget.needed(last)
        # The trials that differed last time are warm starts, and so are borders, once given donors.
        earlier = self._differing[: max(1, context.free_slots() // 4)]
        self._warm_starts = [(pair.a, pair.b) for pair in earlier]
        self._borders = _witness_inputs(known, self._budget.epsilon)
        self._differing = []
        self._blanks.deferred.clear()
        await run_trials(context, self._draw, self)
        self._differing = self._differing or await self._blanks.ask_deferred()
        # The count includes deferred trials. That can only charge a streak that need not have been.
        self._budget.ended_after(self._clean // strata)
        return await isolate(context, self._differing, most) if self._differing else []

    def wanted(self) -> int:
        if self._differing or self._clean >= self._needed:
            return 0
        self._context.on_progress(self._clean, self._needed)
        return min(self._needed - self._clean, self._wave, self._context.free_slots())

    async def _draw(self, count: int) -> Trials:
        context = self._context
        if some := self._borders[: context.free_slots() - len(self._warm_starts)]:
            self._warm_starts += zip(some, await context.donors(len(some)), strict=True)
            self._borders = self._borders[len(some) :]
        self._wave = max(self._wave, count * _GROWTH)
        if (missing := count - len(self._unasked)) > 0:
            drawn = await context.sample(missing), await context.donors(missing)
            self._unasked += zip(*drawn, strict=True)
        candidates = self._warm_starts + self._unasked[: self._needed - self._clean]
        return await context.computed(len(candidates), partial(self._wave_of, candidates))

    def _wave_of(self, candidates: Sequence[tuple[Input, Input]]) -> Trials:
        x, donors = (np.array(side) for side in zip(*candidates, strict=True))
        y = self._context.space.splice(x, donors, self._free)
        trials = _fitting(self._context, x, self._blanks.with_stand_ins(x, y))
        fresh = slice(len(self._warm_starts), len(trials.x))
        return replace(trials, fresh=(x[fresh], y[fresh]))

    async def observe(self, scored: Scored) -> None:
        differing = await self._blanks.really_differing(scored)
        taken, warm = len(scored.x), len(self._warm_starts)
        fresh = max(0, taken - warm)
        del self._unasked[:fresh]
        if not differing:
            self._clean += fresh
            del self._warm_starts[:taken]
            return
        # While trials differ often, most of a large wave would be paid for in vain.
        self._wave = max(_FIRST_WAVE, _GROWTH * taken // len(differing))
        # The first trial that did not fit decided where this wave ended, and so which features are
        # found next. It is no longer independent of them, and counting it in a later streak would
        # bias the bound.
        del self._unasked[:1]
        self._clean += max(0, min(differing) - warm)
        self._differing = list(differing.values())


def _witness_inputs(pairs: Sequence[Pair], epsilon: float) -> list[Input]:
    """Inputs to try with new donors, the newest first. A witness lies on the border between two
    outputs, so other features change its answer more easily than a sample's."""
    sides = [x for pair in reversed(pairs) for x in (pair.a, pair.b)]
    count = min(int(_WARM_STARTS / epsilon), _DONORS_PER_WITNESS_INPUT * len(sides))
    return list(islice(cycle(sides), count))


def _fitting(context: TesterContext, x: Inputs, y: Inputs) -> Trials:
    """The first of these trials: as many as the next round trip can pay for, and at least one."""
    trials = Trials(x, y)
    spent = np.cumsum(context.unknown(trials.sides))[1::2]
    fitting = max(1, int(np.searchsorted(spent, context.free_slots(), side="right")))
    end = int(trials.moved[fitting]) if fitting < len(trials.moved) else len(x)
    return Trials(x[:end], y[:end])


class _Blanks:
    """Where y is blank, x is first compared with one blank input that stands in for them all.

    If the two agree, the real y is deferred until the streak is otherwise complete. So a streak
    that fails costs about one query a trial, and one that accepts has asked every y all the same.
    The first time that a blank input does not answer like the stand-in, deferring ends.
    """

    def __init__(self, context: TesterContext) -> None:
        self._context = context
        self._deferring = True
        self._stand_in: Input | None = None
        self._replaced: list[int] = []
        self.deferred: list[tuple[Input, Input]] = []

    def with_stand_ins(self, x: Inputs, y: Inputs) -> Inputs:
        """The changed copies to ask in place of `y`."""
        self._real = y
        blank = np.flatnonzero(self._context.blank(y)).tolist() if self._deferring else []
        self._replaced = [at for at in blank if (x[at] != y[at]).any()]
        if not self._replaced:
            return y
        if self._stand_in is None:
            self._stand_in = y[self._replaced[0]].copy()
        standing_in = y.copy()
        standing_in[self._replaced] = self._stand_in
        return standing_in

    async def really_differing(self, scored: Scored) -> dict[int, Pair]:
        """The wave's trials that differ from their real `y`, and not only from the stand-in."""
        x, y, differing = scored.x, self._real, dict(scored.differing)
        replaced = [at for at in self._replaced if at < len(x)]
        self.deferred += [(x[at], y[at]) for at in replaced if at not in differing]
        suspects = [at for at in replaced if at in differing]
        with charged_to("trials"):
            real = await score(self._context, Trials(x[suspects], y[suspects]))
        for place, at in enumerate(suspects):
            if place in real.differing:
                differing[at] = real.differing[place]
            else:
                del differing[at]
                self._deferring = False
        return differing

    async def ask_deferred(self) -> list[Pair]:
        """Ask the deferred trials until some differ, and return those."""
        context = self._context
        while wave := self.deferred[: context.free_slots()]:
            x, y = (np.array(side) for side in zip(*wave, strict=True))
            with charged_to("trials"):
                scored = await score(context, _fitting(context, x, y))
            del self.deferred[: len(scored.x)]
            if scored.differing:
                self._deferring = False
                return list(scored.differing.values())
        return []
