"""Trials aimed at forbidden features, for a noisy box."""

from collections.abc import Sequence

import numpy as np

from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Inputs
from asyncjunta.testers.base import Pair, Sample, Undecided, trials_needed
from asyncjunta.testers.betting import MeanTest
from asyncjunta.testers.context import TesterContext
from asyncjunta.testers.forbidden import ChangeFeature, with_changes
from asyncjunta.testers.noise import Repeats, SearchPolicy, undecided_excess
from asyncjunta.testers.search import isolate
from asyncjunta.testers.shifts import Bands, ShiftTest, facing_band

_FIRST_WAVE = 16
_PILOT = 128
_MOST_TRIALS = 20
"""In units of 1/ε², for each band."""
_LOOKS_PER_DOUBLING = 30


class NoisyForbidden:
    """Tests one feature at a time. Each test ends in a witness, or in a bound on every stratum.

    All the bounds must be shown for a pass, so each of them can use the whole of δ.
    """

    def __init__(
        self,
        context: TesterContext,
        repeats: Repeats,
        change: ChangeFeature,
        epsilon: float,
        delta: float,
    ) -> None:
        self._context = context
        self._repeats = repeats
        self._change = change
        self._epsilon = epsilon
        self._delta = delta

    async def bands(self, feature: int) -> Bands:
        """The bands of the values that the feature has in samples or is changed to. It is free."""
        values: list[str] = []
        while len(values) < 2 * _PILOT:  # A few at a time, since inputs can be large.
            x = await self._context.sample(min(_PILOT, self._context.free_slots()))
            values += [self._shown(each, feature) for each in (*x, *await self._change(x, feature))]
        return Bands(values)

    async def test(self, features: Sequence[int], bands: Bands | None) -> Pair | None:
        """A witness on one of `features`. With None, changing them makes answers differ less than
        ε more often than asking twice does, and moves no output's share by ε in any of `bands`.

        Give one feature with its bands, or several, of which a random two or more are changed.
        """
        for sample in self._context.samplers:
            if witness := await self._test_stratum(sample, features, bands):
                return witness
        return None

    async def _test_stratum(
        self, sample: Sample, features: Sequence[int], bands: Bands | None
    ) -> Pair | None:
        context, epsilon, delta = self._context, self._epsilon, self._delta
        excess = MeanTest(-1)
        shifts = [ShiftTest(self._repeats.next_risk) for _ in (bands.compared if bands else ())]
        policy, next_look = SearchPolicy(epsilon), 0
        while not policy.hopeless and excess.trials < _MOST_TRIALS * (len(shifts) + 1) / epsilon**2:
            wave = min(max(_FIRST_WAVE, excess.trials // 4), max(1, context.free_slots() // 2))
            context.on_progress(
                excess.trials, max(excess.trials + wave, trials_needed(epsilon, delta))
            )
            x = await sample(wave)
            y = await with_changes(context, self._change, x, features)
            context.on_trials(x, y)
            with charged_to("trials"):
                trials = await self._repeats.compare(x, y)
            excess.add(trials.scores)
            policy.add(trials.scores)
            if bands:
                for at, answers in trials.first_answers.items():
                    self._count_shift(
                        Pair(np.array(features), x[at], y[at], *answers), bands, shifts
                    )
            if trials.differing and policy.worthwhile:
                candidates = await isolate(context, list(trials.differing.values()), 1)
                if confirmed := await context.confirm(candidates):
                    return confirmed[0]
                policy.in_vain += 1
            if excess.trials >= next_look:  # A look takes time in proportion to the trials so far.
                next_look = excess.trials + excess.trials // _LOOKS_PER_DOUBLING
                if witness := next(filter(None, (shift.witness() for shift in shifts)), None):
                    return witness
                small = excess.mean < epsilon and excess.below(epsilon, delta)
                if small and all(s.bounded(epsilon, delta) for s in shifts):
                    return None
        if not excess.below(epsilon, delta):
            raise undecided_excess(excess, delta)
        raise Undecided(
            f"In {excess.trials:,} trials, a shift in an output's share was neither shown nor "
            "ruled out."
        )

    def _count_shift(self, pair: Pair, bands: Bands, shifts: Sequence[ShiftTest]) -> None:
        feature = int(pair.features[0])
        sides = bands.of(self._shown(pair.a, feature)), bands.of(self._shown(pair.b, feature))
        for band, shift in enumerate(shifts):
            if facing := facing_band(pair, sides, band):
                shift.add(facing)

    def _shown(self, x: Inputs, feature: int) -> str:
        space = self._context.space
        return space.show(space.value(x), feature)
