"""What tables and samplers tell a run: strata, distances, values tried and logged decisions."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest
from support import Box, parity, people

from asyncjunta import Bits, Sampler, Table, UsageError, check
from asyncjunta.inputs.hooks import Learning


@pytest.fixture
def rng():
    return np.random.default_rng(0)


async def drawn(source, rng, count=2000):
    return source.space.native(await source.sample(count, rng))


async def test_strata_of_a_dropped_column_respect_weights_and_keep_all_donors(rng):
    rows = pd.DataFrame(
        {
            "x": range(6),
            "region": pd.Series(["a", "a", None, np.nan, "b", "gone"], dtype=object),
            "w": [9, 1, 1, 1, 1, 0],
        }
    )
    source = await Table(rows, drop="region", weights="w").open(rng)
    strata = await source.strata("region")
    assert list(strata) == ["a", "(missing)", "b"]
    assert all(each.space is source.space for each in strata.values())
    assert (await drawn(strata["a"], rng))["x"].mean() == pytest.approx(0.1, abs=0.03)
    assert set((await drawn(strata["(missing)"], rng))["x"]) == {2, 3}
    assert set(source.space.native(await strata["b"].donors(500, rng))["x"]) == set(range(5))
    size, rows_at, weights = strata["(missing)"].listed()
    assert list(source.space.native(rows_at(np.arange(size)))["x"]) == [2, 3]
    assert weights[0] == weights[1]
    assert source.caveats == ["Only rows of positive weight count, which leaves out 1 of 6 rows."]


async def test_strata_that_read_alike_stay_apart(rng):
    source = await Table({"x": pd.Series([1, "1", 1], dtype=object)}).open(rng)
    assert list(await source.strata("x")) == ["1", '"1"']


@pytest.mark.parametrize("inputs", [Table(people()), Sampler(people)])
async def test_strata_of_a_sent_column(inputs, rng):
    source = await inputs.open(rng)
    strata = await source.strata("city")
    assert sorted(strata) == ["Lima", "Oslo", "Pune"]
    for city, stratum in strata.items():
        assert list((await drawn(stratum, rng, 300))["city"]) == [city] * 300
    with pytest.raises(UsageError, match="more than the limit of 50"):
        await source.strata("income")
    with pytest.raises(UsageError, match="Did you mean 'city'"):
        await source.strata("City")


async def test_distances_count_a_group_once_and_held_columns_never(rng):
    rows = pd.DataFrame({"a": [0, 1], "h": [0, 1], "b": [0, 1], "c": [0, 1], "d": [0, 1]})
    source = await Table(rows, hold="h", groups={"ab": "a,b"}).open(rng)
    cells = [[0, 1, 0, 0, 0], [1, 0, 1, 0, 0], [0, 0, 1, 0, 1]]
    inputs = np.array([source.space.code(dict(zip(rows, each, strict=True))) for each in cells])
    assert source.distances(inputs).tolist() == [0, 1, 2]


async def test_scope_says_which_values_were_tried(rng):
    source = await Table({"sex": ["f", "m"] * 500, "zip": range(1000)}).open(rng)
    samples = await source.sample(20, rng)
    await source.change(samples, 0, rng)
    both = np.concatenate([samples, await source.change(samples, 1, rng)])
    assert source.scope(0) == 'In the trials, sex took the values "f" and "m".'
    assert f"took {source.space.native(both)['zip'].nunique()} of the 1,000 " in source.scope(1)


async def test_equal_rows_give_each_of_their_logged_decisions(rng):
    rows = {"x": [0, 0, 0, 0, 1, 2], "y": ["no", "no", "no", "yes", "maybe", None]}
    source = await Table(rows, expect="y").open(rng)
    samples = await source.sample(3000, rng)
    frame = source.space.native(samples)
    assert list(frame) == ["x"]
    seen = Counter(zip(frame["x"], source.expected(samples), strict=True))
    assert seen.keys() == {(0, "no"), (0, "yes"), (1, "maybe"), (2, None)}
    assert seen[0, "no"] / seen[0, "yes"] == pytest.approx(3, rel=0.2)


def fixed(count):
    return people(5000).sample(count, random_state=42)


@pytest.mark.parametrize(
    ("inputs", "what"),
    [
        (Sampler(lambda count, rng: fixed(count)), "rows"),
        (Sampler(lambda count, rng: people(count, seed=count)), "rows"),
        (Sampler(lambda count, rng: people().head(count)), "rows"),
        (Sampler(lambda n, rng: people(n, rng).assign(sex=fixed(n)["sex"].array)), "values of sex"),
        (Bits(9, sampler=lambda n, rng: np.random.default_rng(1).integers(2, size=(n, 9))), "bits"),
    ],
)
async def test_a_sampler_that_repeats_itself_gets_no_acceptance(inputs, what):
    report = await check(Box(lambda batch: [0] * len(batch)), inputs, k=1, epsilon=0.2)
    assert report.verdict == "inconclusive"
    assert f"repeats itself: it returns the same {what} in" in report.reason


async def test_honest_samplers_with_few_values_are_let_through(rng):
    def rare(count, rng):
        return (rng.random((count, 3000)) < 1 / count).astype(np.int8)

    own = np.random.default_rng(1)
    for _ in range(3):
        assert not (await Sampler(rare).open(rng)).signs
        assert not (await Bits(3000, sampler=rare).open(rng)).signs
    assert not (await Sampler(lambda count, rng: {"x": [1] * count}).open(rng)).signs
    ignores_rng = Bits(4, sampler=lambda count, rng: own.integers(2, size=(count, 4)))
    assert (await check(Box(parity(2)), ignores_rng, k=1, seed=0)).features == ["2"]


async def test_a_column_that_numbers_the_rows_is_let_through_with_a_caveat(rng):
    source = await Sampler(lambda n, rng: people(n, rng).assign(id=range(n))).open(rng)
    assert "numbers the rows of every call alike in id" in source.caveats[0]


async def test_a_samplers_later_values_join_those_that_forbid_chooses_from(rng):
    def widening(count, rng):
        return {"sex": rng.choice(["f", "m", "x"][: 2 + (count == 50)], count)}

    source = await Sampler(widening).open(rng)
    early = source.at_hand()[:100]
    assert set(source.space.native(await source.change(early, 0, rng))["sex"]) == {"f", "m"}
    await source.sample(50, rng)
    assert set(source.space.native(await source.change(early, 0, rng))["sex"]) == {"f", "m", "x"}
    assert "1 value joined only once trials had begun" in source.scope(0)


async def test_forbid_looks_for_a_samplers_rare_categories():
    def rare(count, rng):
        return {"sex": rng.choice(["f", "m", "x"], count, p=[0.4995, 0.4995, 0.001])}

    box = Box(lambda rows: rows["sex"] == "x")
    for seed in range(5):
        report = await check(box, rare, forbid="sex", epsilon=0.1, flip_samples=0, seed=seed)
        assert report.verdict == "reject"


@pytest.mark.parametrize("forbid", ["race", "income,race"])
async def test_a_rare_category_is_sought_whatever_else_is_forbidden(forbid):
    def applicants(count, rng):
        race = rng.choice(["a", "b", "rare"], count, p=[0.5, 0.4992, 0.0008])
        return {"income": rng.random(count), "race": race}

    box = Box(lambda rows: rows["race"] == "rare")
    options = {"forbid": forbid, "epsilon": 0.1, "flip_samples": 0}
    for seed in range(4):
        assert (await check(box, applicants, seed=seed, **options)).features == ["race"]


@pytest.mark.parametrize("rows", [0, 3])
async def test_rows_become_numbers_that_are_the_same_in_every_run(rows, rng):
    frame = pd.DataFrame(
        {"n": [1, 2, 3], "city": ["b", None, "a"], "day": pd.date_range("2020-01-01", periods=3)}
    )
    found = []
    for data, at in ((frame, np.arange(rows)), (frame[::-1], np.arange(rows)[::-1])):
        source = await Table(data).open(rng)
        found.append(Learning(source.space).numbers(source.rows(at)))
    np.testing.assert_array_equal(*found)
    assert found[0].shape == (rows, 3)
    assert np.isnan(found[0][:, 1]).tolist() == [False, True, False][:rows]
    assert np.diff(found[0][:, 2]).tolist() == [1, 1][:rows]


def reshuffled_bits(count, rng):
    return rng.permutation(np.random.default_rng(0).integers(2, size=(count, 20)))


@pytest.mark.parametrize(
    ("inputs", "forbid"),
    [
        (Sampler(lambda n, rng: people(n).sample(frac=1, random_state=rng)), "sex"),
        (
            Sampler(lambda n, rng: people(n).sample(frac=1, random_state=rng).assign(id=range(n))),
            "sex",
        ),
        (Bits(20, sampler=reshuffled_bits), "0"),
    ],
)
async def test_a_sampler_that_only_reshuffles_gets_no_pass(inputs, forbid):
    box = Box(lambda rows: np.asarray(rows)[:, 1] > 0.5 if forbid == "0" else rows["age"] > 50)
    report = await check(box, inputs, forbid=forbid, epsilon=0.2, seed=0)
    assert report.verdict == "inconclusive"
    assert "sampler_reshuffles" in [doubt.code for doubt in report.doubts]


@pytest.mark.parametrize(
    "function",
    [
        lambda count, rng: people(256).sample(count, random_state=rng),
        lambda count, rng: {"x": rng.permutation(np.arange(count) % 4)},
    ],
)
async def test_small_and_balanced_populations_are_no_reshuffling(function, rng):
    assert "sampler_reshuffles" not in (await Sampler(function).open(rng)).signs


async def test_an_index_that_no_report_could_hold_is_left_out_with_a_note():
    rows = people(20).set_axis([object() for _ in range(20)])
    report = await check(Box(lambda batch: batch["age"] > 50), rows, k=1, epsilon=0.2, seed=0)
    assert report.features == ["age"]
    assert "index was not sent" in report.warnings[0]
