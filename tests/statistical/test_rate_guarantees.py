"""The claims about rates, against rates that are known exactly.

The box is the parity of bits that are each 1 with their own probability. A donor's value for such
a bit differs with probability 2q(1-q), and the output changes if an odd number of them differ.
"""

import itertools
import math

import numpy as np
import pytest
from scipy.stats import binom, binomtest
from support import Box, parity

from asyncjunta import Bits, Source, check, rank
from asyncjunta.testers.stats.betting import MeanTest

pytestmark = pytest.mark.slow

EPSILON, DELTA = 0.3, 0.2
JUST_ABOVE = 0.302
RUNS = 160
OPTIONS = {"epsilon": EPSILON, "delta": DELTA, "flip_samples": 0}


def bias_for(rate):
    return (1 - math.sqrt(1 - 2 * rate)) / 2


def rate_without(kept, rates):
    left = [rate for bit, rate in enumerate(rates) if str(bit) not in kept]
    return (1 - math.prod(1 - 2 * rate for rate in left)) / 2


def within(failures, runs, chance):
    """Whether so many failures are compatible with at most this chance, by the exact test."""
    return binomtest(failures, runs, chance, alternative="greater").pvalue > 0.001


def test_so_many_runs_catch_twice_the_promised_error():
    tolerated = max(failures for failures in range(RUNS) if within(failures, RUNS, DELTA))
    assert binom.cdf(tolerated, RUNS, 2 * DELTA) < 0.02


class Coins(Bits):
    """Biased bits whose donors are biased in the same way."""

    donors = Source.donors


def bits(rates):
    return Coins(len(rates), bias=[bias_for(rate) for rate in rates])


async def allowing(seed):
    rates = [0.5, JUST_ABOVE]
    report = await check(
        Box(parity(0, 1)), bits(rates), allow="0", tolerant=True, seed=seed, **OPTIONS
    )
    return report, JUST_ABOVE


async def forbidding(seed):
    """Changing bit 1 changes the output exactly when bit 0 is set."""
    box, inputs = Box(lambda x: x[:, 0] & x[:, 1]), Bits(2, bias=JUST_ABOVE)
    return await check(box, inputs, forbid="1", tolerant=True, seed=seed, **OPTIONS), JUST_ABOVE


async def keeping_one(seed):
    rates = [JUST_ABOVE, JUST_ABOVE]
    report = await check(Box(parity(0, 1)), bits(rates), k=1, tolerant=True, seed=seed, **OPTIONS)
    return report, JUST_ABOVE


async def ranking(seed):
    """Each shorter list leaves a little more, and four left out are just too many."""
    rates = [0.5, *[(1 - (1 - 2 * JUST_ABOVE) ** (1 / 4)) / 2] * 6]
    report = await rank(
        Box(parity(*range(7))), bits(rates), epsilon=EPSILON, delta=DELTA, seed=seed
    )
    return report, rate_without(report.features, rates)


async def mistakes(question, runs):
    """How many acceptances were wrong, and how many intervals missed the rate."""
    wrong = missed = 0
    for seed in range(runs):
        report, rate = await question(seed)
        wrong += report.verdict == "accept" and rate >= EPSILON
        missed += not report.rate.low <= rate <= report.rate.high
    return wrong, missed


@pytest.mark.parametrize("question", [allowing, forbidding, keeping_one, ranking])
async def test_wrong_acceptances_and_missed_intervals_stay_within_delta(question):
    wrong, missed = await mistakes(question, RUNS)
    assert within(wrong, RUNS, DELTA)
    assert within(missed, RUNS, DELTA)


@pytest.mark.parametrize(
    ("question", "level", "risk"),
    [(allowing, 1, 5), (forbidding, 1.2, 1), (keeping_one, 1.2, 1), (ranking, 1.4, 1)],
)
async def test_that_check_fails_when_the_threshold_is_weakened(monkeypatch, question, level, risk):
    runs = 60
    below = MeanTest.below
    monkeypatch.setattr(MeanTest, "below", lambda test, m, r: below(test, m * level, r * risk))
    wrong, _ = await mistakes(question, runs)
    assert not within(wrong, runs, DELTA)


@pytest.mark.parametrize(
    ("function", "inputs", "question"),
    [
        (parity(0), bits([0.0502]), {"k": 0}),
        (parity(0, 1), bits([0.5, 0.0502, 0.5]), {"allow": "0"}),
        (lambda x: x[:, 0] & x[:, 1], Bits(2, bias=0.0502), {"forbid": "1"}),
    ],
    ids=["k", "allow", "forbid"],
)
@pytest.mark.parametrize("risked", [DELTA, 2 * DELTA])
async def test_a_plain_check_keeps_delta_and_one_that_risks_twice_as_much_is_caught(
    function, inputs, question, risked
):
    options = question | {"epsilon": 0.05, "delta": risked, "flip_samples": 0}
    reports = [await check(Box(function), inputs, seed=seed, **options) for seed in range(RUNS)]
    assert within(sum(map(bool, reports)), RUNS, DELTA) == (risked == DELTA)


async def test_a_rate_just_below_epsilon_is_seldom_rejected():
    inputs, verdicts = bits([0.5, EPSILON - 0.002]), []
    for seed in range(30):
        report = await check(
            Box(parity(0, 1)), inputs, allow="0", tolerant=True, seed=seed, **OPTIONS
        )
        verdicts.append(report.verdict)
    assert within(verdicts.count("reject"), len(verdicts), DELTA / 10)


def exact_shares(rates):
    """A parity changes when an odd number of its bits do. Those bits play the same part, so each
    is as likely to get the vote as any other, however the search works."""
    votes = np.zeros(len(rates))
    for changed in map(np.array, itertools.product([0, 1], repeat=len(rates))):
        if changed.sum() % 2:
            votes += np.where(changed, rates, 1 - rates).prod() * changed / changed.sum()
    return votes / votes.sum()


async def test_the_shares_intervals_cover_and_their_estimates_are_near():
    rates = np.array([0.45, 0.3, 0.2, 0.1])
    shares, misses, errors, widths = exact_shares(rates), np.zeros(4, int), [], []
    for seed in range(RUNS):
        report = await rank(
            Box(parity(0, 1, 2, 3)), bits(rates), epsilon=EPSILON, delta=DELTA, seed=seed
        )
        for each in report.ranking:
            share = shares[int(each.feature)]
            misses[int(each.feature)] += not each.low <= share <= each.high
            errors.append(abs(each.share - share))
            widths.append(each.high - each.low)
    assert len(errors) > 0.95 * 4 * RUNS
    assert all(within(int(each), RUNS, DELTA) for each in misses)
    assert np.mean(errors) < 0.05
    assert np.mean(widths) < 0.3  # Intervals from 0 to 1 would cover too.
