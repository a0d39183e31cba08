"""The default tester: find a sample whose answer a donor changes, then the feature that did it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import cycle, islice

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Input, Inputs
from asyncjunta.testers.context import Pair, TesterContext
from asyncjunta.testers.noise.rules import NoisyAttempts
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
    attempts = NoisyAttempts(context, budget) if context.noise else _Streaks(context, budget)
    pairs: list[Pair] = []
    while len(pairs) < most and free.any():
        wanted = most - len(pairs)
        last = len(pairs) == k or np.count_nonzero(free) == 1
        found = await own.find(free, wanted)
        if not found:
            found = await own.restated(await attempts.attempt(free, pairs, wanted, last=last))
        if not found:
            found = await own.conclude(free, wanted)
        if not found:
            break
        free[[pair.features[0] for pair in found]] = False
        pairs = pairs + found
        context.on_pairs(pairs)
    return Bisection(pairs, exhaustive=not free.any())


class _Streaks:
    """A deterministic box's attempts to pass. Each needs a streak of trials that do not differ.

    With m strata, samples come from each in turn, so a streak m times as long holds one for each.
    """

    def __init__(self, context: TesterContext, budget: RiskBudget) -> None:
        self._context = context
        self._budget = budget
        self._supply = _Supply(context)
        self._blanks = _Blanks(context)
        self._differing: list[Pair] = []

    async def attempt(
        self, free: NDArray[np.bool_], known: Sequence[Pair], most: int, *, last: bool
    ) -> list[Pair]:
        """Witnesses on at most `most` of the free features, or none if the streak is complete."""
        context, strata = self._context, self._context.stratum_count
        needed = strata * self._budget.needed(last)
        earlier = [(p.a, p.b) for p in self._differing[: max(1, context.free_slots() // 4)]]
        borders = _witness_inputs(known, self._budget.epsilon)
        streak = _Streak(context, self._supply, self._blanks, free, needed, earlier, borders)
        self._blanks.deferred.clear()
        await run_trials(context, streak.draw, streak)
        self._differing = streak.differing or await self._blanks.ask_deferred()
        # The count includes deferred trials. That can only charge a streak that need not have been.
        self._budget.ended_after(streak.clean // strata)
        return await isolate(context, self._differing, most) if self._differing else []


def _witness_inputs(pairs: Sequence[Pair], epsilon: float) -> list[Input]:
    """Inputs to try with new donors, the newest first. A witness lies on the border between two
    outputs, so other features change its answer more easily than a sample's."""
    sides = [x for pair in reversed(pairs) for x in (pair.a, pair.b)]
    count = min(int(_WARM_STARTS / epsilon), _DONORS_PER_WITNESS_INPUT * len(sides))
    return list(islice(cycle(sides), count))


@dataclass
class _Supply:
    """Samples and donors that nothing has depended on yet, so that any streak can use them."""

    context: TesterContext
    unasked: list[tuple[Input, Input]] = field(default_factory=list)
    wave: int = _FIRST_WAVE
    """The most fresh trials that the next wave should have."""

    async def fill(self, count: int) -> None:
        self.wave = max(self.wave, count * _GROWTH)
        if (missing := count - len(self.unasked)) > 0:
            drawn = await self.context.sample(missing), await self.context.donors(missing)
            self.unasked += zip(*drawn, strict=True)


@dataclass
class _Streak:
    """The stopping rule that asks fresh trials until `needed` in a row are clean, or some differ.

    Warm starts go first. Each costs one query and is likelier to differ than a fresh trial. But it
    was chosen by looking at answers, so it never counts as clean.
    """

    context: TesterContext
    supply: _Supply
    blanks: "_Blanks"
    free: NDArray[np.bool_]
    needed: int
    warm_starts: list[tuple[Input, Input]]
    """Inputs with their donors. At first they are the trials that differed in the last streak."""
    borders: Sequence[Input]
    """Inputs that become warm starts once they have a donor."""
    clean: int = 0
    differing: list[Pair] = field(default_factory=list)
    _real: Inputs = field(init=False)
    """The wave's changed copies, before any was replaced by a stand-in."""

    def wanted(self) -> int:
        if self.differing or self.clean >= self.needed:
            return 0
        self.context.on_progress(self.clean, self.needed)
        return min(self.needed - self.clean, self.supply.wave, self.context.free_slots())

    async def draw(self, count: int) -> Trials:
        context = self.context
        if some := self.borders[: context.free_slots() - len(self.warm_starts)]:
            self.warm_starts += zip(some, await context.donors(len(some)), strict=True)
            self.borders = self.borders[len(some) :]
        await self.supply.fill(count)
        candidates = self.warm_starts + self.supply.unasked[: self.needed - self.clean]
        return await context.computed(len(candidates), partial(self._wave_of, candidates))

    def _wave_of(self, candidates: Sequence[tuple[Input, Input]]) -> Trials:
        context = self.context
        x, donors = (np.array(side) for side in zip(*candidates, strict=True))
        self._real = context.space.splice(x, donors, self.free)
        trials = _fitting(context, x, self.blanks.with_stand_ins(x, self._real))
        fresh = slice(len(self.warm_starts), len(trials.x))
        return replace(trials, fresh=(x[fresh], self._real[fresh]))

    async def observe(self, scored: Scored) -> None:
        differing = await self.blanks.really_differing(scored, self._real)
        taken, warm = len(scored.x), len(self.warm_starts)
        fresh = max(0, taken - warm)
        del self.supply.unasked[:fresh]
        if not differing:
            self.clean += fresh
            del self.warm_starts[:taken]
            return
        # While trials differ often, most of a large wave would be paid for in vain.
        self.supply.wave = max(_FIRST_WAVE, _GROWTH * taken // len(differing))
        # The first trial that did not fit decided where this wave ended, and so which features are
        # found next. It is no longer independent of them, and counting it in a later streak would
        # bias the bound.
        del self.supply.unasked[:1]
        self.clean += max(0, min(differing) - warm)
        self.differing = list(differing.values())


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
        self._differing: list[Pair] = []
        self.deferred: list[tuple[Input, Input]] = []

    def with_stand_ins(self, x: Inputs, y: Inputs) -> Inputs:
        """The changed copies to ask in place of `y`."""
        blank = np.flatnonzero(self._context.blank(y)).tolist() if self._deferring else []
        self._replaced = [at for at in blank if (x[at] != y[at]).any()]
        if not self._replaced:
            return y
        if self._stand_in is None:
            self._stand_in = y[self._replaced[0]].copy()
        standing_in = y.copy()
        standing_in[self._replaced] = self._stand_in
        return standing_in

    async def really_differing(self, scored: Scored, y: Inputs) -> dict[int, Pair]:
        """The wave's trials that differ from their real `y`, and not only from the stand-in."""
        x, differing = scored.x, dict(scored.differing)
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
        self._differing = []
        await run_trials(self._context, self._draw, self)
        return self._differing

    def wanted(self) -> int:
        return 0 if self._differing else min(len(self.deferred), self._context.free_slots())

    async def _draw(self, count: int) -> Trials:
        x, y = (np.array(side) for side in zip(*self.deferred[:count], strict=True))
        # The streak has counted these trials already.
        return replace(_fitting(self._context, x, y), fresh=(x[:0], y[:0]))

    async def observe(self, scored: Scored) -> None:
        del self.deferred[: len(scored.x)]
        self._differing = list(scored.differing.values())
        if self._differing:
            self._deferring = False
