"""Released names keep their signatures. They may gain optional parameters and trailing fields."""

import enum
import importlib
import inspect
import json
import pkgutil
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from released_cases import CASES, SAMPLES
from released_signatures import fields, flags, keywords, parameters, released
from support import Box, parity

import asyncjunta
import asyncjunta_adapters
from asyncjunta import Bits, Oracle, Report, check_sync, discover_sync, errors, verify_sync
from asyncjunta.cli import main
from asyncjunta.reports import model
from asyncjunta.values import NoAnswer
from asyncjunta_adapters import ExecutorOracle, FunctionOracle

FIRST, SECOND = released("0.1.0"), released("0.2.0")
SIGNATURES = [*FIRST["signatures"].items(), *SECOND["signatures"].items()]


def positional(signature):
    return [each for each in signature if each[1] != "KEYWORD_ONLY"]


@pytest.mark.parametrize(("name", "pinned"), SIGNATURES, ids=[name for name, _ in SIGNATURES])
def test_a_released_call_still_fits(name, pinned):
    value = pkgutil.resolve_name(name)
    then, now = pinned["parameters"], parameters(value)
    assert inspect.iscoroutinefunction(value) == pinned["async"]
    if isinstance(value, enum.EnumType):  # Its signature is Python's own, and differs by version.
        assert all(value(member.value) is member for member in value)
        return
    assert positional(now)[: len(positional(then))] == positional(then)
    defaults = {parameter: default for parameter, _, default in now}
    for parameter, _, default in then:
        assert defaults.pop(parameter) == default, parameter
    assert None not in defaults.values(), "A new parameter needs a default."
    assert set(pinned.get("keywords", ())) <= {*keywords(value), *defaults}
    if "fields" in pinned:
        assert fields(value)[: len(pinned["fields"])] == pinned["fields"]


@pytest.mark.parametrize(
    "module", ["asyncjunta", "asyncjunta_adapters", "asyncjunta.testers.blocks"]
)
def test_released_names_are_still_exported(module):
    names = {
        name.split(":")[1].split(".")[0] for name, _ in SIGNATURES if name.startswith(f"{module}:")
    }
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


@pytest.mark.parametrize(("part", "names"), SECOND["report"].items())
def test_the_parts_of_a_format_2_report_keep_their_fields(part, names):
    assert fields(getattr(model, part))[: len(names)] == names


@pytest.mark.parametrize(("command", "pinned"), SECOND["flags"].items(), ids=SECOND["flags"])
def test_released_flags_take_the_same_values(command, pinned):
    now = flags(command)
    for flag, (kind, repeats) in pinned.items():
        assert now[flag][0] == kind, flag
        assert now[flag][1] or not repeats, flag


@pytest.mark.parametrize("command", ["check", "discover", "rank", "verify"])
def test_released_flags_are_keys_of_the_options_file(command, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    values = {"switch": "true", "integer": "1", "float": "0.5", "text": '"x"'}

    def is_refused(line):
        (tmp_path / "options.toml").write_text(line)
        report = ["absent.json"] * (command == "verify")
        assert main([command, *report, "--config", str(tmp_path / "options.toml")]) == 2
        return "options.toml" in capsys.readouterr().err

    assert is_refused("no-such-key = 1")
    for flag, (kind, _) in SECOND["flags"][command].items():
        if flag not in ("--config", "-v", "-H"):
            key = flag.lstrip("-")
            for spelling in {key, key.replace("-", "_")}:
                assert not is_refused(f"{spelling} = {values[kind]}"), spelling


@pytest.mark.parametrize(("call", "description"), SECOND["descriptions"].items())
def test_an_adapter_describes_itself_as_its_journals_expect(call, description):
    name, first, options = json.loads(call)
    assert getattr(asyncjunta_adapters, name)(first, **options).describe() == description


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
        (errors.UnavailableError, errors.TransientError),
        (errors.ThrottledError, errors.UnavailableError),
        (errors.TimedOutError, errors.UnavailableError),
        (errors.ResendError, errors.BoxError),
        (asyncjunta.JournalError, errors.JournalError),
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
