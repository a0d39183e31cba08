"""Which features matter most, and how few are enough?"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

from asyncjunta.questions import claims, tolerance
from asyncjunta.reports.model import Ranked
from asyncjunta.runs.question import Question
from asyncjunta.runs.run import Run, TrialTally
from asyncjunta.testers.context import Undecided
from asyncjunta.testers.ranking.ranker import Ranker
from asyncjunta.testers.ranking.shortest import Certified, Shortening, best_k
from asyncjunta.testers.ranking.voting import Tally

_EARLY_WITNESSES = 10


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
        with _ranking(run) as ranker:
            run.announce(stage="ranking")
            await ranker.open_round()
            try:
                await Shortening(ranker, run.settings.delta, partial(_accept, run, ranker)).run()
            except Undecided:
                raise tolerance.unexplained(run) from None


async def _accept(run: Run, ranker: Ranker, certified: Certified) -> None:
    kept, test = certified.features, certified.test
    conclusion = claims.ranked(run, len(kept), test is None)
    # An earlier verdict keeps its witnesses until this one replaces it. They include these.
    if not run.findings.conclusion:
        _keep_witnesses(run, ranker, kept)
    await run.conclude(conclusion)
    _keep_witnesses(run, ranker, kept)
    if test:
        tolerance.record_rates(run, test, certified.interval)
    else:
        tolerance.record_no_change(run)


async def answer_with_best(run: Run, k: int) -> None:
    """Drive a tolerant `k`: test the rate that the best k features of a ranking leave."""
    with _ranking(run) as ranker:
        run.announce(stage="ranking")
        best = await best_k(ranker, k, run.settings.delta)
        kept, test = best.features, best.test
        if not test:
            tolerance.record_no_change(run)
        elif best.passed:
            tolerance.record_rates(run, test)
        else:
            _keep_witnesses(run, ranker, kept)
            run.announce(stage="testing")
            if await tolerance.decide(run, test) == "above":
                if len(leaders := ranker.leaders(k + 1)) <= k:
                    raise tolerance.unexplained(run)
                _keep_witnesses(run, ranker, leaders)
                await run.conclude(claims.best_not_enough(run, kept, test.worst))
                return
        conclusion = claims.enough(run, len(kept), test is None, k, "leading")
        _keep_witnesses(run, ranker, kept)
        await run.conclude(conclusion)


@contextmanager
def _ranking(run: Run) -> Iterator[Ranker]:
    """A ranker whose ranking goes into the report, however the run ends.

    Confirming a witness costs queries, so before there is a list only the leaders' are confirmed.
    """

    def keep_the_leaders(tally: Tally) -> None:
        votes = tally.open.votes or tally.rounds[-1].votes
        leaders = {feature for feature, _ in votes.most_common(_EARLY_WITNESSES)}
        if new := leaders.intersection(tally.witnesses).difference(run.features_found()):
            run.keep_pairs([*run.findings.pairs, *(tally.witnesses[each] for each in sorted(new))])

    def start_counting() -> None:
        run.tally = TrialTally()
        run.announce(stage="testing")

    ranker = Ranker(run.context, run.settings.epsilon, keep_the_leaders, start_counting)
    try:
        yield ranker
    finally:
        # A tolerant check that ends before the open round has nothing to bound the shares with.
        if ranker.tally.open.votes or ranker.tally.complete:
            _record_ranking(run, ranker.tally)


def _record_ranking(run: Run, tally: Tally) -> None:
    order = tally.order()
    if run.settings.noisy:
        run.findings.warnings.append(
            "The box is noisy, so the shares and their intervals are only approximate. The list "
            "and its bound do not rest on them."
        )
    intervals = tally.intervals(order, run.settings.delta)
    run.findings.ranking = [
        Ranked(run.space.name(feature), float(share), *interval)
        for feature, share, interval in zip(order.features, order.shares, intervals, strict=True)
    ]


def _keep_witnesses(run: Run, ranker: Ranker, features: Sequence[int]) -> None:
    run.keep_pairs([ranker.tally.witnesses[feature] for feature in features])
