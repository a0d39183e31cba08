"""Reports and journals of format 1 still open, verify and continue."""

import dataclasses
import json
import shutil

import pytest
from released_cases import CASES, SAMPLES

from asyncjunta import JuntaError, Report, verify_sync
from asyncjunta.cli import main

STATES = ["finished", "unfinished"]
each_case = pytest.mark.parametrize("name", CASES)
each_state = pytest.mark.parametrize("state", STATES)


def stored(name, state="finished"):
    document = json.loads((SAMPLES / f"{name}.{state}.json").read_text(encoding="utf-8"))
    assert document.pop("format") == 1
    return document


def cut_to(now, then):
    """`now` without the fields that were added after `then` was written."""
    if dataclasses.is_dataclass(now):
        return {key: cut_to(getattr(now, key), then[key]) for key in then}
    if isinstance(now, dict) and isinstance(then, dict):
        return {key: cut_to(now[key], then[key]) for key in then}
    if isinstance(now, list) and isinstance(then, list):
        return [cut_to(*pair) for pair in zip(now, then, strict=True)]
    return now


@pytest.fixture
def journal(tmp_path):
    return lambda name, state: shutil.copy(SAMPLES / f"{name}.{state}.db", tmp_path)


def test_the_samples_cover_every_kind_question_and_verdict():
    reports = [stored(name, state) for name in CASES for state in STATES]
    kinds = {report["space"]["kind"] for report in reports}
    assert kinds == {"bits", "bytes", "table", "flags", "environment"}
    assert {each["question"] for each in reports} == {"at_most_k", "allow", "forbid", "discover"}
    assert {each["verdict"] for each in reports} == {"accept", "reject", "inconclusive"}


@each_case
@each_state
def test_a_report_loads_whole(name, state, tmp_path):
    then, report = stored(name, state), Report.load(SAMPLES / f"{name}.{state}.json")
    assert cut_to(json.loads(report.to_json()), then) == then
    # The other fields hold values that JSON stores in a form of its own.
    plain = {key: then[key] for key in then.keys() - {"witnesses", "outputs", "space"}}
    assert cut_to(report, plain) == plain
    assert report.space.kind == then["space"]["kind"]
    report.save(tmp_path / "again.json")
    assert Report.load(tmp_path / "again.json") == report


@each_case
@each_state
def test_a_report_prints_and_renders(name, state):
    report = Report.load(SAMPLES / f"{name}.{state}.json")
    text, page = str(report), report.to_html()
    assert "</html>" in page
    for shown in (text, page):
        assert str(report.cost.queries) in shown
        assert all(feature in shown for feature in report.features if not feature[0].isdigit())


@each_case
@each_state
def test_a_report_verifies(name, state):
    witnesses = stored(name, state)["witnesses"]
    if not witnesses:
        assert Report.load(SAMPLES / f"{name}.{state}.json").witnesses == []
        return
    result = verify_sync(CASES[name].box(), SAMPLES / f"{name}.{state}.json")
    assert result.verdict == "verified"
    assert [each.features for each in result.witnesses] == [each["features"] for each in witnesses]


@each_case
def test_a_finished_journal_shows_its_report(name, journal, capsys):
    assert main(["show", journal(name, "finished"), "--json"]) == 0
    assert cut_to(json.loads(capsys.readouterr().out), stored(name)) == stored(name)


@each_case
def test_a_finished_journal_is_not_continued(name, journal):
    with pytest.raises(JuntaError, match="finished"):
        CASES[name].run(journal=journal(name, "finished"))


@each_case
def test_an_unfinished_journal_continues(name, journal):
    path, then = journal(name, "unfinished"), stored(name)
    report = CASES[name].run(journal=path)
    assert report.cost.replayed > 0
    assert (report.verdict, report.features) == (then["verdict"], then["features"])
    assert (report.settings["seed"], report.settings["width"]) == (1, 4)
    assert Report.load(path) == report
