"""A program behaves in its scratch folder as it does by hand, and leaves the originals alone."""

import asyncio
import os
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import needs

from asyncjunta import (
    Bits,
    BoxError,
    Bytes,
    Environment,
    Flags,
    NoAnswer,
    Report,
    check,
    discover,
    verify,
)
from asyncjunta_adapters import CommandOracle, ExecutorOracle
from asyncjunta_adapters.command import scratch as folders

QUICK = {"epsilon": 0.2, "seed": 0}


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch, scratch):
    (tmp_path / "up" / "home").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "up" / "home")
    yield
    assert list(scratch.iterdir()) == []


def make(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def snapshot():
    return {path: path.is_file() and path.read_bytes() for path in Path("..").rglob("*")}


def sh(script, *arguments, **options):
    return CommandOracle(["sh", "-c", script, "sh", *arguments], **options)


async def only_output(oracle):
    """What the program gives, which must be the same in each of a dozen invocations."""
    report = await check(oracle, Bits(30), k=0, epsilon=0.4, seed=0)
    assert (report.verdict, len(report.outputs)) == ("accept", 1), report.reason
    return report.outputs[0].output


async def reproduced(oracle, report, tmp_path):
    script = oracle.write_witnesses(report, tmp_path / "found")
    result = await asyncio.to_thread(subprocess.run, ["sh", script], capture_output=True, text=True)
    return result.stdout


@needs("tar")
@pytest.mark.parametrize("folder", ["d", "./d/", ".", "../home/d"])
async def test_tar_archives_the_folder_and_not_a_link(folder):
    make({"d/a": "1", "d/b": "2"})
    oracle = CommandOracle(["tar", "{flags}", "-cf", "-", folder])
    report = await discover(oracle, Flags(["--exclude=a", "--exclude=zzz"]), **QUICK)
    assert (report.verdict, report.features) == ("accept", ["--exclude=a"])
    assert not await check(oracle, Flags(["--exclude=a"]), forbid="--exclude=a", flip_samples=0)


@needs("make")
async def test_a_build_works_in_a_private_copy():
    make({"proj/Makefile": "out/s.o:\n\tmkdir -p out; echo $(CFLAGS) > $@\n", "proj/out/s.o": ""})
    before = snapshot()
    oracle = CommandOracle(["make", "-C", "proj"], output_file="proj/out/s.o")
    report = await discover(oracle, Environment(["CFLAGS=-O2", "OTHER=1"]), **QUICK)
    assert (report.verdict, report.features) == ("accept", ["CFLAGS"])
    assert snapshot() == before


@pytest.mark.parametrize(
    "damage",
    [
        "echo new > d/added; mkdir -p more/deep d/sub/deep",
        "echo b > d/a",
        "touch -r d/a stamp; printf b > d/a; touch -r stamp d/a",
        "rm d/a",
        "chmod 0 d/a",
        "chmod 700 d/sub",
        "echo b > d/absolute; echo b > ../beside/c",
        'rm -r d/sub; ln -s "$REAL/d/sub" d/sub',
        'rm -rf "$PWD"',
        "(sleep 0.02; echo late > d/late) > /dev/null &",
    ],
)
async def test_no_invocation_sees_what_another_did(damage):
    make({"d/a": "a", "d/sub/b": "b", "../beside/c": "c"})
    Path("d/absolute").symlink_to(Path("d/a").absolute())
    before = snapshot()
    look = "ls; ls -ld d d/a d/sub; ls -R d; cat d/a d/absolute ../beside/c"
    oracle = sh(f"{look}; {damage}", "d", "../beside", output="stdout", env={"REAL": Path.cwd()})
    by_hand = await asyncio.to_thread(subprocess.check_output, ["sh", "-c", look], text=True)
    assert await only_output(oracle) == by_hand.replace("d\n", "d\ninput\n", 1)
    assert snapshot() == before


async def test_other_users_cannot_enter_a_copy_of_the_working_folder():
    Path().chmod(0o755)
    assert await only_output(sh("ls -ld . | cut -c 1-10", ".", output="stdout")) == "drwx------\n"


async def test_the_input_can_replace_a_file_of_a_copied_folder():
    make({"d/conf": "original", "d/other": "!"})
    oracle = sh("head -c 1 d/conf | od -An; cat d/other", "d", input_name="d/conf")
    assert (await discover(oracle, Bytes(b"abc"), **QUICK)).features == ["0"]
    assert Path("d/conf").read_text() == "original"


@pytest.fixture
def small_limits(monkeypatch):
    monkeypatch.setattr(folders, "NAMED", folders.Limit(5, 1))
    monkeypatch.setattr(folders, "AROUND", folders.Limit(2, 1))
    make({f"big/{part}/{number}": part for part in "ab" for number in range(3)})


@pytest.mark.usefixtures("small_limits")
@pytest.mark.parametrize("persistent", [False, True])
@pytest.mark.parametrize(
    ("arguments", "file", "linked"),
    [
        (["big"], "big/a/0", "big"),
        (["../home/big/a/0", "big", "big/b"], "big/a/0", "big"),
        (["--weights=heavy"], "heavy", "heavy"),
        (["-I../"], "../beside", ".."),
    ],
)
async def test_what_is_too_large_to_copy_is_used_in_place(arguments, file, linked, persistent):
    make({"heavy": "a" * 2**21, "../beside": "a"})
    before = snapshot()
    script = f"while read -r line; do head -c 1 {file}; echo; done"
    oracle = sh(script, *arguments, persistent=persistent)
    assert await only_output(oracle) == ("a" if persistent else {"status": 0, "stdout": "a\n"})
    assert f"used {linked!r} in place" in str((await discover(oracle, Bits(1))).warnings)
    assert snapshot() == before


@pytest.mark.usefixtures("small_limits")
@pytest.mark.parametrize("argument", ["big/a/0", "big"])
async def test_an_output_in_a_large_folder_is_still_private(argument):
    before = snapshot()
    script = "cat big/a/0 big/b/0 > big/b/out; rm big/b/1"
    assert await only_output(sh(script, argument, output_file="big/b/out")) == "ab"
    assert snapshot() == before


@pytest.mark.usefixtures("small_limits")
async def test_a_large_working_folder_is_left_out():
    report = await check(sh("ls", "."), Bits(2), forbid=[0], **QUICK)
    assert report.verdict == "inconclusive"
    assert "not given the folder '.'" in report.reason


async def test_what_we_may_not_read_is_linked(monkeypatch):
    make({"tool": "secret"})
    monkeypatch.setattr(os, "access", lambda path, mode: mode != os.R_OK)  # Root may read it all.
    assert await only_output(sh("readlink tool", "tool", output="stdout")) == f"{Path.cwd()}/tool\n"


async def test_an_output_that_depends_on_the_path_gets_a_verdict_and_replays(tmp_path):
    oracle = sh('echo "$PWD $B" | cksum', output="stdout")
    report = await discover(oracle, Environment(list("ABCDEFGH")), concurrency=4, **QUICK)
    assert (report.verdict, report.features) == ("accept", ["B"])
    assert await verify(oracle, report)
    (witness,) = report.witnesses
    assert await reproduced(oracle, report, tmp_path) == witness.output_a + witness.output_b


@needs("gcc")
async def test_a_debug_build_is_deterministic_even_through_an_executor():
    make({"s.c": "int f(int *a, int n) { int s = 0; while (n--) s += a[n]; return s; }"})
    oracle = CommandOracle(["gcc", "{flags}", "-shared", "-o", "s.so", "s.c"], output_file="s.so")
    with ThreadPoolExecutor(2) as pool:
        for box in (oracle, ExecutorOracle(oracle, pool, workers=2)):
            report = await discover(box, Flags(["-g", "-Wall"]), **QUICK)
            assert (report.verdict, report.features) == ("accept", ["-g"])


async def test_other_programs_run_side_by_side_and_once_for_each_query(tmp_path):
    log = tmp_path / "log"
    oracle = sh('echo in >> "$1"; sleep 0.02; echo out >> "$1"', log)
    report = await check(oracle, Bits(30), k=0, concurrency=4, **QUICK)
    assert log.read_text().count("in") == report.cost.queries
    assert "in\nin\n" in log.read_text()


async def test_the_script_reproduces_exactly_and_changes_nothing(tmp_path):
    make({"d/a": "1"})
    oracle = sh('ls -l d "$1" | cut -c 1-10,30-; head -c 1 "$1" | od -An; rm d/a', "{}", "d")
    report = await discover(oracle, Bytes(b"ab"), **QUICK)
    before = snapshot()
    (witness,) = report.witnesses
    expected = witness.output_a["stdout"] + witness.output_b["stdout"]
    assert await reproduced(oracle, report, tmp_path) == expected
    assert snapshot() == before


async def test_the_script_keeps_each_output_file(tmp_path):
    oracle = sh('mkdir out; echo "$A" > out/x', output_file="out/x")
    await reproduced(oracle, await discover(oracle, Environment(["A=1"])), tmp_path)
    kept = sorted((tmp_path / "found").glob("output-of-*"))
    assert [path.read_text() for path in kept] == ["1\n", "\n"]


async def test_a_match_needs_only_the_start_of_a_flood():
    flood = {"script": "echo size 12; yes", "max_output_bytes": 1000, "output": "stdout"}
    assert await only_output(sh(match=r"size (\d+)", **flood)) == "12"
    for unfinished in ("absent", r"(?s)size.*"):
        with pytest.raises(BoxError, match="max_output_bytes"):
            await only_output(sh(match=unfinished, **flood))


async def test_a_flood_can_be_counted():
    flood = {"script": '[ "$B" ] && yes; true', "max_output_bytes": 1000}
    inputs = Environment(["A", "B"])
    report = await check(sh(**flood), inputs, k=0, count_refusals=True, **QUICK)
    assert (report.features, report.witnesses[0].output_a) == (["B"], NoAnswer.REFUSED)
    report = await check(sh(**flood, count_timeouts=True), inputs, k=0, **QUICK)
    assert (report.features, report.witnesses[0].output_a) == (["B"], NoAnswer.TIMED_OUT)


@pytest.mark.parametrize(
    ("script", "difference"),
    [
        ('seq 900; echo "x$A"; seq 9', ("line 901", '"x1"', '"x"')),
        ('seq 900; [ "$A" ] && echo more; true', ("line 901", '"more"', "(the end)")),
        ('seq 30; echo "x$A"', ("line 31", '"x1"', '"x"')),
        ("printf '\\377\\0%s' \"$A\"", ("byte 2", "31", "(the end)")),
    ],
)
async def test_long_outputs_show_their_first_difference(script, difference, tmp_path):
    report = await discover(sh(script), Environment(["A"]))
    report.save(tmp_path / "report.json")
    loaded = Report.load(tmp_path / "report.json")
    found = loaded.witnesses[0].difference
    assert (found.place, found.a, found.b) == difference
    assert found.place in str(loaded)
    assert found.place in loaded.to_html()


async def test_a_resumed_run_still_shows_the_difference(tmp_path):
    oracle, inputs = sh('seq 900; echo "$A"'), Environment(list("ABCDEFGH"))
    options = {"journal": tmp_path / "run.db", "width": 1, **QUICK}
    first = await discover(oracle, inputs, max_queries=20, **options)
    assert (first.verdict, first.features) == ("inconclusive", ["A"])
    report = await discover(sh('seq 900; echo "$A"'), inputs, **options)
    assert report.cost.replayed
    assert report.witnesses[0].output_a["stdout"].startswith("sha256:")
    assert report.witnesses[0].difference.place == "line 901"


async def test_a_tested_path_decides_which_program_is_found(tmp_path):
    make({str(tmp_path / "bin" / "uname"): "#!/bin/sh\necho mine"})
    os.chmod(tmp_path / "bin" / "uname", 0o755)  # noqa: PTH101
    report = await discover(CommandOracle(["uname"]), Environment({"PATH": tmp_path / "bin"}))
    assert report.witnesses[0].output_a["stdout"] == "mine\n"
