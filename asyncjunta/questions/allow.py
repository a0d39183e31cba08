"""Does the box depend on the allowed features only?"""

from collections.abc import Mapping, Sequence
from typing import Any

from asyncjunta.core.text import listing
from asyncjunta.questions import claims
from asyncjunta.questions.at_most import bisection
from asyncjunta.questions.barring import Barring
from asyncjunta.reports.model import ReportData
from asyncjunta.runs.run import Run


class Allow(Barring):
    name = "allow"
    verdict_word = "not allowed"

    def wording(self, settings: Mapping[str, Any]) -> str:
        return f"Does the box depend only on {listing(settings['allow']) or 'nothing'}?"

    def barred(self, run: Run) -> Sequence[int]:
        allowed = set(self.listed_features(run))
        return [feature for feature in range(run.space.size) if feature not in allowed]

    async def prepare(self, run: Run) -> None:
        self.listed_features(run)
        self.note_proxies(run)
        await super().prepare(run)

    async def answer(self, run: Run) -> None:
        allowed = self.listed_features(run)
        found = await bisection(run, 0, given=allowed)
        if found.pairs:
            await run.conclude(self.rejection(run))
            await self.measure_flips(run)
        else:
            await run.conclude(claims.enough(run, len(allowed), found.exhaustive, None, "allowed"))

    @classmethod
    def is_rejected_by(cls, report: ReportData, blocks: Sequence[set[int]]) -> bool:
        allowed = cls.listed_in(report)
        return "allow" in report.settings and any(block.isdisjoint(allowed) for block in blocks)
