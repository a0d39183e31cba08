"""`per_output` and `per`: a rare output or a small group cannot hide in the average."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest
from support import Box, findings, lend, people

from asyncjunta import Bits, Table, UsageError, check, discover, verify
from asyncjunta.runs.strata import in_turn


@pytest.fixture(scope="module")
def payments():
    return Table(np.random.default_rng(0).normal(size=(20_000, 30)))


def fraud(x):
    return x[:, :12].sum(axis=1) > 9.3


@pytest.fixture(scope="module")
def minority():
    rows = np.arange(5000)
    return pd.DataFrame({"income": rows * 7 % 101, "race": np.where(rows % 100 == 0, "B", "A")})


def unfair(rows):
    return ((rows["income"] >= 50) & (rows["race"] == "A")).to_numpy()


@pytest.mark.slow
async def test_the_fraud_rule_is_rejected_in_every_seed(payments):
    for seed in range(40):
        report = await check(Box(fraud), payments, k=2, per_output=True, seed=seed)
        assert report.verdict == "reject"
    assert await verify(Box(fraud), report)


async def test_without_strata_the_report_points_to_them(payments):
    reports = [await check(Box(fraud), payments, k=2, seed=seed) for seed in range(6)]
    accepted = list(filter(None, reports))
    assert accepted
    assert all("`per_output`" in " ".join(report.warnings) for report in accepted)


async def test_the_claim_says_how_many_samples_were_searched():
    small = await discover(Box(lend), people(), per_output=True, seed=0)
    assert "All 300 samples were searched" in small.guarantee.claim
    assert '"no" and "yes"' in small.guarantee.claim or '"yes" and "no"' in small.guarantee.claim
    assert "for each output" in small.reason
    assert small.settings["per_output"] is True

    endless = await discover(Box(lambda x: x[:, 3]), Bits(40), per_output=True, seed=0)
    assert "2,995 samples were searched" in endless.guarantee.claim
    assert "less than 0.1% of samples" in endless.guarantee.claim


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("question", [{"allow": "income"}, {"k": 1}])
async def test_a_small_group_is_not_lost_in_the_average(minority, question, noisy):
    for seed in range(5):
        report = await check(Box(unfair), minority, per="race", noisy=noisy, seed=seed, **question)
        assert report.verdict == "reject"


async def test_the_column_may_be_dropped(minority):
    rows = minority.assign(sex=np.arange(5000) % 3, rich=minority["race"] == "B")
    box = Box(lambda x: (x["rich"] & (x["sex"] == 1)).to_numpy())
    table, options = Table(rows, drop="race"), {"forbid": "sex", "epsilon": 0.1, "seed": 0}
    assert await check(box, table, **options)
    assert (await check(box, table, per="race", **options)).verdict == "reject"


@pytest.mark.parametrize("width", [1, 256])
async def test_wrong_acceptances_stay_within_delta_in_the_worst_stratum(width):
    """In the group of the first 10 rows, one changes its output whatever the donor, but for the
    1 in 200 that is itself. So that group's rate is just above 0.1, and the others' near 0."""
    rows = Table({"x": np.arange(200), "group": np.minimum(np.arange(200) // 10, 2)}, drop="group")
    box = Box(lambda frame: (frame["x"] == 0).to_numpy())
    options = {"k": 0, "per": "group", "epsilon": 0.1, "delta": 0.2, "width": width}
    accepted = sum([bool(await check(box, rows, seed=seed, **options)) for seed in range(60)])
    assert binomtest(accepted, 60, 0.2, alternative="greater").pvalue > 0.01


async def test_a_group_that_the_box_never_answers_cannot_pass(minority):
    def box(rows):
        return [None if race == "B" else 1 for race in rows["race"]]

    rows = minority.assign(pets=np.arange(5000) % 3)
    report = await check(Box(box), rows, forbid="pets", per="race", epsilon=0.05, seed=0)
    assert (report.verdict, report.stop.cause) == ("inconclusive", "unanswered")
    assert "race = B" in report.reason


async def test_strata_take_turns_across_calls():
    def constant(value):
        async def sample(count):
            return np.full((count, 1), value)

        return sample

    sample = in_turn([constant(0), constant(1), constant(2)])
    drawn = [await sample(count) for count in (1, 4, 2, 5)]
    assert np.concatenate(drawn).ravel().tolist() == [0, 1, 2] * 4


async def test_a_journal_continues_through_the_search_for_outputs(tmp_path):
    options = {"per_output": True, "seed": 1}
    whole = await discover(Box(lend), people(), **options)
    options["journal"] = tmp_path / "run.db"
    assert (await discover(Box(lend), people(), max_queries=200, **options)).stop.cause == "budget"
    assert findings(await discover(Box(lend), people(), **options)) == findings(whole)


async def test_raw_scores_are_refused_at_little_cost(payments):
    report = await discover(Box(lambda x: x[:, 0]), payments, per_output=True, seed=0)
    assert report.stop.cause == "bad_input"
    assert report.cost.queries <= 100
    assert "`threshold`" in report.reason


@pytest.mark.parametrize(
    ("inputs", "options", "message"),
    [
        (people(), {"k": 1, "per": "cty"}, "Did you mean 'city'"),
        (people(), {"forbid": "sx", "per_output": True}, "Did you mean 'sex'"),
        (Bits(4), {"k": 1, "per": "city"}, "needs a table"),
        (Bits(4), {"k": 1, "per_output": True, "tester": "zhang"}, "only with the `tester` bisect"),
    ],
)
async def test_bad_usage_costs_no_query(inputs, options, message):
    box = Box(lend)
    with pytest.raises(UsageError, match=message):
        await check(box, inputs, **options)
    assert box.queries == 0
