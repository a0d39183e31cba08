"""Options: declared once, checked for their type, refused where they do not apply, and spelt."""

import ast
import asyncio
import json
import logging
import re
import sqlite3
import sys
from contextlib import closing

import numpy as np
import pytest
import trio
from support import ROOT, Box, lend, parity, people

from asyncjunta import (
    Bits,
    Bytes,
    Environment,
    JournalError,
    Report,
    Table,
    UsageError,
    check,
    check_sync,
    discover,
    verify,
)
from asyncjunta.cli import main
from asyncjunta.cli.config import under
from asyncjunta.cli.flags import SECTIONS, options_of
from asyncjunta.core.values import readable
from asyncjunta.options.questions import CheckOptions
from asyncjunta.options.settings import Keywords, LimitKeywords, Limits, Settings
from asyncjunta.options.spelling import flag
from asyncjunta.readers.options import ReadingOptions, ReadOptions
from asyncjunta_adapters import CommandOracle, FunctionOracle, HttpOracle
from asyncjunta_adapters.command.options import CommandOptions
from asyncjunta_adapters.function.options import FunctionOptions
from asyncjunta_adapters.http.options import ServerOptions

SOURCES = [path for top in ("asyncjunta", "adapters") for path in (ROOT / top).rglob("*.py")]


def names(options):
    return [option.name for option in options.declared()]


@pytest.fixture
def home(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    people().to_csv("rows.csv", index=False)
    return tmp_path


@pytest.mark.parametrize(
    ("typed", "declared"),
    [(Keywords, Settings), (LimitKeywords, Limits), (ReadOptions, ReadingOptions)],
)
def test_the_keywords_for_type_checkers_are_those_declared(typed, declared):
    assert set(typed.__annotations__) == set(names(declared))


@pytest.mark.parametrize("name", [*names(Settings), *names(CheckOptions)])
async def test_every_option_of_a_run_refuses_a_value_of_another_type(name):
    box = Box(parity(0))
    with pytest.raises(UsageError, match=f"`{name}`"):
        await check(box, Bits(3), **{"k": 1, name: object()})
    assert box.queries == 0


@pytest.mark.parametrize(
    ("make", "name"),
    [
        *((lambda **o: HttpOracle("http://127.0.0.1", **o), n) for n in names(ServerOptions)[1:]),
        *((lambda **o: CommandOracle(["true"], **o), n) for n in [*names(CommandOptions), "env"]),
        *((lambda **o: FunctionOracle(len, **o), n) for n in names(FunctionOptions)),
        *((lambda **o: Table(people(), **o), n) for n in ["drop", "hold", "groups", "weights"]),
        *((lambda **o: Table.read("rows.csv", **o), n) for n in names(ReadingOptions)),
        *((lambda **o: Bits(3, **o), n) for n in ["bias", "sampler"]),
        (lambda **o: Bytes(b"abc", **o), "chunk"),
    ],
)
def test_every_option_of_a_box_or_of_inputs_does_too(make, name, home):
    with pytest.raises(UsageError, match=f"`{name}`"):
        make(**{name: object()})


async def test_a_switch_takes_numpys_booleans_and_no_text(tmp_path):
    with pytest.raises(UsageError, match="`argmax` must be true or false"):
        await check(Box(parity(0)), Bits(3), k=0, argmax="false")
    options = {"count_refusals": np.True_, "journal": tmp_path / "run.db"}
    assert (await check(Box(parity(0)), Bits(3), k=1, **options)).settings["count_refusals"] is True


@pytest.mark.parametrize(
    "options",
    [{"journal": "j.db"}, {"threshold": 0.5}, {"epsilon": 0.1}, {"width": 1}, {"seed": 1}],
)
async def test_verify_refuses_what_it_would_ignore(options):
    report = await check(Box(parity(0)), Bits(3), k=0)
    with pytest.raises(UsageError, match=f"verify does not take `{next(iter(options))}`"):
        await verify(Box(parity(0)), report, **options)


async def test_a_question_refuses_another_questions_option():
    with pytest.raises(UsageError, match="`binarize` does not go with `forbid`"):
        await check(Box(parity(0)), Bits(3), forbid=0, binarize=True)


async def test_names_come_in_any_ordinary_form(home):
    assert (await check(Box(parity(3)), Bits(5), forbid=np.int64(3))).features == ["3"]
    table = Table.read("rows.csv", text=people().columns[:2])
    seen = []
    await check(Box(lambda rows: seen.append(rows) or [0] * len(rows)), table, k=0)
    assert isinstance(seen[0]["age"].iloc[0], str)


async def test_inputs_are_never_silently_misread():
    with pytest.raises(UsageError, match="`weights` takes one column"):
        Table(people(), weights="age,pets")
    with pytest.raises(UsageError, match="'A' needs a value"):
        Environment({"A": None})
    files = Bytes(data for data in (b"ab", b"cd"))
    report = await check(Box(lambda batch: [data[0] for data in batch]), files, k=0, seed=0)
    assert report.features == ["0"]
    assert "uniformly random bytes" in report.guarantee.claim
    assert "real inputs" not in report.guarantee.claim


@pytest.mark.parametrize(
    "content", ["", "PRAGMA user_version = 7", "CREATE TABLE t (x); DROP TABLE t"]
)
def test_showing_a_database_that_is_no_journal_leaves_it_alone(content, tmp_path):
    path = tmp_path / "other.db"
    with closing(sqlite3.connect(path)) as db:
        db.executescript(f"{content}; VACUUM")
    before = path.read_bytes()
    with pytest.raises((JournalError, UsageError), match="not a"):
        Report.load(path)
    assert path.read_bytes() == before


@pytest.mark.parametrize("width", [1, 256])
@pytest.mark.parametrize("good_rows", [0, 30])
def test_the_command_rewrites_no_text_of_a_box(good_rows, width, home, capfd):
    said = "set `handle_unknown`, `threshold` or `k`, or fix column `age`"
    module = f"failing_{good_rows}_{width}"
    (home / f"{module}.py").write_text(
        f"left = [{good_rows}]\n"
        "def model(row):\n"
        "    left[0] -= 1\n"
        f"    if left[0] < 0: raise ValueError({said!r})\n"
        "    return 1\n"
    )
    box = ["--python", f"{module}:model", "--unbatched", "--width", str(width)]
    status = main(["check", "-k", "1", "--data", "rows.csv", *box, "--report", "report.html"])
    shown = " ".join("".join(capfd.readouterr()).split())
    assert status == (3 if good_rows else 2)
    assert said in shown
    if good_rows:
        assert "use --count-refusals" in shown
        assert said in (home / "report.html").read_text()


def test_no_message_names_an_option_in_backticks():
    """It would be shown so on the command line too. Messages use `OPTION` instead."""
    known = {name for command in SECTIONS for name in options_of(command)}
    found = []
    for path in SOURCES:
        tree = ast.parse(path.read_text())
        prose = {id(node.value) for node in ast.walk(tree) if isinstance(node, ast.Expr)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Constant) and id(node) not in prose:
                found += [
                    (path.name, n) for n in re.findall(r"`(\w+)`", str(node.value)) if n in known
                ]
    assert found == []


@pytest.mark.parametrize(
    ("filed", "typed", "kept"),
    [
        (
            {"url": "u", "headers": ["a: b"], "output": "x", "timeout": 1},
            {"python": "m"},
            {"timeout"},
        ),
        ({"url": "u", "output": "label"}, {"program": ["true"]}, set()),
        ({"program": ["true"], "witnesses": "w", "match": "x"}, {"url": "u"}, set()),
        ({"url": "u", "headers": ["a: b"], "output": "x"}, {"url": "v"}, {"headers", "output"}),
        ({"data": "d", "drop": ["id"], "hold": ["a"]}, {"sampler": "m:f"}, {"hold"}),
        ({"bits": 8, "bias": 0.2}, {"sampler": "m:f"}, {"bits"}),
        ({"data": "d", "sheet": "s"}, {"bytes": "b"}, set()),
        ({"forbid": ["a"], "flip_samples": 9, "epsilon": 0.1}, {"k": 1}, {"epsilon"}),
        ({"k": 1, "tester": "zhang", "binarize": True}, {"allow": ["a"]}, set()),
        ({"k": 1, "tester": "zhang", "binarize": True}, {"tester": "bisect"}, {"k"}),
        ({"url": "u", "protocol": "v2", "layout": "tensor"}, {"template": "{}"}, {"url"}),
        ({"program": ["true"], "output": "status"}, {"output_file": "o"}, {"program"}),
        ({"threshold": 0.5}, {"argmax": True}, set()),
    ],
)
def test_what_is_typed_outranks_the_options_file(filed, typed, kept):
    assert under(typed, filed) == {name: filed[name] for name in kept} | typed


def test_options_that_exclude_each_other_are_refused_together():
    with pytest.raises(UsageError, match="Give `template` or `protocol`, not both"):
        HttpOracle("http://127.0.0.1", template="{{row}}", protocol="v2")
    declared = [each for name in SECTIONS for part in SECTIONS[name].values() for each in part]
    for option in declared:
        for value in getattr(option.check, "choices", [None]):
            assert {*option.excluded_by(value)} <= {each.name for each in declared}


@pytest.mark.parametrize(("value", "meant"), [("yes", True), (2, True), ("", False)])
def test_a_switch_still_takes_what_the_first_release_read_rightly(value, meant):
    with pytest.warns(FutureWarning, match="`count_refusals` should be True or False"):
        assert Settings(count_refusals=value).count_refusals is meant


def test_a_group_may_have_the_name_of_a_later_option(home, capfd):
    (home / "lender.py").write_text("from support import lend\n")
    (home / "a.toml").write_text('[group]\nmodel = ["city", "age"]\n')
    words = ["discover", "--config", "a.toml", "--data", "rows.csv", "--python", "lender:lend"]
    assert main([*words, "--json", "--seed", "0"]) == 0
    out, err = capfd.readouterr()
    assert sorted(json.loads(out)["features"]) == ["income", "model"]
    assert "It was read as part of [group]" in err


def test_a_typed_box_replaces_the_files_server(home, capfd):
    (home / "audit.toml").write_text(
        'data = "rows.csv"\nk = 3\nurl = "http://127.0.0.1:1"\n[header]\nX-Key = "${KEY}"\n'
    )
    assert main(["check", "--config", "audit.toml", "--python", "support:lend", "--json"]) == 0
    assert json.loads(capfd.readouterr().out)["box"]["kind"] == "python"


@pytest.mark.parametrize("command", SECTIONS)
def test_the_short_help_fits_a_screen_and_the_full_one_has_every_flag(command, capfd):
    assert main([command, "--help"]) == 0
    short = capfd.readouterr().out
    assert main([command, "--help-all"]) == 0
    full = capfd.readouterr().out
    assert len(short.splitlines()) <= 42
    assert short == full or "--help-all" in short
    assert {flag(name) for name in options_of(command)} - {"--program"} <= set(full.split())


async def test_log_events_tell_concurrent_runs_apart(caplog):
    with caplog.at_level(logging.DEBUG, "asyncjunta"):
        await asyncio.gather(*(discover(Box(lend), people(), seed=seed) for seed in (1, 2)))
    by_run = {}
    for record in caplog.records:
        by_run.setdefault(re.search(r" run=(\w+)", record.message)[1], []).append(record.message)
    assert len(by_run) == 2
    for events in by_run.values():
        assert "run started" in events[0]
        assert "request answered" in events[1]
        assert "run ended" in events[-1]


def test_trio_gets_a_clear_error_and_a_way_out():
    async def application():
        with pytest.raises(UsageError, match=r"runs on asyncio.*trio\.to_thread"):
            await check(Box(parity(0)), Bits(3), k=1)
        return await trio.to_thread.run_sync(lambda: check_sync(Box(parity(0)), Bits(3), k=1))

    assert trio.run(application)


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ((0.123456789, 17.98765), ("0.1235", "17.99")),
        ((0.12345678, 0.12345679), ("0.12345678", "0.12345679")),
        ((0.1 + 0.2, 0.3), ("0.30000000000000004", "0.3")),
        ((1234567.891, None), ("1234567.9", "(missing)")),
        ((2**60, "0.123456789"), (str(2**60), '"0.123456789"')),
        (([0.333333, 0.5], [0.333333, 0.500001]), ("[0.3333, 0.5]", "[0.3333, 0.500001]")),
    ],
)
def test_numbers_keep_the_digits_that_tell_them_apart(values, shown):
    assert readable(*values) == shown
