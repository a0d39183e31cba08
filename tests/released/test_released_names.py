"""Released names keep their signatures. They may gain optional parameters and trailing fields."""

import importlib
import inspect
import json
import pkgutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from released_cases import CASES, SAMPLES
from released_signatures import SIGNATURES, fields, parameters
from support import Box, parity

import asyncjunta
from asyncjunta import Bits, Oracle, Report, check_sync, discover_sync, errors, verify_sync
from asyncjunta.values import NoAnswer
from asyncjunta_adapters import ExecutorOracle, FunctionOracle

RELEASED = json.loads(SIGNATURES.read_text())


def positional(signature):
    return [each for each in signature if each[1] != "KEYWORD_ONLY"]


@pytest.mark.parametrize("name", RELEASED)
def test_a_released_call_still_fits(name):
    value, released = pkgutil.resolve_name(name), RELEASED[name]
    then, now = released["parameters"], parameters(value)
    assert inspect.iscoroutinefunction(value) == released["async"]
    assert positional(now)[: len(positional(then))] == positional(then)
    defaults = {parameter: default for parameter, _, default in now}
    for parameter, _, default in then:
        assert defaults.pop(parameter) == default, parameter
    assert None not in defaults.values(), "A new parameter needs a default."
    if "fields" in released:
        assert fields(value)[: len(released["fields"])] == released["fields"]


@pytest.mark.parametrize(
    "module", ["asyncjunta", "asyncjunta_adapters", "asyncjunta.testers.blocks"]
)
def test_released_names_are_still_exported(module):
    names = {name.split(":")[1].split(".")[0] for name in RELEASED if name.split(":")[0] == module}
    assert set() < names <= set(importlib.import_module(module).__all__)


@pytest.mark.parametrize(
    ("path", "names"),
    [
        ("guarantee", "claim confidence proved"),
        (
            "cost",
            "queries sent samples requests round_trips retries cache_hits replayed by_purpose",
        ),
        ("flips", "feature flips samples low high"),
        ("curve", "k added reproduced samples at_least"),
        ("outputs", "output samples"),
        ("stop", "cause input outputs"),
    ],
)
def test_the_parts_of_a_report_keep_their_fields(path, names):
    sample = {"curve": "table.finished", "stop": "table.unfinished"}.get(path, "flags.finished")
    part = getattr(Report.load(SAMPLES / f"{sample}.json"), path)
    part = part[0] if isinstance(part, list) else part
    assert fields(part)[: len(names.split())] == names.split()


def test_a_replayed_witness_keeps_its_fields():
    result = verify_sync(CASES["bits"].box(), SAMPLES / "bits.finished.json")
    assert fields(result.witnesses[0])[:4] == ["features", "output_a", "output_b", "replays"]


@pytest.mark.parametrize(
    ("error", "base"),
    [
        (errors.JuntaError, Exception),
        (errors.UsageError, errors.JuntaError),
        (errors.UsageError, ValueError),
        (errors.JournalError, errors.JuntaError),
        (errors.BoxError, errors.JuntaError),
        (errors.TransientError, errors.BoxError),
        (errors.RefusalError, errors.BoxError),
        (errors.BatchTooLargeError, errors.BoxError),
        (asyncjunta.JuntaError, errors.JuntaError),
        (asyncjunta.UsageError, errors.UsageError),
        (asyncjunta.BoxError, errors.BoxError),
    ],
)
def test_an_error_is_caught_by_the_same_clauses(error, base):
    assert isinstance(error("message"), base)


def test_errors_keep_their_attributes():
    assert errors.BoxError("no", sent=False).sent is False
    assert errors.TransientError("no", retry_after=2).retry_after == 2
    assert errors.RefusalError("no", certain=False).certain is False
    assert errors.BatchTooLargeError("no", limit=3).limit == 3


def test_no_answer_keeps_its_members():
    assert (NoAnswer.REFUSED.value, NoAnswer.TIMED_OUT.value) == ("refused", "timed out")


def test_an_adapter_needs_only_ask():
    assert Oracle.__abstractmethods__ == {"ask"}
    assert (Oracle.batch_size, Oracle.concurrency, Oracle.count_timeouts) == (256, 8, False)
    assert Box(None).describe() == {"kind": "custom", "name": "Box"}


def test_an_executor_runs_a_function():
    with ThreadPoolExecutor(1) as pool:
        box = ExecutorOracle(oracle=FunctionOracle(parity(2)), executor=pool, workers=1)
        assert discover_sync(box, Bits(8), seed=0).features == ["2"]


class Recorder(Oracle):
    def accepts(self, space):
        self.offered = space

    async def ask(self, batch):
        self.batch = batch
        return [0] * len(batch)


COLUMNS = ["id", "city", "age", "income", "pets", "note", "member", "day", "when"]


@pytest.mark.parametrize(
    ("case", "kind", "labels", "native", "value", "as_json"),
    [
        ("bits", "bits", None, "ndarray", np.ndarray, list),
        ("bytes", "bytes", None, "list", bytes, dict),
        ("table", "table", COLUMNS, "DataFrame", dict, dict),
        ("table-array", "table", None, "ndarray", dict, list),
        ("table-sampler", "table", ["age", "pets"], "DataFrame", dict, dict),
        (
            "flags",
            "flags",
            ["-O2", "-g", "-Wall", "-fPIC", "-DX=1", "-pipe"],
            "DataFrame",
            dict,
            dict,
        ),
        (
            "environment",
            "environment",
            ["LANG", "DEBUG", "TZ", "PAGER", "TERM"],
            "DataFrame",
            dict,
            dict,
        ),
    ],
)
def test_what_an_adapter_sees(case, kind, labels, native, value, as_json):
    box = Recorder()
    check_sync(box, CASES[case].inputs(), k=0, seed=0)
    batch = box.batch
    assert (box.offered.kind, box.offered.labels) == (kind, labels)
    assert (batch.space.kind, batch.space.labels) == (kind, labels)
    assert type(batch.native()).__name__ == native
    assert [type(each) for each in batch.values()] == [value] * len(batch)
    assert [type(each) for each in batch.json()] == [as_json] * len(batch)
    if labels:
        assert [dict(zip(labels, row, strict=True)) for row in batch.json_rows()] == batch.json()
