"""The default tester: find a sample whose answer a donor changes, then the feature that did it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np
from numpy.typing import NDArray

from asyncjunta.spaces import Input, Inputs
from asyncjunta.testers.base import Pair, charged_to
from asyncjunta.testers.lab import Lab
from asyncjunta.testers.search import narrow
from asyncjunta.testers.spending import Spending

_FIRST_WAVE = 32
_GROWTH = 4
_ANCHORS = 0.5
"""The most hunches on witness inputs before a run of trials, in units of 1/ε."""
_PER_SIDE = 4
"""The most on any one of those inputs."""


@dataclass(frozen=True)
class Outcome:
    pairs: list[Pair]
    """One for each proved feature. More than k of them reject."""
    exhaustive: bool
    """Whether no feature was left on which a sample and a donor can differ."""


async def bisect(
    lab: Lab, *, k: int | None, epsilon: float, delta: float, given: Sequence[int] = ()
) -> Outcome:
    """Prove features outside `given` until there are k+1, or the rest hardly matter.

    With at most k pairs, and with confidence 1-δ: keeping their features and `given` of a sample,
    and taking the rest from a donor, changes the answer less than ε of the time. At width 1 a
    feature costs about log2(n) queries, and the last clean run about 2 ln(1/δ)/ε.
    """
    free = np.ones(lab.space.size, np.bool_)
    free[[*given, *lab.constant]] = False
    most = lab.space.size + 1 if k is None else k + 1
    spending = Spending(epsilon, delta)
    trials = _Trials(lab)
    pairs: list[Pair] = []
    leads: list[Pair] = []
    while len(pairs) < most and free.any():
        last = len(pairs) == k or np.count_nonzero(free) == 1
        # A witness lies on the border between two outputs, where other features tip it easily.
        sides = [x for pair in reversed(pairs) for x in (pair.a, pair.b)]
        anchors = list(islice(cycle(sides), min(int(_ANCHORS / epsilon), _PER_SIDE * len(sides))))
        clean, leads = await trials.run(free, spending.needed(last), leads, anchors)
        if not leads:
            break
        spending.ended_after(clean)
        found = await narrow(lab, leads, most - len(pairs))
        free[[pair.features[0] for pair in found]] = False
        pairs = pairs + found
        lab.hold(pairs)
    return Outcome(pairs, exhaustive=not free.any())


class _Trials:
    """A trial is a sample x, and y, which is x with the free features taken from a donor."""

    def __init__(self, lab: Lab) -> None:
        self._lab = lab
        self._wave = _FIRST_WAVE
        self._unseen: list[tuple[Input, Input]] = []  # Never asked, so fresh whatever changes.

    async def run(
        self, free: NDArray[np.bool_], needed: int, leads: Sequence[Pair], anchors: Sequence[Input]
    ) -> tuple[int, list[Pair]]:
        """Run fresh trials until `needed` in a row are clean, or some differ.

        Returns the clean count and the trials that differ. Hunches go first: the old `leads`,
        renewed for the features proved since, and the `anchors` with new donors. Each costs one
        query and is likelier to differ. They are not fresh, so they never count as clean.
        """
        lab, clean = self._lab, 0
        hunches = [(lead.a, lead.b) for lead in leads[: max(1, lab.room() // 4)]]
        while clean < needed:
            lab.advance(clean, needed)
            room = lab.room()
            if some := anchors[: room - len(hunches)]:
                hunches += zip(some, await lab.donors(len(some)), strict=True)
                anchors = anchors[len(some) :]
            await self._draw(min(needed - clean, self._wave, room))
            candidates = hunches + self._unseen[: needed - clean]
            x, donors = (np.array(side) for side in zip(*candidates, strict=True))
            differing, taken = await self._ask(x, lab.space.splice(x, donors, free), room)
            fresh = max(0, taken - len(hunches))
            del self._unseen[:fresh]
            if differing:
                # While leads come easily, a large wave would be paid for and then start again.
                self._wave = max(_FIRST_WAVE, _GROWTH * taken // len(differing))
                del self._unseen[:1]  # By not fitting, it had a say in which leads there are.
                return clean + max(0, min(differing) - len(hunches)), list(differing.values())
            clean += fresh
            hunches = hunches[taken:]
        return clean, []

    async def _draw(self, count: int) -> None:
        self._wave = max(self._wave, count * _GROWTH)
        if (missing := count - len(self._unseen)) > 0:
            drawn = await self._lab.sample(missing), await self._lab.donors(missing)
            self._unseen += zip(*drawn, strict=True)

    async def _ask(self, x: Inputs, y: Inputs, room: int) -> tuple[dict[int, Pair], int]:
        """Ask as many trials as fit, at least one. Returns those that differ, and how many fit."""
        lab = self._lab
        moved = np.flatnonzero((x != y).any(axis=1))  # A trial with y = x is clean, and free.
        inputs = np.stack([x[moved], y[moved]], axis=1).reshape(-1, x.shape[1])
        spent = np.cumsum(lab.unknown(inputs))[1::2]
        fitting = max(1, int(np.searchsorted(spent, room, side="right")))
        with charged_to("trials"):
            answers = await lab.ask(inputs[: 2 * fitting])
        leads = {
            int(at): Pair(lab.space.differing(x[at], y[at]), x[at], y[at], before, after)
            for at, before, after in zip(moved, answers[::2], answers[1::2], strict=False)
            if before != after
        }
        return leads, int(moved[fitting]) if fitting < len(moved) else len(x)
