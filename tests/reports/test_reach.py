"""A headline says so if few rows, or one dominant output, limit an acceptance."""

import re

import numpy as np
import pandas as pd
import pytest
from support import Box, lend, people

from asyncjunta import Bits, Table, Texts, check, discover, rank


def bound_for_new_rows(report):
    found = re.search(r"could change up to about ([\d.]+)%", report.reason)
    return found and float(found[1]) / 100


@pytest.mark.parametrize("size", [20, 50, 300])
async def test_a_small_table_is_named_first_with_what_it_supports(size):
    report = await check(Box(lend), people(size), forbid="sex", seed=0)
    assert report.reason.startswith(f"On the {size} rows")
    assert f"{size} rows only" in report.guarantee.claim
    assert bound_for_new_rows(report) == pytest.approx(3 / size, rel=0.1)


async def test_a_table_that_does_not_limit_the_claim_is_not_mentioned():
    for report in [
        await check(Box(lend), people(300), k=3, seed=0),
        await check(Box(lend), people(3000), forbid="sex", seed=0),
        await check(Box(lambda x: x[:, 0]), Bits(3), forbid="1", seed=0),
        await check(Box(lend), people(20), forbid="age", seed=0),
    ]:
        assert bound_for_new_rows(report) is None


async def test_a_few_heavy_rows_are_a_small_table():
    weights = np.r_[np.full(30, 1e6), np.ones(4000)]
    report = await check(Box(lend), Table(people(4030), weights=weights), forbid="sex", seed=0)
    assert bound_for_new_rows(report) == pytest.approx(3 / 30, rel=0.1)


async def test_a_tolerated_rate_adds_to_what_few_rows_support():
    report = await check(Box(lend), people(40), forbid="sex", tolerant=True, epsilon=0.05, seed=0)
    assert 0.05 + 3 / 40 < bound_for_new_rows(report) < 0.2


async def test_a_word_that_few_texts_have_is_such_a_table():
    texts = [f"{'good' if n % 2 else 'bad'} day{n} {'she' * (n < 12)}" for n in range(400)]
    box = Box(lambda batch: ["good" in text for text in batch])
    report = await check(box, Texts(texts), forbid="she", epsilon=0.01, seed=0)
    assert re.match(r"Removing she .* the 12 samples that had it", report.reason)
    assert bound_for_new_rows(report) == pytest.approx(0.22, abs=0.01)


async def test_a_small_stratum_is_named():
    rows = people(400).assign(team=["small"] * 8 + ["large"] * 392)
    report = await check(Box(lend), rows, allow="city,age,income", per="team", seed=0)
    assert "team = small had only 8 rows" in report.reason
    rare = Box(lambda rows: rows["team"] == "small")
    report = await check(rare, rows, allow="team", per_output=True, seed=0)
    assert "output true had only 8 rows" in report.reason


@pytest.fixture
def applicants():
    return pd.DataFrame(np.random.default_rng(0).normal(size=(2000, 8))).add_prefix("x")


@pytest.mark.parametrize(("cut", "per_output", "said"), [(1.4, 0, 1), (1.4, 1, 0), (0, 0, 0)])
async def test_a_dominant_output_is_in_the_headline(applicants, cut, per_output, said):
    box = Box(lambda rows: np.where(rows["x0"] > cut, "deny", "approve"))
    report = await discover(box, applicants, per_output=per_output, seed=1)
    assert bool(re.search(r'answering "approve" would already score 9\d%', report.reason)) == said
    assert sum("`per_output`" in each for each in report.warnings) == said


@pytest.mark.slow
async def test_a_ranking_says_how_much_of_a_rare_output_its_list_keeps(applicants):
    """One column denies 4% of the applicants. Seven more deny another 2% between them."""

    def denied(x):
        return (x[:, 0] > 1.75) | (x[:, 1:].max(axis=1) > 2.75)

    x = applicants.to_numpy()
    box = Box(lambda rows: np.where(denied(rows.to_numpy()), "deny", "approve"))
    report = await rank(box, applicants, epsilon=0.07, seed=0)
    kept = applicants.columns.isin(report.features)
    exact = np.mean([denied(np.where(kept, row, x)) for row in x[denied(x)]])
    said = re.search(
        r'score 9\d%, and of the samples that get "deny", only about (\d+)%', report.reason
    )
    assert int(said[1]) / 100 == pytest.approx(exact, abs=0.2)
    rate = denied(x).mean()
    assert report.baseline.low < 2 * rate * (1 - rate) < report.baseline.high
    assert "With no column kept" in str(report)
    assert any("`per_output`" in each for each in report.warnings)
