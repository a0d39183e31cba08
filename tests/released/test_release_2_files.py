"""The reports and journals that release 0.2.0 wrote still open, verify and continue."""

import json
import shlex
import shutil
import sys

import pytest
from release_2_runs import RUNS, SAMPLES, command, write_inputs
from released_signatures import holds

from asyncjunta import Report

each_run = pytest.mark.parametrize("name", RUNS)
STATUS = {"accept": 0, "reject": 1, "inconclusive": 3}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    write_inputs()


def stored(name, state="finished"):
    document = json.loads((SAMPLES / f"{name}.{state}.json").read_text())
    assert document.pop("format") == 2
    return document


def journal(name, state):
    return shutil.copy(SAMPLES / f"{name}.{state}.db", ".")


def searching(report):
    """The queries that the tester itself spent, as opposed to the run's checks around it."""
    return {use: report["cost"]["by_purpose"].get(use, 0) for use in ("trials", "search")}


@each_run
def test_its_reports_open_whole(name):
    for state in ["finished", "unfinished"]:
        report = Report.load(SAMPLES / f"{name}.{state}.json")
        assert holds(json.loads(report.to_json()), stored(name, state))
        assert report.title.upper() in str(report)
        assert "</html>" in report.to_html()
    status, shown = command("show", journal(name, "finished"))
    assert status == 0
    assert holds(shown, stored(name) | {"command": None})


@each_run
def test_its_report_verifies(name):
    path = str(SAMPLES / f"{name}.finished.json")
    box = shlex.split(RUNS[name].box)
    status, result = command("verify", path, *box)
    # This rejection is statistical, so it has nothing to replay.
    assert status == (3 if name == "k-bshouty" else 0), result
    assert [each["replays"] for each in result["witnesses"]] == [True] * len(
        stored(name)["witnesses"]
    )


@each_run
def test_its_unfinished_journal_continues(name):
    then = stored(name)
    status, now = RUNS[name]("--journal", journal(name, "unfinished"))
    assert status == STATUS[then["verdict"]], now and now["reason"]
    assert sorted(now["features"]) == sorted(then["features"])
    assert holds(now["settings"], then["settings"])
    assert now["cost"]["replayed"] > 0
    if RUNS[name].same_search:
        assert now["cost"]["replayed"] >= sum(searching(stored(name, "unfinished")).values())


@pytest.mark.parametrize("name", [name for name, run in RUNS.items() if run.same_search])
def test_its_seed_gives_the_same_findings_for_the_same_queries(name):
    then, (_, now) = stored(name), RUNS[name]("--seed=1", "--width=4")
    assert (now["verdict"], now["features"]) == (then["verdict"], then["features"])
    assert holds(now["witnesses"], then["witnesses"])
    assert searching(now) == searching(then)
