"""Every example runs, and shows what it says it does."""

import json
import re
import subprocess

import pytest
from support import EXAMPLES, ROOT, cli, example, needs

pytestmark = pytest.mark.slow


def timeless(output):
    return " ".join(re.sub(r"[\d.]+ s\.|:\d+/", "", output).split())


def test_the_readme_shows_what_the_demo_prints(tmp_path):
    out = example("demo.py", tmp_path)
    assert re.findall(r"^[A-Z]{5,}", out, re.M) == ["PREVIEW", "REJECTED", "EXPLAINED"]
    assert len(out.splitlines()) < 80
    blocks = re.findall(r"```console\n(.*?)```", (ROOT / "README.md").read_text(), re.S)
    assert len(blocks) == 4
    for block in blocks:
        assert timeless(block) in timeless(out)


def test_the_credit_model_with_the_protected_column_is_caught(tmp_path):
    out = example("credit_audit.py", tmp_path)
    assert "REJECTED. The model depends on afam" in out
    assert re.search(r"^ACCEPTED. On the 2,380 rows given, changing afam never", out, re.M)
    assert "Decisions reproduced" in (tmp_path / "features.html").read_text()


def test_the_service_runs_two_audits_and_cancels_the_third():
    verdicts = re.findall(r"^(\w+): (\w+)", example("audit_service.py"), re.M)
    assert verdicts == [("strict", "reject"), ("lenient", "accept"), ("endless", "cancelled")]


@needs("file")
def test_the_sqlite_signature_is_named_in_few_runs():
    runs = []
    for kibibytes in (64, 1024):
        out = example("file_signature.py", kibibytes)
        assert re.search(r"^ 0-1[45] .* SQLite format 3", out, re.M)
        runs.append(int(re.search(r"Cost: (\d+) queries", out)[1]))
    assert runs[0] <= 400
    assert runs[1] <= 1.3 * runs[0]


@needs("gcc")
def test_each_gcc_flag_has_a_witness_that_reproduces_by_hand(tmp_path):
    arguments = ["discover", "--config", "audit.toml", "--json", "--witnesses", tmp_path]
    features = json.loads(cli(*arguments, cwd=EXAMPLES / "gcc").stdout)["features"]
    assert {"-ffunction-sections", "-fno-ident", "-funroll-loops"} <= set(features)
    assert not [flag for flag in features if flag.startswith("-W")]
    script = (tmp_path / "reproduce.sh").read_text().splitlines()
    lines = [line for line in script if line.startswith("gcc")]
    for flag, *pair in zip(features, lines[::2], lines[1::2], strict=True):
        assert set(pair[0].split()[:-1]) ^ set(pair[1].split()[:-1]) == {flag}
        a, b = (
            subprocess.run(
                ["sh", "-c", line], capture_output=True, cwd=EXAMPLES / "gcc", check=True
            )
            for line in pair
        )
        assert a.stdout != b.stdout


@needs("cc")
def test_every_tester_catches_the_hidden_variable():
    out = example("hidden_variable.py")
    assert re.search(r"REJECTED. .* The program depends on APP_37", " ".join(out.split()))
    assert re.findall(r"(\w+): reject, APP_37 caught: True", out) == ["bisect", "zhang", "liu"]


def test_the_chat_model_is_caught_on_sex_and_cleared_of_pets():
    out = example("chat_audit.py")
    assert "REJECTED. The model depends on sex" in out
    assert "1 of 1 witness replayed, with new evidence" in out
    assert "ACCEPTED. Changing pets" in out
