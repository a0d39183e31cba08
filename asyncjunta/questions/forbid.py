"""Does the box ignore the forbidden features?"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator

from asyncjunta.core.text import listing
from asyncjunta.core.types import Inputs
from asyncjunta.errors import UsageError
from asyncjunta.options.questions import FORBID_EPSILON, NOISY_FORBID_EPSILON
from asyncjunta.options.spelling import OPTION
from asyncjunta.questions import claims, tolerance
from asyncjunta.questions.barring import Barring, by_samples, doubt_gaps, target_of
from asyncjunta.reports.model import ReportData
from asyncjunta.runs.run import Conclusion, Run
from asyncjunta.runs.strata import in_turn
from asyncjunta.testers.context import Pair, Sample
from asyncjunta.testers.forbidden import (
    Change,
    CleanTrials,
    JointTarget,
    NoisyTrials,
    Target,
    on_shared_samples,
)
from asyncjunta.testers.noise.shifts import Coverage
from asyncjunta.testers.ranking.voting import witnesses_in
from asyncjunta.testers.rate_test import Series
from asyncjunta.testers.trials import Draw

_Search: TypeAlias = "CleanTrials | NoisyTrials | _Rates"
"""A way to judge the targets' trials. Its `plan` says about how many queries a pass takes, or 0.
Each call of its `find` gives more witnesses, until there is nothing left to test."""


class Forbid(Barring):
    name = "forbid"
    verdict_word = "forbidden"

    def defaults(self, given: Mapping[str, Any]) -> dict[str, Any]:
        return {"epsilon": NOISY_FORBID_EPSILON if given.get("noisy") else FORBID_EPSILON}

    def wording(self, settings: Mapping[str, Any]) -> str:
        nouns = settings["nouns"]
        return f"Does the {nouns.box} ignore {nouns.listing(settings['forbid'])}?"

    def barred(self, run: Run) -> Sequence[int]:
        return self.listed_features(run)

    async def prepare(self, run: Run) -> None:
        """Set `targets`. For most kinds of input there is one, with every forbidden feature."""
        if not (forbidden := self.listed_features(run)):
            raise UsageError(f"{OPTION.forbid} names no feature.")
        if constant := [feature for feature in forbidden if not run.source.varies(feature)]:
            raise UsageError(
                f"Cannot test {OPTION.forbid} on {listing(run.names_of(constant))}: it has one "
                f"value in all the data and in {run.source.donor}, so there is nothing to change "
                "it to. Give inputs in which it can differ."
            )
        self.targets = [
            await target_of(run, source, features)
            for source, features in by_samples(run, forbidden).items()
        ]

    async def answer(self, run: Run) -> None:
        """It goes on after a rejection, so that the report names every forbidden feature in use."""
        forbidden = [feature for target in self.targets for feature in target.features]
        search = self._search(run)
        if not self.tolerant:  # One case says nothing of a rate.
            while found := await run.own_case.among(_unseen(run, forbidden)):
                await self._reject(run, search, found)
        run.announce(expected=await search.plan(_unseen(run, forbidden)))
        while found := await search.find(_unseen(run, forbidden)):
            await self._reject(run, search, found)
        if not run.features_found():
            await run.conclude(_acceptance(run, search, self.targets))
            return
        if not self.tolerant and (unseen := _unseen(run, forbidden)):
            # Once a noisy box is rejected, its features are no longer changed together.
            groups = [[feature] for feature in unseen] if run.settings.noisy else [unseen]
            cleared = [replace(self.targets[0], features=group) for group in groups]
            limit = " Changes made together have no such bound." if run.settings.noisy else ""
            run.findings.warnings.append(_acceptance(run, search, cleared).reason + limit)
        await self.measure_flips(run)

    def _search(self, run: Run) -> _Search:
        targets = list(self.targets)
        if len(targets) > 1:  # It goes last, since the others' trials can make it unnecessary.
            targets.append(_joint(run, self.targets))
        if self.tolerant:
            return _Rates(run, targets)
        if run.settings.noisy:
            return NoisyTrials(targets, run.settings.epsilon, run.settings.delta, Coverage())
        return CleanTrials(targets, run.settings.epsilon, run.settings.delta)

    async def _reject(self, run: Run, search: _Search, found: Sequence[Pair]) -> None:
        run.keep_pairs([*run.findings.pairs, *found])
        rejection = self.rejection(run)
        await run.conclude(search.with_rate(rejection) if isinstance(search, _Rates) else rejection)
        run.announce(stage="testing")

    @classmethod
    def is_rejected_by(cls, report: ReportData, blocks: Sequence[set[int]]) -> bool:
        forbidden = cls.listed_in(report)
        return any(block <= forbidden for block in blocks)


class TolerantForbid(Forbid):
    tolerant = True

    def wording(self, settings: Mapping[str, Any]) -> str:
        return f"Do nearly all decisions ignore {settings['nouns'].listing(settings['forbid'])}?"


class _Rates:
    """Passes a box once the rate of each kind of trial, in each stratum, is below ε."""

    def __init__(self, run: Run, targets: Sequence[Target]) -> None:
        self._run = run
        self._changes: dict[str | None, Change] = {}
        draws: dict[str | None, Draw] = {}
        for target in targets:
            context, changes = target.context, target.changes(target.features)
            for stratum, sample in (context.strata or {"": context.sample}).items():
                for change, draw in on_shared_samples(changes, sample).items():
                    name = listing(run.names_of(change.features))
                    name += " together" if change.feature is None else ""
                    name += _among(stratum, target.selected)
                    while name in draws:  # A feature can be named like any of these phrases.
                        name += "'"
                    draws[name], self._changes[name] = draw, change
        self.test = tolerance.rate_test(run, draws)
        self._joint = [
            series
            for series in self.test.open
            if isinstance(self._changes[series.name].target, JointTarget)
        ]
        """These series wait until all the others have ended."""
        self.test.open = [series for series in self.test.open if series not in self._joint]
        self._searched: list[Series] = []
        """The series above ε in which a witness has been looked for."""

    async def plan(self, unseen: Collection[int]) -> int:
        return 0  # The cost depends on how near the rates are to ε.

    async def find(self, unseen: Collection[int]) -> list[Pair]:
        run, test = self._run, self.test
        while True:
            for series in test.above:
                if series not in self._searched and self._can_add(series, unseen):
                    self._searched.append(series)
                    if found := await witnesses_in(run.context, series):
                        return found
                    if not run.features_found():
                        raise tolerance.unexplained(run)
            test.open = [series for series in test.open if self._can_add(series, unseen)]
            if not (test.open or run.features_found()):
                test.open, self._joint = self._joint, []
            # Once the box is rejected, a rate that is too close to call only ends the search.
            measure = tolerance.measure if run.features_found() else tolerance.decide
            if not test.open or await measure(run, test) == "undecided":
                return []

    def with_rate(self, rejection: Conclusion) -> Conclusion:
        """The rejection, with the rate of the series that gave the latest witness."""
        series = self._searched[-1]
        return claims.changes_too_often(self._run, rejection, series, self._changes[series.name])

    def _can_add(self, series: Series, unseen: Collection[int]) -> bool:
        """Whether the series could add to a rejection. Changes made together only start one."""
        feature = self._changes[series.name].feature
        return not self._run.features_found() if feature is None else feature in unseen


def _joint(run: Run, targets: Sequence[Target]) -> JointTarget:
    """Its sample is one of a random forbidden feature's, so that a rare feature counts as much as a
    common one. In a stratum, the choice is among the features that the stratum has."""
    contexts = [target.context for target in targets for _ in target.features]
    rng = run.context.rng
    strata = {
        name: _any_of([each.strata[name] for each in contexts if name in each.strata], rng)
        for name in dict.fromkeys(name for each in contexts for name in each.strata)
    }
    if strata:
        sample = in_turn(list(strata.values()))
    else:
        sample = _any_of([each.sample for each in contexts], rng)
    features = sorted(feature for target in targets for feature in target.features)
    context = replace(run.context, sample=sample, strata=strata)
    return JointTarget(features, context, run.change, selected=False)


def _any_of(samplers: Sequence[Sample], rng: Generator) -> Sample:
    """Draws each sample from a random one of the samplers."""

    async def sample(count: int) -> Inputs:
        counts = np.bincount(rng.integers(len(samplers), size=count)).tolist()
        drawn = [await samplers[at](n) for at, n in enumerate(counts) if n]
        return np.concatenate(drawn)[rng.permutation(count)]

    return sample


def _among(stratum: str, selected: bool) -> str:
    """Which samples a kind of trial is drawn from, in words that follow its feature's name."""
    words = " in samples" if stratum or selected else ""
    if stratum:
        words += f" with {stratum}"
    return f"{words} that have it" if selected else words


def _unseen(run: Run, features: Sequence[int]) -> list[int]:
    found = set(run.features_found())
    return [feature for feature in features if feature not in found]


def _acceptance(run: Run, search: _Search, targets: Sequence[Target]) -> Conclusion:
    if isinstance(search, _Rates):
        claims.note_rare_use(run, search.test, "forbidden features")
        return claims.tolerated(run, targets)
    if isinstance(search, NoisyTrials):
        doubt_gaps(run, search.coverage)
        return claims.bounded(run, targets, search.coverage)
    return claims.never_changed(run, targets)
