"""The tolerant checks."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import Box, lend, parity, people

from asyncjunta import Bits, Table, UsageError, check, discover, verify


def mostly(x):
    """Bits 0 and 1 decide, unless bits 2 to 8 are all set. Those change 1.6% of outputs."""
    return x[:, 0] ^ x[:, 1] ^ x[:, 2:9].all(axis=1)


async def tolerant(function, inputs, **options):
    return await check(Box(function), inputs, tolerant=True, **{"seed": 0} | options)


@pytest.mark.parametrize("width", [pytest.param(1, marks=pytest.mark.slow), None])
async def test_k_features_are_enough_though_the_box_reads_more(width):
    assert (await check(Box(mostly), Bits(20), k=2, epsilon=0.005, seed=0)).verdict == "reject"
    report = await tolerant(mostly, Bits(20), k=2, width=width)
    assert (report.verdict, sorted(report.features)) == ("accept", ["0", "1"])
    assert report.settings["tolerant"] is True
    assert report.rate.low <= 2 / 128 * 127 / 128 <= report.rate.high < 0.05


@pytest.mark.slow
async def test_a_rejection_has_its_witnesses_and_a_rate_above_epsilon():
    report = await tolerant(mostly, Bits(20), k=2, epsilon=0.005)
    assert (report.verdict, len(report.witnesses)) == ("reject", 3)
    assert "best 2 bits found" in report.reason
    assert report.rate.low > 0.005
    assert await verify(Box(mostly), report)
    unproved = replace(report, features=report.features[:2], witnesses=report.witnesses[:2])
    assert (await verify(Box(mostly), unproved)).verdict == "failed"


@pytest.mark.parametrize("k", [4, 5, 30, 31])
async def test_a_junta_is_accepted_at_little_cost(k):
    for seed in range(5):
        report = await tolerant(parity(1, 7, 9, 20), Bits(30), k=k, seed=seed, width=1)
        assert (report.verdict, sorted(map(int, report.features))) == ("accept", [1, 7, 9, 20])
        assert report.cost.queries < 600


def heights():
    """Two copies of a column that the rule below uses heavily, but only so that they cancel."""
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(800, 4)), columns=[*"abc", "inches"])
    return rows.assign(cm=2.54 * rows["inches"])


def cancelling(rows):
    return rows["a"] + rows["b"] + rows["c"] + 3 * (2.54 * rows["inches"] - rows["cm"]) > 0


async def test_columns_that_cancel_are_dropped_together_before_k_is_rejected():
    report = await tolerant(cancelling, heights(), k=3)
    assert (report.verdict, sorted(report.features)) == ("accept", ["a", "b", "c"])
    assert {"inches", "cm"} & {each.feature for each in report.ranking[:3]}


async def test_allow_skips_the_trials_that_it_can_guess():
    rows = np.random.default_rng(0).normal(size=(3000, 4))
    weights = np.array([1, 1, 1, 0.13])
    report = await tolerant(lambda x: x @ weights > 0, Table(rows), allow="0,1,2")
    kept, rest = rows[:, :3] @ weights[:3], rows[:, 3] * weights[3]
    rate = np.mean((kept[:, None] + rest > 0) != (kept + rest > 0)[:, None])
    assert 0.035 < rate < 0.04
    assert report.verdict == "accept"
    assert report.rate.low <= rate <= report.rate.high <= 0.05
    assert report.rate.asked < report.rate.trials / 3
    assert report.cost.queries < 3000


async def test_retention_is_left_out_where_most_samples_are_never_asked():
    rng = np.random.default_rng(0)
    rows = np.column_stack([rng.normal(size=20_000), rng.random(20_000) < 0.02])
    report = await tolerant(
        lambda x: (x[:, 0] > 1.5) | (x[:, 1] > 0), Table(rows), allow="0", epsilon=0.1
    )
    assert (report.verdict, report.retention) == ("accept", [])


async def test_k_of_zero():
    assert (await tolerant(lambda x: x.all(axis=1), Bits(8), k=0)).verdict == "accept"
    report = await tolerant(parity(2), Bits(8), k=0)
    assert (report.verdict, report.features) == ("reject", ["2"])


async def test_near_epsilon_the_test_is_capped_and_gives_its_interval():
    report = await tolerant(lambda x: x[:, 0] & x[:, 1], Bits(2), allow="0", epsilon=0.25)
    assert (report.verdict, report.stop.cause) == ("inconclusive", "too_close")
    assert 0.2 < report.rate.low < 0.25 < report.rate.high < 0.3


async def test_a_budget_gives_the_interval_so_far():
    report = await tolerant(mostly, Bits(40), allow="0,1", epsilon=0.016, max_queries=1000)
    assert (report.stop.cause, report.rate.trials > 300) == ("budget", True)


async def test_allow():
    passed = await tolerant(mostly, Bits(20), allow="0,1", epsilon=0.025)
    assert (passed.verdict, passed.features) == ("accept", [])
    assert any("does use features that are not allowed" in each for each in passed.warnings)
    failed = await tolerant(mostly, Bits(20), allow="0")
    assert (failed.verdict, failed.features, failed.rate.low > 0.05) == ("reject", ["1"], True)
    assert await verify(Box(mostly), failed)
    assert (await tolerant(mostly, Bits(9), allow="0-8")).guarantee.confidence == 1


@pytest.mark.parametrize("width", [1, None])
async def test_forbid_names_every_feature_that_is_over_epsilon_and_no_other(width):
    passed = await tolerant(mostly, Bits(20), forbid="2,15", epsilon=0.05, width=width)
    assert (passed.verdict, [rate.of for rate in passed.rates][:2]) == ("accept", ["2", "15"])
    failed = await tolerant(mostly, Bits(20), forbid="0,1,2", epsilon=0.05, width=width)
    assert (failed.verdict, failed.features) == ("reject", ["0", "1"])
    assert await verify(Box(mostly), failed)


async def test_forbidden_features_that_only_act_together_are_caught():
    report = await tolerant(lambda x: x[:, 0] & x[:, 1], Bits(4, bias=0), forbid="0,1", epsilon=0.1)
    assert (report.verdict, report.rate.of) == ("reject", "0 and 1 together")


async def test_forbidden_features_share_their_samples():
    report = await tolerant(parity(0), Bits(60), forbid="1-9", epsilon=0.05)
    assert report.cost.queries < 1.3 * sum(rate.trials for rate in report.rates)


async def test_a_small_group_cannot_hide():
    rows = people(2000).assign(group=["small"] * 20 + ["large"] * 1980)
    question = {"allow": "group,age", "flip_samples": 0}

    def box(frame):
        return np.where(frame["group"] == "small", frame["pets"] > 1, frame["age"] > 50)

    assert (await tolerant(box, rows, **question)).verdict == "accept"
    report = await tolerant(box, rows, per="group", **question)
    assert (report.verdict, report.features, report.rate.of) == (
        "reject",
        ["pets"],
        "group = small",
    )


async def test_a_rare_output_is_rejected_when_each_output_counts():
    table = Table(np.random.default_rng(0).normal(size=(20_000, 30)))

    def fraud(rows):
        return np.asarray(rows)[:, :12].sum(axis=1) > 9.3

    assert (await tolerant(fraud, table, k=2)).verdict == "accept"
    assert (await tolerant(fraud, table, k=2, per_output=True)).verdict == "reject"


@pytest.mark.parametrize(
    ("question", "verdict"),
    [
        ({"k": 2}, "accept"),
        ({"k": 1}, "reject"),
        ({"allow": "0,1"}, "accept"),
        ({"allow": "0"}, "reject"),
        ({"forbid": "5", "epsilon": 0.05}, "accept"),
        ({"forbid": "1"}, "reject"),
    ],
)
async def test_a_noisy_box(question, verdict):
    noise = np.random.default_rng(0)

    def box(x):
        return x[:, 0] ^ x[:, 1] ^ (noise.random(len(x)) < 0.05)

    report = await tolerant(box, Bits(10), noisy=True, **question)
    assert report.verdict == verdict
    assert set(report.features) <= {"0", "1"}


async def test_the_curve_of_a_noisy_box_leaves_its_noise_aside():
    noise = np.random.default_rng(0)
    box = Box(lambda x: x[:, 0] ^ x[:, 1] ^ (noise.random(len(x)) < 0.05))
    report = await discover(box, Bits(6), noisy=True, curve=True, seed=0)
    assert [point.at_least > 0.9 for point in report.curve] == [False, False, True]


async def test_a_block_tester_is_refused():
    with pytest.raises(UsageError, match="only with"):
        await tolerant(lend, people(), k=2, tester="zhang")
