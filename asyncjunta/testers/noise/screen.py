"""Bounding the shifts of many features at once, on trials that change them together.

One trial counts for every feature, so the cost grows only with the logarithm of their number. A
shift that is seen in this way can be due to another feature that goes along with this one. So it
is no witness, and only says which feature to test alone.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import copy

import numpy as np
from anyio.lowlevel import checkpoint

from asyncjunta.core.calling import in_thread
from asyncjunta.testers.context import Pair, TesterContext, Undecided
from asyncjunta.testers.noise.rules import NoisyChange
from asyncjunta.testers.noise.shifts import Bands, Coverage, Crossed, Shifts, pilot
from asyncjunta.testers.trials import Draw, Scored, Trials, run_trials

MOST_FEATURES = 1000
_FIRST_WAVE = 16
_MOST_TRIALS = 60
"""For one band, in units of 1/ε². Even a box that answers at random needs about a third of that."""
_HIGHEST_STAKE, _STAKE_RATIO = 0.9, 2.5
_RISK_OF_A_FALSE_LEAD = 0.001
_MOST_LEADS = 8
_MOST_TRIES_OF_A_FEATURE = 3


async def screen(
    context: TesterContext,
    draw: Draw,
    bands: Mapping[int, Bands],
    epsilon: float,
    delta: float,
    coverage: Coverage,
) -> list[Pair]:
    """A witness on a feature that these trials change, or else none, and `coverage` is added to.

    If it finds no witness, then with confidence 1-δ the rate of each output differs by less than ε
    between the side of a trial that is inside a compared band and the side that is outside it.
    """
    rule = _Screen(context, draw, bands, epsilon, delta)
    await run_trials(context, rule.draw, rule, purpose="shifts")
    if not rule.found:
        coverage.add(rule.shifts)
    return rule.found


async def varying_most(context: TesterContext, draw: Draw, features: Sequence[int]) -> list[int]:
    """These features or, if they are too many to screen, those that the trials change most."""
    if len(features) <= MOST_FEATURES:
        return list(features)
    changes = np.zeros(context.space.size, np.intp)
    async for x, y in pilot(context, draw):
        changes[context.space.differing(x, y)] += 1
    order = np.argsort(-changes[features], kind="stable")
    return [features[at] for at in order[:MOST_FEATURES]]


def stakes_down_to(epsilon: float) -> dict[float, float]:
    """Equal wealth for stakes from nearly all, which suits a quiet box, to about ε, which suits one
    that answers at random."""
    count = 1 + max(0, int(math.log(_HIGHEST_STAKE / epsilon, _STAKE_RATIO)))
    return {_HIGHEST_STAKE / _STAKE_RATIO**step: 1 for step in range(count)}


class _Screen:
    """The stopping rule that goes on until every band's shifts are bounded, or a lead has given a
    witness. It asks only the trials that count for a band which is still open."""

    def __init__(
        self,
        context: TesterContext,
        draw: Draw,
        bands: Mapping[int, Bands],
        epsilon: float,
        delta: float,
    ) -> None:
        self._context = context
        self._draw = draw
        self._most_trials = _MOST_TRIALS / epsilon**2
        self._delta = delta
        self._wave: list[Crossed] = []
        self._drawn = 0
        self._followed: dict[int, list[int]] = {}
        """For each feature that was tested alone, how many trials had been drawn each time."""
        self.shifts = Shifts(context.space, bands, epsilon, delta, stakes_down_to(epsilon))
        self.found: list[Pair] = []

    def wanted(self) -> int:
        is_open = ~self.shifts.bounded
        if self.found or not is_open.any():
            return 0
        trials = self.shifts.trials * is_open
        if trials.max() >= self._most_trials:
            raise self._undecided(int(np.argmax(trials)))
        self._context.on_progress(int(np.count_nonzero(~is_open)), len(is_open))
        return min(max(_FIRST_WAVE, self._drawn // 8), max(1, self._context.free_slots() // 2))

    async def draw(self, count: int) -> Trials:
        trials = await self._draw(count)
        self._drawn += count
        useful = {}
        for at, (x, y) in enumerate(zip(trials.x, trials.y, strict=True)):
            await checkpoint()  # A wave can have hundreds of thousands of values.
            if crossed := self.shifts.crossed(x, y):
                useful[at] = crossed
        self._wave = list(useful.values())
        return Trials(trials.x[list(useful)], trials.y[list(useful)], repeated=False)

    async def observe(self, scored: Scored) -> None:
        shifts = self.shifts
        wave = [(self._wave[at], *answers) for at, answers in scored.answers.items()]
        await in_thread(shifts.add, wave)
        shifts.count_only(np.flatnonzero(~shifts.bounded).tolist())
        for row in self._leads():
            earlier = self._followed.setdefault(shifts.rows[row][0], [])
            if earlier and self._drawn < 2 * earlier[-1]:
                continue
            leads = sum(map(len, self._followed.values()))
            if leads == _MOST_LEADS or len(earlier) == _MOST_TRIES_OF_A_FEATURE:
                raise self._undecided(row)
            earlier.append(self._drawn)
            # Other features may cause a part of the shift, so each new try looks for less of it.
            self.found = await self._test_alone(row, float(shifts.sizes[row]) / 2 ** len(earlier))
            if self.found:
                return

    def _leads(self) -> list[int]:
        """The open rows whose shift is unlikely to be chance, the clearest first."""
        up, down = self.shifts.counts
        errors = (np.abs(up - down) / np.sqrt(np.maximum(1, up + down))).max(axis=1)
        least = math.sqrt(2 * math.log(up.size / _RISK_OF_A_FALSE_LEAD))
        clear = np.flatnonzero(~self.shifts.bounded & (errors > least)).tolist()
        return sorted(clear, key=lambda row: -errors[row])

    async def _test_alone(self, row: int, least: float) -> list[Pair]:
        """A witness on the row's feature, unless its own part of the shift is below `least`.

        Both sides of a trial first take a random part of the other features' changes. So the test
        also finds a feature that only acts together with others, or that another covers for.
        """
        context, space = self._context, self._context.space
        feature, band = self.shifts.rows[row]
        bands = copy(self.shifts.bands[feature])
        bands.compared = [band]
        rule = NoisyChange(context, least, self._delta, {feature: bands})

        async def draw(count: int) -> Trials:
            trials = await self._draw(count)
            a, b = trials.x.copy(), trials.x.copy()
            for at, (x, y) in enumerate(zip(trials.x, trials.y, strict=True)):
                await checkpoint()
                if rule.shifts.crossed(x, y):  # Any other trial stays unchanged, and is not asked.
                    others = np.setdiff1d(space.differing(x, y), [feature])
                    taken = context.rng.random(len(others)) < context.rng.random()
                    a[at] = space.splice(x, y, others[taken])
                    b[at] = space.splice(a[at], y, [feature])
            moved = Trials(a, b).moved
            return Trials(a[moved], b[moved])

        with suppress(Undecided):  # Another lead may be plainer.
            await run_trials(context, draw, rule, purpose="shifts")
        return rule.found

    def _undecided(self, row: int) -> Undecided:
        name = self._context.space.name(self.shifts.rows[row][0])
        return Undecided(
            f"The rate of an output shifts by about {self.shifts.sizes[row]:.1%} with the value of "
            f"{name}. That was neither established to be below the bound, nor pinned on any one "
            "feature."
        )
