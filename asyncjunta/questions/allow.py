"""Does the box depend on the allowed features only?"""

from collections.abc import Mapping, Sequence
from typing import Any

from asyncjunta.questions import claims, tolerance
from asyncjunta.questions.at_most import bisection
from asyncjunta.questions.barring import Barring
from asyncjunta.reports.model import ReportData
from asyncjunta.runs.run import Run
from asyncjunta.testers.noise.screen import Screened, screen
from asyncjunta.testers.ranking.voting import witnesses_in
from asyncjunta.testers.rate_test import Series
from asyncjunta.testers.trials import keeping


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
        shifts = None
        if run.settings.noisy and not (found.pairs or found.exhaustive):
            shifts = await self._bound_shifts(run, allowed)
        if run.findings.pairs:
            await run.conclude(self.rejection(run))
            await self.measure_flips(run)
        else:
            await run.conclude(
                claims.enough(run, len(allowed), found.exhaustive, None, "allowed", shifts)
            )

    async def _bound_shifts(self, run: Run, allowed: Sequence[int]) -> Screened:
        """A noisy trial's score hardly sees a steady bias, so that needs a test of its own."""
        run.announce(stage="bounding shifts")
        context, settings = run.context, run.settings
        draws = [keeping(context, allowed, sample) for sample in context.samplers]
        shifts = await screen(context, draws, self.barred(run), settings.epsilon, settings.delta)
        run.keep_pairs(shifts.found)
        return shifts

    @classmethod
    def is_rejected_by(cls, report: ReportData, blocks: Sequence[set[int]]) -> bool:
        allowed = cls.listed_in(report)
        return "allow" in report.settings and any(block.isdisjoint(allowed) for block in blocks)


class TolerantAllow(Allow):
    tolerant = True

    def recorded(self) -> dict[str, Any]:
        return super().recorded() | {"tolerant": True}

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


def _allowed(settings: Mapping[str, Any]) -> str:
    return str(settings["nouns"].listing(settings["allow"])) if settings["allow"] else "nothing"
