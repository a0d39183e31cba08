"""The claims about rates, against rates that are known exactly.

The box is the parity of bits that are each 1 with their own probability. A donor's value for such
a bit differs with probability 2q(1-q), and the output changes if an odd number of them differ.
"""

import itertools
import math

import numpy as np
import pytest
from scipy.stats import binomtest
from support import Box, parity

from asyncjunta import Bits, Source, check, rank
from asyncjunta.testers.stats.betting import MeanTest

pytestmark = pytest.mark.slow

EPSILON, DELTA = 0.3, 0.2
JUST_ABOVE = 0.302
OPTIONS = {"epsilon": EPSILON, "delta": DELTA, "flip_samples": 0}


def bias_for(rate):
    return (1 - math.sqrt(1 - 2 * rate)) / 2


def rate_without(kept, rates):
    left = [rate for bit, rate in enumerate(rates) if str(bit) not in kept]
    return (1 - math.prod(1 - 2 * rate for rate in left)) / 2


def within(failures, runs, chance):
    """Whether so many failures are compatible with at most this chance, by the exact test."""
    return binomtest(failures, runs, chance, alternative="greater").pvalue > 0.001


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


@pytest.mark.parametrize(
    ("question", "runs"), [(allowing, 60), (forbidding, 30), (keeping_one, 30), (ranking, 30)]
)
async def test_wrong_acceptances_and_missed_intervals_stay_within_delta(question, runs):
    wrong, missed = await mistakes(question, runs)
    assert within(wrong, runs, DELTA)
    assert within(missed, runs, DELTA)


@pytest.mark.parametrize(
    ("question", "runs", "level", "risk"),
    [
        (allowing, 60, 1, 5),
        (forbidding, 20, 1.2, 1),
        (keeping_one, 20, 1.2, 1),
        (ranking, 30, 1.4, 1),
    ],
)
async def test_that_check_fails_when_the_threshold_is_weakened(
    monkeypatch, question, runs, level, risk
):
    below = MeanTest.below
    monkeypatch.setattr(MeanTest, "below", lambda test, m, r: below(test, m * level, r * risk))
    wrong, _ = await mistakes(question, runs)
    assert not within(wrong, runs, DELTA)


async def test_a_rate_just_below_epsilon_is_seldom_rejected():
    inputs, verdicts = bits([0.5, EPSILON - 0.002]), []
    for seed in range(30):
        report = await check(
            Box(parity(0, 1)), inputs, allow="0", tolerant=True, seed=seed, **OPTIONS
        )
        verdicts.append(report.verdict)
    assert within(verdicts.count("reject"), len(verdicts), DELTA / 10)


def majority(x):
    return x[:, :3].sum(axis=1) + 2 * x[:, 3] >= 3


def exact_shares(function, size):
    """The chance of each feature's vote, over every trial that differs and every order."""
    cube, votes = np.array(list(np.ndindex(*[2] * size))), np.zeros(size)
    for x, w in itertools.product(cube, cube):
        answer = function(x[None])[0]
        if answer == function(w[None])[0]:
            continue
        orders = list(itertools.permutations(np.flatnonzero(x != w)))
        for order in orders:
            a, rest = x, list(order)
            while len(rest) > 1:
                half, middle = len(rest) // 2, a.copy()
                middle[rest[:half]] = w[rest[:half]]
                same = function(middle[None])[0] == answer
                a, rest = (middle, rest[half:]) if same else (a, rest[:half])
            votes[rest[0]] += 1 / len(orders)
    return votes / votes.sum()


async def test_the_shares_intervals_cover_and_their_estimates_are_near():
    shares, misses, errors = exact_shares(majority, 4), np.zeros(4, int), []
    for seed in range(40):
        report = await rank(Box(majority), Bits(4), epsilon=EPSILON, delta=DELTA, seed=seed)
        assert sorted(each.feature for each in report.ranking) == ["0", "1", "2", "3"]
        for each in report.ranking:
            share = shares[int(each.feature)]
            misses[int(each.feature)] += not each.low <= share <= each.high
            errors.append(abs(each.share - share))
    assert misses.sum() > 0
    assert all(within(int(each), 40, DELTA) for each in misses)
    assert np.mean(errors) < 0.05
