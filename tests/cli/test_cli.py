"""The command: exit statuses, messages, output and the options file."""

import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest
from support import COMMAND, ROOT, cli, free_port, people

from asyncjunta.cli import main

DATA = ["--data", "rows.csv"]
LEND = ["--python", "support:lend"]
BOXES = """
import os, time
def noisy(rows):
    print("chatter")
    os.write(1, b"from C")
    return rows["age"] > 40
def score(rows): return rows["age"] / 100
def first(bits): return bits[:, 0]
def one(row): return row["sex"]
def stuck(bits): time.sleep(600)
def rows(count, rng): return {"age": rng.integers(99, size=count), "id": range(count)}
half = lambda score: score > 0.5
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    people().to_csv(tmp_path / "rows.csv", index=False)
    (tmp_path / "empty.csv").touch()
    (tmp_path / "boxes.py").write_text(BOXES)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "tests"), prepend=os.pathsep)


@pytest.fixture
def run(capsys):
    """Run the command in this process. Returns its status, stdout and stderr."""
    return lambda *arguments: (main(list(map(str, arguments))), *capsys.readouterr())


@pytest.mark.parametrize(
    ("arguments", "status", "start"),
    [
        (["check", "-k", 3], 0, "ACCEPTED. The 3 named columns (city, age and income) decide"),
        (["check", "-k", 0], 1, "REJECTED."),
        (["check", "--forbid", "sex", "--forbid", "pets"], 0, "ACCEPTED. On the 300 rows given"),
        (["check", "--allow", "age,city"], 1, "REJECTED. The model depends on income"),
        (["check", "-k", 3, "--max-queries", 9], 3, "INCONCLUSIVE. The budget ran out: --max-q"),
        (["discover", "--curve"], 0, "FOUND."),
    ],
)
def test_verdicts_and_their_statuses(run, arguments, status, start):
    result = run(*arguments, *DATA, *LEND, "--seed", 0)
    assert (result[0], result[1][: len(start)], result[2]) == (status, start, "")


def test_json_is_alone_on_stdout_and_has_the_promised_fields():
    result = cli("check", *DATA, "-k", 0, "--python", "boxes:noisy", "--json", "--verbose")
    report = json.loads(result.stdout)
    assert (result.returncode, report["format"], report["question"]) == (1, 3, "at_most_k")
    assert (report["verdict"], report["features"]) == ("reject", ["age"])
    assert report["witnesses"][0].keys() >= {"features", "a", "b", "output_a", "output_b"}
    assert report["guarantee"].keys() == {"claim", "confidence", "proved", "details"}
    assert {"queries", "sent", "samples", "requests", "retries", "cache_hits"} < set(report["cost"])
    assert all(word in result.stderr for word in ("chatter", "from C", "request answered"))


@pytest.mark.parametrize(
    ("arguments", "features"),
    [
        ("--bits 20 --bias 0.1 --python boxes:first", ["0"]),
        ("--sampler boxes:rows --hold id --python boxes:score --decimals 1", ["age"]),
        ("--data rows.csv --python boxes:one --unbatched --group who=sex,age", ["who"]),
        ("--data rows.csv --python boxes:one --unbatched --group s --weights pets", ["s"]),
        ("--data rows.csv --python boxes:score --threshold 0.5 --drop city,sex", ["age"]),
        ("--bytes rows.csv --chunk 4 --output stdout -- head -c 6", ["0-3", "4-7"]),
    ],
)
def test_a_report_verifies_and_its_command_repeats_it(run, arguments, features):
    status, out, _ = run("discover", "--json", "--report", "r.json", *arguments.split())
    report = json.loads(out)
    assert (status, report["features"]) == (0, features)
    assert json.loads(Path("r.json").read_text()) == report
    again = json.loads(run(report["command"][1], "--json", *report["command"][2:])[1])
    assert again["witnesses"] == report["witnesses"]
    box = report["box"]
    target = ["--python", box["name"]] if "name" in box else ["--", *box["arguments"]]
    assert run("verify", "r.json", *target)[0] == 0


def test_verify_has_three_outcomes(run):
    box = ["--python", "boxes:score", "--decide", "boxes:half"]
    run("check", *DATA, "-k", 0, *box, "--report", "r.json")
    assert run("verify", "r.json", *box)[0] == 0
    status, out, _ = run("verify", "r.json", *box[:3], "builtins:bool", "--json")
    assert (status, json.loads(out)["witnesses"][0]["replays"]) == (1, False)
    assert run("verify", "r.json", *box, "--max-queries", 0)[0] == 3
    assert "Give --decide" in run("verify", "r.json", *box[:2])[2]


def test_show_prints_and_converts_a_stored_report(run):
    _, printed, _ = run("discover", *DATA, *LEND, "--journal", "run.db")
    assert run("show", "run.db", "--report", "r.html")[:2] == (0, printed)
    assert "income" in Path("r.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("check -k 1 --data gone.csv --python support:lend", "gone.csv"),
        ("check -k 1 --data empty.csv --python support:lend", "empty"),
        ("check -k 1 --python support:lend", "Name the inputs"),
        ("check -k 1 --bits 3", "Name the box"),
        ("check --bits 3 --python boxes:first", "exactly one question"),
        ("check -k x --bits 3", "not a valid integer"),
        ("check -k 1 --bits 3 --epsilon 5 --python boxes:first", "--epsilon must be"),
        ("check -k 1 --bits 3 --epsilom 0.1", "--epsilon"),
        ("check -k 1 --bits 3 --data rows.csv -- true", "--bits does not go with --data"),
        ("check -k 1 --bits 3 --python boxes:first -- true", "A program does not go with --python"),
        ("check -k 1 --bits 3 --protocol v2 -- true", "--protocol does not go with a program"),
        ("check -k 1 --bits 3 true", "put -- before a program"),
        ("check -k 1 --bits 3 --python boxes", "MODULE:NAME"),
        ("check -k 1 --bits 3 --python boxes:gone", "AttributeError"),
        ("check -k 1 --bits 3 --python boxes:one", "IndexError"),
        ("check -k 1 --bits 3 --url http://127.0.0.1:PORT", "Cannot reach"),
        ("check -k 1 --bits 3 --report gone/r.json -- true", "Check that its folder exists"),
        ("check -k 1 --bits 3 --report r.pdf -- true", "must end in .json or .html"),
        ("check -k 1 --data r.json --report r.json -- true", "would overwrite"),
        ("check -k 1 --bits 3 --journal rows.csv -- true", "not a journal"),
        ("check --forbid sexx --data rows.csv -- true", "Did you mean 'sex'?"),
        ("verify rows.csv -- true", "not an asyncjunta JSON report"),
    ],
)
def test_bad_usage_gets_one_line_and_status_2(run, arguments, message):
    status, out, err = run(*arguments.replace("PORT", str(free_port())).split())
    said, *exchange = err.splitlines()
    assert (status, out) == (2, "")
    assert message in said
    assert [line.split()[0] for line in exchange] == ["Sent:"] * (message == "IndexError")


def test_a_crash_of_ours_is_not_a_verdict(run, monkeypatch):
    monkeypatch.setattr("asyncjunta.questions.at_most.bisect", None)
    status, _, err = run("discover", *DATA, *LEND)
    assert (status, "TypeError" in err) == (70, True)


@pytest.mark.slow
def test_a_stuck_function_does_not_outlast_the_deadline():
    result = cli("discover", "--bits", 3, "--python", "boxes:stuck", "--deadline", 0.5, "--json")
    assert (result.returncode, json.loads(result.stdout)["stop"]["cause"]) == (3, "deadline")


def test_a_run_of_millions_is_announced_first(run):
    arguments = ["check", "-k", 10, "--bits", 1000, "--tester", "zhang", "--python", "boxes:first"]
    assert "million queries" in run(*arguments, "--constants", "paper", "--max-queries", 0)[2]
    assert run(*arguments, "--max-queries", 0)[2] == ""


@pytest.mark.slow
def test_a_terminal_gets_live_progress():
    ours, theirs = pty.openpty()
    command = [*COMMAND, "discover", *DATA, *LEND, "--rate", "5", "--seed", "0"]
    env = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=env) as process:
        os.close(theirs)  # So that reading fails, and does not hang, once the command has ended.
        drawn = b""
        while b"3 found" not in drawn:
            drawn += os.read(ours, 4096)
        assert process.stdout.read().startswith(b"FOUND.")
    os.close(ours)


def test_help_imports_nothing_heavy():
    script = (
        "import sys; from asyncjunta.cli import main; main(['check', '-h']); print(sys.modules)"
    )
    out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert "--epsilon" in out
    assert not any(f"'{name}'" in out for name in ("numpy", "pandas", "aiohttp", "rich", "anyio"))


AUDIT = """
data = "../rows.csv"  # Relative to this file.
python = "support:lend"
forbid = ["größe", "pets"]
max-queries = 99999
epsilon = 0.1
seed = 0
json = true
verbose = false
[group]
"größe" = ["age", "sex"]
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_options_can_live_in_a_file(run, encoding):
    Path("audits").mkdir()
    Path("audits/a.toml").write_text(AUDIT, encoding=encoding, newline="\r\n")
    status, out, err = run("check", "--config", "audits/a.toml", "--report", "r.json")
    assert (status, json.loads(out)["features"], err) == (1, ["größe"], "")
    status, out, _ = run("check", "--config", "audits/a.toml", "-k", 3, "--epsilon", 0.2)
    assert (status, json.loads(out)["settings"]["epsilon"]) == (0, 0.2)
    assert run("verify", "r.json", "--config", "audits/a.toml")[0] == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("epsilom = 1", "Did you mean 'epsilon'"),
        ("k = 2.5", "at 'k': '2.5' is not a valid integer"),
        ("k = [1]", "single value"),
        ('program = "cat {}"', "list of strings"),
        ("k = ", "not valid TOML"),
    ],
)
def test_a_bad_options_file(run, text, message):
    Path("a.toml").write_text(text)
    status, _, err = run("check", "--config", "a.toml")
    assert (status, message in err) == (2, True)


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        ('[header]\nX-Key = "a"\nepsilon = 0.001', "move it above [header]"),
        ('[group]\ndrop = ["pets"]', "move it above [group]"),
        ('header =\xa0["Key: s3cret"]', "Line 1 has U+00A0"),
    ],
)
def test_slips_in_the_options_file_are_named(run, toml, message):
    Path("audit.toml").write_text(toml, encoding="utf-8")
    status, _, errors = run("discover", *DATA, *LEND, "--config", "audit.toml")
    assert (status, message in errors, "s3cret" in errors) == (2, True, False)


def test_a_journal_tells_two_models_of_one_class_apart(run):
    Path("two.py").write_text("from support import lend\nold = new = lend")
    arguments = ["discover", *DATA, "--journal", "run.db", "--max-queries", 50, "--python"]
    assert run(*arguments, "two:old")[0] == 3
    assert "another box" in run(*arguments, "two:new")[2]


def test_a_one_letter_option_is_spelt_with_one_dash(run):
    assert "give -k, --allow or --forbid" in run("check", *DATA, *LEND)[2]
