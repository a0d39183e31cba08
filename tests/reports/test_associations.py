"""Proxies for a forbidden column, and near-duplicates in a ranking."""

import datetime as dt
import re
import threading

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_diabetes
from support import Box, lend, people

from asyncjunta import Bits, Report, Sampler, Table, check, check_sync, rank
from asyncjunta.runs import associations

QUICK = {"epsilon": 0.01, "seed": 0}


def heavy(rows):
    return rows["bmi"] > 26


@pytest.fixture(scope="module")
def patients():
    """A packaged table, with a clinic that four in five patients choose by their sex."""
    rows, rng = load_diabetes(as_frame=True, scaled=False).data, np.random.default_rng(0)
    side = (rows["sex"] == 1) ^ (rng.random(len(rows)) < 0.1)
    return rows.assign(clinic=[f"clinic {2 * rng.integers(4) + each}" for each in side])


async def test_a_planted_proxy_is_named_first(patients):
    report = await check(Box(heavy), patients, forbid="sex", **QUICK)
    (found,) = report.associations
    assert (found.feature, next(iter(found.proxies)), found.rows) == ("sex", "clinic", 442)
    assert found.proxies["clinic"] == pytest.approx(0.64, abs=0.12)  # (1 - 2 * 0.1) ** 2
    assert report.reason.endswith("direct use only: in this data, clinic predicts sex.")
    for shown in (str(report), report.to_html()):
        assert "sex can be predicted from clinic" in " ".join(shown.split())


async def test_it_takes_no_query_and_stays_off_the_loop(patients, monkeypatch):
    measured = await check(Box(heavy), patients, forbid="sex", **QUICK)
    threads = []
    monkeypatch.setattr(
        associations, "of_forbidden", lambda *_: threads.append(threading.current_thread()) or []
    )
    assert (await check(Box(heavy), patients, forbid="sex", **QUICK)).cost == measured.cost
    assert threads != [threading.current_thread()]
    assert len(threads) == 1


@pytest.mark.parametrize(
    ("roles", "forbid", "named"),
    [
        ({"hold": "clinic"}, "sex", "clinic"),
        ({"groups": {"care": ["clinic", "bp"]}}, "sex", "care"),
        ({"drop": "clinic"}, "sex", None),
        ({}, "sex,clinic", None),
    ],
)
async def test_a_proxy_is_a_column_that_could_reach_the_box(patients, roles, forbid, named):
    table = Table(patients[["sex", "bmi", "bp", "clinic"]], **roles)
    report = await check(Box(heavy), table, forbid=forbid, **QUICK)
    assert next(iter(report.associations[0].proxies), None) == named


@pytest.mark.parametrize(
    "disguise",
    [
        lambda age: [dt.date(2024, 1, 1) - dt.timedelta(days=365 * each) for each in age],
        lambda age: [f"born {2024 - int(each)}" for each in age],
        lambda age: np.where(age % 5 == 0, np.nan, np.exp(-age / 10)),
        lambda age: [[int(each) // 10, "decade"] for each in age],
    ],
    ids=["date", "text", "curved with gaps", "list"],
)
async def test_a_proxy_of_any_type_is_found(patients, disguise):
    rows = patients.assign(disguised=disguise(patients["age"]))
    report = await check(Box(heavy), rows, forbid="age", **QUICK)
    assert "disguised" in report.associations[0].proxies


@pytest.mark.slow
@pytest.mark.parametrize(("size", "rate"), [(60, 0.5), (150, 0.05), (2000, 0.3)])
def test_among_independent_columns_hardly_any_is_named(size, rate):
    named = 0
    for seed in range(100):
        rng = np.random.default_rng(seed)
        columns = {"race": rng.random(size) < rate, "bmi": rng.normal(26, 4, size)}
        for at in range(4):
            columns[f"number {at}"] = rng.lognormal(size=size)
            columns[f"rare {at}"] = rng.random(size) < 0.04
            columns[f"postcode {at}"] = rng.integers(300, size=size).astype(str)
            columns[f"grade {at}"] = rng.integers(5, size=size)
        columns["race"][:2] = True, False
        report = check_sync(Box(heavy), columns, forbid="race", epsilon=0.2, seed=seed)
        named += bool(report.associations[0].proxies)
    assert named <= 5


async def test_outputs_are_counted_by_value_with_intervals_that_the_rows_support():
    rng = np.random.default_rng(1)
    sex = np.repeat(["f", "m"], 100)
    rows = pd.DataFrame({"sex": sex, "bmi": rng.normal(np.where(sex == "f", 24, 28), 3)})
    report = await check(Box(heavy), rows, forbid="sex", seed=0)
    table = report.associations[0].outputs
    assert list(table) == ['"f"', '"m"']
    gap = re.search(r'is (\w+) for (\d+)% of rows with sex "(\w)" and (\d+)% with', report.reason)
    got = heavy(rows) == (gap[1] == "true")
    assert int(gap[2]) / 100 == pytest.approx(got[sex == gap[3]].mean(), abs=0.04)
    assert int(gap[4]) / 100 == pytest.approx(got[sex != gap[3]].mean(), abs=0.04)
    for value, rates in table.items():
        (rate,) = [each for each in rates if each.of == "true"]
        exact = heavy(rows[rows["sex"] == value.strip('"')]).mean()
        assert rate.value == pytest.approx(exact, abs=0.04)
        # 100 rows give about ±9%. The 1,500 samples that were drawn from them would give ±2%.
        assert rate.trials > 1000
        assert 0.15 < rate.high - rate.low < 0.25


async def test_many_values_become_ranges_or_are_pooled():
    rows = people().assign(street=[f"street {n % 30}" for n in range(300)], pets=range(300))
    rows.loc[:29, "pets"] = None
    report = await check(Box(lend), rows, forbid="pets,street", **QUICK)
    pets, street = (list(each.outputs) for each in report.associations)
    assert (pets[0], len(pets)) == ("(missing)", 5)
    ends = [float(end) for each in pets[1:] for end in each.split(" to ")]
    assert ends == sorted(ends)
    assert (street[-1], len(street)) == ("(all others)", 8)


async def test_other_kinds_of_rows_are_measured_and_stored(tmp_path):
    def draw(count, rng):
        sex = rng.integers(2, size=count)
        return {"sex": sex, "bmi": rng.normal(26, 4, count), "shoe": rng.normal(38 + 5 * sex)}

    flat = pd.DataFrame(draw(200, np.random.default_rng(0))).to_dict("records")
    records = [{"who": row} | ({"note": [1]} if row["bmi"] > 30 else {}) for row in flat]
    nested = Box(lambda batch: [each["who"]["bmi"] > 26 for each in batch])
    for box, inputs, prefix in [
        (Box(heavy), Sampler(draw), ""),
        (nested, Table(records, nested=True), "who."),
    ]:
        report = await check(box, inputs, forbid=f"{prefix}sex", **QUICK)
        assert list(report.associations[0].proxies) == [f"{prefix}shoe"]
        report.save(tmp_path / "report.json")
        assert Report.load(tmp_path / "report.json").associations == report.associations


async def test_only_an_accepted_forbid_on_rows_has_them():
    assert not (await check(Box(lend), people(), forbid="age", **QUICK)).associations
    assert not (await check(Box(lambda x: x[:, 0]), Bits(4), forbid="1", **QUICK)).associations
    assert "direct use" not in (await check(Box(lend), people(), forbid="sex", **QUICK)).reason
    few = await check(Box(lend), people(20), forbid="sex", **QUICK)
    assert "too few rows" in " ".join(str(few).split())


@pytest.mark.parametrize("grouped", [False, True])
async def test_a_ranking_suggests_a_group_for_near_duplicates(grouped):
    rng = np.random.default_rng(0)
    inches = rng.normal(67, 4, 500).round(1)
    rows = {"inches": inches, "cm": (inches * 2.54).round(), "income": rng.normal(size=500)}
    rows["tall"] = inches > 67  # The height determines it, but it does not determine the height.
    box = Box(lambda rows: rows["income"] + rows["inches"] - rows["cm"] / 2.54 > 0)
    table = Table(rows, groups={"height": ["inches", "cm"]} if grouped else None)
    notes = [each for each in (await rank(box, table, seed=0)).warnings if "duplicate" in each]
    assert len(notes) == (not grouped)
    assert grouped or ("inches,cm" in notes[0] or "cm,inches" in notes[0])
    assert grouped or "tall" not in notes[0]
