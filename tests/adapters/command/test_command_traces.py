"""What a program was given and what it did, as people are shown it."""

import contextlib
from pathlib import Path

import numpy as np
import pytest

from asyncjunta import BoxError, Bytes, Environment, Files, Flags, Lines, explain
from asyncjunta.oracle import Batch
from asyncjunta_adapters import CommandOracle

pytestmark = pytest.mark.usefixtures("scratch")
BUSY = "echo out 12; echo err >&2; echo made 7 > file; exit 3"


def sh(script, *arguments, **options):
    return CommandOracle(["sh", "-c", script, "sh", *arguments], **options)


async def trace_of(oracle, source=None, codes=None):
    source = source or Lines("a\nb\n")
    batch = Batch(source.space, np.array([source.original().x if codes is None else codes]))
    async with oracle:
        with contextlib.suppress(BoxError):
            await oracle.ask(batch)
    return batch.trace


@pytest.mark.parametrize(
    ("arguments", "source", "codes", "sent"),
    [
        (["true", "{}"], Lines("a\nb\n"), [0, 1], "true input\nIn input:\nb"),
        (["true"], Bytes(b"\0\xff"), None, "true\nOn stdin:\n2 bytes: 00 ff"),
        (["true", "{flags}"], Flags(["-a", "-b c", "-d"]), [1, 1, 0], "true -a '-b c'"),
        (["true", "{}"], Files({"a": "", "d/b": ""}), [0, 1], "true input\n1 file: input/d/b"),
        (
            ["true"],
            Environment(["A=x y", "B", "API_KEY=sesame"]),
            [1, 0, 1],
            "true\nSet: A='x y' and API_KEY=(hidden)\nUnset: B",
        ),
    ],
)
async def test_what_was_sent(arguments, source, codes, sent):
    assert (await trace_of(CommandOracle(arguments), source, codes)).sent() == sent


@pytest.mark.parametrize(
    ("options", "whole"),
    [
        ({}, None),
        ({"output_file": "file"}, None),
        ({"output": "status"}, {"status": 3, "stdout": "out 12\n"}),
        ({"match": r"\d"}, {"status": 3, "stdout": "out 12\n"}),
        ({"output": "stderr"}, {"status": 3, "stdout": "out 12\n", "stderr": "err\n"}),
        ({"output_file": "file", "match": r"\d"}, "made 7\n"),
    ],
)
async def test_the_whole_reply_is_kept_however_little_is_read(options, whole):
    trace = await trace_of(sh(BUSY, **options))
    assert trace.reply().startswith("Exit status 3\n")
    assert trace.reply().endswith("On stdout:\nout 12")
    assert ("made 7" in trace.reply()) == ("output_file" in options)
    assert (trace.stderr, trace.whole) == ("err", whole and [whole])


async def test_a_long_complaint_keeps_its_start_and_its_end():
    stderr = (await trace_of(sh("(echo first; seq 99999; pwd) >&2"))).stderr
    assert stderr.startswith("first\n1\n")
    assert stderr.endswith("/asyncjunta-XXXXXXXX")
    assert len(stderr) < 1500


@pytest.mark.parametrize("persistent", [False, True])
async def test_a_program_that_hangs_leaves_what_it_said(persistent):
    oracle = sh("printf half; echo waiting >&2; sleep 600", timeout=1, persistent=persistent)
    trace = await trace_of(oracle)
    assert (trace.reply(), trace.stderr) == ("On stdout:\nhalf", "waiting")


async def test_a_worker_that_dies_leaves_its_complaint():
    trace = await trace_of(sh("echo no such module >&2; exit 4", persistent=True))
    assert trace.sent().endswith('On stdin: "a\\nb\\n"')
    assert (trace.reply(), trace.stderr) == ("Exit status 4", "no such module")


async def test_inherited_credentials_are_never_shown():
    oracle = sh(
        'set -x; echo "$MY_TOKEN $MODE"', env={"MY_TOKEN": "sesame-1", "MODE": "fast"}, match="fast"
    )
    trace = await trace_of(oracle)
    for shown in (trace.reply(), trace.stderr, trace.whole[0]["stdout"]):
        assert "<your MY_TOKEN> fast" in shown


async def test_a_match_that_finds_several_labels_is_noticed():
    trace = await trace_of(sh("echo 'yes or no? No'", match="(?i)yes|no"))
    assert trace.signs == {"several_labels": {"labels": ["yes", "no"]}}


@pytest.mark.parametrize(
    ("script", "missed"),
    [
        ("cat util.h", ("util.h", "util.h")),
        ("cat data", ("data", "data")),
        ('cat "my file"', ("my file", "my file")),
        ('cat "$PWD/util.h"', ("util.h", "util.h")),
        (". ./near.sh", ("./near.sh", "src/near.sh")),
        ("echo \"No module named 'helper'\"; exit 1", ("helper.py", "helper.py")),
        ("cat nowhere.h", None),
        ("echo 'util.h: fine' >&2", None),
        ("echo 'the data was not found' >&2", None),
        ("echo 'named.h: not found' >&2", None),
    ],
)
async def test_a_file_that_only_the_scratch_folder_lacks(script, missed, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("src").mkdir()
    for name in ("util.h", "data", "my file", "helper.py", "named.h", "src/near.sh", "src/a.c"):
        Path(name).write_text("x\n")
    trace = await trace_of(sh(script, "named.h"), Lines.read("src/a.c"))
    facts = missed and {"name": repr(missed[0]), "yours": repr(missed[1])}
    assert trace.signs.get("file_not_copied") == facts


async def test_a_failure_that_the_scratch_folder_causes_is_a_doubt(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("util.sh").touch()
    report = await explain(
        CommandOracle(["sh", "{}"], output="status"), Lines("a=1\n. ./util.sh\n")
    )
    assert [doubt.code for doubt in report.doubts] == ["file_not_copied"]
    assert "'util.sh'" in report.reason


async def test_a_file_that_was_removed_on_purpose_is_not_missed(tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    monkeypatch.chdir(tmp_path / "site")
    Path("a.h").touch()
    trace = await trace_of(sh('cd "$1"; cat a.h', "{}"), Files.read("."), [0])
    assert "No such file" in trace.stderr
    assert "file_not_copied" not in trace.signs
