"""What the questions about rates share: putting rankings and rates into the report."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from asyncjunta.core.text import count, percent
from asyncjunta.gate.query import Halt
from asyncjunta.options.spelling import OPTION
from asyncjunta.reports.model import Ranked, Rate
from asyncjunta.runs.run import Run, TrialTally
from asyncjunta.testers.ranking import Ranker
from asyncjunta.testers.rates import RateTest, Series
from asyncjunta.testers.tally import Tally

_EARLY_WITNESSES = 10


@contextmanager
def ranking(run: Run) -> Iterator[Ranker]:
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


def keep_witnesses(run: Run, ranker: Ranker, features: Sequence[int]) -> None:
    run.keep_pairs([ranker.tally.witnesses[feature] for feature in features])


def record_rates(
    run: Run, test: RateTest, interval: Callable[[Series], tuple[float, float]] | None = None
) -> None:
    """Report the test's rates, with its own intervals unless others are given."""
    rates = {
        each: Rate(max(0, each.test.mean), *(interval or test.interval)(each), trials, each.name)
        for each in test.series
        if (trials := each.test.trials)
    }
    run.findings.rate = rates.get(test.worst)
    run.findings.rates = list(rates.values()) if len(test.series) > 1 else []


def record_no_change(run: Run) -> None:
    """Report the rate of a list that leaves nothing to change. It is known without a trial."""
    run.findings.rate, run.findings.rates = Rate(0, 0, 0, 0), []


def too_close(run: Run, test: RateTest) -> Halt:
    """Why a test that reached its cap gives no verdict."""
    series = test.worst
    subject = f"For {series.name}, the" if series.name else "The"
    return Halt(
        "too_close",
        f"{subject} rate at which the output changes is too close to {OPTION.epsilon} "
        f"({percent(run.settings.epsilon)}) to tell on which side it is, after "
        f"{count(series.test.trials, 'trial')}. Choose an {OPTION.epsilon} outside its interval.",
    )


def unexplained(run: Run) -> Halt:
    """Why a noisy box whose output changes too often gets no verdict."""
    return Halt(
        "too_close",
        f"The output was not shown to change less than {OPTION.epsilon} "
        f"({percent(run.settings.epsilon)}) of the time, but no further feature could be shown to "
        "matter through the box's noise.",
    )
