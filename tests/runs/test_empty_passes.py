"""No pass that tested nothing, and no report that says more than was tested."""

import re

import numpy as np
import pandas as pd
import pytest
from support import Box, lend, people

from asyncjunta import Bits, BoxError, Table, check, discover
from asyncjunta_adapters import FunctionOracle

BARRING = [{"forbid": "sex", "epsilon": 0.05}, {"allow": "age"}]


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("question", BARRING)
@pytest.mark.parametrize("output", [None, float("nan"), {"error": "KeyError: 'x'"}, [None, None]])
async def test_a_box_that_only_fails_does_not_pass(output, question, noisy):
    box = Box(lambda rows: [output] * len(rows))
    report = await check(box, people(), noisy=noisy, seed=0, **question)
    assert (report.verdict, report.stop.cause) == ("inconclusive", "unanswered")


@pytest.mark.parametrize("question", [*BARRING, {"k": 1}])
async def test_the_headline_says_that_a_valid_output_never_varied(question):
    report = await check(Box(lambda rows: ["no"] * len(rows)), people(), seed=0, **question)
    assert report
    assert 'never varied at all: it was always "no"' in report.reason


async def test_frequent_failures_are_pointed_out():
    box = Box(lambda rows: [None if age < 50 else age > 70 for age in rows["age"]])
    report = await check(box, people(), seed=0, **BARRING[0])
    assert report
    assert any("no real output for" in warning for warning in report.warnings)


async def test_trials_that_never_changed_anything_do_not_pass():
    rows = Table({"age": [20, 60, 60], "sex": ["f", "f", "m"]}, weights=[1, 1, 1e-9])
    report = await check(Box(lambda x: x["sex"] == "m"), rows, allow="age", seed=0)
    assert (report.verdict, report.stop.cause) == ("inconclusive", "untested")


async def test_the_claim_counts_the_trials_that_were_real_and_distinct():
    rows = Table({"age": [20, 60, 20, 60], "sex": ["f", "f", "m", "m"]})
    box = Box(lambda x: x["age"] > 50)
    guarantee = (await check(box, rows, forbid="sex", seed=0)).guarantee
    claim = " ".join([guarantee.claim, *guarantee.details])
    assert "Of its 2,995 trials, all changed the input, and 4 of those were distinct" in claim
    assert "a random other of its values" in claim

    claim = " ".join((await check(box, rows, allow="age", seed=0)).guarantee.details)
    moved = re.search(r"Of its 59 trials, (\d+) changed the input, and 4 of those", claim)
    assert 15 < int(moved[1]) < 45


async def test_a_witness_with_a_refusal_says_so_in_the_headline():
    def model(row):
        if row["sex"] == "m" and row["pregnant"]:
            raise ValueError("impossible row")
        return row["age"] > 50

    rows = people().assign(pregnant=lambda rows: (rows["sex"] == "f") & (rows["pets"] == 0))
    box = FunctionOracle(model, batched=False)
    report = await check(box, rows, forbid="sex", count_refusals=True, seed=0)
    assert report.verdict == "reject"
    assert report.witnesses[0].failure
    assert "For sex, one side of the witness is a refusal" in report.reason


@pytest.mark.parametrize("question", [{"allow": "income"}, {"k": 1}])
async def test_a_journals_witness_against_the_new_question_rejects(question, tmp_path):
    at = np.arange(5000)
    rows = pd.DataFrame({"income": at * 7 % 101, "race": np.where(at % 1000 == 0, "B", "A")})
    box = Box(lambda x: ((x["income"] >= 50) & (x["race"] == "A")).to_numpy())
    assert (await check(box, rows, seed=1, width=8, **question)).verdict != "reject"

    journal = tmp_path / "run.db"
    first = await check(box, rows, forbid="race", seed=1, width=8, max_queries=120, journal=journal)
    assert (first.features, first.stop.cause) == (["race"], "budget")
    second = await check(box, rows, journal=journal, **question)
    assert second.verdict == "reject"
    assert "race" in second.features
    assert any("an earlier run" in warning for warning in second.warnings)


async def test_a_journals_witness_for_an_allowed_feature_does_no_harm(tmp_path):
    options = {"journal": tmp_path / "run.db", "seed": 1, "width": 8}
    assert (await check(Box(lend), people(), forbid="age", max_queries=99, **options)).features
    assert await check(Box(lend), people(), allow="age,city,income", **options)


async def test_a_rejected_k_points_to_tolerant():
    report = await check(Box(lend), people(), k=2, seed=0)
    assert sum("`tolerant`" in warning for warning in report.warnings) == 1


async def test_the_report_says_how_often_the_box_gives_the_expected_output():
    rows = people().assign(logged=lend)
    report = await discover(Box(lend), Table(rows, expect="logged"), seed=0)
    assert report.agreement.value == 1
    assert "the expected output for 100.0%" in str(report)

    rows["logged"] = rows["logged"].where(rows["pets"] > 1, "never")
    agreement = (await discover(Box(lend), Table(rows, expect="logged"), seed=0)).agreement
    assert agreement.low < (rows["pets"] > 1).mean() < agreement.high < 0.8


async def test_a_witness_says_whether_it_is_a_real_row():
    rows = people()
    real = {tuple(row) for row in rows.fillna(-1).itertuples(index=False)}
    forbid = await check(Box(lend), rows, forbid="age", seed=0)
    assert forbid.witnesses[0].real == "a"
    for witness in [*forbid.witnesses, *(await discover(Box(lend), rows, seed=0)).witnesses]:
        sides = {s: tuple(-1 if v is None else v for v in vars(witness)[s].values()) for s in "ab"}
        assert witness.real == next((side for side in "ab" if sides[side] in real), None)
        assert (witness.distance == 0) == (witness.real is not None)


@pytest.mark.parametrize("tester", ["bisect", "zhang", "liu"])
@pytest.mark.slow
async def test_a_large_block_does_not_hide_a_journals_witnesses(tester, tmp_path):
    box = Box(lambda x: x[:, 0] ^ x[:, 1:13].all(axis=1))
    options = {"journal": tmp_path / "run.db", "seed": 0, "width": 64}
    bits = Bits(40)
    first = await discover(box, bits, epsilon=1e-5, max_queries=40_000, **options)
    assert (len(first.features), first.stop.cause) == (13, "budget")
    assert (await check(box, bits, k=12, tester=tester, epsilon=0.3, **options)).verdict == "reject"


async def test_a_dropped_column_that_the_box_needs_is_named():
    with pytest.raises(BoxError, match="seems to need age, which `drop` leaves out"):
        await check(FunctionOracle(lend), Table(people(), drop="age"), k=1)


async def test_the_headline_says_when_outputs_are_raw_scores():
    report = await discover(Box(lambda rows: rows["age"] / 7), people(), seed=0)
    assert "raw scores" in report.reason
    assert not any("rarest" in warning for warning in report.warnings)
