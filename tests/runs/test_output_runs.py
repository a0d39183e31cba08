"""What a run's report, journal and `verify` make of echoes, pairs of scores and failures."""

import json

import numpy as np
import pytest
from support import people

from asyncjunta import Bits, Table, Texts, check, discover, verify
from asyncjunta_adapters import CommandOracle, FunctionOracle


def echo_warning(report):
    return " ".join(warning for warning in report.warnings if "echo" in warning)


def with_label(rows):
    return rows.assign(label=rows["age"] > 40)


@pytest.mark.parametrize(
    "box",
    [
        FunctionOracle(with_label),
        FunctionOracle(lambda rows: with_label(rows).to_numpy()),
        FunctionOracle(lambda row: {"input": row, "old": row["age"] > 40}, batched=False),
        FunctionOracle(lambda row: json.dumps([row["sex"], row["age"] > 40]), batched=False),
        FunctionOracle(lambda row: f"for {row['sex']}: {row['age'] > 40}", batched=False),
        CommandOracle(["cat"]),
    ],
)
async def test_a_witness_that_differs_only_by_an_echo_is_pointed_out(box):
    report = await check(box, people(), forbid="sex", flip_samples=0, seed=0)
    assert report.verdict == "reject"
    assert "For sex, the witness's outputs differ in nothing but that echo" in echo_warning(report)


async def test_an_echo_of_a_text_is_pointed_out():
    box = FunctionOracle(lambda texts: [f"{text} is {'good' in text}" for text in texts])
    report = await check(box, Texts(["a good film", "a dull film"]), forbid="film", seed=0)
    assert "nothing but that echo" in echo_warning(report)


async def test_an_echo_beside_a_changed_decision_does_not_excuse_it():
    box = FunctionOracle(lambda rows: rows.assign(label=rows["sex"] == "f"))
    warning = echo_warning(await check(box, people(), forbid="sex", seed=0))
    assert "it repeats sex" in warning
    assert "nothing but that echo" not in warning


async def test_an_echo_is_seen_through_a_threshold():
    rows = people()[["age", "pets"]].assign(pets=lambda rows: (rows["pets"] > 1) * 7)
    box = FunctionOracle(lambda rows: rows.assign(score=rows["age"] / 80))
    report = await check(box, rows, forbid="pets", threshold=0.5, seed=0)
    assert "nothing but that echo" in echo_warning(report)


@pytest.mark.parametrize(
    ("function", "inputs"),
    [
        (lambda bits: bits[:, :2], Bits(9)),
        (lambda bits: [f"class {bit}" for bit in bits[:, 0]], Bits(9)),
        (lambda rows: rows["city"], people()),
        (lambda rows: rows[["age", "pets"]] + 0.5, people()),
    ],
)
async def test_a_result_that_happens_to_match_is_no_echo(function, inputs):
    report = await discover(FunctionOracle(function), inputs, seed=0)
    assert report.features
    assert not echo_warning(report)


async def test_an_echo_of_a_nested_record_is_pointed_out():
    records = [{"person": row} for row in people().to_dict("records")]
    box = FunctionOracle(
        lambda batch: [each | {"old": each["person"]["age"] > 40} for each in batch]
    )
    report = await check(box, Table(records, nested=True), forbid="person.sex", seed=0)
    assert "nothing but that echo" in echo_warning(report)


def two_scores(rows):
    """Most pairs add up to 1. The last column changes a score, but never a decision."""
    first = np.where(rows[:, 0], 0.8, 0.2)
    return np.column_stack([first, 1 - first + 0.1 * (rows[:, 1] == 0)])


@pytest.mark.parametrize("seed", range(4))
async def test_two_scores_that_often_add_up_make_no_false_witness(seed, tmp_path):
    box, table = FunctionOracle(two_scores), Table(np.argwhere(np.ones((2, 3))))
    for width in (1, 256):
        assert (await discover(box, table, threshold=0.5, seed=seed, width=width)).features == ["0"]
    options = {"threshold": 0.5, "seed": seed, "journal": tmp_path / "run.db"}
    assert not await discover(box, table, max_queries=4, **options)
    report = await discover(box, table, **options)
    assert (report.verdict, report.features) == ("accept", ["0"])
    assert await verify(box, report)


async def test_a_journal_keeps_the_names_that_decide_looks_up(tmp_path):
    options = {"decide": lambda row: row["label"], "seed": 0, "journal": tmp_path / "run.db"}
    box = FunctionOracle(with_label)
    assert not await discover(box, people(), max_queries=50, **options)
    report = await discover(box, people(), **options)
    assert (report.features, report.cost.replayed) == (["age"], 50)


@pytest.mark.parametrize("output", [[np.nan, np.nan], {"error": "no model"}, KeyError("age")])
@pytest.mark.parametrize(
    "rule", [{}, {"threshold": 0.5}, {"argmax": True}, {"decide": lambda each: each == "yes"}]
)
async def test_a_function_that_only_fails_does_not_pass(output, rule):
    box = FunctionOracle(lambda rows: [output] * len(rows))
    report = await check(box, people(), forbid="sex", epsilon=0.1, seed=0, **rule)
    assert (report.verdict, report.stop.cause) == ("inconclusive", "unanswered")
