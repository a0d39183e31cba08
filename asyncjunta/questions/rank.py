"""Which features matter most, and how few are enough?"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from asyncjunta.questions import claims, tolerance
from asyncjunta.reports.model import Ranked, Rate
from asyncjunta.runs.question import Question
from asyncjunta.runs.run import Run, TrialTally
from asyncjunta.testers.context import Undecided
from asyncjunta.testers.ranking.ranker import Ranker
from asyncjunta.testers.ranking.shortest import Candidate, Shortening, best_k
from asyncjunta.testers.ranking.voting import Tally
from asyncjunta.testers.rate_test import RateTest, Side

_EARLY_WITNESSES = 10


class Rank(Question):
    name = "rank"
    title_of_acceptance = "Ranked"
    tolerant = True

    def recorded(self) -> dict[str, Any]:
        return {"tester": "bisect"}

    def wording(self, settings: Mapping[str, Any]) -> str:
        return f"Which {settings['nouns'].features} matter most, and how few are enough?"

    async def answer(self, run: Run) -> None:
        """Every list that is certified becomes the verdict, so a run that is stopped while it
        tries a shorter one still has an answer."""
        behind_the_verdict: TrialTally | None = None

        async def accept(certified: Candidate) -> None:
            nonlocal behind_the_verdict
            await _accept(run, ranker, certified)
            behind_the_verdict = run.tally

        with _ranking(run) as ranker:
            run.announce(stage="ranking")
            await ranker.open_round()
            try:
                await Shortening(ranker, run.settings.delta, accept).run()
            except Undecided:
                raise tolerance.unexplained(run) from None
            finally:
                run.tally = behind_the_verdict or run.tally


async def _accept(run: Run, ranker: Ranker, certified: Candidate) -> None:
    kept, test = certified.features, certified.test
    if not test:
        run.tally = TrialTally()
    conclusion = claims.ranked(run, len(kept), test is None)
    # An earlier verdict keeps its witnesses until this one replaces it. They include these.
    if not run.findings.conclusion:
        _keep_witnesses(run, ranker, kept)
    await run.conclude(conclusion)
    _keep_witnesses(run, ranker, kept)
    ranker.certified = kept
    if test:
        tolerance.record_rates(run, test, certified.interval)
        tolerance.record_retention(run, test)
    else:
        tolerance.record_no_change(run)


async def answer_with_best(run: Run, k: int) -> None:
    """Drive a tolerant `k`: test the rate that the best k features of a ranking leave."""

    async def decide(kept: Sequence[int], test: RateTest) -> Side:
        _keep_witnesses(run, ranker, kept)
        return await tolerance.decide(run, test)

    with _ranking(run) as ranker:
        run.announce(stage="ranking")
        best = await best_k(ranker, k, run.settings.delta, decide)
        kept, test = best.features, best.test
        if test:
            tolerance.record_rates(run, test)
        else:
            tolerance.record_no_change(run)
        if test and test.above:
            proved = (each for each in ranker.order.features if each in ranker.tally.witnesses)
            others = [each for each in proved if each not in kept]
            if len(kept) < k or not others:
                raise tolerance.unexplained(run)
            _keep_witnesses(run, ranker, [*kept, others[0]])
            await run.conclude(claims.best_not_enough(run, kept, test.worst))
            return
        if test:
            tolerance.record_retention(run, test)
        conclusion = claims.enough(run, len(kept), test is None, k, "chosen")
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
            _record_ranking(run, ranker.tally, ranker.certified)


def _record_ranking(run: Run, tally: Tally, listed: Sequence[int]) -> None:
    if run.settings.noisy:
        run.gate.notice("approximate_shares")
    elif not run.context.strata:
        run.findings.baseline = Rate(*tally.baseline(run.settings.delta), tally.open.trials)
    run.findings.ranking = [
        Ranked(run.space.name(feature), *share)
        for feature, *share in tally.ranking(run.settings.delta, listed)
    ]


def _keep_witnesses(run: Run, ranker: Ranker, features: Sequence[int]) -> None:
    tally = run.tally  # New witnesses would start it afresh, but the test's trials still stand.
    run.keep_pairs([ranker.tally.witnesses[feature] for feature in features])
    run.tally = tally
