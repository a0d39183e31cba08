"""Bounding the shifts of many features at once, on trials that change them all together.

One trial counts for every feature, so the cost grows only with the logarithm of their number. A
shift that is seen in this way can be due to another feature that goes along with this one. So it
is no witness, and only says which feature to test alone.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from anyio.lowlevel import checkpoint
from numpy.typing import NDArray

from asyncjunta.core.types import Answer, Input
from asyncjunta.testers.context import Pair, TesterContext, Undecided
from asyncjunta.testers.noise.rules import NoisyChange
from asyncjunta.testers.noise.shifts import MOST_OUTPUTS, Bands, FeatureShifts
from asyncjunta.testers.trials import Draw, Floats, Scored, Trials, run_trials

RAREST_BAND = 0.05
"""A band is compared if about this fraction of trials, or more, enter or leave it. The cost of a
bound is in inverse proportion to that fraction."""
MOST_FEATURES = 1000
_PILOT = 256
_FIRST_WAVE = 16
_MOST_TRIALS = 60
"""For one band, in units of 1/ε². Even a box that answers at random needs about a third of that."""
_HIGHEST_STAKE = 0.9
_RISK_OF_A_FALSE_LEAD = 0.001
_MOST_LEADS = 8
_MOST_TRIES_OF_A_FEATURE = 3

Values: TypeAlias = dict[int, tuple[str, str]]
"""For each feature that a trial changes, its value in the sample and in the changed copy."""


@dataclass(frozen=True)
class Screened:
    """A witness in `found`, or else which shifts are below ε."""

    found: Sequence[Pair] = ()
    bands: Sequence[Bands] = ()
    """Those of each feature for which some band was compared."""
    complete: bool = True
    """False if there were more than `MOST_FEATURES` features or `MOST_OUTPUTS` outputs to compare.
    The features that vary least, and the outputs that were met last, then have no bound."""


async def screen(
    context: TesterContext,
    draws: Sequence[Draw],
    features: Sequence[int],
    epsilon: float,
    delta: float,
) -> Screened:
    """Test the trials of each of `draws`, which change these features and no others.

    If it finds no witness, then with confidence 1-δ the rate of each output differs by less than ε
    between the side of a trial that is inside a compared band and the side that is outside it.
    """
    bands: list[Bands] = []
    complete = True
    for draw in draws:
        rule = _Screen(context, draw, epsilon, delta)
        await rule.choose_bands(features)
        await run_trials(context, rule.draw, rule, purpose="shifts")
        if rule.found:
            return Screened(rule.found)
        bands += rule.bands.values()
        complete = complete and rule.complete
    return Screened((), bands, complete)


class _Shifts:
    """For each band and output, a test that the shift is above -ε, and one that it is below ε.

    A trial scores 1 for the output of its side inside the band, and -1 for that of its other side.
    These are the bets of `MeanTest`, held in arrays since there can be thousands. Each stake is
    chosen from the earlier waves. The last column stands for every output that has not been met.
    """

    def __init__(self, bands: int, epsilon: float, delta: float) -> None:
        self._epsilon = epsilon
        self._goal = -math.log(delta)
        self._columns: dict[Answer, int] = {}
        self._counts = np.zeros((2, bands, 1))
        """How many trials scored 1, and how many -1."""
        self._log_wealth = np.zeros((2, bands, 1))
        """Of the bet against a shift of ε, and of that against -ε. It is infinite once won."""
        self.trials = np.zeros(bands)
        self.open = np.ones(bands, np.bool_)
        self.complete = True

    def add(self, trials: Sequence[tuple[dict[int, bool], Answer, Answer]]) -> None:
        """Count a wave. A trial has the bands that it counts for, each with whether the sample is
        the side inside, and then the answers to the sample and to its changed copy."""
        for _, on_x, on_y in trials:
            if on_x != on_y:
                self._meet(on_x)
                self._meet(on_y)
        counts, facing = np.zeros_like(self._counts), np.zeros_like(self.trials)
        for inside, on_x, on_y in trials:
            bands, x_inside = np.array(list(inside)), np.array(list(inside.values()), np.intp)
            facing[bands] += 1
            for answer, sign in ((on_x, 1 - x_inside), (on_y, x_inside)):
                if on_x != on_y and answer in self._columns:
                    counts[sign, bands, self._columns[answer]] += 1
        self._bet(counts, facing)
        self._counts += counts
        self.trials += facing
        # Later trials can speak against a bound that earlier ones established.
        bounded = np.isinf(self._log_wealth).all(axis=0) & (self.sizes < self._epsilon)
        self.open &= ~bounded.all(axis=1)

    @property
    def sizes(self) -> Floats:
        """The size of each estimated shift."""
        gap: Floats = np.abs(self._counts[0] - self._counts[1])
        return gap / np.maximum(1, self.trials)[:, None]

    def leads(self) -> list[int]:
        """The open bands whose shift is unlikely to be chance, the clearest first."""
        up, down = self._counts
        errors = (np.abs(up - down) / np.sqrt(np.maximum(1, up + down))).max(axis=1)
        least = math.sqrt(2 * math.log(up.size / _RISK_OF_A_FALSE_LEAD))
        clear = np.flatnonzero(self.open & (errors > least)).tolist()
        return sorted(clear, key=lambda band: -errors[band])

    def _bet(self, counts: Floats, facing: Floats) -> None:
        """A trial with the score s multiplies wealth by 1 + stake·(ε - s), or by 1 + stake·(ε + s).
        The stake is about the best one if there is no shift."""
        epsilon = self._epsilon
        variance = (self._counts.sum(axis=0) + 1) / (self.trials[:, None] + 4)
        stake = np.minimum(_HIGHEST_STAKE, epsilon / (variance + epsilon))
        self._log_wealth += (
            counts * np.log1p(stake * (epsilon - 1))
            + counts[::-1] * np.log1p(stake * (epsilon + 1))
            + (facing[:, None] - counts.sum(axis=0)) * np.log1p(stake * epsilon)
        )
        self._log_wealth[self._log_wealth >= self._goal] = np.inf

    def _meet(self, output: Answer) -> None:
        if output in self._columns:
            return
        if len(self._columns) == MOST_OUTPUTS:
            self.complete = False
            return
        self._columns[output] = len(self._columns)
        self._counts, self._log_wealth = (
            np.concatenate([each, each[..., -1:]], axis=2)
            for each in (self._counts, self._log_wealth)
        )


class _Screen:
    """The stopping rule that goes on until every band's shifts are bounded, or a lead has given a
    witness. It asks only the trials that count for a band which is still open."""

    def __init__(self, context: TesterContext, draw: Draw, epsilon: float, delta: float) -> None:
        self._context = context
        self._draw = draw
        self._epsilon = epsilon
        self._delta = delta
        self._watched = np.zeros(context.space.size, np.bool_)
        self._rows: dict[tuple[int, int], int] = {}
        """For each feature and band that is compared, its row in `_shifts`."""
        self._shifts = _Shifts(0, epsilon, delta)
        self._wave: list[dict[int, bool]] = []
        self._drawn = 0
        self._followed: dict[int, list[int]] = {}
        """For each feature that was tested alone, how many trials had been drawn each time."""
        self._all_features = True
        self.bands: dict[int, Bands] = {}
        self.found: list[Pair] = []

    @property
    def complete(self) -> bool:
        return self._all_features and self._shifts.complete

    async def choose_bands(self, features: Sequence[int]) -> None:
        """Choose them from trials that are not asked."""
        self._watched[list(features)] = True
        if len(features) > MOST_FEATURES:
            await self._watch_those_that_vary_most()
        seen: dict[int, list[tuple[str, str]]] = {}
        for count in self._pilot():
            trials = await self._draw(count)
            for x, y in zip(trials.x, trials.y, strict=True):
                for feature, values in (await self._values(x, y)).items():
                    seen.setdefault(feature, []).append(values)
        for feature, pairs in sorted(seen.items()):
            await checkpoint()
            bands = Bands(value for pair in pairs for value in pair)
            sides = [(bands.of(before), bands.of(after)) for before, after in pairs]
            for band in bands.compared:
                if sum(each.count(band) == 1 for each in sides) >= RAREST_BAND * _PILOT:
                    self._rows[feature, band] = len(self._rows)
                    self.bands[feature] = bands
        self._shifts = _Shifts(len(self._rows), self._epsilon, self._delta)
        self._watch_open_bands()

    def wanted(self) -> int:
        shifts = self._shifts
        if self.found or not shifts.open.any():
            return 0
        if shifts.trials[shifts.open].max() >= _MOST_TRIALS / self._epsilon**2:
            raise self._undecided(int(np.argmax(shifts.trials * shifts.open)))
        self._context.on_progress(int(np.count_nonzero(~shifts.open)), len(shifts.open))
        return min(max(_FIRST_WAVE, self._drawn // 8), max(1, self._context.free_slots() // 2))

    async def draw(self, count: int) -> Trials:
        trials = await self._draw(count)
        self._drawn += count
        faced = [await self._faced(x, y) for x, y in zip(trials.x, trials.y, strict=True)]
        useful = [at for at, rows in enumerate(faced) if rows]
        self._wave = [faced[at] for at in useful]
        return Trials(trials.x[useful], trials.y[useful], repeated=False)

    async def observe(self, scored: Scored) -> None:
        self._shifts.add([(self._wave[at], *answers) for at, answers in scored.answers.items()])
        self._watch_open_bands()
        keys = list(self._rows)
        for row in self._shifts.leads():
            feature, band = keys[row]
            earlier = self._followed.setdefault(feature, [])
            if earlier and self._drawn < 2 * earlier[-1]:
                continue
            leads = sum(map(len, self._followed.values()))
            if leads == _MOST_LEADS or len(earlier) == _MOST_TRIES_OF_A_FEATURE:
                raise self._undecided(row)
            earlier.append(self._drawn)
            # Other features may cause a part of the shift, so each new try looks for less of it.
            least = float(self._shifts.sizes[row].max()) / 2 ** len(earlier)
            self.found = await self._test_alone(feature, band, least)
            if self.found:
                return

    async def _test_alone(self, feature: int, band: int, least: float) -> list[Pair]:
        """A witness on the feature, unless its own part of the band's shift is below `least`.

        Both sides of a trial first take a random part of the other features' changes. So the test
        also finds a feature that only acts together with others, or that another covers for.
        """
        context, space, bands = self._context, self._context.space, self.bands[feature]

        async def draw(count: int) -> Trials:
            trials = await self._draw(count)
            a, b = trials.x.copy(), trials.x.copy()
            for at, (x, y) in enumerate(zip(trials.x, trials.y, strict=True)):
                await checkpoint()
                sides = [bands.of(space.show(space.value(each), feature)) for each in (x, y)]
                if sides.count(band) == 1:  # Any other trial stays unchanged, and so is not asked.
                    others = np.setdiff1d(space.differing(x, y), [feature])
                    taken = context.rng.random(len(others)) < context.rng.random()
                    a[at] = space.splice(x, y, others[taken])
                    b[at] = space.splice(a[at], y, [feature])
            moved = Trials(a, b).moved
            return Trials(a[moved], b[moved])

        shifts = FeatureShifts(context, feature, bands, [band])
        rule = NoisyChange(context, least, self._delta, shifts)
        with suppress(Undecided):  # Another lead may be plainer.
            await run_trials(context, draw, rule, purpose="shifts")
        return rule.found

    async def _faced(self, x: Input, y: Input) -> dict[int, bool]:
        """The open rows whose band holds just one side of the trial, each with whether it is x."""
        faced = {}
        for feature, values in (await self._values(x, y)).items():
            of_x, of_y = map(self.bands[feature].of, values)
            if of_x == of_y:
                continue
            for band in (of_x, of_y):
                row = None if band is None else self._rows.get((feature, band))
                if row is not None and self._shifts.open[row]:
                    faced[row] = band == of_x
        return faced

    async def _values(self, x: Input, y: Input) -> Values:
        await checkpoint()  # A wave can have hundreds of thousands of values.
        space = self._context.space
        changed = space.differing(x, y)
        before, after = space.value(x), space.value(y)
        watched = changed[self._watched[changed]].tolist()
        return {f: (space.show(before, f), space.show(after, f)) for f in watched}

    def _watch_open_bands(self) -> None:
        self._watched[:] = False
        self._watched[[key[0] for key, row in self._rows.items() if self._shifts.open[row]]] = True

    async def _watch_those_that_vary_most(self) -> None:
        changes: NDArray[np.intp] = np.zeros(len(self._watched), np.intp)
        for count in self._pilot():
            trials = await self._draw(count)
            for x, y in zip(trials.x, trials.y, strict=True):
                await checkpoint()
                changes[self._context.space.differing(x, y)] += 1
        left_out = np.argsort(-changes, kind="stable")[MOST_FEATURES:]
        self._watched[left_out] = False
        self._all_features = bool((changes[left_out] < RAREST_BAND * _PILOT).all())

    def _pilot(self) -> list[int]:
        """The sizes of a pilot's waves. They are small, since inputs can be large."""
        wave = min(_PILOT, self._context.free_slots())
        return [min(wave, _PILOT - done) for done in range(0, _PILOT, wave)]

    def _undecided(self, row: int) -> Undecided:
        name = self._context.space.name(list(self._rows)[row][0])
        return Undecided(
            f"The rate of an output shifts by about {self._shifts.sizes[row].max():.1%} with the "
            f"value of {name}. That was neither established to be below the bound, nor pinned on "
            "any one feature."
        )
