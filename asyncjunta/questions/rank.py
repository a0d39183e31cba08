"""Which features matter most, and how few are enough?"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from asyncjunta.questions import claims, rated
from asyncjunta.runs.question import Question
from asyncjunta.runs.run import Run
from asyncjunta.testers.base import Undecided
from asyncjunta.testers.ranking import Ranker
from asyncjunta.testers.shortest import Certified, Shortening


class Rank(Question):
    name = "rank"
    title_of_acceptance = "Ranked"
    tolerant = True

    def recorded(self) -> dict[str, Any]:
        return {"tester": "bisect"}

    def wording(self, settings: Mapping[str, Any]) -> str:
        return "Which features matter most, and how few are enough?"

    async def answer(self, run: Run) -> None:
        """Every list that is certified becomes the verdict, so a run that is stopped while it
        tries a shorter one still has an answer."""
        with rated.ranking(run) as ranker:
            run.announce(stage="ranking")
            await ranker.open_round()
            try:
                await Shortening(ranker, run.settings.delta, partial(_accept, run, ranker)).run()
            except Undecided:
                raise rated.unexplained(run) from None


async def _accept(run: Run, ranker: Ranker, certified: Certified) -> None:
    kept, test = certified.features, certified.test
    conclusion = claims.enough(run, len(kept), test is None, None, "leading")
    if kept:
        caveat = "No shorter list was certified, but one may exist."
        claim = f"{conclusion.guarantee.claim} {caveat}"
        conclusion = replace(conclusion, guarantee=replace(conclusion.guarantee, claim=claim))
    # An earlier verdict keeps its witnesses until this one replaces it. They include these.
    if not run.findings.conclusion:
        rated.keep_witnesses(run, ranker, kept)
    await run.conclude(conclusion)
    rated.keep_witnesses(run, ranker, kept)
    if test:
        rated.record_rates(run, test, certified.interval)
    else:
        rated.record_no_change(run)
