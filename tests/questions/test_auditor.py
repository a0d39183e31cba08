"""`discover`, the fidelity curve, `allow` and `forbid`."""

import numpy as np
import pytest
from scipy.stats import binomtest
from support import Box, lend, parity, people

from asyncjunta import Bits, Bytes, Table, UsageError, check, discover, verify
from asyncjunta.testers.stats.risk import interval

SEEDS = range(200)


async def test_discover_names_the_features():
    report = await discover(Box(lend), people(), seed=0)
    assert (report.verdict, report.features) == ("accept", ["city", "age", "income"])
    assert report.curve == []


def weighted(bits):
    """Bit 0 decides, unless bits 1 and 2 are both set."""
    return bits[:, 0] ^ (bits[:, 1] & bits[:, 2])


def true_fidelity(kept):
    cube = np.array(list(np.ndindex(*[2] * 6)))
    x, y = cube[:, :3], cube[:, 3:].copy()
    y[:, kept] = x[:, kept]
    return np.mean(weighted(x) == weighted(y))


@pytest.mark.slow
async def test_the_curves_bounds_cover_together():
    misses, strongest_first, slack = 0, 0, []
    for seed in SEEDS:
        report = await discover(Box(weighted), Bits(6), curve_samples=100, delta=0.2, seed=seed)
        order = [int(point.added) for point in report.curve[1:]]
        gaps = [true_fidelity(order[: point.k]) - point.at_least for point in report.curve]
        assert sorted(order) == [0, 1, 2]
        strongest_first += order[0] == 0
        misses += min(gaps) < 0
        slack += gaps
    assert 0 < misses <= 0.2 * len(SEEDS)
    assert strongest_first >= 0.95 * len(SEEDS)
    assert np.mean(slack) < 0.1


@pytest.mark.slow
async def test_flip_intervals_cover():
    covered = 0
    for seed in SEEDS:
        report = await check(Box(weighted), Bits(6, bias=0.3), forbid=["1"], seed=seed)
        (flip,) = report.flips
        covered += flip.low <= 0.3 <= flip.high
    assert 0.95 * len(SEEDS) <= covered < len(SEEDS)


@pytest.mark.parametrize("hits", [0, 1, 17, 40])
def test_the_interval_is_the_exact_one(hits):
    assert interval(hits, 40, 0.05) == pytest.approx(tuple(binomtest(hits, 40).proportion_ci()))


async def test_forbid_names_every_feature_in_use_and_bounds_the_rest():
    report = await check(Box(lend), people(), forbid="sex,age,city", epsilon=0.01, seed=0)
    assert (report.verdict, report.features) == ("reject", ["city", "age"])
    assert [flip.feature for flip in report.flips] == ["city", "age"]
    assert any(
        "Changing sex never changed the box's output in 299 trials" in w for w in report.warnings
    )
    assert await verify(Box(lend), report)


async def test_a_pass_states_its_bound():
    report = await check(Box(lend), people(), forbid=["sex", "pets"], seed=0)
    assert (report.verdict, report.settings["epsilon"]) == ("accept", 0.001)
    assert "2,995 trials, so it does so less than 0.1% of the time" in report.reason
    assert "does not use" not in str(report)


@pytest.mark.parametrize(
    "function", [parity(0, 1), lambda bits: bits[:, 0] & bits[:, 1]], ids=["cancel", "together"]
)
async def test_forbidden_features_that_hide_each_other_are_caught(function):
    for seed in range(10):
        report = await check(Box(function), Bits(4, bias=0), forbid=[0, 1], epsilon=0.1, seed=seed)
        assert report.verdict == "reject"
        assert await verify(Box(function), report)


async def test_a_rare_category_is_tried_as_often_as_a_common_one():
    rows = people(2000)
    rows.loc[7, "sex"] = "x"
    report = await check(Box(lambda r: r["sex"] == "x"), rows, forbid="sex", epsilon=0.2, seed=0)
    assert report.verdict == "reject"
    assert report.flips[0].low < 0.5 < report.flips[0].high


async def test_a_rejection_stands_when_the_budget_ends_during_the_flip_rates():
    report = await check(Box(lend), people(), forbid="age", width=1, max_queries=100, seed=0)
    assert (report.verdict, report.flips, report.stop.cause) == ("reject", [], "budget")


async def test_allow():
    passed = await check(Box(lend), people(), allow=["city", "age", "income"], seed=0)
    assert (passed.verdict, passed.features) == ("accept", [])
    failed = await check(Box(lend), people(), allow=["city", "age"], seed=0)
    assert (failed.verdict, failed.features) == ("reject", ["income"])
    assert failed.flips[0].low > 0
    assert await verify(Box(lend), failed)


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"forbid": "sexx"}, "Did you mean 'sex'"),
        ({"allow": "age,incme"}, "Did you mean 'income'"),
        ({"forbid": "country"}, "country: it has one value"),
        ({"forbid": "pets"}, "in `hold`"),
        ({"forbid": "city"}, "Name 'place' instead"),
        ({"forbid": []}, "names no feature"),
    ],
)
async def test_a_gate_that_could_not_fail_is_an_error(question, message):
    table = Table(people().assign(country="NO"), hold="pets", groups={"place": "city"})
    box = Box(lend)
    with pytest.raises(UsageError, match=message):
        await check(box, table, **question)
    assert box.queries == 0


async def test_a_failed_assertion_shows_the_witnesses():
    (await check(Box(lend), people(), k=3, seed=0)).assert_accepted()
    report = await check(Box(lend), people(), forbid="age", seed=0)
    (witness,) = report.witnesses
    with pytest.raises(AssertionError, match=f"age +{witness.a['age']} → {witness.b['age']}"):
        report.assert_accepted()
    assert not report
    with pytest.raises(AssertionError, match="INCONCLUSIVE"):
        (await check(Box(lend), people(), k=3, max_queries=1)).assert_accepted()


@pytest.mark.parametrize(
    ("inputs", "typed", "names"),
    [
        (people(), "sex,i*", ["income", "sex"]),
        (Bits(9), "2-4,7", ["2", "3", "4", "7"]),
        (Bytes(b"abcde"), "1-2", ["1", "2"]),
        (Bytes(b"abcde", chunk=2), "2-4", ["2-3", "4-4"]),
    ],
)
async def test_lists_prefixes_and_ranges_are_reported_name_by_name(inputs, typed, names):
    report = await check(Box(lambda batch: [0] * len(batch)), inputs, forbid=typed, epsilon=0.5)
    assert report.settings["forbid"] == names


@pytest.mark.parametrize(
    ("inputs", "typed", "message"),
    [
        (Table(people(), drop="sex"), "sex", "is not sent to the box"),
        (Bits(9), "2-9", "no bit named '9'"),
        (Bytes(b"abcde"), "2-9", "2-4 is"),
        (Bytes(b"abcde", chunk=2), "1-2", "0-3 is"),
    ],
)
async def test_names_that_cannot_be_tested_are_refused(inputs, typed, message):
    with pytest.raises(UsageError, match=message):
        await check(Box(lend), inputs, allow=typed)


async def test_a_group_can_take_the_name_of_a_dropped_column():
    table = Table(people(), drop="sex", groups={"sex": ["age", "pets"]})
    assert (await check(Box(lend), table, forbid="sex", seed=0)).features == ["sex"]
