"""`rank`, on boxes whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from support import Box, cli, lend, parity, people

from asyncjunta import Arrays, Bits, Bytes, Report, Sampler, Table, Texts, discover, rank, verify
from asyncjunta.testers.ranking import guide, stand_in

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


@pytest.mark.parametrize("width", [pytest.param(1, marks=pytest.mark.slow), 8, None])
async def test_a_dense_model_gets_a_short_list_that_is_enough(width):
    box = Box(linear)
    report = await rank(box, Table(ROWS), seed=0, width=width)
    assert (report.question, report.verdict, report.stop) == ("rank", "accept", None)
    assert report.features[:3] == ["0", "1", "2"]
    assert len(report.features) <= 8
    assert report.rate.low <= rate_left_by(report.features) <= report.rate.high <= 0.05
    assert report.cost.queries == box.queries <= 2200
    assert [each.feature for each in report.ranking[: len(report.features)]] == report.features
    shares = [each.share for each in report.ranking]
    assert shares == sorted(shares, reverse=True)
    assert sum(shares) == pytest.approx(1)
    assert all(each.low <= each.share <= each.high for each in report.ranking)
    assert all(int(each.feature) < 20 for each in report.ranking)
    assert await verify(Box(linear), report)


def three_classes(rows):
    rows = np.asarray(rows)
    return np.column_stack([rows[:, :20] @ WEIGHTS, rows[:, 4:] @ WEIGHTS, np.zeros(len(rows))])


@pytest.mark.parametrize(
    ("scores", "rule"),
    [
        (lambda x: 1 / (1 + np.exp(-x[:, :20] @ WEIGHTS)), {"threshold": 0.7}),
        (lambda x: 100 + x[:, :20] @ WEIGHTS, {"threshold": 100.5}),
        (three_classes, {"argmax": True}),
    ],
)
async def test_scores_teach_the_stand_in_a_linear_box_exactly(scores, rule):
    def decisions(x):
        return scores(x) >= rule["threshold"] if "threshold" in rule else scores(x).argmax(axis=1)

    report = await rank(Box(scores), Table(ROWS), seed=0, **rule)
    assert report.rate.low <= rate_left_by(report.features, decisions) <= report.rate.high <= 0.05
    assert report.rate.asked < report.rate.trials / 6
    assert report.cost.queries < 1900


@pytest.mark.slow
async def test_groups_text_gaps_and_strata_are_guided_too():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(ROWS[:, :12], columns=[f"x{at}" for at in range(12)])
    rows["x1"] = rows["x1"].mask(rng.random(len(rows)) < 0.1)
    rows["town"] = rng.choice(["Oslo", "Lima", "Pune"], len(rows))
    rows["huge"] = rng.choice([np.inf, 1e300, -1e300, 0], len(rows))

    def box(frame):
        return frame.filter(like="x").fillna(0) @ WEIGHTS[:12] + (frame["town"] == "Lima") > 0.3

    table = Table(rows, groups={"pair": ["x2", "x3"]}, hold="x4")
    report = await rank(Box(box), table, per="town", seed=0)
    assert {"x0", "x1", "pair", "town"} <= set(report.features)
    assert [rate.high <= 0.05 and rate.asked < rate.trials for rate in report.rates] == [True] * 3
    assert (report.baseline, report.retention) == (None, [])


async def test_patches_with_many_cells_are_learnt_by_their_means():
    arrays = np.kron(ROWS[:400, :16].reshape(-1, 4, 4), np.ones((10, 10), np.float32))
    box = Box(lambda x: x[:, ::10, ::10].reshape(-1, 16) @ WEIGHTS[:16] > 0)
    report = await rank(box, Arrays(arrays.astype(np.float32), patch=10), seed=0)
    assert len(report.features) <= 8
    assert report.rate.asked < report.rate.trials / 3


@pytest.mark.slow
async def test_a_samplers_extra_rows_are_bounded_and_counted_but_do_not_bias_the_outputs():
    drawn = []

    def sampler(count, rng):
        drawn.append(count)
        return rng.normal(size=(count, 20))

    report = await rank(Box(lambda x: np.asarray(x) @ WEIGHTS > 2), Sampler(sampler), seed=0)
    assert report.rate.trials < report.cost.samples <= 2600 + 10 * report.cost.queries
    assert sum(drawn) <= 3 * report.cost.samples
    counts = {each.output: each.samples for each in report.outputs}
    assert counts[True] / sum(counts.values()) == pytest.approx(0.077, abs=0.03)


async def test_the_report_says_how_much_of_a_rare_output_the_list_loses():
    def denies(rows):
        return np.asarray(rows)[:, :20] @ WEIGHTS > 2.1

    report = await rank(Box(denies), Table(ROWS), seed=0)
    rare, listed = denies(ROWS).mean(), np.isin(np.arange(24), list(map(int, report.features)))
    assert report.baseline.low < 2 * rare * (1 - rare) < report.baseline.high < 0.25
    still = np.mean([denies(np.where(listed, x, ROWS)).mean() for x in ROWS[denies(ROWS)]])
    kept = {each.output: each.kept for each in report.retention}
    assert still < 0.8
    assert kept == {True: pytest.approx(still, abs=0.1), False: pytest.approx(0.98, abs=0.02)}


async def test_a_parity_is_named_exactly():
    report = await rank(Box(parity(3, 50, 77, 120, 121, 199)), Bits(200), seed=0)
    assert sorted(map(int, report.features)) == [3, 50, 77, 120, 121, 199]
    assert report.cost.queries < 3000


@pytest.mark.slow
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


async def test_a_budget_that_ends_a_shorter_lists_test_leaves_the_last_verdict(monkeypatch):
    monkeypatch.setattr(guide, "_CAUTION", 2)  # The first list is then longer than it need be.
    monkeypatch.setattr(stand_in, "_MOST_COLUMNS", 0)
    whole = await rank(Box(linear), Table(ROWS), seed=0)
    report = await rank(Box(linear), Table(ROWS), seed=0, max_queries=whole.cost.queries - 400)
    assert (report.verdict, report.stop.cause) == ("accept", "budget")
    assert f"The {len(report.features)} leading" in report.reason
    assert [each.feature for each in report.ranking[: len(report.features)]] == report.features


@pytest.mark.slow
async def test_a_journal_resumes_to_the_same_report_without_paying_twice(tmp_path):
    whole, box, journal = await rank(Box(linear), Table(ROWS), seed=3), Box(linear), tmp_path / "j"
    assert outcome(await rank(Box(linear), Table(ROWS), seed=3)) == outcome(whole)
    first = await rank(box, Table(ROWS), seed=3, journal=journal, max_queries=1200)
    resumed = await rank(box, Table(ROWS), journal=journal)
    assert outcome(resumed) == outcome(whole)
    paid_for = [first.cost.by_purpose["search"], resumed.cost.by_purpose.get("search", 0)]
    assert sum(paid_for) == whole.cost.by_purpose["search"]
    assert box.queries <= 1.1 * whole.cost.queries


@pytest.mark.slow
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
