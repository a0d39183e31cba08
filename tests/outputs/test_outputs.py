"""Whatever a box returns becomes one plain output for each input, or a clear error."""

import asyncio
import collections
import dataclasses
import datetime as dt
import enum
import itertools
import json
import sys
import types
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction

import attrs
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from support import Box, people

from asyncjunta import (
    Bits,
    BoxError,
    JuntaError,
    Report,
    UsageError,
    check,
    discover,
    verify,
)
from asyncjunta.core.values import NoAnswer, freeze, show
from asyncjunta.errors import RefusalError
from asyncjunta.outputs import is_failure, one_each, plain
from asyncjunta.outputs.batches import Layout, split
from asyncjunta.outputs.containers import dump_output, load_output
from asyncjunta.outputs.decisions import Rule
from asyncjunta_adapters import ExecutorOracle, FunctionOracle

NAN = float("nan")
DAY = dt.date(2020, 1, 1)
COLUMNS = {"label": [1, 0], "score": [0.5, None]}
ROWS = [[1, 0.5], [0, None]]


class Tensor:
    """Only the array protocol, as eager tensors have."""

    def __init__(self, values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        return np.asarray(self.values, dtype)


class Unspeakable(Exception):
    def __str__(self):
        raise self


class Unreadable:
    def __array__(self, dtype=None, copy=None):
        raise Unspeakable


class Panic(BaseException):
    pass


@dataclasses.dataclass(frozen=True)
class Point:
    x: int


@attrs.define
class Slotted:
    x: int


class Colour(enum.IntFlag):
    RED = 1


def circular():
    loop = []
    loop.append(loop)
    return loop


@pytest.mark.parametrize(
    ("returned", "outputs"),
    [
        (Tensor([[1, 2], [3, 4]]), [[1, 2], [3, 4]]),
        ([Tensor(1.5), Tensor([2])], [1.5, [2]]),
        (sparse.csr_matrix([[0, 1], [2, 0]]), [[0, 1], [2, 0]]),
        (sparse.coo_array([[0, 1], [2, 0]]), [[0, 1], [2, 0]]),
        (np.ma.array([1, 2], mask=[False, True]), [1, None]),
        (np.array([1, NAN], np.longdouble), [1, None]),
        (np.array([(1, 0.5), (0, NAN)], [("label", int), ("score", float)]), ROWS),
        (pd.DataFrame(COLUMNS), ROWS),
        (pa.table(COLUMNS), ROWS),
        (pa.record_batch(COLUMNS), ROWS),
        (pd.DataFrame({"id": [2**60 + 1, 2], "p": 0.5}), [[2**60 + 1, 0.5], [2, 0.5]]),
        (pd.Series(["a", None], dtype="category"), ["a", None]),
        (pd.Categorical(["a", "b"]), ["a", "b"]),
        (pa.chunked_array([pa.array(["a", None]).dictionary_encode()]), ["a", None]),
        (pa.array([dt.time(1), dt.time(2)]), [dt.time(1), dt.time(2)]),
        (pa.array(["a", None]), ["a", None]),
        (pa.chunked_array([[True], [False]]), [True, False]),
        (pa.array([dt.timedelta(1), None]), [dt.timedelta(1), None]),
        (list(pa.array([[1], None])), [[1], None]),
        ({"a": np.array([1, 2]), "b": ["x", "y"]}, [{"a": 1, "b": "x"}, {"a": 2, "b": "y"}]),
        (map(str, [1, 2]), ["1", "2"]),
        ({"a": 1, "b": 2}.values(), [1, 2]),
        (range(2), [0, 1]),
        ([Decimal("0.10"), Decimal("sNaN")], [Decimal("0.10"), None]),
        ([Fraction(1, 2), np.complex64(2j)], [0.5, {"real": 0, "imag": 2}]),
        ([Point(1), Slotted(2)], [{"x": 1}, {"x": 2}]),
        ([types.SimpleNamespace(x=1), bytearray(b"a")], [{"x": 1}, b"a"]),
        ([Colour.RED, Colour(0)], ["RED", 0]),
        ([{(1, 2): {3}}, {Point(1): iter("ab")}], [{(1, 2): [3]}, {(1,): ["a", "b"]}]),
        ([KeyError(1), Unspeakable()], [{"error": "KeyError: 1."}, {"error": "Unspeakable."}]),
        ([pd.Timestamp(0), pd.NaT], [pd.Timestamp(0), None]),
        (pd.cut([1, 5], [0, 2, 9]), [pd.Interval(0, 2), pd.Interval(2, 9)]),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_batch_becomes_plain_outputs_that_a_journal_keeps(returned, outputs):
    found = one_each(returned, 2)
    assert found == outputs
    kept = [load_output(json.loads(json.dumps(dump_output(each)))) for each in found]
    assert set(map(freeze, kept)) == set(map(freeze, found))


@pytest.mark.parametrize(
    ("returned", "stored"),
    [
        (pd.DataFrame(COLUMNS), "[[1.0, 0.5], [0.0, null]]"),
        (pd.Series([1, 2], dtype="datetime64[ns]"), "[1, 2]"),
        (pa.array([1, 2], pa.timestamp("ns")), "[1, 2]"),
        (np.array([0.1, 1], np.float32), "[0.10000000149011612, 1.0]"),
        ([(1, 2), {2, 10}], "[[1, 2], [10, 2]]"),
    ],
)
def test_outputs_are_what_the_first_release_put_in_journals(returned, stored):
    assert json.dumps(one_each(returned, 2)) == stored


@pytest.mark.parametrize(
    "returned",
    [
        pd.Series([2**60 + 1, None], dtype="Int64"),
        pd.DataFrame({"id": pd.Series([2**60 + 1, None], dtype="Int64")}),
        pa.array([2**60 + 1, None]),
        pa.array([1, None], pa.timestamp("ns")),
    ],
)
def test_a_gap_in_the_batch_changes_no_other_output(returned):
    assert one_each(returned, 2)[:1] == one_each(returned[:1], 1)


@pytest.mark.parametrize("make", [np.asarray, Tensor, pd.DataFrame])
@pytest.mark.parametrize("columns", [1, 3])
async def test_a_squeezed_batch_of_one_agrees_with_larger_ones(make, columns):
    def model(bits):
        scores = bits[:, :columns] * 0.9
        return make(scores.squeeze()) if make is Tensor else make(scores).squeeze()

    report = await check(FunctionOracle(model), Bits(6), forbid="0", threshold=0.5, seed=0)
    assert report.verdict == "reject"


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ({1, 2}, "a single set"),
        (itertools.count(), "goes on after 2 items"),
        ((np.zeros(2), np.zeros(3), 0.5), "does not have one value for each input"),
        ({"error": "no model"}, 'It was: error "no model"'),
        (Unreadable(), "Unreadable that cannot be read: Unspeakable"),
        ([Unreadable(), 1], "Unreadable that cannot be read: Unspeakable"),
        ([object(), 1], "type object, which cannot be stored"),
        ([circular(), 1], "contains itself"),
        ([itertools.repeat(0), 1], "more than 5,000,000 values"),
        (np.broadcast_to(0, (2, 10**12)), "more than 100,000,000 values"),
        (sparse.csr_matrix((2, 10**9)), "more than 100,000,000 values"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_what_cannot_be_read_gets_a_message(returned, message):
    with pytest.raises(JuntaError, match=message):
        one_each(returned, 2)


Heads = collections.namedtuple("Heads", ["first", "second"])


@pytest.mark.parametrize("width", [1, 2, 3, 256])
@pytest.mark.parametrize(
    "pack",
    [
        lambda a, b: (a, b),
        lambda a, b: [a, b],
        lambda a, b: [a.tolist(), b.tolist()],
        Heads,
    ],
)
async def test_heads_are_not_taken_for_rows(pack, width):
    def model(bits):
        return pack(bits[:, 0], bits[:, 1])

    for output, features in [(None, ["0", "1"]), ("[1]", ["1"])]:
        report = await discover(FunctionOracle(model, output=output), Bits(4), width=width, seed=0)
        assert report.features == features


@pytest.mark.parametrize("width", [2, 3, 256])
@pytest.mark.parametrize("make", [FunctionOracle, Box])
@pytest.mark.parametrize("pack", [list, tuple, np.ndarray.tolist])
async def test_rows_as_long_as_the_batch_are_not_taken_for_heads(pack, make, width):
    report = await check(make(lambda bits: pack(bits[:, :2])), Bits(4), k=1, width=width, seed=0)
    assert (report.verdict, report.features) == ("reject", ["0", "1"])
    assert all(each.output_a == each.a[:2].tolist() for each in report.witnesses)


async def test_an_adapter_of_ones_own_can_give_heads():
    box = Box(lambda bits: [bits[:, 0], bits[:, 1]])
    assert (await discover(box, Bits(4), width=2, seed=0)).features == ["0", "1"]


@dataclasses.dataclass
class Result:
    logits: np.ndarray
    loss: float
    layers: tuple


@pytest.mark.parametrize("width", [2, 256])
@pytest.mark.parametrize(
    ("pack", "path"), [(Result, "logits"), (lambda *parts: parts[::-1], "[2]")]
)
async def test_a_head_is_selected_from_among_parts_that_are_not_by_input(pack, path, width):
    def model(bits):
        return pack(bits[:, :2], float(bits.mean()), (bits, bits))

    report = await discover(FunctionOracle(model, output=path), Bits(4), width=width, seed=0)
    assert report.features == ["0", "1"]
    with pytest.raises(UsageError, match="Select another part"):
        await discover(FunctionOracle(model), Bits(4), width=width, seed=0)


def test_heads_stay_heads_when_a_batch_of_one_is_squeezed():
    layout = Layout()
    with pytest.raises(RefusalError):
        split([np.zeros(2), np.ones(2)], 2, layout)
    assert split([np.array(0), np.array(1)], 1, layout) == [[0, 1]]
    assert split([np.zeros(2), np.ones(2)], 2, layout) == [[0, 1], [0, 1]]


def test_a_row_that_goes_missing_is_not_taken_for_heads():
    layout = Layout(lists=True)
    assert split([[1, 2, 3]] * 4, 4, layout) == [[1, 2, 3]] * 4
    with pytest.raises(BoxError, match="2 outputs for 3 inputs"):
        split([[1, 2, 3]] * 2, 3, layout)


class Parsed:
    """A result that says nothing of its parts, and holds what could never be stored."""

    def __init__(self, bits):
        self.bits, self.model, self.family, self.api_key = bits, sys, [self], "secret"
        self.cats = {"on": float(bits[0]), "off": 1.0 - bits[0]}

    @property
    def parts(self):
        return (Parsed(self.bits[1:]),)


def parse(batch):
    return [Parsed(bits) for bits in batch]


def is_on(result):
    return result.parts[0].cats["on"] > 0.5


@pytest.mark.parametrize(("path", "feature"), [("cats", "0"), ("parts[*].cats.on", "1")])
async def test_output_reaches_into_a_result_object(path, feature):
    box = FunctionOracle(parse, output=path)
    assert (await discover(box, Bits(4), seed=0)).features == [feature]


async def test_decide_gets_a_result_object_and_a_journal_keeps_its_decision(tmp_path):
    box, options = FunctionOracle(parse), {"seed": 0, "journal": tmp_path / "run.db"}
    assert not await discover(box, Bits(4), decide=is_on, max_queries=12, width=2, **options)
    with pytest.raises(JuntaError, match="what test_outputs:is_on decided"):
        await discover(box, Bits(4), decide=bool, width=2, **options)
    report = await discover(box, Bits(4), decide=is_on, width=2, **options)
    assert (report.features, report.cost.replayed > 0) == (["1"], True)
    assert await verify(box, report, decide=is_on)


def test_the_sketch_of_a_result_object_has_its_simple_attributes_and_no_credential():
    assert plain(Parsed(np.ones(2)), objects="sketch") == {"cats": {"on": 1, "off": 0}}


async def test_decide_finds_the_attributes_of_a_dataclass():
    box = FunctionOracle(lambda bits: [Heads(Point(int(row[2])), 0) for row in bits])
    report = await discover(box, Bits(4), decide=lambda each: each.first.x, seed=0)
    assert report.features == ["2"]


@pytest.mark.parametrize(
    ("path", "message"),
    [(None, "type Parsed.*Select one"), ("cat", "Did you mean 'cats'"), ("model", "type module")],
)
async def test_a_result_object_is_never_compared_by_a_part_of_it(path, message):
    with pytest.raises(JuntaError, match=message):
        await check(FunctionOracle(parse, output=path), Bits(4), forbid="3")


class Countable:
    def __len__(self):
        return 2

    def __iter__(self):
        return iter("ab")


def test_what_the_first_release_could_compare_still_is():
    assert one_each(Countable(), 2) == ["a", "b"]
    assert Rule(decide=lambda each: type(each) is dict)({"a": 1})
    assert one_each(bytearray(b"ab"), 2) == [97, 98]
    assert len(plain([0.5] * 5_000_001)) == 5_000_001
    assert plain(deep(300)) == plain(deep(300)) != plain(deep(301))
    assert plain(10**4100) != plain(10**4100 + 1)


def deep(levels):
    return {1: deep(levels - 1)} if levels else 0


ODD = [10**3999, "\ud800\x1b[2J", {None: 1, "a": 2, 3: 0}, deep(99), float("inf"), 1j, b"\xff", []]
ODD += [deep(200), 10**4100]
ODD += [Decimal("1e9999"), [10**400, 0.5], {"$record": 1}, "[" * 5000, {(1, b"x"): [{2: NAN}]}]
RULES = [{}, {"threshold": 0.5}, {"argmax": True}, {"decimals": 1}, {"decide": lambda each: each}]


@pytest.mark.parametrize("odd", ODD, ids=lambda value: type(value).__name__)
async def test_an_odd_output_is_reported_and_verified_or_refused(odd, tmp_path):
    box = FunctionOracle(lambda bits: [odd if bit else [0.1, 0.2, 0.7] for bit in bits[:, 0]])
    for at, rule in enumerate(RULES):
        try:
            report = await check(box, Bits(3), k=0, seed=0, journal=tmp_path / f"{at}.db", **rule)
        except UsageError:
            assert rule.keys() & {"threshold", "argmax"}
            continue
        assert rule or report.verdict == "reject"
        report.save(tmp_path / "report.html")
        report.save(tmp_path / "report.json")
        assert str(report).encode()
        assert await verify(box, Report.load(tmp_path / "report.json"), decide=rule.get("decide"))


leaves = st.one_of(
    st.from_type(kind)
    for kind in [type(None), bool, int, float, str, bytes, complex, Decimal, dt.date, dt.timedelta]
)
keys = st.one_of(st.text(max_size=2), st.integers(), st.floats(), st.tuples(st.booleans()))


@settings(max_examples=80)
@given(st.recursive(leaves, lambda inner: st.lists(inner) | st.dictionaries(keys, inner)))
def test_any_nesting_of_values_is_stored_and_decided_without_a_raw_exception(value):
    try:
        output = plain(value)
    except UsageError:
        return
    assert freeze(load_output(json.loads(json.dumps(dump_output(output))))) == freeze(output)
    for rule in [Rule(**options) for options in RULES]:
        try:
            decision = rule(output)
        except UsageError:
            continue
        assert isinstance(show(decision), str)
        assert is_failure(decision) or rule.hides_failure(decision) or not is_failure(output)


@pytest.mark.parametrize("error", [Unspeakable, Panic, StopIteration, asyncio.CancelledError])
@pytest.mark.parametrize("style", ["function", "coroutine", "generator", "async generator"])
async def test_whatever_a_function_raises_is_a_refusal(error, style):
    def function(bits):
        raise error

    async def coroutine(bits):
        raise error

    def generator(bits):
        yield function(bits)

    async def async_generator(bits):
        yield function(bits)

    box = FunctionOracle(locals()[style.replace(" ", "_")])
    with pytest.raises(BoxError, match=r"refused every input.* raised"):
        await check(box, Bits(4), k=1)


def labelled(rows):
    return rows.assign(label=rows["age"] > 40, **{"age band": rows["age"] // 30})


@pytest.mark.parametrize(
    "convert",
    [
        *[pd.DataFrame, pa.Table.from_pandas],
        lambda frame: frame.to_dict("records"),
    ],
)
@pytest.mark.parametrize("path", ["label", "age band", '[label, "age band"]'])
async def test_a_column_is_selected_by_name(convert, path):
    box = FunctionOracle(lambda rows: convert(labelled(rows)), output=path)
    assert (await discover(box, people(), seed=0)).features == ["age"]


@pytest.mark.parametrize(
    ("oracle", "rule"),
    [
        ({"output": "[5]"}, {}),
        ({}, {"decide": lambda row: row[-2]}),
        ({}, {"decide": lambda row: row["label"]}),
    ],
)
async def test_positions_work_beside_names(oracle, rule):
    report = await discover(FunctionOracle(labelled, **oracle), people(), seed=0, **rule)
    assert (report.features, report.warnings) == (["age"], [])


@pytest.mark.parametrize("row", [pd.Series, lambda d: collections.namedtuple("Row", d)(**d), dict])
async def test_one_input_at_a_time_can_give_named_values(row):
    def model(one):
        return row({"age": one["age"], "old": one["age"] > 40, "pets": one["pets"]})

    report = await discover(FunctionOracle(model, batched=False, output="old"), people(), seed=0)
    assert report.features == ["age"]


def test_a_named_value_has_the_type_of_its_column():
    (row,) = one_each(pd.DataFrame({"label": [1], "score": [0.5]}), 1)
    assert repr([row[0], row["label"], load_output(dump_output(row))["label"]]) == "[1.0, 1, 1]"


@pytest.mark.parametrize("path", ["lable", "[label, lable]", "[9]", "not a path"])
async def test_selecting_nothing_is_an_error_and_no_pass(path):
    with pytest.raises(BoxError, match="has nothing at `output`"):
        await check(FunctionOracle(labelled, output=path), people(), forbid="sex")


async def test_selecting_a_missing_value_is_not_selecting_nothing():
    def model(rows):
        return [{"result": {"income": income}} for income in rows["income"] // 200]

    report = await discover(FunctionOracle(model, output="result.income"), people(), seed=0)
    assert {each.output for each in report.outputs} == {0, None}


def by_city(rows):
    return labelled(rows).sort_values(["city", "income"])


@pytest.mark.parametrize("width", [2, 256])
async def test_rows_in_another_order_are_aligned(width):
    with ThreadPoolExecutor(1) as pool:
        for box in [
            Box(lambda rows: by_city(rows)["label"]),
            FunctionOracle(lambda rows: by_city(rows)[["label"]]),
            FunctionOracle(
                lambda rows: pd.concat(dict([*labelled(rows).groupby("city")["label"]]))
            ),
            ExecutorOracle(FunctionOracle(by_city, output="label"), pool),
        ]:
            report = await check(box, people(), forbid="age", flip_samples=20, seed=0, width=width)
            (witness,) = report.witnesses
            assert witness.output_a in (witness.a["age"] > 40, [witness.a["age"] > 40])


async def test_the_index_of_a_lookup_is_not_taken_for_an_order():
    rates = pd.Series(["low", "high"])
    box = FunctionOracle(lambda bits: rates.iloc[bits[:, 0]])
    (witness,) = (await check(box, Bits(8), forbid="0", seed=0)).witnesses
    assert witness.output_a == rates[witness.a[0]]


async def test_rows_that_their_index_cannot_tell_apart_are_sent_alone():
    box = FunctionOracle(lambda rows: rows.sort_values("income")["age"] > 40)
    report = await check(box, people().set_index("city"), forbid="sex", epsilon=0.1, seed=0)
    assert report.verdict == "accept"


@pytest.mark.parametrize(
    "output",
    [
        *[None, NAN, NoAnswer.REFUSED, [None, None], [[NAN]], {"a": None}, "NaN\n", "null"],
        {"error": "KeyError: 'data'"},
        {"error": {"code": 400, "message": "bad"}, "id": 7, "label": None},
        {"errors": [{"msg": "bad"}]},
        {"errorMessage": "bad", "errorType": "KeyError"},
        {"error": True, "message": "bad"},
        {"statusCode": 500, "body": "bad"},
        {"status": "error", "message": "bad"},
        json.dumps(json.dumps({"error": "bad"})),
        [{"error": "bad"}],
        ValueError("bad"),
        pd.DataFrame({"row": [3], "label": [None], "error": ["bad"]}),
    ],
    ids=repr,
)
def test_a_failure_is_seen_under_every_rule(output):
    for options in [*RULES, {"decide": lambda each: each["score"] > 1}, {"decide": bool}]:
        rule = Rule(**options)
        decision = rule(plain(output))
        assert is_failure(decision) or rule.hides_failure(decision), options


@pytest.mark.parametrize(
    "output",
    [
        *[0, False, "", "error", "None", "NA", "Nan", [], {}, [None, 0], float("inf"), "[no"],
        {"label": "error"},
        {"status": "error"},
        {"error": None, "label": 0},
        {"error": "none", "risk": 0},
        {"errors": [], "risk": 0},
        {"error": 0.1, "info": 0.9},
        {"error": True, "warning": False},
        {"error": 450, "estimate": 9000},
        {"valid": False, "errors": ["no name"]},
        {"status": 200, "message": "approved"},
    ],
    ids=repr,
)
def test_a_result_is_not_a_failure(output):
    assert not is_failure(output)


def test_a_decision_that_a_result_also_gets_hides_no_failure():
    rule = Rule(decide=bool)
    assert [rule(None), rule(0), rule(None)] == [False] * 3
    assert not rule.hides_failure(False)


@pytest.mark.parametrize(
    ("rule", "output", "decision"),
    [
        (Rule(threshold=0.5), [0.9, 0.1, None], [1, 0, None]),
        (Rule(threshold=0.5), [0.9, 0.8], [1, 1]),
        (Rule(threshold=0.5), '{"spam": 0.9, "rude": [0.1]}', {"spam": 1, "rude": 0}),
        (Rule(threshold=0.1), Decimal("0.1"), 1),
        (Rule(threshold=0.5), [Decimal("0.4"), 0.6], 1),
        (Rule(argmax=True), {1: Decimal(2), "a": 0.5}, 1),
        (Rule(decimals=1), Decimal("0.44"), 0.4),
    ],
)
def test_rules_take_several_scores_and_decimals(rule, output, decision):
    assert rule(output) == decision


def test_a_threshold_does_not_skip_what_is_no_score():
    with pytest.raises(UsageError, match="Select the score"):
        Rule(threshold=0.5)({"text": "yes", "score": 0.9})
    with pytest.raises(UsageError, match="use `threshold`"):
        Rule(argmax=True)([0.9])


def best_first(**scores):
    ordered = sorted(scores, key=scores.get, reverse=True)
    return [{"label": label, "score": scores[label]} for label in ordered]


@pytest.mark.parametrize(
    ("output", "highest", "reaching"),
    [
        (best_first(bad=0.2, good=0.8), "good", ["good"]),
        (best_first(rude=0.6, spam=0.8, fine=0.1), "spam", ["rude", "spam"]),
        ([best_first(bad=0.7, good=0.3)], "bad", ["bad"]),
        (json.dumps(best_first(bad=0.7, good=0.3)), "bad", ["bad"]),
        ({"label": "bad", "score": 0.4}, "bad", []),
        ({"label": 2, "confidence": 0.9}, 2, [2]),
        ({"label": 1, "score": 0.2}, 1, {"label": 1, "score": 0}),
        ({"sequence": "hi", "labels": ["b", "a"], "scores": [0.9, 0.1]}, "b", ["b"]),
        ([*best_first(cat=0.9, dog=0.4), *best_first(cat=0.1)], "cat", ["cat"]),
        (plain(pd.DataFrame({"label": ["bad"], "score": [0.9]})), "bad", ["bad"]),
        ({"label": "bad", "score": None}, None, None),
    ],
)
def test_scores_with_labels_are_decided_by_label(output, highest, reaching):
    assert (Rule(argmax=True)(output), Rule(threshold=0.5)(output)) == (highest, reaching)


def test_a_tie_is_counted_and_does_not_depend_on_the_order():
    rule = Rule(argmax=True)
    assert (rule([0.2, 0.8]), rule.signs) == (1, {})
    assert rule({"b": 0.5, "a": 0.5}) == rule(best_first(a=0.5, b=0.5)) == "a"
    assert rule.signs["tied_scores"]["times"] == 2


@pytest.mark.parametrize(
    ("rule", "output", "scores"),
    [
        (Rule(threshold=0.5), "0.25", {1: 0.25}),
        (Rule(threshold=0.5), [0.25, 0.75], {1: 0.75}),
        (Rule(threshold=0.5), [0.9, 0.75], None),
        (Rule(threshold=0.5), NoAnswer.REFUSED, None),
        (Rule(argmax=True), [1, Decimal(3)], {0: 1.0, 1: 3.0}),
        (Rule(argmax=True), best_first(a=0.1, b=0.9), {"a": 0.1, "b": 0.9}),
        (Rule(argmax=True), best_first(b=0.9), None),
        (Rule(argmax=True), [None, 0.5], None),
        (Rule(decimals=1), 0.25, None),
    ],
)
def test_a_rule_gives_the_scores_behind_its_decision(rule, output, scores):
    assert rule.scores(output) == scores


def test_pairs_of_scores_are_read_one_way_for_a_whole_run():
    rule = Rule(threshold=0.5)
    rule.preview([[0.3, 0.7], [0.3, 0.8]])
    assert rule([0.3, 0.7]) == rule([0.3, 0.8]) == [0, 1]
    rule = Rule(threshold=0.5)
    assert rule([0.3, 0.7]) == 1
    with pytest.raises(UsageError, match="two classes"):
        rule([0.3, 0.8])
