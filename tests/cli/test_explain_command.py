"""`asyncjunta explain` on real programs, and what it brought to the other commands."""

import json
import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from support import COMMAND

from asyncjunta.cli import main

LOAD = 'import csv, sys\nfor row in csv.DictReader(open(sys.argv[1])): float(row["price"])\n'


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Write the files, and run the command in this process. Returns status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(line, *program, files=None):
        for name, text in (files or {}).items():
            Path(name).write_text(text)
        return main([*line.split(), *(["--", *program] if program else [])]), *capsys.readouterr()

    return run


def report_of(result, status=0):
    assert result[0] == status, result
    return json.loads(result[1])


def test_the_small_input_is_written_and_verified(run):
    blocks = "".join(f'if [ -n "$V{n}" ]; then\n  W={n}\nfi\n' for n in range(4))
    line = "explain --lines rc.sh --witnesses found --report report.json"
    status, out, _ = run(line, "sh", "{}", files={"rc.sh": f"{blocks}echo stray\n{blocks}"})
    assert (status, out.startswith("EXPLAINED. 1 of the 25 lines is enough")) == (0, True)
    assert (out.count("echo stray"), "Tested" in out) == (1, False)
    assert Path("found/small-input.sh").read_text() == "echo stray\n"
    assert "stray" in subprocess.check_output(["sh", "found/reproduce.sh"], text=True)
    status, out, _ = run("verify report.json", "sh", "{}")
    assert (status, "The small input has the original's output" in " ".join(out.split())) == (
        0,
        True,
    )


def test_a_stopped_run_writes_the_smallest_so_far(run):
    files = {"words": "".join(f"w{n}\n" for n in range(100))}
    line = "explain --lines words --width 1 --max-queries 6 --witnesses found"
    assert run(line, "grep", "-x", "w3", "{}", files=files)[0] == 3
    assert 4 <= len(Path("found/small-input").read_text().split()) <= 13


def test_both_values_of_each_difference_are_shown(run):
    files = {
        "good.conf": "name=shop\na=on\ntimeout=30\npool=4\n",
        "bad.conf": "name=shop\na=off\ntimeout=300\npool=64\n",
        "app.sh": '. "./$1"; : "${name?}"; [ $((timeout * pool)) -lt 10000 ]',
    }
    line = "explain --lines bad.conf --against good.conf --output status"
    status, out, _ = run(line, "sh", "app.sh", "{}", files=files)
    assert (status, "name=shop" in out, "a=o" in out) == (0, False, False)
    assert "timeout=300 → timeout=30" in out
    assert "pool=64 → pool=4" in out


@pytest.mark.slow
def test_a_timeout_can_be_the_output(run):
    files = {"rc": "a=1\nb=2\nsleep 600\nc=3\n"}
    result = run("explain --lines rc --timeout 1 --json", "sh", "{}", files=files)
    assert report_of(result)["features"] == ["3"]


def test_a_header_and_a_bad_row(run):
    rows = "id,price\n" + "".join(f"{n},{'n/a' if n == 20 else 1.5}\n" for n in range(30))
    program = sys.executable, "-S", "load.py", "{}"
    result = run(
        "explain --lines rows --width 1 --json", *program, files={"rows": rows, "load.py": LOAD}
    )
    assert (report_of(result)["features"], report_of(result)["doubts"]) == (["1", "22"], [])


@pytest.mark.parametrize(("strict", "status"), [("", 0), ("--strict", 3)])
def test_another_failure_with_the_same_status_is_doubted(run, strict, status):
    script = "ready=1\nif [ $ready ]; then echo late; else echo early; fi >&2; exit 1\n"
    line = f"explain --lines job --output status --json {strict}"
    report = report_of(run(line, "sh", "{}", files={"job": script}), status)
    (doubt,) = report["doubts"]
    assert (doubt["code"], '"late"' in doubt["message"]) == ("another_stderr", True)


def test_a_failure_without_the_inputs_complaint_is_doubted(run):
    files = {"job": "echo warning >&2\necho error: disk >&2\nexit 1\n"}
    report = report_of(run("explain --lines job --json", "sh", "{}", files=files))
    assert '"error: disk", and the small input nothing' in report["doubts"][0]["message"]


def test_another_line_number_is_no_doubt(run):
    files = {"job": "a=1\nb=2\nno_such_command\n"}
    report = report_of(run("explain --lines job --output status --json", "sh", "{}", files=files))
    assert (report["features"], report["doubts"]) == (["3"], [])
    assert "exit status 127. The program writes" in report["reason"]
    assert "other numbers" in report["guarantee"]["details"][0]


def test_a_program_that_always_fails_explains_nothing(run):
    status, out, _ = run(
        "explain --lines rc", "sh", "-c", "no_such_tool {}", files={"rc": "a\nb\n"}
    )
    assert (status, "not found" in out) == (3, True)


@pytest.mark.parametrize(
    ("name", "text", "options", "features"),
    [
        ("a.json", '{"a": 1,\n "b": {"c": "bug", "d": 2}}', "", ["b.c"]),
        ("a.json", '{"list": [{"a": 1}, {"a": "bug"}]}', "--nested", ["list[1].a"]),
        ("a.json", '[1, ["bug"]]', "--nested", ["[1][0]"]),
        ("a.json", '{"a": "bug", "b": "bug"}', "--drop a", ["b"]),
        ("a.jsonl", '{"a": 1, "b": ["bug"]}\n', "--nested", ["b[0]"]),
    ],
)
def test_a_json_file_is_one_document(run, name, text, options, features):
    line = f"explain --data {name} {options} --json"
    assert report_of(run(line, "grep", "-c", "bug", files={name: text}))["features"] == features


@pytest.mark.parametrize("value", ["tr_TR", "two\nlines 'quoted'"])
def test_small_variables_can_be_read_back(run, value):
    files = {"env": f"A=1\0B={value}\0C=3\0"}
    assert run("explain --env env --witnesses found", "printenv", "B", files=files)[0] == 0
    report = report_of(run("explain --env found/small-input --json", "printenv", "B"))
    assert report["explanation"]["small"] == {"B": value}


def test_the_callers_own_variable_is_named_but_not_shown(run, monkeypatch):
    monkeypatch.setenv("SHOP_MODE", "private-value")
    result = run("explain --find-env --output status --json", "sh", "-c", '[ -z "$SHOP_MODE" ]')
    assert (report_of(result)["features"], "private" in result[1]) == (["SHOP_MODE"], False)


def test_a_document_in_a_windows_code_page(run):
    Path("a.json").write_text('{"name": "Привет, дорогой читатель", "b": 1}', "cp1251")
    result = run("explain --data a.json --json", "grep", "-c", "name")
    assert "Привет, дорогой читатель" in str(report_of(result)["space"])


def test_a_file_of_text_is_one_text(run):
    files = {"prompt.txt": "Be brief.\n\nNever say bug.\n"}
    result = run("explain --texts prompt.txt --json", "grep", "-c", "bug", files=files)
    assert report_of(result)["features"] == ["bug"]


def test_a_row_against_another(run):
    files = {"bad.csv": "age,city,label\n17,Oslo,no\n", "good.csv": "age,city,label\n40,Lima,yes\n"}
    line = "explain --data bad.csv --against good.csv --drop label --output status --json"
    result = run(line, "sh", "-c", "[ $0 -ge 18 ]", "{row}", files=files)
    assert report_of(result)["features"] == ["age"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--lines a --lines b", "--lines is given more than once"),
        ("--lines a --against b --against=a", "--against is given more than once"),
        ("--lines a --against none", "none"),
        ("--find-env --against a", "--against does not go with --find-env"),
        ("--lines a --noisy", "No such option"),
        ("--lines a --against b.json --report b.json", "would overwrite"),
        ("--data b.json", "twice"),
    ],
)
def test_bad_usage(run, line, message):
    files = {"a": "1\n", "b": "2\n", "b.json": '{"a": 1, "a": 2}'}
    status, _, err = run(f"explain {line}", "cat", files=files)
    assert (status, message in err) == (2, True)


def test_the_other_commands_only_warn_of_an_input_given_twice(run):
    status, _, err = run("discover --lines a --lines b", "cat", files={"a": "1\n", "b": "2\n"})
    assert (status, "only the last counts" in err) == (0, True)


@pytest.mark.parametrize("command", ["explain", "discover"])
@pytest.mark.slow
def test_the_progress_line_names_what_was_found(tmp_path, command):
    (tmp_path / "flags").write_text("-a\n[/odd]\n-b\n")
    program = ["sh", "-c", 'sleep 0.1; case "$*" in *odd*) echo 1; esac', "sh", "{flags}"]
    ours, theirs = pty.openpty()
    line = [*COMMAND, command, "--flags", "flags", "--", *program]
    options = {"cwd": tmp_path, "env": os.environ | {"TERM": "xterm"}, "stdout": subprocess.DEVNULL}
    drawn = b""
    with subprocess.Popen(line, stderr=theirs, **options):
        os.close(theirs)
        with suppress(OSError):  # Linux ends a terminal's output so.
            while chunk := os.read(ours, 4096):
                drawn += chunk
    os.close(ours)
    assert b"1 found ([/odd])" in drawn


def test_the_pattern_in_the_remedy_keeps_the_inputs_own_failure(run):
    script = (
        "ready=1\nif [ $ready ]; then echo 'job:2: no (3) disks'; else echo no; fi >&2; exit 1\n"
    )
    first = report_of(
        run("explain --lines job --output status --json", "sh", "{}", files={"job": script})
    )
    assert first["reason"].startswith("The small input may fail for another reason")
    assert "--match 'no .[0-9]+. disks'" in first["doubts"][0]["message"]
    Path("match.toml").write_text("match = 'no .[0-9]+. disks'")
    again = report_of(
        run("explain --lines job --output stderr --config match.toml --json", "sh", "{}")
    )
    assert (again["features"], again["doubts"]) == (["1", "2"], [])
