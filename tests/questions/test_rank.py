"""`rank`, on boxes whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from support import Box, cli, lend, parity, people

from asyncjunta import Bits, Bytes, Report, Table, Texts, discover, rank, verify

WEIGHTS = 0.7 ** np.arange(20)
ROWS = np.random.default_rng(0).normal(size=(1500, 24))


def linear(rows):
    return np.asarray(rows)[:, :20] @ WEIGHTS > 0


def rate_left_by(features, function=linear, rows=ROWS):
    x, y = rows[np.random.default_rng(1).integers(len(rows), size=(2, 40_000))]
    kept = [int(feature) for feature in features]
    y[:, kept] = x[:, kept]
    return np.mean(function(x) != function(y))


def outcome(report):
    return report.verdict, report.features, report.witnesses, report.ranking, report.rate


@pytest.mark.parametrize("width", [1, 8, None])
async def test_a_dense_model_gets_a_short_list_that_is_enough(width):
    box = Box(linear)
    report = await rank(box, Table(ROWS), seed=0, width=width)
    assert (report.question, report.verdict, report.stop) == ("rank", "accept", None)
    assert report.features[:3] == ["0", "1", "2"]
    assert len(report.features) <= 8
    assert report.rate.low <= rate_left_by(report.features) <= report.rate.high <= 0.05
    assert report.cost.queries == box.queries <= 7000
    assert [each.feature for each in report.ranking[: len(report.features)]] == report.features
    shares = [each.share for each in report.ranking]
    assert shares == sorted(shares, reverse=True)
    assert sum(shares) == pytest.approx(1)
    assert all(each.low <= each.share <= each.high for each in report.ranking)
    assert all(int(each.feature) < 20 for each in report.ranking)
    assert await verify(Box(linear), report)


async def test_a_parity_is_named_exactly():
    report = await rank(Box(parity(3, 50, 77, 120, 121, 199)), Bits(200), seed=0)
    assert sorted(map(int, report.features)) == [3, 50, 77, 120, 121, 199]
    assert report.cost.queries < 3000


async def test_a_long_list_is_found_though_no_few_votes_cover_it():
    report = await rank(Box(parity(*range(120))), Bits(150), seed=0)
    assert sorted(map(int, report.features)) == list(range(120))


async def test_when_every_feature_is_needed_the_claim_is_certain():
    report = await rank(Box(parity(0, 1, 2)), Bits(3), seed=0)
    assert (len(report.features), report.guarantee.confidence, report.rate.high) == (3, 1, 0)


@pytest.mark.parametrize("inputs", [Bits(9), Table(ROWS[:1]), Table(ROWS[:2]), Bytes(b"abc")])
async def test_a_constant_box_needs_no_feature_and_is_flagged(inputs):
    report = await rank(Box(lambda batch: [0] * len(batch)), inputs, seed=0)
    assert (report.verdict, report.features, report.ranking) == ("accept", [], [])
    assert "never varied" in report.reason or "nothing to test" in report.reason
    assert report.cost.queries < 1100


async def test_a_table_that_the_cache_knows_by_heart_ends():
    rows = pd.DataFrame({"a": [0, 1, 1], "b": [0, 0, 1], "c": [1, 0, 1]})
    report = await rank(Box(lambda frame: frame["a"] & frame["b"]), rows, seed=0)
    assert sorted(report.features) == ["a", "b"]
    assert report.cost.queries < 30


async def test_a_single_file_is_ranked():
    box = Box(lambda files: [data[4:7] == b"efg" for data in files])
    assert sorted((await rank(box, Bytes(b"abcdefghijkl"), seed=0)).features) == ["4", "5", "6"]


async def test_texts_are_ranked_by_their_words():
    rng = np.random.default_rng(0)
    texts = [
        " ".join([*(f"w{n}" for n in rng.integers(20_000, size=12)), rng.choice(["spam", "ham"])])
        for _ in range(2000)
    ]
    report = await rank(Box(lambda batch: ["spam" in t for t in batch]), Texts(texts), seed=0)
    assert report.features == ["spam"]


def fraud(rows):
    return np.asarray(rows)[:, :3].sum(axis=1) > 4


async def test_a_rare_output_needs_no_feature_unless_each_output_counts():
    overall = await rank(Box(fraud), Table(ROWS), seed=0)
    assert overall.features == []
    assert sorted(each.feature for each in overall.ranking) == ["0", "1", "2"]
    separate = await rank(Box(fraud), Table(ROWS), per_output=True, seed=0)
    assert sorted(separate.features) == ["0", "1", "2"]
    assert [rate.high <= 0.05 for rate in separate.rates] == [True, True]


async def test_a_noisy_box_is_ranked_without_naming_an_unused_feature():
    noise = np.random.default_rng(0)

    def box(x):
        return x[:, :3] @ [3, 2, 2] + noise.normal(0, 0.4, len(x)) > 3.5

    report = await rank(Box(box), Bits(12), noisy=True, seed=0)
    assert sorted(report.features) == sorted(each.feature for each in report.ranking)
    assert sorted(report.features) == ["0", "1", "2"]
    assert all(witness.evidence for witness in report.witnesses)


async def test_witnesses_are_real_rows_where_any_vote_began_at_one():
    report = await rank(Box(lend), people(), seed=0)
    assert sorted(report.features) == ["age", "city", "income"]
    assert [witness.distance for witness in report.witnesses] == [0, 0, 0]


@pytest.mark.parametrize(("width", "budget"), [(1, 100), (None, 200), (None, 1000)])
async def test_a_budget_still_gives_the_ranking_so_far(width, budget):
    box = Box(linear)
    report = await rank(box, Table(ROWS), seed=0, width=width, max_queries=budget)
    assert (report.verdict, report.stop.cause, report.rate) == ("inconclusive", "budget", None)
    assert box.queries <= budget
    assert "0" in [each.feature for each in report.ranking[:3]]
    assert report.features
    assert await verify(Box(linear), report)


async def test_wherever_a_budget_ends_the_verdict_names_the_list_that_it_is_about():
    whole = await rank(Box(linear), Table(ROWS), seed=0)
    cut_short = []
    for budget in range(1500, whole.cost.queries, 400):
        report = await rank(Box(linear), Table(ROWS), seed=0, max_queries=budget)
        if report.verdict == "accept":
            assert f"The {len(report.features)} leading features" in report.reason
            cut_short.append(report.stop.cause)
    assert set(cut_short) == {"budget"}


async def test_a_journal_resumes_to_the_same_report_without_paying_twice(tmp_path):
    whole, box, journal = await rank(Box(linear), Table(ROWS), seed=3), Box(linear), tmp_path / "j"
    assert outcome(await rank(Box(linear), Table(ROWS), seed=3)) == outcome(whole)
    first = await rank(box, Table(ROWS), seed=3, journal=journal, max_queries=1200)
    resumed = await rank(box, Table(ROWS), journal=journal)
    assert outcome(resumed) == outcome(whole)
    paid_for = [first.cost.by_purpose["search"], resumed.cost.by_purpose.get("search", 0)]
    assert sum(paid_for) == whole.cost.by_purpose["search"]
    assert box.queries <= 1.05 * whole.cost.queries


def test_the_command_ranks_and_its_report_opens_again(tmp_path):
    pd.DataFrame(ROWS[:200, :5], columns=list("abcde")).to_csv(tmp_path / "rows.csv", index=False)
    (tmp_path / "model.py").write_text("def predict(rows):\n    return rows['a'] + rows['c'] > 0\n")
    arguments = ["--data", "rows.csv", "--python", "model:predict", "--report", "report.json"]
    result = cli("rank", *arguments, "--seed", 0, cwd=tmp_path)
    assert (result.returncode, result.stdout[:7]) == (0, "RANKED.")
    assert sorted(Report.load(tmp_path / "report.json").features) == ["a", "c"]
    assert cli("rank", *arguments, "--max-queries", 50, cwd=tmp_path).returncode == 3


async def test_a_long_discovery_points_to_rank():
    long = await discover(Box(parity(*range(9))), Bits(12), seed=0)
    short = await discover(Box(parity(0, 1)), Bits(12), seed=0)
    assert ["use rank" in " ".join(each.warnings) for each in (long, short)] == [True, False]
