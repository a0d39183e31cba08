"""`CommandOracle`, on real child processes."""

import asyncio
import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support import COMMAND, alive, findings, people

from asyncjunta import (
    Bits,
    BoxError,
    Bytes,
    Environment,
    Flags,
    UsageError,
    check,
    discover,
    verify,
)
from asyncjunta.core.values import NoAnswer
from asyncjunta_adapters import CommandOracle

pytestmark = pytest.mark.usefixtures("scratch")
QUICK = {"epsilon": 0.2, "seed": 0}
ONE_ROW = [{"a": 1}]


def sh(script, *arguments, **options):
    return CommandOracle(["sh", "-c", script, "sh", *arguments], **options)


async def output_of(oracle, inputs=ONE_ROW):
    report = await discover(oracle, inputs)
    assert report.stop is None, report.reason
    return report.outputs[0].output


@pytest.mark.parametrize(
    ("oracle", "inputs", "features"),
    [
        (sh("head -c 3 | tail -c 1 | od -An"), Bytes(b"abcdef"), ["2"]),
        (sh('head -c 2 "$1" | cksum', "{}"), Bytes(b"abcdef"), ["0", "1"]),
        (sh("cut -c 4"), Bits(9), ["3"]),
        (sh('echo "$3"', "{row}"), Bits(9), ["2"]),
        (sh('echo "$@" | grep -c -e -b', "{flags}"), Flags(["-a", "-b", "-c"]), ["-b"]),
        (sh('echo "${B-unset}"'), Environment(["A", "B=", "C=1", "C=2"]), ["B"]),
        (sh('echo "$4"', "{row}"), people(), ["sex"]),
        (sh('echo "$2"', "{row.age}", "-p={row.pets}"), people()[["age", "pets"]], ["pets"]),
        (sh("grep -o Oslo"), people(), ["city"]),
    ],
)
async def test_every_way_to_give_an_input(oracle, inputs, features, scratch, tmp_path):
    report = await discover(oracle, inputs, **QUICK)
    assert (report.verdict, report.features) == ("accept", features)
    assert await verify(oracle, report)
    assert list(scratch.iterdir()) == []
    script = oracle.write_witnesses(report, tmp_path / "out dir")
    by_hand = await asyncio.to_thread(
        subprocess.run, ["sh", script], capture_output=True, text=True
    )
    outputs = [side["stdout"] for w in report.witnesses for side in (w.output_a, w.output_b)]
    assert by_hand.stdout == "".join(outputs)
    assert len(list(script.parent.glob("witness-*"))) == 2 * len(features)


async def test_values_stay_single_arguments(tmp_path):
    nasty = f"a b; $(touch {tmp_path}/ran) 'c' {{}} {{row.n}} *"
    oracle = CommandOracle(["printf", "[%s]", "{row}", "={row.text}"], output="stdout")
    row = {"text": nasty, "n": 3, "gap": None, "flag": True}
    assert await output_of(oracle, [row]) == f"[{nasty}][3][][true][={nasty}]"
    assert not (tmp_path / "ran").exists()


BUSY = "echo out 12; echo err >&2; echo made > file; exit 3"


@pytest.mark.parametrize(
    ("oracle", "output"),
    [
        (sh(BUSY), {"status": 3, "stdout": "out 12\n"}),
        (sh(BUSY, output="status"), 3),
        (sh(BUSY, output="stderr"), "err\n"),
        (sh(BUSY, match=r"out (\d)"), "1"),
        (sh(BUSY, match="absent"), None),
        (sh(BUSY, output_file="file"), "made\n"),
        (sh(BUSY, output_file="other"), {"status": 3, "file": None}),
        (sh("kill -SEGV $$"), {"status": "SIGSEGV", "stdout": ""}),
        (sh('echo "$GIVEN"', env={"GIVEN": "x"}, output="stdout"), "x\n"),
        (sh('echo "$GIVEN"', env=[(b"GIVEN", b"x")], output="stdout"), "x\n"),
        (sh('echo "${HOME-unset}"', env={"HOME": None}, output="stdout"), "unset\n"),
    ],
)
async def test_what_counts_as_the_output(oracle, output):
    assert await output_of(oracle) == output


async def test_long_outputs_are_compared_in_full():
    oracle = sh("seq 9999; cut -c 2", output="stdout")
    report = await discover(oracle, Bits(3), **QUICK)
    assert report.features == ["1"]
    assert report.witnesses[0].output_a.startswith("sha256:")


async def test_a_printed_score_can_be_thresholded():
    oracle = sh('echo "0.$1$2"', "{row}", output="stdout")
    assert (await discover(oracle, Bits(2), threshold=0.05, **QUICK)).features == ["0"]


async def test_the_scratch_folders_name_is_not_an_output():
    oracle = sh('realpath "$1"; pwd; echo "$TMPDIR"; ls', "{}", input_name="x.c")
    report = await check(oracle, Bytes(b"abc"), k=0, **QUICK)
    assert report.verdict == "accept"
    assert report.outputs[0].output["stdout"].endswith("/asyncjunta-XXXXXXXX\nx.c\n")


async def test_relative_paths_work_but_nothing_is_written_beside_them(tmp_path, monkeypatch):
    (tmp_path / "work" / "data").mkdir(parents=True)
    monkeypatch.chdir(tmp_path / "work")
    for name in ("data/one", "two", "../three"):
        Path(name).write_text(name)
    Path("run").write_text('#!/bin/sh\ncat "$1" "${2#--in=}" "$3"; touch litter')
    Path("run").chmod(0o755)
    oracle = CommandOracle(["./run", "data/one", "--in=two", "../three"], output="stdout")
    assert await output_of(oracle) == "data/onetwo../three"
    assert sorted(path.name for path in Path().iterdir()) == ["data", "run", "two"]
    with pytest.raises(UsageError, match="one of your own files"):
        await output_of(CommandOracle(["./run", "two", "{}"], input_name="two"))


@pytest.mark.parametrize(
    "script",
    [
        "echo done",
        "head -c 50000000 /dev/zero >&2; echo done",
        "sleep 600 & echo $! >> $1; echo done",
        "yes >&2 & echo $! >> $1; echo done",
        "mkdir -p a/b; chmod 0 a/b a; echo done",
    ],
    ids=[
        "ignores stdin",
        "floods stderr",
        "leaves a grandchild",
        "leaves a flood",
        "locks its folder",
    ],
)
async def test_rude_programs_do_not_hang_us(script, tmp_path, scratch):
    (pids := tmp_path / "pids").touch()
    oracle = sh(script, str(pids), output="stdout")
    report = await check(oracle, Bytes(bytes(2**20)), k=0, epsilon=0.6, seed=0)
    assert report.outputs[0].output == "done\n"
    await gone(pids, scratch)


async def gone(pids, scratch):
    async with asyncio.timeout(10):
        while any(alive(int(pid)) for pid in pids.read_text().split()):  # noqa: ASYNC110
            await asyncio.sleep(0.01)
    assert list(scratch.iterdir()) == []


async def started(pids):
    async with asyncio.timeout(60):
        while not (pids.exists() and pids.read_text()):  # noqa: ASYNC110
            await asyncio.sleep(0.01)


HANGS = "trap '' INT TERM; touch litter; sleep 600 & echo $$ $! >> $1; wait"


@pytest.mark.parametrize("persistent", [False, True])
async def test_a_timeout_is_an_error_and_leaves_nothing(tmp_path, scratch, persistent):
    oracle = sh(HANGS, str(tmp_path / "pids"), timeout=0.5, persistent=persistent)
    with pytest.raises(BoxError, match=r"ran past the `timeout` of 0\.5 s"):
        await check(oracle, Bits(9), k=1)
    await gone(tmp_path / "pids", scratch)


@pytest.mark.slow
async def test_a_timeout_can_be_an_output():
    oracle = sh('[ "$2" = 1 ] && sleep 600', "{row}", timeout=1, count_timeouts=True)
    report = await check(oracle, Bits(2, bias=0), k=0, width=1, concurrency=8, **QUICK)
    assert (report.verdict, report.features) == ("reject", ["1"])
    assert report.witnesses[0].output_b is NoAnswer.TIMED_OUT


async def test_cancelling_leaves_nothing(tmp_path, scratch):
    task = asyncio.create_task(check(sh(HANGS, str(tmp_path / "pids")), Bits(9), k=1))
    await started(tmp_path / "pids")
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    await gone(tmp_path / "pids", scratch)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
async def test_ctrl_c_writes_the_report_and_leaves_nothing(tmp_path, scratch, number):
    process = await asyncio.create_subprocess_exec(
        *[*COMMAND, "discover", "--bits=9", "--json", "--", "sh", "-c", HANGS, "sh"],
        tmp_path / "pids",
        stdout=subprocess.PIPE,
    )
    await started(tmp_path / "pids")
    process.send_signal(number)
    report = json.loads((await process.communicate())[0])
    assert (process.returncode, report["verdict"]) == (128 + number, "inconclusive")
    await gone(tmp_path / "pids", scratch)


@pytest.mark.parametrize(
    ("oracle", "message"),
    [
        (CommandOracle(["no-such-program-here"]), "Cannot run 'no-such-program-here': No such"),
        (CommandOracle(["yes"], max_output_bytes=9999), "more than `max_output_bytes`"),
        (sh("exit 4", persistent=True), "status 4 instead of answering"),
        (sh("while read x; do printf '1\\n2\\n'; done", persistent=True), "more than one line"),
    ],
)
async def test_programs_that_cannot_be_tested(oracle, message, scratch, no_backoff):
    with pytest.raises(BoxError, match=message):
        await check(oracle, Bits(9), k=1)
    assert list(scratch.iterdir()) == []


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ("cat {}", {}, "as a list"),
        (["cat", "{flags}"], {}, "not flags"),
        (["cat", "-x{row}"], {}, "stand alone"),
        (["cat", "{row.agee}"], {}, "Did you mean 'age'"),
        (["cat", "{row.age}"], {}, "never given city"),
        (["cat"], {"output_file": "../x"}, "inside the scratch folder"),
        (["cat"], {"match": "("}, "not a regular expression"),
        (["cat", "{}"], {"persistent": True}, "takes no placeholder"),
    ],
)
async def test_bad_commands(arguments, options, message):
    with pytest.raises(UsageError, match=message):
        await check(CommandOracle(arguments, **options), people(), k=1)


WORKER = """
import json, os, sys
print(os.getpid(), file=open(sys.argv[1], "a"))
for served, line in enumerate(sys.stdin):
    bits = json.loads(line)
    if served == int(sys.argv[2]):
        sys.exit(1)
    if sys.argv[3] == "crashes" and bits[7] and bits[8] and bits[9]:
        os.abort()
    print(json.dumps({"y": bits[2] ^ bits[5]}), flush=True)
"""


def worker(pids, lifetime, mode=""):
    return CommandOracle(
        [sys.executable, "-Sc", WORKER, pids, str(lifetime), mode], persistent=True
    )


async def test_long_lived_workers_are_reused_and_restarted(tmp_path, scratch, no_backoff):
    inputs, same = Bits(40_000), {"concurrency": 2, **QUICK}
    steady = await discover(worker(tmp_path / "steady", -1), inputs, **same)
    assert steady.features == ["2", "5"]
    assert len((tmp_path / "steady").read_text().split()) == 2
    mortal = await discover(worker(tmp_path / "mortal", 20), inputs, **same)
    assert findings(mortal) == findings(steady)
    assert mortal.cost.retries > 2
    await gone(tmp_path / "steady", scratch)


async def test_an_input_that_always_kills_its_worker_is_a_crash(tmp_path, no_backoff):
    oracle = worker(tmp_path / "pids", -1, "crashes")
    report = await check(oracle, Bits(10, bias=[0] * 7 + [1, 1, 0]), forbid=[9], seed=0, width=1)
    assert (report.features, report.witnesses[0].output_b) == (["9"], {"status": "SIGABRT"})


@pytest.mark.parametrize(
    ("oracle", "problem"),
    [
        (sh("cat missing.h"), "ended with status 1"),
        (sh("cat missing.h", output="stdout"), "printed nothing"),
        (sh("./missing", output="status"), "as when a command is not found"),
        (sh("echo a", match="b"), "nothing that fits"),
        (sh("touch a", output_file="b"), "wrote no"),
    ],
)
async def test_a_program_that_always_fails_passes_no_gate(oracle, problem):
    gate = await check(oracle, Bits(3), forbid=[0], **QUICK)
    assert (gate.verdict, gate.stop.cause) == ("inconclusive", "unanswered")
    assert problem in gate.reason
    assert gate.reason in (await discover(oracle, Bits(3), **QUICK)).warnings


async def test_a_status_that_was_asked_for_is_no_failure():
    assert await check(sh("exit 1", output="status"), Bits(3), forbid=[0], **QUICK)


async def test_files_that_flags_name_are_there(tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    for name in ("here/a.h", "here/b.h", "c.h"):
        (tmp_path / name).touch()
    monkeypatch.chdir(tmp_path / "here")
    script = 'for flag; do test -e "${flag#-include}" || test -e "${flag#*=}" || exit; done'
    flags = Flags(["-includea.h", "--with=b.h", "-include../c.h", "-includegone.h"])
    assert (await discover(sh(script, "{flags}"), flags, seed=0)).features == ["-includegone.h"]


async def test_lists_are_read_as_people_write_them(tmp_path):
    (tmp_path / "env").write_text('export A="x # y" # why\nB=fast # quick\nC=\'it"s\'\nD=a#b\n')
    oracle = sh('printf "%s|" "$A" "$B" "$C" "$D"', output="stdout")
    report = await discover(oracle, Environment.read(tmp_path / "env"), seed=0)
    values = [w.a[name] or w.b[name] for w in report.witnesses for name in w.features]
    assert values == ["x # y", "fast", 'it"s', "a#b"]

    (tmp_path / "flags").write_text("-O2  # optimise\n-I dir\n")
    report = await discover(sh('echo "$@"', "{flags}"), Flags.read(tmp_path / "flags"), seed=0)
    assert report.features == ["-O2", "-I dir"]
    assert "space included: '-I dir'" in report.warnings[0]
