"""Guided trials: asking mostly those whose outcome the stand-in cannot guess.

A trial that is guessed to differ with the probability q is asked with a probability π. It scores
q + (Z - q)/π if it is asked and has the score Z, and otherwise q. The mean of that is the true
rate, whatever q is. docs/arguments/rates.md has the argument, and the rest of this file only
chooses q and π so that a test ends soon.
"""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.calling import in_thread
from asyncjunta.core.progress import CANDIDATES, charged_to
from asyncjunta.core.types import Input
from asyncjunta.testers.ranking.stand_in import (
    DRAWN_AT_ONCE,
    Model,
    Rehearsal,
    Rows,
    StandIn,
    probabilities,
)
from asyncjunta.testers.rate_test import Guide, Weighted, in_each_stratum
from asyncjunta.testers.stats.betting import HIGHEST_PLANNED_STAKE, PLAIN, Outlook, stakes_around
from asyncjunta.testers.trials import Draw, Floats, Kept, Trials

GUESSES = np.sin(np.linspace(0, np.pi / 2, 33)) ** 2
"""Guesses are rounded to these, before π and the score are made from them, so that a test
has few distinct scores to keep."""
_FLOORS = (0.5, 0.25, 0.1)
"""The least π. The lowest one bounds the samples that are drawn for each trial that is asked."""
_SLOPES = (2, 4, 8, 16)
_STAKES = np.linspace(0.1, HIGHEST_PLANNED_STAKE, 16)
# The rest were tuned on models A to G of benchmarks/workloads.py. No claim depends on them.
_CAUTION = 0.25
"""It is added to `log_doubt`, since a test that fails costs more than one that is too easy."""
_SURPRISES = 0.02
"""Plans allow for changes that the stand-in does not foresee, at this fraction of ε."""
_SHARPNESS = 2
"""Logits are fitted to answers near a border, which makes them too timid for ordinary trials."""
_LARGE_ERROR = 0.05
_BLIND_SPOTS = 0.3
"""This fraction of a model's error is taken to lie where the model feels sure."""
_GROWTH_BETWEEN_FITS = 1.5
_TRIALS_TO_JUDGE_A_PLAN = 100
_RECORDS_USED = 4
_TRIALS_A_RECORD = 1000


class Calibration(NamedTuple):
    """Turns the logits of a trial's two sides into q.

    A model errs alike on two similar inputs. So q is the distance between their two distributions
    of outputs, and only a fraction of the further disagreement that independent errors would bring.
    That fraction grows with the model's error, and as a power of the share that is left out.
    Without a model all logits are 0, and q depends on that share alone.
    """

    log_distance: float
    log_doubt: float
    power: float

    def guesses(self, on_x: Floats, on_y: Floats, error: float, left_out: float) -> Floats:
        a, b = probabilities(on_x), probabilities(on_y)
        further = 1 - (a * b).sum(axis=1) - _distance(a, b) + _BLIND_SPOTS * error
        further *= min(1, error / _LARGE_ERROR) ** 2 * left_out ** max(0.1, self.power)
        distance = _distance(probabilities(_SHARPNESS * on_x), probabilities(_SHARPNESS * on_y))
        guesses: Floats = (
            math.exp(self.log_distance) * distance + math.exp(self.log_doubt) * further
        )
        return guesses.clip(0, 1)


_PRIOR_WITH_A_MODEL = Calibration(0, 0.2, 0.55), Calibration(0.25, 0.35, 0.1)
_PRIOR_WITHOUT = Calibration(0, -0.2, 0.9), Calibration(1, 2, 0.25)
"""The mean of each parameter, and its standard deviation."""
_NO_LOGITS = np.zeros((1, 2)), np.zeros((1, 2))


@dataclass(eq=False)
class _Record:
    """Trials that were asked after `model` was fitted, and so can judge it."""

    kept: Kept
    stratum: int | None
    model: Model | None = None
    error: float = 0.5
    scores: list[float] = field(default_factory=list)
    sides: list[tuple[Rows, Rows]] = field(default_factory=list)

    def logits(self) -> tuple[Floats, Floats]:
        assert self.model
        x, y = map(np.concatenate, zip(*self.sides, strict=True))
        return self.model.logits(x), self.model.logits(y)


@dataclass(frozen=True)
class Plan:
    """How to test one rate, and what that is expected to take."""

    rate: float
    chances: Floats
    """π, for each of `GUESSES`."""
    outlook: Outlook
    stake: float
    effort: float
    """How many trials must be asked for the bettor's wealth to grow by the factor e."""


def best_plan(guesses: Floats, epsilon: float, floors: Sequence[float]) -> Plan:
    """The plan that asks the fewest trials if these guesses are the true probabilities."""
    levels = _rounded(guesses)
    frequency = np.bincount(levels, minlength=len(GUESSES)) / len(levels)
    differing = np.bincount(levels, guesses, len(GUESSES)) / len(levels)
    differing += _SURPRISES * epsilon * (frequency - differing)
    rate = float(differing.sum())
    # A rate that seems to be above ε is measured best by the plan for one that is just below.
    level = min(max(epsilon, 1.1 * rate), (1 + max(epsilon, rate)) / 2, 1 - 1e-9)

    def plan(floor: float, slope: float) -> Plan:
        chances = (floor * slope * np.sqrt(GUESSES * (1 - GUESSES))).clip(floor, 1)
        scores = [_weighted(np.full(len(GUESSES), z), GUESSES, chances) for z in (1, 0)]
        weights = [
            chances * differing,
            chances * (frequency - differing),
            (1 - chances) * frequency,
        ]
        outlook = Outlook(
            np.concatenate([*scores, GUESSES]), np.concatenate(weights), floor, chances @ frequency
        )
        growth = outlook.growth(floor * _STAKES, level)
        best = int(growth.argmax())
        trials = outlook.asked / growth[best] if growth[best] > 0 else math.inf
        return Plan(rate, chances, outlook, floor * float(_STAKES[best]), trials)

    plans = [plan(1, 0), *(plan(*each) for each in product(floors, _SLOPES))]
    best = min(plans, key=lambda each: each.effort)
    return best if level <= epsilon else replace(best, effort=math.inf)


class Planner:
    """Plans tests of the rate that a list of features leaves, from the trials asked so far.

    `left_out` estimates the share of the features that a list does not keep. The methods that
    give a rate or a plan are slow, so call them in a thread.
    """

    def __init__(
        self, stand_in: StandIn, epsilon: float, left_out: Callable[[Kept], float] = lambda kept: 1
    ) -> None:
        self.stand_in = stand_in
        self.left_out = left_out
        self.records: list[_Record] = []
        self.caution = _CAUTION
        self._epsilon = epsilon
        self._strata = stand_in.context.stratum_count
        self._calibrations: dict[int, Calibration] = {}
        self._plans: dict[tuple[int, frozenset[int]], Plan] = {}

    def note(self, kept: Kept, trials: int, changes: float) -> None:
        """Take in plain trials from all strata, of which only the counts are known."""
        if trials:
            self.records.append(_Record(kept, None, scores=[changes / trials] * trials))

    def forget_plans(self) -> None:
        """Call it when there are new records, a new model or new shares."""
        self._calibrations, self._plans = {}, {}

    def rate(self, kept: Kept, rehearsals: Sequence[Rehearsal] = ()) -> float:
        """The rate that these features are expected to leave in the worst stratum. Unless given
        other `rehearsals`, it is a quick estimate from a third of the stand-in's."""
        rehearsals = rehearsals or [
            each.part(slice(len(each.samples) // 3)) for each in self.stand_in.rehearsals
        ]
        sides = [each.logits(kept) for each in rehearsals] or [_NO_LOGITS] * self._strata
        return max(float(self.guesses(kept, at, *each).mean()) for at, each in enumerate(sides))

    def plans(self, kept: Kept) -> list[Plan]:
        """One for each stratum."""
        return [self.plan(kept, at) for at in range(self._strata)]

    def plan(self, kept: Kept, stratum: int) -> Plan:
        if (key := (stratum, frozenset(kept))) not in self._plans:
            rehearsals = self.stand_in.rehearsals
            sides = rehearsals[stratum].logits(kept) if rehearsals else _NO_LOGITS
            guesses = self.guesses(kept, stratum, *sides)
            self._plans[key] = best_plan(guesses, self._epsilon, _FLOORS if rehearsals else ())
        return self._plans[key]

    def guesses(self, kept: Kept, stratum: int, on_x: Floats, on_y: Floats) -> Floats:
        calibration = self.calibration(stratum)
        return calibration.guesses(on_x, on_y, self.stand_in.error, self.left_out(kept))

    def calibration(self, stratum: int) -> Calibration:
        if stratum not in self._calibrations:
            self._calibrations[stratum] = self._likeliest(stratum)
        return self._calibrations[stratum]

    async def guides(self, kept: Kept) -> dict[str | None, Guide]:
        """For each stratum, a guide to trials that keep these features."""
        context = self.stand_in.context
        plans = await in_thread(self.plans, kept) if self.records else []
        return {
            name: _Guide(self, kept, at, draw, plans[at] if plans else None)
            for at, (name, draw) in enumerate(in_each_stratum(context, kept).items())
        }

    def _likeliest(self, stratum: int) -> Calibration:
        """Each record counts half as much as the next, which is likelier to be about the list
        and the model that are in use."""
        from scipy.optimize import minimize

        guided = bool(self.stand_in.model)
        records = [each for each in self.records if each.scores and each.stratum in (stratum, None)]
        records = [each for each in records if each.model or not guided][-_RECORDS_USED:]
        scores = [np.array(each.scores) for each in records]
        conditions = [
            (*each.logits(), each.error, self.left_out(each.kept))
            if guided
            else (*_NO_LOGITS, self.stand_in.error, self.left_out(each.kept))
            for each in records
        ]
        prior, spread = np.array(_PRIOR_WITH_A_MODEL if guided else _PRIOR_WITHOUT)

        def surprise(parameters: Floats) -> float:
            total = 0.0
            for z, condition in zip(scores, conditions, strict=True):
                q = Calibration(*parameters).guesses(*condition).clip(1e-3, 1 - 1e-3)
                total = total / 2 - float((z * np.log(q) + (1 - z) * np.log1p(-q)).sum())
            return total + float((((parameters - prior) / spread) ** 2).sum()) / 2

        simplex = np.vstack([prior, prior + np.diag(spread / 2)])
        options: Any = {"initial_simplex": simplex, "xatol": 0.02, "fatol": 0.02}
        best = Calibration(*minimize(surprise, prior, method="Nelder-Mead", options=options).x)
        return best._replace(log_doubt=best.log_doubt + self.caution)


class _Chosen(NamedTuple):
    """A trial whose coin came up heads."""

    x: Input
    y: Input
    guesses: NDArray[np.intp]
    """A row for each trial that was skipped before it, and a last one for itself. A row has the
    position of q in `GUESSES`, and the output that the model gives the sample."""


class _Guide(Guide):
    """Follows a plan, and makes a new one whenever the stand-in has been fitted again. All coins
    are tossed before any of their trials is asked, and no plan looks at a trial that is waiting."""

    def __init__(
        self, planner: Planner, kept: Kept, stratum: int, draw: Draw, plan: Plan | None
    ) -> None:
        super().__init__(draw)
        self._planner = planner
        self._stand_in = planner.stand_in
        self._kept = kept
        self._stratum = stratum
        self._unscored: list[_Chosen] = []
        if plan and math.isfinite(plan.effort):
            self.stakes = stakes_around(plan.stake)
        self._follow(plan)

    async def prepare(self) -> None:
        await self._stand_in.refresh(_GROWTH_BETWEEN_FITS)
        if self._stand_in.model is not self._record.model:
            self._planner.forget_plans()
            self._follow(await in_thread(self._planner.plan, self._kept, self._stratum))
        elif self._misleads():
            self._follow(None)

    async def draw(self, count: int) -> Trials:
        if self.outlook.floor == 1:
            trials = await super().draw(count)
        else:
            while len(self._waiting) < count:
                await self._toss_coins()
            wave = [self._waiting.popleft() for _ in range(count)]
            self._unscored += wave
            trials = Trials(
                np.array([each.x for each in wave]), np.array([each.y for each in wave])
            )
        if self._record.model and len(self._record.scores) < _TRIALS_A_RECORD:
            x, y = [await in_thread(self._stand_in.rows, side) for side in (trials.x, trials.y)]
            self._record.sides.append((x, y))
        return trials

    def weigh(self, scores: Floats) -> Weighted:
        if not self._record.model or len(self._record.scores) < _TRIALS_A_RECORD:
            self._record.scores += scores.tolist()
        if self.outlook.floor == 1:
            return super().weigh(scores)
        wave, self._unscored = self._unscored, []
        levels, outputs = np.concatenate([each.guesses for each in wave]).T
        asked = np.cumsum([len(each.guesses) for each in wave]) - 1
        chances = self._chances[levels[asked]]

        def with_scores(scores: Floats) -> Floats:
            counted: Floats = GUESSES[levels]
            counted[asked] = _weighted(scores, counted[asked], chances)
            return counted

        counted = with_scores(scores)
        self._total += float(counted.sum())
        self._squares += float(counted @ counted)
        guessed = np.bincount(outputs, with_scores(np.zeros(len(wave)))).tolist()
        return Weighted(counted, chances, dict(zip(self._outputs, guessed, strict=False)))

    def _misleads(self) -> bool:
        """Whether the guesses are so bad that plain trials would measure the rate better. The
        square of a plain score is that score."""
        judged = self.outlook.floor < 1 and len(self._record.scores) >= _TRIALS_TO_JUDGE_A_PLAN
        return judged and self._squares * self.outlook.asked > 1.5 * max(
            self._total, 1 / self.outlook.floor
        )

    def _follow(self, plan: Plan | None) -> None:
        self._record = _Record(
            self._kept, self._stratum, self._stand_in.model, self._stand_in.error
        )
        self._planner.records.append(self._record)
        self._waiting: deque[_Chosen] = deque()
        self._skipped = np.zeros((0, 2), np.intp)
        self._outputs = self._stand_in.outputs
        self.outlook, self._total, self._squares = PLAIN, 0.0, 0.0
        if plan:
            self.outlook, self._chances = plan.outlook, plan.chances
            self._calibration = self._planner.calibration(self._stratum)

    async def _toss_coins(self) -> None:
        with charged_to(CANDIDATES):
            trials = await super().draw(DRAWN_AT_ONCE)
        guesses = await in_thread(self._guesses, trials)
        heads = self._stand_in.context.rng.random(len(guesses)) < self._chances[guesses[:, 0]]
        chosen = np.flatnonzero(heads)
        ends = len(self._skipped) + chosen + 1
        *stretches, self._skipped = np.split(np.concatenate([self._skipped, guesses]), ends)
        self._waiting.extend(map(_Chosen, trials.x[chosen], trials.y[chosen], stretches))

    def _guesses(self, trials: Trials) -> NDArray[np.intp]:
        model, error = self._record.model, self._record.error
        assert model
        on_x, on_y = (model.logits(self._stand_in.rows(side)) for side in (trials.x, trials.y))
        guesses = self._calibration.guesses(on_x, on_y, error, self._planner.left_out(self._kept))
        return np.column_stack([_rounded(guesses), on_x.argmax(axis=1)])


def _distance(a: Floats, b: Floats) -> Floats:
    distances: Floats = np.abs(a - b).sum(axis=1) / 2
    return distances


def _weighted(scores: Floats, guesses: Floats, chances: Floats) -> Floats:
    """What trials that were asked count for."""
    return guesses + (scores - guesses) / chances


def _rounded(guesses: Floats) -> NDArray[np.intp]:
    """The position of each guess in `GUESSES`."""
    return np.searchsorted((GUESSES[:-1] + GUESSES[1:]) / 2, guesses)
