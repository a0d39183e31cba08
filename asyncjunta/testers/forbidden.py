"""Trials aimed at forbidden features, and how a plain and a noisy check judge them.

Each feature is changed alone, since changes made together can cancel out. Several are also changed
together, since some changes only act together. `Target.changes` lists these kinds of trial.
"""

from collections import deque
from collections.abc import Awaitable, Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from anyio.lowlevel import checkpoint

from asyncjunta.core.chance import trials_needed
from asyncjunta.core.types import Input, Inputs
from asyncjunta.testers.context import Pair, Sample, TesterContext, Undecided
from asyncjunta.testers.noise.rules import NoisyChange
from asyncjunta.testers.noise.screen import screen
from asyncjunta.testers.noise.shifts import PILOT, Bands, Coverage, choose_bands
from asyncjunta.testers.search import isolate
from asyncjunta.testers.trials import Draw, FixedCount, Trials, run_trials

_MOST_PILOTS = 32

ChangeFeature: TypeAlias = Callable[[Inputs, int], Awaitable[Inputs]]
"""The inputs with one feature drawn from its other values."""


@dataclass(frozen=True, eq=False)
class Target:
    """Forbidden features that are tried on the same samples, which the context draws."""

    features: Sequence[int]
    context: TesterContext
    change: ChangeFeature
    selected: bool
    """Whether its samples are only those that have its features."""

    def changes(self, among: Collection[int]) -> list["Change"]:
        """The kinds of trial for those of its features that are `among` these."""
        features = [feature for feature in self.features if feature in among]
        alone = [Change(self, [feature]) for feature in features]
        return [*alone, Change(self, features)] if len(features) > 1 else alone

    def variants(self, changes: Sequence["Change"]) -> Draw:
        """Trials that make each of these changes in the same samples."""

        async def draw(count: int) -> Trials:
            x = await self.context.sample(count)
            return Trials.of_variants(x, await self.changed(x, changes))

        return draw

    async def changed(self, x: Inputs, changes: Sequence["Change"]) -> list[Inputs]:
        """The samples with each of these changes. A change of several features takes a random two
        or more of them, and gives each the value that it gets alone."""
        features = dict.fromkeys(feature for change in changes for feature in change.features)
        alone = {feature: await self.change(x, feature) for feature in features}
        return [
            self._together(x, alone) if change.feature is None else alone[change.feature]
            for change in changes
        ]

    def _together(self, x: Inputs, alone: dict[int, Inputs]) -> Inputs:
        chosen = np.zeros((len(x), len(alone)), np.bool_)
        while (small := chosen.sum(axis=1) < 2).any():
            chosen[small] = self.context.rng.random((small.sum(), len(alone))) < 0.5
        y = x.copy()
        for (feature, changed), rows in zip(alone.items(), chosen.T, strict=True):
            y[rows] = self.context.space.splice(y[rows], changed[rows], [feature])
        return y


class JointTarget(Target):
    """The features of several targets, with one kind of trial that changes all of them at once.

    Such features can cover for each other: a text that loses "she" still has "her". A random part
    of them would seldom be all that a text has. So the trial changes every one that the sample has.
    """

    def changes(self, among: Collection[int]) -> list["Change"]:
        features = [feature for feature in self.features if feature in among]
        return [Change(self, features)] if len(features) > 1 else []

    async def changed(self, x: Inputs, changes: Sequence["Change"]) -> list[Inputs]:
        (change,) = changes
        for feature in change.features:
            await checkpoint()
            x = await self.change(x, feature)
        return [x]


@dataclass(frozen=True, eq=False)
class Change:
    """A kind of trial. It changes its one feature alone, or several together."""

    target: Target
    features: Sequence[int]

    @property
    def feature(self) -> int | None:
        """The feature that it changes alone, or None if it changes several together."""
        return self.features[0] if len(self.features) == 1 else None

    def trials(self, sample: Sample) -> Draw:
        async def draw(count: int) -> Trials:
            x = await sample(count)
            (y,) = await self.target.changed(x, [self])
            return Trials(x, y)

        return draw


class CleanTrials:
    """Passes a deterministic box once a fixed number of samples has given no difference. A sample
    costs one query, and one more for each kind of trial."""

    def __init__(self, targets: Sequence[Target], epsilon: float, delta: float) -> None:
        each = trials_needed(epsilon, delta)
        self._needed = {target: each * target.context.stratum_count for target in targets}
        self._done = dict.fromkeys(targets, 0)

    async def plan(self, unseen: Collection[int]) -> int:
        """About how many queries a pass takes."""
        return sum(n * (1 + len(target.changes(unseen))) for target, n in self._needed.items())

    async def find(self, unseen: Collection[int]) -> list[Pair]:
        """Go on until there are witnesses on any of these features, or none of them can fail."""
        for target, needed in self._needed.items():
            if changes := target.changes(unseen):
                rule = _UntilOneDiffers(target.context, needed, len(changes), self._done[target])
                await run_trials(target.context, target.variants(changes), rule)
                self._done[target] = rule.done
                if rule.differing:
                    return await isolate(target.context, rule.differing, len(changes[-1].features))
        return []


class _UntilOneDiffers(FixedCount):
    def __init__(self, context: TesterContext, samples: int, variants: int, done: int) -> None:
        super().__init__(context, samples, variants)
        self.done = done

    def wanted(self) -> int:
        return 0 if self.differing else super().wanted()


class NoisyTrials:
    """Passes a noisy box once each kind of trial has been bounded, in each stratum. That includes
    the shift in every output's rate, of which `coverage` keeps account."""

    def __init__(
        self, targets: Sequence[Target], epsilon: float, delta: float, coverage: Coverage
    ) -> None:
        self._targets = targets
        self._epsilon = epsilon
        self._delta = delta
        self._waiting: deque[tuple[Change, dict[int, Bands]]] = deque()
        self._undecided: Undecided | None = None
        self.coverage = coverage

    async def plan(self, unseen: Collection[int]) -> int:
        """Choose the bands, which costs no query. Returns the fewest queries that a pass takes."""
        series = 0
        for target in self._targets:
            context = target.context
            for change in target.changes(unseen):
                bands = {}
                if change.feature is not None:
                    draw = change.trials(context.sample)
                    bands = await choose_bands(context, draw, change.features)
                    self.coverage.left_out |= {change.feature} - bands.keys()
                self._waiting.append((change, bands))
                compared = sum(len(each.compared) for each in bands.values())
                series += context.stratum_count * max(2, compared) // 2
        return 2 * series * trials_needed(self._epsilon, self._delta)

    async def find(self, unseen: Collection[int]) -> list[Pair]:
        """Go on until there is a witness, or all is bounded. If a test was `Undecided`, that is
        raised only after the others, since another feature may still be plain to see."""
        rejected = any(f not in unseen for target in self._targets for f in target.features)
        together = []
        while self._waiting:
            change, bands = self._waiting.popleft()
            if change.feature is None:
                if rejected or self._undecided:
                    continue  # Changes made together only serve a pass.
                together.append(change)
            try:
                if found := await self._test(change, bands):
                    return found
            except Undecided as error:
                self._undecided = error
        if self._undecided:
            raise self._undecided
        for change in together:
            if found := await self._screen(change):
                return found
        return []

    async def _test(self, change: Change, bands: dict[int, Bands]) -> list[Pair]:
        context = change.target.context
        for sample in context.samplers:
            rule = NoisyChange(context, self._epsilon, self._delta, bands)
            await run_trials(context, change.trials(sample), rule)
            if rule.found:
                return rule.found
            self.coverage.add(rule.shifts)
        return []

    async def _screen(self, change: Change) -> list[Pair]:
        """Bound the shifts of a change of several features."""
        context, unchanged = change.target.context, set(change.features)
        # A trial changes only some of the features, so it takes a longer pilot to see them all.
        trials = PILOT * min(len(change.features), _MOST_PILOTS)
        for sample in context.samplers:
            draw = change.trials(sample)
            bands = await choose_bands(context, draw, change.features, trials)
            unchanged -= bands.keys()
            found = await screen(context, draw, bands, self._epsilon, self._delta, self.coverage)
            if found:
                return found
        self.coverage.left_out |= unchanged
        return []


def on_shared_samples(changes: Sequence[Change], sample: Sample) -> dict[Change, Draw]:
    """Each change's trials, for tests that end at different times. They draw the same samples, so
    that each is asked only once, as far as none falls behind by more than two round trips.

    Whether a sample is passed on is settled before anything is known of it, so each change's
    samples stay independent.
    """
    queues: dict[Change, deque[Input]] = {change: deque() for change in changes}
    backlog = 2 * changes[0].target.context.free_slots()

    async def read(own: deque[Input], count: int) -> Inputs:
        if (missing := count - len(own)) > 0:
            drawn = await sample(missing)
            for queue in queues.values():
                if queue is own or len(queue) < backlog:
                    queue.extend(drawn)
        return np.array([own.popleft() for _ in range(count)])

    return {change: change.trials(partial(read, queue)) for change, queue in queues.items()}


async def count_flips(target: Target, samples: int) -> list[int]:
    """For each of the target's features, on how many samples changing it alone changes the
    answer."""
    changes = [Change(target, [feature]) for feature in target.features]
    rule = FixedCount(target.context, samples, len(changes))
    await run_trials(target.context, target.variants(changes), rule, purpose="flip_rates")
    return [int(flips) for flips in rule.scores.sum(axis=1)]
