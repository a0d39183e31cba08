"""A noisy `allow` or `forbid` bounds the shift in each output's rate, or says where it did not."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest
from support import Box, parity

from asyncjunta import Bits, Table, Texts, check, verify
from asyncjunta.inputs.bits import BitSpace
from asyncjunta.questions import allow
from asyncjunta.testers.noise import rules, screen, shifts
from asyncjunta.testers.stats.betting import STAKES, MeanTest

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


def doubts(report):
    return [doubt.code for doubt in report.doubts]


def with_minority(members, others=("a",)):
    """Of 2,000 rows, so many are of race b."""
    rng = np.random.default_rng(0)
    race = np.where(np.arange(2000) < members, "b", rng.choice(others, 2000))
    return pd.DataFrame({"income": rng.integers(100, size=2000), "race": race})


@pytest.mark.parametrize(
    "rows",
    [with_minority(30), with_minority(1), with_minority(1, ["a", "c", "d"])],
    ids=["1.5%", "one row", "one row beside common values"],
)
async def test_a_rare_value_is_compared_too(rows):
    options = OPTIONS | {"allow": "income", "strict": True, "seed": 0}
    biased = approving(lambda r: np.where(r.income > 50, 0.98, 0.4) - 0.4 * (r.race == "b"))
    report = await check(biased, rows, **options)
    assert (report.verdict, report.features) == ("reject", ["race"])
    fair = await check(approving(lambda r: np.where(r.income > 50, 0.98, 0)), rows, **options)
    assert fair.verdict == "accept"
    assert "rare values of race" in fair.guarantee.claim


async def test_a_rare_word_is_compared_too():
    texts = Texts(["good", "bad"] * 200 + ["good she"])
    box = approving(lambda batch: [0.9 * ("good" in t) - 0.4 * (t == "good she") for t in batch])
    report = await check(box, texts, seed=0, **OPTIONS | {"allow": "good,bad"})
    assert (report.verdict, report.features) == ("reject", ["she"])


async def test_features_that_were_left_out_are_named_and_doubted(monkeypatch):
    options = OPTIONS | {"allow": "0", "seed": 0}
    whole = await check(Box(parity(0)), Bits(4), **options)
    assert (whole.verdict, doubts(whole)) == ("accept", [])
    monkeypatch.setattr(screen, "MOST_FEATURES", 1)
    monkeypatch.setattr(allow, "MOST_ALONE", 1)
    rows = np.random.default_rng(0).random((500, 4)) < [0.5, 0.1, 0.5, 0.1]
    part = await check(Box(parity(0)), Table(rows.astype(int)), **options)
    assert (part.verdict, doubts(part)) == ("accept", ["shifts_not_compared"])
    assert "not bounded for every value of 1 and 3." in part.reason
    strict = await check(Box(parity(0)), Bits(4), strict=True, **options)
    assert strict.verdict == "inconclusive"


@pytest.mark.parametrize("question", [{"allow": "0"}, {"forbid": "1"}, {"forbid": "1,2"}], ids=str)
async def test_outputs_that_were_left_out_are_doubted(question, monkeypatch):
    monkeypatch.setattr(shifts, "MOST_OUTPUTS", 2)
    rng = np.random.default_rng(0)
    box = Box(lambda x: rng.choice(4, len(x), p=[0.7, 0.1, 0.1, 0.1]))
    report = await check(box, Bits(3), noisy=True, epsilon=0.2, seed=0, **question)
    assert (report.verdict, doubts(report)) == ("accept", ["outputs_not_compared"])
    assert "as far as they were compared" in report.reason


@pytest.mark.parametrize("per", [None, "income"])
async def test_a_shift_that_takes_two_changes_together_is_rejected(per):
    rows = pd.DataFrame({"income": [0, 1] * 100, "sex": "m", "race": "a"})
    rows.loc[0, "sex"], rows.loc[1, "race"] = "f", "b"
    box = approving(lambda r: 0.98 - 0.25 * ((r.sex == "f") & (r.race == "b") & (r.income == 1)))
    report = await check(box, rows, forbid="sex,race", noisy=True, epsilon=0.1, per=per, seed=0)
    assert report.verdict == "reject"
    assert report.features in (["sex"], ["race"])


async def test_a_rejection_clears_the_other_features_only_one_at_a_time():
    box = approving(lambda x: 0.9 * x[:, 0])
    report = await check(box, Bits(3), forbid="0,1,2", noisy=True, epsilon=0.2, seed=0)
    assert report.features == ["0"]
    assert any(warning.startswith("Changing any one of") for warning in report.warnings)


def test_a_value_that_is_not_a_number_has_a_band():
    bands = shifts.Bands(Counter([("1.5", "nan"), ("nan", "0.5"), ("0.5", "1.5")]), 1)
    assert [bands.of(value) for value in ("0.5", "1.5", "nan")] == bands.compared == [0, 1, 2]


def shifts_of_bits(count, epsilon, delta, stakes):
    bands = dict.fromkeys(range(count), shifts.Bands(Counter([("0", "1")]), 1))
    return shifts.Shifts(BitSpace(count), bands, epsilon, delta, stakes)


@pytest.mark.parametrize("seed", range(3))
def test_the_bets_are_those_of_the_test_of_a_mean(seed):
    rng, test, mean = np.random.default_rng(seed), shifts_of_bits(1, 0.2, 0.1, STAKES), MeanTest(-1)
    for inside, outside in (rng.random((200, 2)) < 0.2).tolist():
        test.add([({0: True}, inside, outside)])
        mean.add([inside - outside])
        bounded = mean.below(0.2, 0.1) and mean.above(-0.2, 0.1) and abs(mean.mean) < 0.2
        assert test.bounded.tolist() == [bounded]
    assert bounded


@pytest.mark.slow
@pytest.mark.parametrize("stakes", [STAKES, screen.stakes_down_to(0.1)], ids=["alone", "screen"])
@pytest.mark.parametrize(("inside", "outside"), [(0.551, 0.45), (0.0, 0.101)])
@pytest.mark.parametrize(
    ("epsilon", "delta", "kept"),
    [(0.1, 0.1, True), (0.1, 0.5, False), (0.14, 0.1, False)],
    ids=["as promised", "with a lower goal", "with a wider bound"],
)
def test_a_shift_just_above_epsilon_is_bounded_at_most_delta_of_the_time(
    stakes, inside, outside, epsilon, delta, kept
):
    """Each band is one run, with a shift of 0.101. The promise is for ε = δ = 0.1."""
    rng, runs = np.random.default_rng(0), 400
    test = shifts_of_bits(runs, epsilon, delta, stakes)
    passed = np.zeros(runs, np.bool_)
    for _ in range(1500):
        answers = rng.random((runs, 2)) < [inside, outside]
        test.add(
            (dict.fromkeys(np.flatnonzero((answers == pair).all(axis=1)).tolist(), True), *pair)
            for pair in [(False, False), (False, True), (True, False), (True, True)]
        )
        passed |= test.bounded
    assert (binomtest(int(passed.sum()), runs, 0.1, alternative="greater").pvalue > 0.001) == kept
