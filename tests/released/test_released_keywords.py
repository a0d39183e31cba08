"""The keywords that released functions take through **options."""

import asyncio
import inspect

import pandas as pd
import pytest
from support import Box, parity

import asyncjunta
from asyncjunta import Bits, Oracle, Progress, RateLimit, Report, Table, check_sync, discover_sync
from asyncjunta.errors import BoxError, TransientError
from asyncjunta.values import NoAnswer
from asyncjunta_adapters import FunctionOracle

RUNS = ["check", "check_sync", "discover", "discover_sync"]
LIMITS = ["concurrency", "batch_size", "rate", "retries", "max_queries", "deadline", "stop"]
OTHERS = ["epsilon", "delta", "seed", "width", "threshold", "argmax", "decimals", "decide"]
OTHERS += ["count_refusals", "journal", "progress"]
each_run = pytest.mark.parametrize("name", RUNS)
each_call = pytest.mark.parametrize("name", [*RUNS, "verify", "verify_sync"])


def call(name, box=None, **options):
    if name.startswith("verify"):
        arguments = [discover_sync(Box(parity(1, 5)), Bits(12), seed=0)]
    else:
        arguments = [Bits(12), 2] if name.startswith("check") else [Bits(12)]
        options = {"seed": 0} | options
    result = getattr(asyncjunta, name)(box or Box(parity(1, 5)), *arguments, **options)
    return asyncio.run(result) if inspect.iscoroutine(result) else result


class Slow(Oracle):
    def __init__(self, seconds=0, failures=0):
        self.seconds, self.failures, self.busy, self.most = seconds, failures, 0, 0

    async def ask(self, batch):
        if self.failures:
            self.failures -= 1
            raise TransientError("Not yet.", retry_after=0.001)
        self.busy += 1
        self.most = max(self.most, self.busy)
        await asyncio.sleep(self.seconds)
        self.busy -= 1
        return parity(1, 5)(batch.native())


@each_call
def test_limits(name):
    box = Slow(0.001)
    result = call(name, box, batch_size=1, concurrency=2, rate=RateLimit(1e6))
    assert (bool(result), result.cost.requests, box.most) == (True, result.cost.queries, 2)
    assert call(name, max_queries=1).verdict == "inconclusive"
    assert call(name, Slow(60), deadline=0.01).verdict == "inconclusive"
    assert call(name, batch_size=1, rate=0.1, deadline=0.05).cost.requests <= 1
    stop = asyncio.Event()
    stop.set()
    assert call(name, Slow(60), stop=stop).verdict == "inconclusive"
    with pytest.raises(BoxError):
        call(name, Slow(failures=1), retries=0, concurrency=1)


@each_call
def test_none_stands_for_the_default(name):
    assert call(name, **dict.fromkeys(LIMITS))
    if name in RUNS:
        report = call(name, Box(lambda bits: [0] * len(bits)), **dict.fromkeys(OTHERS))
        assert [report.settings[key] for key in ["epsilon", "delta", "width"]] == [0.05, 0.05, 256]


@each_run
def test_the_test(name, tmp_path):
    given, seen = {"epsilon": 0.1, "delta": 0.01, "seed": 7, "width": 3}, []
    report = call(name, **given, journal=tmp_path / "run.db", progress=seen.append)
    assert given.items() <= report.settings.items()
    assert Report.load(tmp_path / "run.db") == report
    assert {type(each) for each in seen} == {Progress}


def score(bits):
    return 0.2 + 0.6 * bits[:, 1] + 0.01 * bits[:, 5]


@each_run
@pytest.mark.parametrize(
    ("function", "rule"),
    [
        (score, {"threshold": 0.5}),
        (score, {"decimals": 1}),
        (score, {"decide": round}),
        (lambda bits: [[0.5, each, 0.1] for each in score(bits)], {"argmax": True}),
    ],
)
def test_rules_for_scores(name, function, rule):
    assert call(name, Box(function), **rule).features == ["1"]


@each_run
def test_count_refusals(name):
    box = FunctionOracle(lambda bits: 1 // int(bits[1]), batched=False)
    report = call(name, box, count_refusals=True, epsilon=0.9, delta=1e-6)
    assert {each.output for each in report.outputs} == {1, NoAnswer.REFUSED}


def test_defaults():
    report = check_sync(Box(parity(1)), Bits(12), k=1, seed=0)
    shared = {"epsilon": 0.05, "delta": 0.05, "width": 256, "count_refusals": False}
    assert shared.items() <= report.settings.items()
    assert check_sync(Box(parity(1)), Bits(12), forbid="1", seed=0).settings["epsilon"] == 0.001
    report = discover_sync(FunctionOracle(any, batched=False), Bits(2), curve=True, seed=0)
    assert (report.settings["width"], report.curve[0].samples) == (8, 500)


def rows_of(table):
    seen = []
    check_sync(Box(lambda rows: seen.append(rows) or [0] * len(rows)), table, k=0, seed=0)
    return sorted(pd.concat(seen).to_dict("records"), key=str)


def test_reading_a_delimited_file(tmp_path):
    path = tmp_path / "rows.csv"
    path.write_bytes("title\nж|n|code|gap\nя|1.234,5|7|-9\nю|2,5|8|-9\n".encode("cp1251"))
    marks = {"delimiter": "|", "decimal": ",", "thousands": "."}
    table = Table.read(
        path, encoding="cp1251", header_row=2, text=["code"], missing=["-9"], **marks
    )
    rows = rows_of(table)
    assert {row["ж"] for row in rows} == {"я", "ю"}
    assert {row["n"] for row in rows} == {1234.5, 2.5}
    assert {row["code"] for row in rows} == {"7", "8"}
    assert all(pd.isna(row["gap"]) for row in rows)


def test_reading_a_sheet_with_the_keywords_of_a_table(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"z": [1, 2]}).to_excel(book, sheet_name="one", index=False)
        frame = pd.DataFrame({name: [1, 2] for name in "abcde"} | {"w": [1, 3]})
        frame.to_excel(book, sheet_name="two", index=False)
    columns = {"drop": ["a"], "hold": ["b"], "groups": {"g": ["c", "d"]}, "weights": "w"}
    table = Table.read(tmp_path / "book.xlsx", sheet="two", **columns)
    box = Box(lambda rows: rows.sum(axis=1))
    assert discover_sync(box, table, seed=0).features == ["g", "e"]
    assert list(rows_of(table)[0]) == ["b", "c", "d", "e"]
