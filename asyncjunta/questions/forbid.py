"""Does the box ignore the forbidden features?"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from asyncjunta.core.text import count, listing, percent
from asyncjunta.errors import UsageError
from asyncjunta.options.questions import FORBID_EPSILON, NOISY_FORBID_EPSILON
from asyncjunta.options.spelling import OPTION
from asyncjunta.questions import claims
from asyncjunta.questions.barring import Barring, by_samples
from asyncjunta.reports.model import ReportData
from asyncjunta.runs.run import Conclusion, Run
from asyncjunta.testers.base import Pair, Undecided, trials_needed
from asyncjunta.testers.context import TesterContext
from asyncjunta.testers.forbidden import ChangeFeature, find_forbidden, variants_of_a_sample
from asyncjunta.testers.noise import Repeats
from asyncjunta.testers.noisy_forbidden import NoisyForbidden
from asyncjunta.testers.shifts import MOST_SINGLE_VALUES, RANGES, Bands

_SCOPES_SHOWN = 8


@dataclass(frozen=True)
class Target:
    """Forbidden features that are tried on the same samples."""

    features: Sequence[int]
    context: TesterContext
    change: ChangeFeature
    selected: bool
    """Whether its samples are only those that have its features."""


class Forbid(Barring):
    name = "forbid"
    verdict_word = "forbidden"

    def defaults(self, given: Mapping[str, Any]) -> dict[str, Any]:
        return {"epsilon": NOISY_FORBID_EPSILON if given.get("noisy") else FORBID_EPSILON}

    def wording(self, settings: Mapping[str, Any]) -> str:
        return f"Does the box ignore {listing(settings['forbid'])}?"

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
        self.note_proxies(run)
        self.targets = [
            Target(
                features,
                await run.context_over(source, listing(run.names_of(features))),
                partial(run.change, source=source),
                selected=source is not run.source,
            )
            for source, features in by_samples(run, forbidden).items()
        ]

    async def answer(self, run: Run) -> None:
        """It goes on after a rejection, so that the report names every forbidden feature in use."""
        await self._test_own_case(run)
        if run.repeats:
            bands = await self._test_noisy(run, run.repeats)
            passed = partial(_bounded, run, bands)
        else:
            await self._test(run)
            passed = partial(_never_changed, run)
        unseen = _unseen(run, _features_of(self.targets))
        if not run.features_found():
            await run.conclude(passed(self.targets))
            return
        if unseen:
            run.findings.warnings.append(passed([replace(self.targets[0], features=unseen)]).reason)
        await self.measure_flips(run)

    async def _test_own_case(self, run: Run) -> None:
        forbidden = _features_of(self.targets)
        while found := await run.own_case.among(_unseen(run, forbidden)):
            await self._reject(run, found)

    async def _test(self, run: Run) -> None:
        each = trials_needed(run.settings.epsilon, run.settings.delta)
        queries = (
            t.context.stratum_count * (1 + variants_of_a_sample(t.features)) for t in self.targets
        )
        run.announce(expected=each * sum(queries))
        for target in self.targets:
            unseen = _unseen(run, target.features)
            done, trials = 0, each * target.context.stratum_count
            while unseen and done < trials:
                found, done = await find_forbidden(
                    target.context, target.change, unseen, done, trials
                )
                if found:
                    await self._reject(run, found)
                    unseen = _unseen(run, unseen)

    async def _test_noisy(self, run: Run, repeats: Repeats) -> list[Bands]:
        epsilon, delta = run.settings.epsilon, run.settings.delta
        tests: list[tuple[NoisyForbidden, Sequence[int], Bands | None]] = []
        trials = 0
        for target in self.targets:
            tester = NoisyForbidden(target.context, repeats, target.change, epsilon, delta)
            for feature in _unseen(run, target.features):
                bands = await tester.bands(feature)
                tests.append((tester, [feature], bands))
                trials += target.context.stratum_count * max(2, len(bands.compared)) // 2
            if len(target.features) > 1:
                tests.append((tester, target.features, None))
                trials += target.context.stratum_count
        run.announce(expected=2 * trials * trials_needed(epsilon, delta))
        undecided = None
        for tester, features, compared in tests:
            if not compared and (run.findings.pairs or undecided):
                continue  # Changes made together only serve a pass.
            try:
                if found := await tester.test(features, compared):
                    await self._reject(run, [found])
            except Undecided as error:  # Another feature may still be plain to see.
                undecided = error
        if undecided:
            raise undecided
        return [bands for _, _, bands in tests if bands]

    async def _reject(self, run: Run, found: Sequence[Pair]) -> None:
        run.keep_pairs([*run.findings.pairs, *found])
        await run.conclude(self.rejection(run))
        run.announce(stage="testing")

    @classmethod
    def is_rejected_by(cls, report: ReportData, blocks: Sequence[set[int]]) -> bool:
        forbidden = cls.listed_in(report)
        return any(block <= forbidden for block in blocks)


def _features_of(targets: Sequence[Target]) -> list[int]:
    return [feature for target in targets for feature in target.features]


def _unseen(run: Run, features: Sequence[int]) -> list[int]:
    found = set(run.features_found())
    return [feature for feature in features if feature not in found]


def action(run: Run, targets: Sequence[Target]) -> str:
    """What a trial does, as an instruction."""
    names = run.names_of(_features_of(targets))
    return run.source.change_of(names[0] if len(names) == 1 else f"any one of {listing(names)}")


def what_was_tried(run: Run, targets: Sequence[Target]) -> str:
    """Sentences, each after a space, on changes made together and on the values that were tried."""
    said = []
    if len(targets) == 1 and len(targets[0].features) > 1:
        said.append("The same holds for changing a random two or more of them together.")
    elif len(targets) > 1:
        said.append("They were not changed together.")
    scopes = (run.source.scope(feature) for feature in _features_of(targets))
    said += list(dict.fromkeys(filter(None, scopes)))[:_SCOPES_SHOWN]
    return "".join(f" {sentence}" for sentence in said) + run.own_case.account()


def _names(run: Run, targets: Sequence[Target]) -> str:
    """Features that have different samples are never changed together."""
    names = listing(run.names_of(_features_of(targets)))
    return names if len(targets) == 1 else f"any one of {names}"


def _never_changed(run: Run, targets: Sequence[Target]) -> Conclusion:
    trials = trials_needed(run.settings.epsilon, run.settings.delta)
    that_have_it = " that have it" if any(target.selected for target in targets) else ""
    reason = (
        f"Changing {_names(run, targets)} never changed the output in "
        f"{count(trials * targets[0].context.stratum_count, 'sample')}{that_have_it}, "
        "so it does so less than "
        f"{percent(run.settings.epsilon)} of the time."
    )
    claim = (
        f"{claims.confident(run)}: {action(run, targets)}, and {claims.changes_less(run)}."
        f"{what_was_tried(run, targets)}{claims.tried(run)} Rarer use can be missed."
    )
    return claims.acceptance(run, reason, claim)


def _bounded(run: Run, bands: Sequence[Bands], targets: Sequence[Target]) -> Conclusion:
    bound = percent(run.settings.epsilon)
    between, ranges = "any one value and the others", ""
    if not all(each.single_values for each in bands):
        between = "any one range of values and the others"
        ranges = (
            f" A feature with more than {MOST_SINGLE_VALUES} values has {RANGES} sorted ranges, "
            "within which shifts can cancel out."
        )
    shifts = f"each output's share shifts by less than {bound} between {between}"
    reason = (
        f"Changing {_names(run, targets)} changes the output less than {bound} of the time beyond "
        f"the box's own noise, and {shifts}."
    )
    claim = (
        f"{claims.confident(run)}: {action(run, targets)}, and {claims.changes_less(run)}."
        f"{what_was_tried(run, targets)} Also, on the same samples, {shifts}.{ranges}"
        f"{claims.tried(run)} Smaller effects can be missed."
    )
    return claims.acceptance(run, reason, claim)
