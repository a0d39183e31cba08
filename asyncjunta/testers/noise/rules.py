"""The stopping rules for a noisy box: a test of the trials' mean score stands in for a streak."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.chance import trials_needed
from asyncjunta.testers.context import Pair, TesterContext, Undecided
from asyncjunta.testers.noise.shifts import Bands, Shifts, ShiftWitness
from asyncjunta.testers.search import isolate
from asyncjunta.testers.stats.betting import MeanTest
from asyncjunta.testers.stats.risk import RiskBudget
from asyncjunta.testers.trials import Draw, Floats, Scored, Trials, keeping, run_trials

_FIRST_WAVE_OF_AN_ATTEMPT = 8
_FIRST_WAVE_OF_A_CHANGE = 16
_MOST_TRIALS = 20
"""In units of 1/ε², for each mean that is tested. Even a box that answers at random is accepted
within about half as many."""
_LOOKS_PER_DOUBLING = 30
_MOST_STANDARD_ERRORS = 3
_MOST_SEARCHES_IN_VAIN = 150


class _SearchPolicy:
    """Decides when trials with positive scores are worth a search. It affects only the cost.

    Noise alone makes scores of both signs, and searching those finds only false candidates. So
    each search in vain raises how far above 0, in standard errors, the mean must be for the next.
    """

    def __init__(self, epsilon: float) -> None:
        self._epsilon = epsilon
        self._trials = 0
        self._total = self._squares = 0.0
        self._searches = 0

    def suspects(self, scored: Scored) -> list[Pair]:
        """Count a wave, and return its trials that differ if they are worth a search. A search that
        succeeds ends the test, so all that came before this one were in vain."""
        scores: Floats = scored.scores
        self._trials += len(scores)
        self._total += float(scores.sum())
        self._squares += float(scores @ scores)
        errors = min(_MOST_STANDARD_ERRORS, self._searches / 2)
        least = max(self._epsilon / 4 * self._trials, errors * math.sqrt(self._squares))
        if not scored.differing or self._total <= least:
            return []
        self._searches += 1
        return list(scored.differing.values())

    @property
    def hopeless(self) -> bool:
        """Whether there is an effect, but one too weak to pin on any one feature."""
        return self._searches >= _MOST_SEARCHES_IN_VAIN


async def noisy_attempt(
    context: TesterContext, budget: RiskBudget, free: NDArray[np.bool_], most: int, *, last: bool
) -> list[Pair]:
    """Witnesses on at most `most` of the free features, or none once every stratum passes."""
    draws = [keeping(context, np.flatnonzero(~free), sample) for sample in context.samplers]
    rule = _Attempt(context, draws, budget, most, last)
    await run_trials(context, rule.draw, rule)
    if rule.found:
        budget.ended_after(rule.done)
    return rule.found


class _Attempt:
    """The stopping rule that goes round the strata until each one's mean score is established to
    be below ε, or a witness is confirmed. In one round, every open stratum gets an equal wave."""

    def __init__(
        self,
        context: TesterContext,
        draws: Sequence[Draw],
        budget: RiskBudget,
        most: int,
        last: bool,
    ) -> None:
        self._context = context
        self._epsilon = budget.epsilon
        self._risk = budget.risk(last)
        self._warm_up = 0 if last else budget.warm_up
        self._needed = budget.needed(last)
        self._most = most
        self._open = {draw: MeanTest(-1) for draw in draws}
        self._policies = {draw: _SearchPolicy(budget.epsilon) for draw in draws}
        self._round: list[Draw] = []
        """The strata that are still to have their wave in this round."""
        self._wave = 0
        self._suspects: list[Pair] = []
        self.done = 0
        """The trials that each open stratum has had in whole rounds."""
        self.found: list[Pair] = []

    def wanted(self) -> int:
        if self.found or not self._open:
            return 0
        if not self._round:
            self._round, self._suspects = list(self._open), []
            room = max(1, self._context.free_slots() // (2 * len(self._open)))
            self._wave = min(max(_FIRST_WAVE_OF_AN_ATTEMPT, self.done // 2), room)
            if self.done < self._warm_up:  # A wave never crosses the end of the warm-up.
                self._wave = min(self._wave, self._warm_up - self.done)
            self._context.on_progress(self.done, max(self.done + self._wave, self._needed))
        return self._wave

    async def draw(self, count: int) -> Trials:
        return await self._round[0](count)

    async def observe(self, scored: Scored) -> None:
        stratum = self._round.pop(0)
        if self.done >= self._warm_up:
            self._open[stratum].add(scored.scores)
        self._suspects += self._policies[stratum].suspects(scored)
        if self._round:
            return
        self.found = await _confirmed(self._context, self._suspects, self._most)
        if not self.found:
            self._end_round()

    def _end_round(self) -> None:
        self.done += self._wave
        for stratum, test in list(self._open.items()):
            if test.below(self._epsilon, self._risk):
                del self._open[stratum]
        hopeless = any(self._policies[stratum].hopeless for stratum in self._open)
        if self._open and (hopeless or self.done >= _MOST_TRIALS / self._epsilon**2):
            raise _undecided(max(self._open.values(), key=lambda test: test.mean), self._risk)


class NoisyChange:
    """The stopping rule for one kind of change. It ends with a witness in `found`, or once the
    mean score and the shifts of the `bands` are established to be below ε. Only a feature that the
    trials change alone may have bands.

    A pass needs every one of those bounds, so each of them can risk the whole of δ.
    """

    def __init__(
        self, context: TesterContext, epsilon: float, delta: float, bands: Mapping[int, Bands]
    ) -> None:
        assert context.noise
        self._context = context
        self._epsilon = epsilon
        self._delta = delta
        self.shifts = Shifts(context.space, bands, epsilon, delta)
        self._witnesses = [ShiftWitness(context.noise.next_risk) for _ in self.shifts.rows]
        self._most_trials = _MOST_TRIALS * (1 + len(self.shifts.rows)) / epsilon**2
        self._excess = MeanTest(-1)
        self._policy = _SearchPolicy(epsilon)
        self._next_look = 0
        self._passed = False
        self.found: list[Pair] = []

    def wanted(self) -> int:
        done = self._excess.trials
        if self.found or self._passed:
            return 0
        if self._policy.hopeless or done >= self._most_trials:
            if not self._excess.below(self._epsilon, self._delta):
                raise _undecided(self._excess, self._delta)
            raise Undecided(
                f"In {done:,} trials, a shift in an output's rate was neither established nor "
                "ruled out."
            )
        room = max(1, self._context.free_slots() // 2)
        wave = min(max(_FIRST_WAVE_OF_A_CHANGE, done // 4), room)
        self._context.on_progress(done, max(done + wave, trials_needed(self._epsilon, self._delta)))
        return wave

    async def observe(self, scored: Scored) -> None:
        excess = self._excess
        excess.add(scored.scores)
        if self.shifts.rows:
            self._count_shifts(scored)
        self.found = await _confirmed(self._context, self._policy.suspects(scored), 1)
        if self.found or excess.trials < self._next_look:
            return
        # A look takes time in proportion to the trials so far, so the looks thin out.
        self._next_look = excess.trials + excess.trials // _LOOKS_PER_DOUBLING
        if witness := next(filter(None, (each.found() for each in self._witnesses)), None):
            self.found = [witness]
        elif excess.mean < self._epsilon and excess.below(self._epsilon, self._delta):
            self._passed = bool(self.shifts.bounded.all())

    def _count_shifts(self, scored: Scored) -> None:
        for at, answers in scored.answers.items():
            x, y = scored.x[at], scored.y[at]
            crossed = self.shifts.crossed(x, y)
            self.shifts.add([(crossed, *answers)])
            for row, x_inside in crossed.items():
                feature, _ = self.shifts.rows[row]
                self._witnesses[row].add(Pair(np.array([feature]), x, y, *answers), x_inside)


async def _confirmed(context: TesterContext, suspects: Sequence[Pair], most: int) -> list[Pair]:
    return await context.confirm(await isolate(context, suspects, most)) if suspects else []


def _undecided(test: MeanTest, risk: float) -> Undecided:
    low, high = test.interval(risk)
    return Undecided(
        f"The output changes {max(0, low):.1%} to {high:.1%} of the time beyond the box's own "
        "noise. That was neither established to be below the bound, nor pinned on any one feature."
    )
