"""Asking trials until enough in a row are clean, or some differ."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Input, Inputs
from asyncjunta.testers.base import Pair
from asyncjunta.testers.context import TesterContext
from asyncjunta.testers.trials import compare_once, differing_pairs, interleaved

_FIRST_WAVE = 32
_GROWTH = 4


class Streaks:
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
        asked = moved[:fitting].tolist()
        differing = differing_pairs(context.space, x, y, asked, answers[::2], answers[1::2])
        return differing, int(moved[fitting]) if fitting < len(moved) else len(x)


class DeferringStreaks(Streaks):
    """Where y is blank, x is first compared with one blank input that stands in for them all.

    If the two agree, the real y is asked only once the streak is otherwise complete. So a streak
    that fails costs about one query a trial, and one that accepts has asked every y all the same.
    The first time that a blank input does not answer like the stand-in, deferring ends.
    """

    def __init__(self, context: TesterContext) -> None:
        super().__init__(context)
        self._deferring = True
        self._stand_in: Input | None = None
        self._deferred: list[tuple[Input, Input]] = []

    async def streak(
        self,
        free: NDArray[np.bool_],
        needed: int,
        earlier: Sequence[Pair],
        witness_inputs: Sequence[Input],
    ) -> tuple[int, list[Pair]]:
        """The count of a streak that fails includes deferred trials. That can only make the risk
        budget charge for a streak that it need not have."""
        self._deferred.clear()
        clean, differing = await super().streak(free, needed, earlier, witness_inputs)
        while self._deferred and not differing:
            slots = self._context.free_slots()
            x, y = (np.array(side) for side in zip(*self._deferred[:slots], strict=True))
            found, taken = await super()._ask(x, y, slots)
            del self._deferred[:taken]
            if differing := list(found.values()):
                self._deferring = False
        return clean, differing

    async def _ask(self, x: Inputs, y: Inputs, slots: int) -> tuple[dict[int, Pair], int]:
        context = self._context
        blank = [at for at in np.flatnonzero(context.blank(y)).tolist() if (x[at] != y[at]).any()]
        if not (blank and self._deferring):
            return await super()._ask(x, y, slots)
        if self._stand_in is None:
            self._stand_in = y[blank[0]].copy()
        standing_in = y.copy()
        standing_in[blank] = self._stand_in
        differing, taken = await super()._ask(x, standing_in, slots)
        self._deferred += [(x[at], y[at]) for at in blank if at < taken and at not in differing]
        suspects = [at for at in blank if at in differing]
        with charged_to("trials"):
            real = await compare_once(context.space, context.ask, x[suspects], y[suspects])
        for place, at in enumerate(suspects):
            if place in real.differing:
                differing[at] = real.differing[place]
            else:
                del differing[at]
                self._deferring = False
        return differing, taken
