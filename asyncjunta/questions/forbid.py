"""Does the box ignore the forbidden features?"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from asyncjunta.core.spelling import OPTION
from asyncjunta.core.text import count, listing, percent
from asyncjunta.errors import UsageError
from asyncjunta.questions import claims
from asyncjunta.questions.barring import PROXIES, Barring
from asyncjunta.questions.options import FORBID_EPSILON
from asyncjunta.questions.run import Conclusion, Run
from asyncjunta.reports.model import Guarantee, ReportData
from asyncjunta.testers.forbidden import find_forbidden, variants_of_a_sample


class Forbid(Barring):
    name = "forbid"

    def defaults(self, given: Mapping[str, Any]) -> dict[str, Any]:
        return {"epsilon": FORBID_EPSILON}

    def wording(self, settings: Mapping[str, Any]) -> str:
        return f"Does the box ignore {listing(settings['forbid'])}?"

    async def answer(self, run: Run) -> None:
        """It goes on after a rejection, so that the report names every forbidden feature in use."""
        forbidden = unseen = self.listed_features(run)
        if not forbidden:
            raise UsageError(f"{OPTION.forbid} names no feature.")
        if constant := [feature for feature in forbidden if not run.source.varies(feature)]:
            raise UsageError(
                f"Cannot test {OPTION.forbid} on {listing(run.names_of(constant))}: it has one "
                "value in all the data, so there is nothing to change it to. Add rows with other "
                "values."
            )
        run.findings.warnings.append(PROXIES)
        trials = left = run.expect(queries_a_trial=1 + variants_of_a_sample(forbidden))
        context = replace(
            run.context,
            on_progress=lambda done, _: run.context.on_progress(trials - left + done, trials),
        )
        while unseen and left:
            found, left = await find_forbidden(context, run.change, unseen, left)
            if found:
                run.keep_pairs([*run.findings.pairs, *found])
                await run.conclude(claims.barred(run, "forbidden"))
                run.announce(stage="testing")
                unseen = [f for f in unseen if all(f != pair.features[0] for pair in found)]
        if unseen == forbidden:
            await run.conclude(_not_seen(run, forbidden, trials))
            return
        if unseen:
            run.findings.warnings.append(_not_seen(run, unseen, trials).reason)
        await self.measure_flips(run)

    @classmethod
    def is_rejected_by(cls, report: ReportData, blocks: Sequence[set[int]]) -> bool:
        forbidden = cls.listed_in(report)
        return any(block <= forbidden for block in blocks)


def _not_seen(run: Run, forbidden: Sequence[int], trials: int) -> Conclusion:
    names, bound = listing(run.names_of(forbidden)), percent(run.settings.epsilon)
    reason = (
        f"Changing {names} never changed the output in {count(trials, 'sample')}, "
        f"so it does so less than {bound} of the time."
    )
    if len(forbidden) == 1:
        action = f"give {names} another of its values in a sample"
        together = ""
    else:
        action = f"give any one of {names} another of its values in a sample"
        together = " The same holds for changing a random two or more of them together."
    claim = (
        f"{claims.confident(run)}: {action}, and the output changes less than {bound} of the "
        f"time.{together} Rarer use can be missed."
    )
    return Conclusion("accept", reason, Guarantee(claim, 1 - run.settings.delta, True))
