"""The checks that let a box do, less than ε of the time, what the plain ones forbid.

A rejection needs the witnesses of the plain check, and also a rate that is shown to be above ε.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from asyncjunta.core.text import count, listing, percent
from asyncjunta.errors import UsageError
from asyncjunta.options.questions import CheckOptions
from asyncjunta.options.spelling import OPTION
from asyncjunta.questions import claims, rated
from asyncjunta.questions.allow import Allow
from asyncjunta.questions.at_most import AtMost
from asyncjunta.questions.forbid import Forbid, action, what_was_tried
from asyncjunta.reports.model import Guarantee
from asyncjunta.runs.run import Conclusion, Run
from asyncjunta.testers.rates import Draw, RateTest, Risks, Series, Side, in_each_stratum
from asyncjunta.testers.tolerant import at_the_cap, best_k, changing, witnesses_in


class TolerantAtMost(AtMost):
    tolerant = True

    def __init__(self, options: CheckOptions) -> None:
        if options.tester != "bisect":
            raise UsageError(f"{OPTION.tolerant} works only with the {OPTION.tester} bisect.")
        super().__init__(options)

    def recorded(self) -> dict[str, Any]:
        return super().recorded() | {"tolerant": True}

    def wording(self, settings: Mapping[str, Any]) -> str:
        verb = "Is" if settings["k"] == 1 else "Are"
        return f"{verb} {count(settings['k'], 'feature')} enough for nearly all decisions?"

    async def answer(self, run: Run) -> None:
        k = self._options.given["k"]
        with rated.ranking(run) as ranker:
            run.announce(stage="ranking")
            best = await best_k(ranker, k, run.settings.delta)
            kept, test = best.features, best.test
            if not test:
                rated.record_no_change(run)
            elif best.passed:
                rated.record_rates(run, test)
            else:
                rated.keep_witnesses(run, ranker, kept)
                run.announce(stage="testing")
                if await _decide(run, test) == "above":
                    if len(leaders := ranker.leaders(k + 1)) <= k:
                        raise rated.unexplained(run)
                    rated.keep_witnesses(run, ranker, leaders)
                    await run.conclude(_not_enough(run, kept, test.worst))
                    return
            conclusion = claims.enough(run, len(kept), test is None, k, "leading")
            rated.keep_witnesses(run, ranker, kept)
            await run.conclude(conclusion)


class TolerantAllow(Allow):
    tolerant = True

    def recorded(self) -> dict[str, Any]:
        return super().recorded() | {"tolerant": True}

    def wording(self, settings: Mapping[str, Any]) -> str:
        return f"Do nearly all decisions depend only on {listing(settings['allow']) or 'nothing'}?"

    async def answer(self, run: Run) -> None:
        allowed = self.listed_features(run)
        exhaustive = run.context.leaves_nothing(allowed)
        if exhaustive:
            rated.record_no_change(run)
        else:
            test = _test_of(run, in_each_stratum(run.context, allowed))
            if await _decide(run, test) == "above":
                action = f"take all but the allowed features of a sample from {run.source.donor}"
                await _reject(run, test.worst, action, self.verdict_word)
                await self.measure_flips(run)
                return
            _note_rare_use(run, test, "features that are not allowed")
        await run.conclude(claims.enough(run, len(allowed), exhaustive, None, "allowed"))


class TolerantForbid(Forbid):
    tolerant = True

    def recorded(self) -> dict[str, Any]:
        return super().recorded() | {"tolerant": True}

    def wording(self, settings: Mapping[str, Any]) -> str:
        return f"Do nearly all decisions ignore {listing(settings['forbid'])}?"

    async def answer(self, run: Run) -> None:
        """It goes on after a rejection, so that the report names every feature that is over ε."""
        draws, changed = self._draws(run)
        test = _test_of(run, draws)
        if await _decide(run, test) == "below":
            _note_rare_use(run, test, "forbidden features")
            await run.conclude(self._acceptance(run))
            return
        while True:
            for series in test.above:
                if not _is_settled(run, feature := changed[series.name]):
                    what = "a random two or more of the forbidden features"
                    what = what if feature is None else run.space.name(feature)
                    await _reject(run, series, run.source.change_of(what), self.verdict_word)
            test.open = [each for each in test.open if not _is_settled(run, changed[each.name])]
            if not test.open or await _measure(run, test) == "undecided":
                break
        await self.measure_flips(run)

    def _draws(self, run: Run) -> tuple[dict[str | None, Draw], dict[str | None, int | None]]:
        """The kinds of trial by name, and the feature that each changes, if it is a single one."""
        draws: dict[str | None, Draw] = {}
        changed: dict[str | None, int | None] = {}
        for target in self.targets:
            context, features = target.context, target.features
            for stratum, sample in (context.strata or {"": context.sample}).items():
                for feature, draw in changing(context, sample, target.change, features).items():
                    name = listing(run.names_of(features if feature is None else [feature]))
                    name += " together" if feature is None else ""
                    name += _among(stratum, target.selected)
                    while name in draws:  # A feature can be named like any of these phrases.
                        name += "'"
                    draws[name], changed[name] = draw, feature
        return draws, changed

    def _acceptance(self, run: Run) -> Conclusion:
        names = listing(run.names_of(self.listed_features(run)))
        claim = (
            f"{claims.confident(run)}: {action(run, self.targets)}, and {claims.changes_less(run)}."
            f"{what_was_tried(run, self.targets)}{claims.tried(run)} Rarer use is tolerated."
        )
        if run.settings.noisy:
            claim += (
                " A shift in an output's share is not bounded, and can be much larger. Without "
                f"{OPTION.tolerant} it is."
            )
        reason = f"If {names} is changed, {claims.changes_less(run)}."
        if len(self.listed_features(run)) > 1:
            reason = f"If any of {names} is changed, {claims.changes_less(run)}."
        return claims.acceptance(run, reason, claim)


def _among(stratum: str, selected: bool) -> str:
    """Which samples a kind of trial is drawn from, in words that follow its feature's name."""
    words = " in samples" if stratum or selected else ""
    if stratum:
        words += f" with {stratum}"
    return f"{words} that have it" if selected else words


def _is_settled(run: Run, feature: int | None) -> bool:
    """Whether trials that change this feature, or several, could add nothing to a rejection."""
    found = run.features_found()
    return bool(found) if feature is None else feature in found


def _test_of(run: Run, draws: Mapping[str | None, Draw]) -> RateTest:
    return RateTest(run.context, draws, run.settings.epsilon, Risks.sharing(run.settings.delta))


async def _measure(run: Run, test: RateTest) -> Side:
    """Run the test up to its cap. Its rates go into the report, however the run ends."""
    try:
        return await test.run(partial(at_the_cap, run.settings.epsilon, run.settings.delta))
    finally:
        rated.record_rates(run, test)


async def _decide(run: Run, test: RateTest) -> Side:
    """Like `_measure`, but a test that reaches its cap ends the run."""
    if (side := await _measure(run, test)) == "undecided":
        raise rated.too_close(run, test)
    return side


async def _reject(run: Run, series: Series, action: str, why: str) -> None:
    """Find a witness in trials that differ too often, and conclude with their rate."""
    known = run.features_found()
    found = await witnesses_in(run.context, series)
    if not (found or known):
        raise rated.unexplained(run)
    run.keep_pairs([*run.findings.pairs, *(p for p in found if p.features[0] not in known)])
    conclusion = claims.barred(run, why)
    reason = f"{conclusion.reason} {_sentence(_too_often(run, series))}."
    await run.conclude(Conclusion("reject", reason, _above(run, series, action, conclusion)))


def _not_enough(run: Run, kept: Sequence[int], series: Series) -> Conclusion:
    k, donor = len(kept), run.source.donor
    proved = claims.too_many(run, k)
    if not k:
        reason = f"{proved.reason} {_sentence(_too_often(run, series))}."
        action = f"take all features of a sample from {donor}"
        return Conclusion("reject", reason, _above(run, series, action, proved))
    best = "The best feature found is" if k == 1 else f"The best {k:,} features found are"
    reason = f"{best} not enough: {_too_often(run, series)}."
    action = f"keep {listing(run.names_of(kept))} of a sample, take all others from {donor}"
    guarantee = _above(run, series, action, proved)
    claim = f"{guarantee.claim} Another choice of {count(k, 'feature')} may do better."
    return Conclusion("reject", reason, replace(guarantee, claim=claim))


def _too_often(run: Run, series: Series) -> str:
    """It names the feature or the stratum, since the rate may be far lower for the rest."""
    where = f"for {series.name}, " if series.name else ""
    beyond = ", its own noise aside" if run.settings.noisy else ""
    return (
        f"{where}the output changes more than {percent(run.settings.epsilon)} of the time{beyond}"
    )


def _sentence(clause: str) -> str:
    return clause[0].upper() + clause[1:]


def _above(run: Run, series: Series, action: str, proved: Conclusion) -> Guarantee:
    """The claim of a rejection: a rate above ε, followed by what the witnesses have `proved`."""
    claim = f"{claims.confident(run)}: {action}, and {_too_often(run, series)}."
    confidence = proved.guarantee.confidence - run.settings.delta
    return Guarantee(f"{claim} {proved.guarantee.claim}", confidence, proved.guarantee.proved)


def _note_rare_use(run: Run, test: RateTest, features: str) -> None:
    """An acceptance must not hide that the box was seen to do what the plain check rejects."""
    changes = round(sum(series.test.total for series in test.series))
    if changes and not run.settings.noisy:
        run.findings.warnings.append(
            f"The box does use {features}: they changed the output in {count(changes, 'trial')}. "
            f"For a witness, leave out {OPTION.tolerant}."
        )
