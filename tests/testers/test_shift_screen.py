"""A noisy `allow` bounds the shift in each output's rate, for all barred features at once."""

import numpy as np
import pytest
from scipy.stats import binomtest
from support import Box, parity

from asyncjunta import Bits, Table, Texts, check, verify
from asyncjunta.testers.noise import rules, screen

INCOME, HEIGHT, SEX, RACE, AGE = range(5)
OPTIONS = {"allow": str(INCOME), "noisy": True, "epsilon": 0.1}


def applicants(others=0):
    """Height is a proxy for sex, and one in ten is of race 2."""
    rng = np.random.default_rng(0)
    sex = rng.integers(2, size=1000)
    height = (170 + 12 * sex + 5 * rng.normal(size=1000)).round()
    race, age = rng.choice(3, 1000, p=[0.6, 0.3, 0.1]), rng.integers(18, 78, 1000)
    income, *rest = rng.normal(size=(1 + others, 1000)).round(2)
    return Table(np.column_stack([income, height, sex, race, age, *rest]))


def approving(chance, seed=0):
    rng = np.random.default_rng([seed, 1])
    return Box(lambda rows: rng.random(len(rows)) < np.asarray(chance(rows)))


@pytest.fixture(autouse=True)
def only_shifts_reject(monkeypatch):
    """The search among single trials finds some of these biases too, by luck."""
    monkeypatch.setattr(rules._SearchPolicy, "suspects", lambda policy, scored: [])


@pytest.mark.parametrize(
    ("feature", "chance"),
    [
        (SEX, lambda rows: 0.4 + 0.2 * rows[:, SEX]),
        (RACE, lambda rows: 0.6 - 0.25 * (rows[:, RACE] == 2)),
        (AGE, lambda rows: 0.4 + 0.25 * (abs(rows[:, AGE] - 47.5) < 10)),
    ],
    ids=["beside a proxy", "against a minority", "in the middle of a range"],
)
@pytest.mark.slow
async def test_a_steady_bias_is_rejected_and_pinned_on_its_feature(feature, chance):
    report = await check(approving(chance), applicants(), seed=0, **OPTIONS)
    assert (report.verdict, report.features) == ("reject", [str(feature)])
    assert await verify(approving(chance, 1), report)


async def test_words_that_cover_for_each_other_are_found():
    texts = Texts([f"{who} {job}" for who in ("she her", "he his") for job in ("nurse", "pilot")])
    box = approving(lambda batch: [0.4 + 0.25 * ("she" in t or "her" in t) for t in batch])
    report = await check(box, texts, seed=0, **OPTIONS | {"allow": "nurse,pilot,he,his"})
    assert report.verdict == "reject"
    assert report.features in (["she"], ["her"])


def by_income(rows):
    return np.where(rows[:, INCOME] > 0, 0.95, 0.05)


@pytest.mark.slow
async def test_ten_times_the_features_cost_little_more():
    few = await check(approving(by_income), applicants(), seed=0, **OPTIONS)
    many = await check(approving(by_income), applicants(36), seed=0, **OPTIONS)
    assert (few.verdict, many.verdict) == ("accept", "accept")
    assert many.cost.queries < 2 * few.cost.queries


@pytest.mark.slow
async def test_a_shift_that_no_one_feature_explains_is_not_passed(monkeypatch):
    async def nothing(*arguments):
        return []

    monkeypatch.setattr(screen._Screen, "_test_alone", nothing)
    report = await check(
        approving(lambda r: 0.4 + 0.2 * r[:, SEX]), applicants(), seed=0, **OPTIONS
    )
    assert (report.verdict, report.stop.cause) == ("inconclusive", "too_close")
    assert "shifts by about" in report.reason


async def test_a_pass_says_when_features_were_left_out(monkeypatch):
    options = OPTIONS | {"allow": "0", "seed": 0}
    whole = await check(Box(parity(0)), Bits(8), **options)
    monkeypatch.setattr(screen, "MOST_FEATURES", 3)
    part = await check(Box(parity(0)), Bits(8), **options)
    assert (whole.verdict, part.verdict) == ("accept", "accept")
    assert "too many" in part.guarantee.claim
    assert "shifts by less than 10%" in whole.guarantee.claim
    assert "too many" not in whole.guarantee.claim


@pytest.mark.parametrize(("inside", "outside"), [(0.6, 0.4), (0.0, 0.2)])
@pytest.mark.parametrize(("tested", "kept"), [(0.2, True), (0.3, False)])
def test_a_shift_of_epsilon_is_bounded_at_most_delta_of_the_time(inside, outside, tested, kept):
    """Every band has a shift of 0.2. Testing against a larger ε stands for a weakened test."""
    rng, bands = np.random.default_rng(0), 200
    shifts = screen._Shifts(bands, tested, 0.1)
    for _ in range(25):
        answers = rng.random((bands, 8, 2)) < [inside, outside]
        opened = np.flatnonzero(shifts.open).tolist()
        shifts.add([({band: True}, *pair) for band in opened for pair in answers[band].tolist()])
    bounded = int(np.count_nonzero(~shifts.open))
    assert (binomtest(bounded, bands, 0.1, alternative="greater").pvalue > 0.001) == kept
