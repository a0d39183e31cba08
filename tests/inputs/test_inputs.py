"""Distributions: what they take, and that values reach the box as they came."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from support import Box, findings, lend, parity, people

from asyncjunta import (
    Bits,
    Bytes,
    Environment,
    Flags,
    Report,
    Sampler,
    Table,
    UsageError,
    check,
    discover,
    verify,
)

TYPED = pd.DataFrame(
    {
        "int": [1, 2, 2**62 + 1],
        "small": np.array([1, 2, 3], np.int8),
        "huge": np.array([2**63 + 1, 2**63 + 2, 5], np.uint64),
        "gaps": pd.array([2**60 + 1, None, 3], "Int64"),
        "float": [0.1, np.nan, np.inf],
        "zero": [0.0, -0.0, 1.0],
        "single": np.array([0.1, 0.2, 0.3], np.float32),
        "flag": [True, False, True],
        "text": ["NA", None, "007"],
        "category": pd.Categorical([2, None, 1], categories=[3, 2, 1], ordered=True),
        "when": pd.to_datetime(["2020-01-02 03:04:05.000000006", None, "1999-01-01 00:00:00.0"]),
        "zoned": pd.to_datetime(["2020-01-02", "2020-07-02", None]).tz_localize("Europe/Oslo"),
        "span": pd.to_timedelta([1, None, 3], unit="h"),
        "day": [dt.date(2020, 1, 2), None, dt.date(1, 1, 1)],
        "money": [Decimal("0.10"), Decimal("1e-30"), None],
        "mixed": pd.Series([1, 1.0, True], dtype=object),
        "nothing": pd.Series([None, np.nan, pd.NA], dtype=object),
        "nested": [[1, 2], {"$a": b"\xff"}, (1, 2)],
        7: ["label", "is", "a number"],
    }
)


async def test_every_type_reaches_the_box_and_survives_a_report(tmp_path):
    def spelt(frame):
        return [tuple(map(repr, row)) for row in frame.astype(object).to_numpy()]

    def everything(frame):
        assert frame.dtypes.equals(TYPED.dtypes)
        for seen, real in zip(zip(*spelt(frame), strict=True), columns, strict=True):
            assert set(seen) <= set(real)
        return ["|".join(row) for row in spelt(frame)]

    columns = list(zip(*spelt(TYPED), strict=True))
    report = await discover(Box(everything), TYPED, seed=0)
    assert report.features == list(map(str, TYPED.columns))
    report.save(tmp_path / "report.json")
    assert Report.load(tmp_path / "report.json") == report
    assert await verify(Box(everything), tmp_path / "report.json")


@pytest.mark.parametrize(
    "form",
    [
        lambda frame: frame.to_dict("records"),
        lambda frame: frame.to_dict("list"),
        lambda frame: frame.set_axis(range(600, 0, -2)),
        lambda frame: frame.to_records(index=False),
        pytest.param(lambda frame: in_polars(frame), marks=pytest.mark.slow),
        pytest.param(lambda frame: in_polars(frame).lazy(), marks=pytest.mark.slow),
    ],
)
async def test_every_form_of_a_table_gives_the_same_findings(form):
    expected = await check(Box(lend), people(), k=3, seed=1)
    assert findings(await check(Box(lend), Table(form(people())), k=3, seed=1)) == findings(
        expected
    )


async def test_an_array_reaches_the_box_as_an_array():
    def second(rows):
        assert (type(rows), rows.dtype) == (np.ndarray, np.float32)
        return rows[:, 1] > 0.5

    rows = np.random.default_rng(0).random((50, 3), np.float32)
    assert (await check(Box(second), rows, k=1, seed=0)).features == ["1"]


async def test_records_keep_integers_beside_gaps():
    report = await discover(Box(lambda rows: rows["id"]), [{"id": 2**60 + 1}, {}], seed=0)
    (witness,) = report.witnesses
    assert {witness.a["id"], witness.b["id"]} == {2**60 + 1, None}


async def test_a_large_table_is_coded_as_it_is_sampled():
    rows = np.zeros((300_000, 3), int)
    rows[150_000:, 0] = 1
    rows[-1, 1] = 1
    report = await check(Box(parity(0)), Table(rows), k=1, seed=0)
    assert report.features == ["0"]
    assert "never tested: 2. " in report.warnings[0]
    assert (await check(Box(parity(1)), Table(rows), forbid=[1], seed=0)).verdict == "reject"


async def test_weights_set_how_likely_rows_are():
    rows = pd.DataFrame({"x": [0, 1, 2], "w": [9, 1, 0]})
    box = Box(lambda rows: [str(list(row)) for row in rows.to_numpy().tolist()])
    report = await discover(box, Table(rows, weights="w"), curve_samples=1000, seed=0)
    counts = {each.output: each.samples for each in report.outputs}
    assert counts.keys() == {"[0]", "[1]"}
    assert counts["[0]"] / sum(counts.values()) == pytest.approx(0.9, abs=0.03)


async def test_biased_bits_are_biased():
    box = Box(lambda bits: bits[:, 1])
    report = await discover(box, Bits(2, bias=[0.5, 0.1]), curve_samples=1000, seed=0)
    assert report.outputs[0].samples / report.cost.samples == pytest.approx(0.9, abs=0.03)


def sync_sampler(count, rng):
    return people(count, rng)


async def async_sampler(count, rng):
    return people(count, rng).to_dict("records")


async def test_samplers_sync_and_async():
    reports = [await check(Box(lend), each, k=3, seed=1) for each in (sync_sampler, async_sampler)]
    assert reports[0].features == ["city", "age", "income"]
    assert findings(reports[0]) == findings(reports[1])


async def test_a_sampler_whose_type_changes_is_not_cut_to_fit():
    def drifting(count, rng):
        return {"x": rng.integers(9, size=count) + (0 if count == 256 else 0.5)}

    with pytest.raises(UsageError, match="column 'x' changed from int64 to float64"):
        await check(Box(lambda rows: rows["x"]), drifting, k=1)


async def test_a_sampler_that_fails_later_costs_no_finding():
    calls = []

    def tiring(count, rng):
        calls.append(count)
        if len(calls) > 9:
            raise OSError("gone")
        return people(count, rng)

    report = await discover(Box(lend), Sampler(tiring), epsilon=0.001, seed=1)
    assert (report.verdict, report.stop.cause) == ("inconclusive", "bad_input")
    assert report.features == ["city", "age", "income"]


def one_hot():
    return pd.get_dummies(people(), columns=["city"], dtype=int)


async def test_a_group_moves_together_and_counts_once():
    def strict(rows):
        assert (rows.filter(like="city_").sum(axis=1) == 1).all()
        return rows["city_Oslo"] + 2 * rows["city_Lima"]

    report = await check(Box(strict), Table(one_hot(), groups={"city": "city_*"}), k=1, seed=0)
    assert (report.verdict, report.features, report.warnings) == ("accept", ["city"], [])
    assert await verify(Box(strict), report)


@pytest.mark.parametrize(
    ("frame", "suggestion"),
    [
        (one_hot(), "'city=city_*'"),
        (one_hot().drop(columns="city_Lima"), "'city=city_*'"),
        (pd.get_dummies(people()["city"]), "'category=Lima,Oslo,Pune'"),
        (pd.DataFrame(np.random.default_rng(0).integers(2, size=(99, 5))).add_prefix("is_"), None),
    ],
)
async def test_one_hot_columns_get_a_suggestion(frame, suggestion):
    report = await discover(Box(lambda rows: rows.iloc[:, -1]), frame, seed=0)
    found = [warning.rpartition(" ")[2] for warning in report.warnings if "one-hot" in warning]
    assert found == ([f"{suggestion}."] if suggestion else [])


async def test_held_columns_stay_with_their_row_and_dropped_ones_are_not_sent():
    def by_pets(rows):
        assert "sex" not in rows
        return rows["pets"]

    table = Table(people(), hold="pets", drop="sex")
    report = await discover(Box(by_pets), table, curve_samples=50, seed=0)
    assert (report.verdict, report.features, report.curve[0].reproduced) == ("accept", [], 50)
    assert "not tested: pets" in report.guarantee.claim


async def test_a_name_with_a_comma_is_tried_whole_first():
    frame = pd.DataFrame({"a,b": [0, 1], "a": [0, 1], "b": [0, 1], "c": [0, 1]})
    box = Box(lambda rows: [" ".join(rows.columns)] * len(rows))
    for drop, sent in [("a,b", "a b c"), ("b, c", "a,b a")]:
        assert (await discover(box, Table(frame, drop=drop))).outputs[0].output == sent


async def test_files_of_unequal_length_have_a_length_feature():
    box = Box(lambda files: [(len(file) > 4, file[1] > 127) for file in files])
    report = await discover(box, Bytes([b"abc", b"abcdefgh"]), seed=0)
    assert report.features == ["1", "length"]
    short, long = sorted([report.witnesses[1].a, report.witnesses[1].b], key=len)
    assert long.startswith(short)
    assert await verify(box, report)


async def test_chunks_are_named_by_their_range(tmp_path):
    (tmp_path / "one").write_bytes(bytes(10))
    (tmp_path / ".hidden").write_bytes(bytes(99))
    report = await discover(Box(lambda files: [f[9] for f in files]), Bytes.read(tmp_path, chunk=4))
    assert report.features == ["8-9"]
    assert "one sample file" in report.warnings[0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Table(people().iloc[:0]), "no rows"),
        (lambda: Table("rows.csv"), r"Table\.read"),
        (lambda: Table(np.zeros(3)), "2-D array"),
        (lambda: Table([[1], [1, 2]]), "differ in length"),
        (lambda: Table(pd.DataFrame([[1, 2]], columns=[1, "1"])), "Two columns are named '1'"),
        (lambda: Table(people(), drop="Income"), "Did you mean 'income'"),
        (lambda: Table(people(), drop="*"), "No column is left"),
        (lambda: Table(people(), hold="age", groups={"g": "age,sex"}), "in both `hold` and 'g'"),
        (lambda: Table(people(), groups={"age": "sex,pets"}), "name of another column"),
        (lambda: Table(people(), weights=[1]), "1 number for 300 rows"),
        (lambda: Table(people(), weights="income"), "must be finite"),
        (lambda: Bits(0), "from 1 to"),
        (lambda: Bits(10**9), "from 1 to"),
        (lambda: Bits(3, bias=2), "between 0 and 1"),
        (lambda: Bytes(b""), "empty"),
        (lambda: Bytes("file.bin"), r"Bytes\.read"),
        (lambda: Bytes.read("/nonexistent/file"), "No such file"),
        (lambda: Bytes(bytes(2**24 + 1)), "16 MiB each"),
        (lambda: Flags([]), "empty"),
        (lambda: Environment(["export A=1"]), "no space in the name"),
    ],
)
def test_bad_inputs_name_their_cause(make, message):
    with pytest.raises(UsageError, match=message):
        make()


def test_a_dropped_column_cannot_stop_the_reading(tmp_path):
    path = tmp_path / "rows.csv"
    path.write_text("id,age\n1,30\n2,41\nA3,52\n")
    with pytest.raises(UsageError, match="'A3'"):
        Table.read(path)
    assert repr(Table.read(path, drop="id")) == "<Table of 3 rows and 1 feature>"
    with pytest.raises(UsageError, match="Did you mean 'id'"):
        Table.read(path, drop="idd", text="id")


async def test_values_past_the_first_rows_are_told_apart_as_those_in_them(monkeypatch):
    monkeypatch.setattr("asyncjunta.inputs.table.source._CELLS_CODED_AT_ONCE", 1)
    same = pd.Series([1] * 100 + [np.int64(1)] * 100, dtype=object)
    rows = pd.DataFrame({"sign": [0.0] * 100 + [-0.0] * 100, "same": same})
    box = Box(lambda batch: np.signbit(batch["sign"]))
    assert (await discover(box, rows, seed=0)).features == ["sign"]
    with pytest.raises(UsageError, match="it has one value"):
        await check(box, rows, forbid="same")


async def test_the_reason_names_held_columns():
    report = await check(Box(lend), Table(people(), hold="age,city"), k=1, seed=0)
    assert "ith age and city held, the named column (income) decides" in report.reason


def in_polars(frame):
    import polars as pl

    return pl.from_pandas(frame)
