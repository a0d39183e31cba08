"""Environment variables: from a list, from what env wrote, and found in a program."""

import hashlib
import os
import re
import subprocess
import threading
from decimal import Decimal
from pathlib import Path

import pytest
from support import example, needs

from asyncjunta import Environment, Report, UsageError, check_sync, discover_sync, verify_sync
from asyncjunta.cli import main
from asyncjunta.inputs.programs.variables import KNOWN_IN_0_2
from asyncjunta_adapters import CommandOracle

QUICK = {"epsilon": 0.2, "seed": 0}


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch, scratch):
    """An empty folder, and an environment that holds nothing of the machine's but its PATH."""
    (tmp_path / "home").mkdir()
    monkeypatch.chdir(tmp_path / "home")
    for name in os.environ.keys() - {"PATH", "TMPDIR", "PYTHONPATH"}:
        monkeypatch.delenv(name)


def audit(*options, program):
    """Discover on the command line, and check that the saved report verifies and renders."""
    words = ["discover", "--seed=0", "--epsilon=0.2", "--report=r.json", "--report=r.html"]
    assert main([*words, *options, "--", *program]) == 0
    assert main(["verify", "r.json", "--", *program]) == 0
    return Report.load("r.json")


def values(source):
    return dict(zip(source.space.labels, (each[1:] for each in source.space.choices), strict=True))


def dump(variables, *flags):
    Path("dump").write_bytes(subprocess.check_output(["/usr/bin/env", *flags], env=variables))
    return Environment.read("dump")


AWKWARD = [
    "-a # d",
    '"quoted"',
    " padded ",
    "",
    "x\ny z",
    "x\ny",
    "ends\n",
    "() {  x=1;\n # why\n\n echo $x\n}",
    "\x1b[0m",
    "a\rb",
    "\u201cq\u201d",
    "\udcff",
]


@pytest.mark.parametrize("value", AWKWARD)
@pytest.mark.parametrize(("shell", "flags"), [({}, ["-0"]), ({"SHLVL": "1"}, [])])
def test_what_env_writes_is_read_unchanged(value, shell, flags):
    variables = {"A": "1", "B": value, **shell, "CI": "true"}
    assert values(dump(variables, *flags)) == {name: [each] for name, each in variables.items()}


def test_a_program_gets_the_values_of_a_dump_and_its_report_keeps_them():
    dump({"B": "x\n\udcff # y", "PATH": "/nowhere"}, "-0")
    report = audit("--env=dump", program=["printenv", "B"])
    digest = hashlib.sha256(b"x\n\xff # y\n").hexdigest()[:32]
    assert (report.features, report.witnesses[0].a["B"]) == (["B"], "x\n\udcff # y")
    assert digest in report.witnesses[0].output_a["stdout"]


def test_a_dump_can_come_through_a_pipe():
    os.mkfifo("pipe")
    threading.Thread(target=Path("pipe").write_text, args=["A=1\nB=2\n"]).start()
    assert values(Environment.read("pipe")) == {"A": ["1"], "B": ["2"]}


@pytest.mark.parametrize(
    ("text", "read", "note"),
    [
        ("A=1\nB=-a # d\n", {"A": ["1"], "B": ["-a # d", "-a"]}, "the value of B was tried"),
        ("A=x\ny z\nB=2\n", {"A": ["x\ny z"], "B": ["2"]}, "several lines in the value of A"),
        ('# mine\nA="x"\nSHLVL=1\n', {"A": ["x"], "SHLVL": ["1"]}, None),
        ('A="x"\nDEBUG\n', {"A": ["x"], "DEBUG": ["1"]}, None),
        ('A="x"\n\nB=2\n', {"A": ["x"], "B": ["2"]}, None),
        ('A="x"\r\nB=2\r\n', {"A": ["x"], "B": ["2"]}, None),
        ("A=x\r\nSHLVL=1\n  \n", {"A": ["x"], "SHLVL": ["1"]}, None),
        ("SHLVL=1\nA=x\n\n", {"SHLVL": ["1"], "A": ["x"]}, None),
        ("A=x # one\nA=y\n", {"A": ["x", "y"]}, None),
        ("TZ\n", {"TZ": ["1"]}, "such as TZ=JST-9"),
    ],
)
def test_a_list_keeps_its_meaning_and_a_guess_is_told(text, read, note):
    Path("list").write_bytes(text.encode())
    source = Environment.read("list")
    assert values(source) == read
    if note:
        assert note in str(discover_sync(CommandOracle(["true"]), source, **QUICK).warnings)
    else:
        assert not source.signs


@pytest.mark.parametrize("text", ["A=1\nB = sesame\n", 'A="x\ny z"\n', "A=1\nB=\u2013O2\n"])
def test_a_mistyped_list_is_not_taken_for_a_dump(text):
    Path("list").write_text(text, encoding="utf-8")
    with pytest.raises(UsageError, match="use env -0") as caught:
        Environment.read("list")
    assert "sesame" not in str(caught.value)


def test_any_value_of_a_mapping_becomes_text():
    source = Environment({"A": Decimal("1.5"), "B": b"x", "C": []})
    assert values(source) == {"A": ["1.5"], "B": ["x"]}
    assert "'C'" in source.warnings[0]


JOB = ["sh", "-c", 'echo "$APP_MODE" >&2; case $APP_MODE in ses*) echo "on $APP_MODE"; esac']


def test_our_own_values_are_tried_and_never_written(monkeypatch, capsys):
    monkeypatch.setenv("APP_MODE", "sesame-mode")
    monkeypatch.setenv("HOME", "/home/sesame")
    report = audit("--find-env", "--journal=run.db", "--witnesses=found", program=JOB)
    (witness,) = report.witnesses
    assert (witness.features, witness.a["APP_MODE"]) == (["APP_MODE"], "(your own value)")
    assert witness.output_a["stdout"] == "on <your APP_MODE>\n"
    assert "umask" in report.guarantee.claim
    main(["preview", "--seed=0", "--find-env", "--", *JOB])
    shown = "".join(capsys.readouterr())
    assert "With your own values" in shown
    written = [path.read_bytes() for path in Path().rglob("*") if path.is_file()]
    assert not [each for each in [shown.encode(), *written] if b"sesame" in each]
    assert subprocess.run(["sh", "found/reproduce.sh"], capture_output=True).stdout == (
        b"on sesame-mode\n"
    )

    monkeypatch.setenv("HOME", "/home/other")
    assert verify_sync(CommandOracle(JOB), report)
    monkeypatch.delenv("APP_MODE")
    assert verify_sync(CommandOracle(JOB), report).verdict == "inconclusive"


def test_a_match_sees_our_own_value_and_the_report_does_not(monkeypatch):
    monkeypatch.setenv("APP_MODE", "sesame-mode")
    report = discover_sync(CommandOracle(JOB, match=r"ses\S+"), Environment.find(JOB), **QUICK)
    assert report.witnesses[0].output_a == "<your APP_MODE>"


def test_cdpath_is_tried():
    Path("bin").mkdir()
    assert audit("--find-env", program=["sh", "-c", "cd $0", "bin"]).features == ["CDPATH"]


@pytest.mark.parametrize("make", [lambda: Environment.find(JOB), lambda: Environment.read("list")])
def test_a_journal_of_the_earlier_reading_continues(make):
    Path("list").write_text('APP_MODE="sesame"\nA=1\nB=2\n')
    options = {"journal": "run.db", **QUICK}
    assert discover_sync(CommandOracle(JOB), make().as_released(), max_queries=6, **options).stop
    report = discover_sync(CommandOracle(JOB), make(), **options)
    assert (report.verdict, report.cost.replayed) == ("accept", 6)


def test_the_values_that_released_journals_hash_have_not_changed():
    assert hashlib.sha256(repr(KNOWN_IN_0_2).encode()).hexdigest()[:16] == "2665f1f766ab15a2"


RANDOM = "$(od -An -N8 -tx8 /dev/urandom)"


@pytest.mark.parametrize(
    ("script", "changes"),
    [
        (f"echo ${{PYTHONHASHSEED:-{RANDOM}}}", 'PYTHONHASHSEED = "1"'),
        (f'[ "$BREAK" ] && exit 1; echo ${{MY_SEED:-{RANDOM}}}', 'MY_SEED = "1"'),
        (f"echo ${{TZ:-{RANDOM}}} ${{CC:-{RANDOM}}}", 'TZ = "JST-9" and CC = "gcc"'),
        pytest.param(
            'sleep 0.2; echo "${SOURCE_DATE_EPOCH:-$(date +%s)}"; sleep 0.3',
            'SOURCE_DATE_EPOCH = "1000000000"',
            marks=pytest.mark.slow,
        ),
        (f"echo {RANDOM}", None),
    ],
)
def test_the_variable_that_makes_an_output_steady_is_named(script, changes):
    program = ["sh", "-c", script]
    report = discover_sync(CommandOracle(program), Environment.find(program), **QUICK)
    assert (report.verdict, report.stop.cause) == ("inconclusive", "contradiction")
    assert re.findall("With (.*?), that input", str(report).replace("\n", " ")) == [changes] * bool(
        changes
    )
    assert report.cost.by_purpose["steadying"] <= 200


def test_the_search_for_a_steady_output_keeps_to_the_budget():
    program = ["sh", "-c", f"echo ${{TZ:-{RANDOM}}}"]
    report = discover_sync(
        CommandOracle(program), Environment.find(program), max_queries=30, **QUICK
    )
    assert (report.stop.cause, report.cost.by_purpose["steadying"] > 0) == ("contradiction", True)
    assert report.cost.queries <= 30


def test_a_report_says_which_values_were_tried():
    oracle = CommandOracle(["date", "-u", "+%z"])
    report = check_sync(oracle, Environment(["TZ", "A=x"]), forbid="A", **QUICK)
    assert "The only value tried for TZ was 1" in report.guarantee.claim
    assert 'A was set to "x"' in report.guarantee.claim


@needs("cc", "ldd")
def test_variables_are_found_in_a_library(monkeypatch):
    Path("lib.c").write_text('char *getenv(); char *f(void) { return getenv("DEEP_SWITCH"); }')
    Path("main.c").write_text("char *f(); int main(void) { return f() != 0; }")
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "libf.so", "lib.c"], check=True)
    subprocess.run(["cc", "main.c", "-L.", "-lf", f"-Wl,-rpath,{Path.cwd()}"], check=True)
    monkeypatch.setenv("DEEP_SWITCH", "sesame")
    monkeypatch.setenv("HOME", "/home/sesame")
    report = audit("--find-env", program=["./a.out"])
    assert report.features == ["DEEP_SWITCH"]
    assert "libf.so" in report.warnings[0]
    assert "sesame" not in Path("r.json").read_text()
    assert "PATH" not in report.space.labels
    assert Path("r.json").stat().st_size < 300_000


def test_variables_are_found_in_a_script():
    Path("build").write_text('echo "${SOURCE_DATE_EPOCH:-now} ${FLAVOUR}" > stamp')
    report = audit("--find-env", "--output-file=stamp", program=["sh", "build"])
    assert report.features == ["SOURCE_DATE_EPOCH", "FLAVOUR"]
    assert report.witnesses[0].output_b == "1000000000 \n"
    assert not os.path.exists("stamp")  # noqa: PTH110


@pytest.mark.slow
@needs("ldd")
def test_the_example_of_found_variables():
    _, ls, date = example("found_variables.py").split("$ ")
    assert {"TZ", "TIME_STYLE", "QUOTING_STYLE", "LS_BLOCK_SIZE"} <= set(
        re.findall(r"\n (\w+)", ls)
    )
    assert re.search(r'^ TZ +\(unset\) → "JST-9"', date, re.M)
