"""Guided trials and the shares' intervals, against rates and shares that are known exactly."""

import numpy as np
import pytest
from scipy.stats import binomtest
from support import Box

from asyncjunta import Table, check, rank
from asyncjunta.testers.ranking import guide, stand_in
from asyncjunta.testers.ranking.voting import intervals_together

pytestmark = pytest.mark.slow

EPSILON, DELTA = 0.1, 0.2
WEIGHTS = np.array([1, 1, 0.6, 0.14, 0.1])
_rng = np.random.default_rng(0)
_numbers, _keys = _rng.normal(size=(500, 5)), _rng.permutation(500)
ROWS = np.column_stack([_numbers, _keys])
KEY_OF = dict(zip(_numbers[:, 0].tolist(), _keys.tolist(), strict=True))


def treacherous(rows, flips=45):
    """Linear on every real row. Far from the border, some keys of other rows flip the output."""
    margins = rows[:, :5] @ WEIGHTS
    own = np.array([KEY_OF[first] for first in rows[:, 0].tolist()])
    foreign = (own != rows[:, 5]) & ((own * 131 + rows[:, 5] * 37) % 499 < flips)
    return (margins > 0) ^ (foreign & (np.abs(margins) > 0.8))


def exact_rate(features):
    kept = np.isin(np.arange(6), list(map(int, features)))
    mixed = np.where(kept, ROWS[:, None], ROWS[None]).reshape(-1, 6)
    return np.mean(treacherous(mixed) != np.repeat(treacherous(ROWS), len(ROWS)))


def within(failures, runs, chance):
    return binomtest(failures, runs, chance, alternative="greater").pvalue > 0.001


@pytest.fixture
def sure_of_the_line(monkeypatch):
    """The stand-in knows the linear part, has no doubt of it, and learns nothing more."""

    def line(rows):
        return 1000 * np.outer(rows[:, :5] @ WEIGHTS, [-1, 1])

    model = stand_in.Model(lambda rows: rows, [line], [1])
    monkeypatch.setattr(stand_in, "_fit", lambda *answers: model)
    monkeypatch.setattr(stand_in, "_FEWEST_ANSWERS", 10)
    monkeypatch.setattr(stand_in, "_FEWEST_TO_JUDGE", 10)


async def allowing(seed):
    options = {"epsilon": EPSILON, "delta": DELTA, "flip_samples": 0, "max_queries": 1500}
    options |= {"allow": "0,1,2", "tolerant": True, "width": 32, "seed": seed}
    return await check(Box(treacherous), Table(ROWS), **options), "012"


async def ranking(seed):
    report = await rank(Box(treacherous), Table(ROWS), epsilon=EPSILON, delta=DELTA, seed=seed)
    return report, report.features


async def mistakes(question, runs):
    """How many acceptances were wrong, how many intervals missed, and how many runs were guided."""
    counts, rates = np.zeros(3, int), {}
    for seed in range(runs):
        report, kept = await question(seed)
        if (key := frozenset(kept)) not in rates:
            rates[key] = exact_rate(kept)
        wrong = report.verdict == "accept" and rates[key] >= EPSILON
        counts += (
            wrong,
            not report.rate.low <= rates[key] <= report.rate.high,
            bool(report.rate.asked),
        )
    return counts.tolist()


def test_the_rate_is_just_above_epsilon_and_the_line_explains_half_of_it():
    assert EPSILON < exact_rate("012") < 1.1 * EPSILON
    assert 0.4 * EPSILON < exact_rate("0125") < 0.65 * EPSILON


@pytest.mark.parametrize("question", [allowing, ranking])
@pytest.mark.usefixtures("sure_of_the_line")
async def test_a_confidently_wrong_stand_in_keeps_mistakes_within_delta(question):
    wrong, missed, _ = await mistakes(question, 40)
    assert within(wrong, 40, DELTA)
    assert within(missed, 40, DELTA)


@pytest.mark.parametrize("question", [allowing, ranking])
@pytest.mark.usefixtures("sure_of_the_line")
async def test_that_check_fails_when_the_weights_are_dropped(monkeypatch, question):
    monkeypatch.setattr(guide, "_weighted", lambda scores, guesses, chances: scores)
    wrong, _, _ = await mistakes(question, 20)
    assert not within(wrong, 20, DELTA)


@pytest.mark.usefixtures("sure_of_the_line")
async def test_the_weighted_scores_have_the_true_rate_as_their_mean():
    """ε is the true rate, so that nearly every test goes on until its budget ends."""
    options = {"epsilon": exact_rate("012"), "delta": 1e-6, "max_queries": 5000, "flip_samples": 0}
    options |= {"allow": "0,1,2", "tolerant": True}
    rates = [
        (await check(Box(treacherous), Table(ROWS), seed=s, **options)).rate for s in range(10)
    ]
    assert all(rate.asked < rate.trials / 2 for rate in rates)
    assert np.mean([rate.value for rate in rates]) == pytest.approx(exact_rate("012"), abs=0.004)


async def test_a_stand_in_that_is_really_fitted_keeps_mistakes_within_delta():
    wrong, missed, guided = await mistakes(ranking, 12)
    assert guided
    assert within(wrong, 12, DELTA)
    assert within(missed, 12, DELTA)


@pytest.mark.parametrize(
    "shares", [np.full(40, 1 / 40), np.full(3, 1 / 3), 0.7 ** np.arange(30), np.ones(2000)]
)
def test_the_shares_intervals_hold_together_however_many_features_there_are(shares):
    shares, missed = shares / shares.sum(), 0
    for votes in np.random.default_rng(0).multinomial(80, shares, size=300):
        lows, highs = intervals_together(votes, DELTA)
        missed += bool(((shares < lows) | (shares > highs)).any())
    assert 0 < missed <= 300 * DELTA
