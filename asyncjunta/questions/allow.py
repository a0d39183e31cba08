"""Does the box depend on the allowed features only?"""

from collections.abc import Mapping, Sequence
from typing import Any

from anyio.lowlevel import checkpoint

from asyncjunta.errors import UsageError
from asyncjunta.questions import claims, tolerance
from asyncjunta.questions.at_most import bisection
from asyncjunta.questions.barring import Barring, doubt_gaps, target_of
from asyncjunta.reports.model import ReportData
from asyncjunta.runs.run import Run
from asyncjunta.testers.context import Pair
from asyncjunta.testers.forbidden import NoisyTrials, Target
from asyncjunta.testers.noise.screen import screen, varying_most
from asyncjunta.testers.noise.shifts import PILOT, Bands, Coverage, choose_bands
from asyncjunta.testers.ranking.voting import witnesses_in
from asyncjunta.testers.rate_test import Series
from asyncjunta.testers.trials import keeping

RAREST_BAND = 0.05
"""The trials that change all barred features compare the bands that this fraction of them enter or
leave. A feature with a rarer value gets trials of its own."""
MOST_ALONE = 20
"""If more features than this need trials of their own, none gets them, and the report says so."""


class Allow(Barring):
    name = "allow"
    verdict_word = "not allowed"

    def wording(self, settings: Mapping[str, Any]) -> str:
        return f"Does the {settings['nouns'].box} depend only on {_allowed(settings)}?"

    def barred(self, run: Run) -> Sequence[int]:
        allowed = set(self.listed_features(run))
        return [feature for feature in range(run.space.size) if feature not in allowed]

    async def prepare(self, run: Run) -> None:
        self.listed_features(run)  # An unknown name is refused before any query is spent.
        await super().prepare(run)

    async def answer(self, run: Run) -> None:
        allowed = self.listed_features(run)
        found = await bisection(run, 0, given=allowed)
        coverage = Coverage()
        if run.settings.noisy and not (found.pairs or found.exhaustive):
            # A noisy trial's score hardly sees a steady bias, so that needs a test of its own.
            run.announce(stage="bounding shifts")
            run.keep_pairs(
                await self._screen(run, allowed, coverage) or await _change_alone(run, coverage)
            )
        if run.findings.pairs:
            await run.conclude(self.rejection(run))
            await self.measure_flips(run)
        else:
            doubt_gaps(run, coverage)
            await run.conclude(
                claims.enough(run, len(allowed), found.exhaustive, None, "allowed", coverage)
            )

    async def _screen(self, run: Run, allowed: Sequence[int], coverage: Coverage) -> list[Pair]:
        """Bound the shifts of the common values, on trials that change all barred features."""
        context, epsilon, delta = run.context, run.settings.epsilon, run.settings.delta
        features = sorted({*self.barred(run)} - {*context.constant})
        for sample in context.samplers:
            draw = keeping(context, allowed, sample)
            watched = await varying_most(context, draw, features)
            bands = await choose_bands(context, draw, watched, rarest=RAREST_BAND)
            if found := await screen(context, draw, bands, epsilon, delta, coverage):
                return found
            coverage.left_out |= {*features} - bands.keys()
            for feature in sorted(bands.keys() - coverage.left_out):
                if await _has_other_values(run, feature, bands[feature]):
                    coverage.left_out.add(feature)
        return []

    @classmethod
    def is_rejected_by(cls, report: ReportData, blocks: Sequence[set[int]]) -> bool:
        allowed = cls.listed_in(report)
        return "allow" in report.settings and any(block.isdisjoint(allowed) for block in blocks)


class TolerantAllow(Allow):
    tolerant = True

    def wording(self, settings: Mapping[str, Any]) -> str:
        return f"Do nearly all decisions depend only on {_allowed(settings)}?"

    async def answer(self, run: Run) -> None:
        allowed = self.listed_features(run)
        exhaustive = run.context.leaves_nothing(allowed)
        if exhaustive:
            tolerance.record_no_change(run)
        else:
            test = await tolerance.decide_keeping(run, allowed)
            if test.above:
                await self._reject(run, test.worst)
                return
            claims.note_rare_use(run, test, "features that are not allowed")
        await run.conclude(claims.enough(run, len(allowed), exhaustive, None, "allowed"))

    async def _reject(self, run: Run, series: Series) -> None:
        if not (found := await witnesses_in(run.context, series)):
            raise tolerance.unexplained(run)
        run.keep_pairs(found)
        await run.conclude(claims.allowed_not_enough(run, self.rejection(run), series))
        await self.measure_flips(run)


async def _has_other_values(run: Run, feature: int, bands: Bands) -> bool:
    """Whether the feature has a value that is in no band, since the pilot never met it."""
    if not bands.single_values:
        return False
    await checkpoint()
    space, drawn = run.space, await run.source.variety(feature, PILOT, run.context.rng)
    # Showing a value is slow, so each different one is shown only once.
    keys = space.keys(space.splice(drawn[0], drawn, [feature]))
    different = dict(zip(keys, drawn, strict=True)).values()
    return any(bands.of(space.show(space.value(x), feature)) is None for x in different)


async def _change_alone(run: Run, coverage: Coverage) -> list[Pair]:
    """Test the features that the screen left out one by one, as `forbid` does."""
    if len(coverage.left_out) > MOST_ALONE:
        return []
    alone = [feature for feature in sorted(coverage.left_out) if await _can_change(run, feature)]
    coverage.alone = alone
    coverage.left_out -= {*alone}
    targets = []
    for feature in alone:
        if (source := run.source.holding(feature)) is run.source:
            targets.append(Target([feature], run.context, run.change, selected=False))
        else:
            targets.append(await target_of(run, source, [feature]))
    trials = NoisyTrials(targets, run.settings.epsilon, run.settings.delta, coverage)
    await trials.plan(alone)
    return await trials.find(alone)


async def _can_change(run: Run, feature: int) -> bool:
    """A source that cannot list its values finds out only by trying that it has no other."""
    if not run.source.varies(feature):
        return False
    source = run.source.holding(feature)
    sample = await source.sample(1, run.context.rng)
    try:
        await run.change(sample, feature, source)
    except UsageError:
        return False
    return True


def _allowed(settings: Mapping[str, Any]) -> str:
    return str(settings["nouns"].listing(settings["allow"])) if settings["allow"] else "nothing"
