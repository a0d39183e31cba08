"""Does the box depend on the allowed features only?"""

from collections.abc import Mapping, Sequence
from typing import Any

from asyncjunta.core.text import listing
from asyncjunta.questions import claims
from asyncjunta.questions.barring import PROXIES, Barring
from asyncjunta.questions.run import Run
from asyncjunta.reports.model import ReportData
from asyncjunta.testers.bisect import bisect


class Allow(Barring):
    name = "allow"

    def wording(self, settings: Mapping[str, Any]) -> str:
        return f"Does the box depend only on {listing(settings['allow']) or 'nothing'}?"

    async def answer(self, run: Run) -> None:
        allowed = self.listed_features(run)
        run.findings.warnings.append(PROXIES)
        run.expect(queries_a_trial=2)
        epsilon, delta = run.settings.epsilon, run.settings.delta
        found = await bisect(run.context, k=0, epsilon=epsilon, delta=delta, given=allowed)
        if found.pairs:
            await run.conclude(claims.barred(run, "not allowed"))
            await self.measure_flips(run)
        else:
            await run.conclude(claims.enough(run, len(allowed), found.exhaustive, None, "allowed"))

    @classmethod
    def is_rejected_by(cls, report: ReportData, blocks: Sequence[set[int]]) -> bool:
        allowed = cls.listed_in(report)
        return "allow" in report.settings and any(block.isdisjoint(allowed) for block in blocks)
