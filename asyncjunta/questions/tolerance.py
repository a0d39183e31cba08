"""What the questions that tolerate a rare use share: testing rates, and reporting them.

A tolerant rejection needs the witnesses of the plain check, and also a rate above ε.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from asyncjunta.core.text import count, percent
from asyncjunta.gate.query import Halt
from asyncjunta.options.spelling import OPTION
from asyncjunta.reports.model import Rate, Retention
from asyncjunta.runs.run import Run
from asyncjunta.testers.ranking.guide import Planner
from asyncjunta.testers.ranking.stand_in import StandIn
from asyncjunta.testers.rate_test import RateTest, Series, Side, at_the_cap, in_each_stratum
from asyncjunta.testers.stats.risk import Risks
from asyncjunta.testers.trials import Draw

_FEWEST_TRIALS_OF_AN_OUTPUT = 5


def rate_test(run: Run, draws: Mapping[str | None, Draw]) -> RateTest:
    """A test of these kinds of trial that risks the whole of δ."""
    return RateTest(run.context, draws, run.settings.epsilon, Risks.dividing(run.settings.delta))


async def measure(run: Run, test: RateTest) -> Side:
    """Run the test up to its cap. Its rates go into the report, however the run ends."""
    try:
        return await test.run(partial(at_the_cap, run.settings.epsilon, run.settings.delta))
    finally:
        record_rates(run, test)


async def decide(run: Run, test: RateTest) -> Side:
    """Like `measure`, but a test that reaches its cap ends the run."""
    if (side := await measure(run, test)) == "undecided":
        raise too_close(run, test)
    return side


async def decide_keeping(run: Run, kept: Sequence[int]) -> RateTest:
    """A decided test of the rate that these features leave."""
    stand_in, epsilon = StandIn(run.context), run.settings.epsilon
    context, guides = stand_in.context, await Planner(stand_in, epsilon).guides(kept)
    risks = Risks.dividing(run.settings.delta)
    test = RateTest(context, in_each_stratum(context, kept), epsilon, risks, guides)
    if await decide(run, test) == "below":
        record_retention(run, test)
    return test


def record_rates(
    run: Run, test: RateTest, interval: Callable[[Series], tuple[float, float]] | None = None
) -> None:
    """Report the test's rates, with its own intervals unless others are given."""

    def rate(series: Series) -> Rate:
        low, high = (interval or test.interval)(series)
        trials, asked = series.test.trials, series.asked
        skipped = asked < trials
        return Rate(
            max(0, series.test.mean), low, high, trials, series.name, asked if skipped else None
        )

    rates = {each: rate(each) for each in test.series if each.asked}
    run.findings.rate = rates.get(test.worst)
    run.findings.rates = list(rates.values()) if len(test.series) > 1 else []


def record_retention(run: Run, test: RateTest) -> None:
    """Report about how much of each output is kept by the list that has passed this test."""
    # The sample of a trial that changes nothing is never asked, which would skew the frequencies.
    skewed = run.tally.moved < 0.9 * run.tally.trials
    if run.context.strata or run.settings.noisy or skewed:
        run.findings.retention = []
        return
    (series,), sampled = test.series, run.samples.outputs()
    expected = {
        answer: series.test.trials * n / sampled.total() for answer, n in sampled.most_common()
    }
    run.findings.retention = [
        Retention(
            run.gate.decisions[answer], float(np.clip(1 - series.lost[answer] / trials, 0, 1))
        )
        for answer, trials in expected.items()
        if trials >= _FEWEST_TRIALS_OF_AN_OUTPUT
    ]


def record_no_change(run: Run) -> None:
    """Report the rate of a list that leaves nothing to change. It is known without a trial."""
    run.findings.rate, run.findings.rates = Rate(0, 0, 0, 0), []
    run.findings.retention = []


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
        f"The output was not established to change less than {OPTION.epsilon} "
        f"({percent(run.settings.epsilon)}) of the time, but no further feature was seen to "
        "matter through the box's noise.",
    )
