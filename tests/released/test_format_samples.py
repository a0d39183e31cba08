"""Reports of formats 2 and 3, and journals that were written beside them, keep opening."""

import json
import shutil

import pytest
from format_cases import CASES, JOURNALLED
from released_signatures import holds
from support import ROOT

from asyncjunta import Report, verify_sync
from asyncjunta.reports.storage import FORMAT


def each_of(runs):
    cases = [(number, name) for number, names in runs.items() for name in names]
    return pytest.mark.parametrize(("number", "name"), cases)


def sample(number, file_name):
    return ROOT / "tests" / "samples" / f"format-{number}" / file_name


def test_the_present_format_has_samples_of_all_that_it_added():
    reports = [Report.load(sample(FORMAT, f"{name}.json")) for name in CASES[FORMAT]]
    for field in ["doubts", "exchange", "baseline", "retention", "associations", "explanation"]:
        assert any(getattr(report, field) for report in reports), field


@each_of(CASES)
def test_a_report_opens_whole_and_verifies(number, name):
    path = sample(number, f"{name}.json")
    stored, report = json.loads(path.read_text()), Report.load(path)
    assert stored.pop("format") == number
    assert holds(json.loads(report.to_json()), stored)
    for shown in (str(report), report.to_html()):
        assert all(word in shown for word in [*report.features[:1], str(report.cost.queries)])
    verification = verify_sync(CASES[number][name][1], report)
    assert verification
    assert verification.cost.queries >= 2 * bool(report.witnesses)


@each_of(JOURNALLED)
def test_an_unfinished_journal_continues(number, name, tmp_path):
    ask, box, inputs, options = CASES[number][name]
    journal = shutil.copy(sample(number, f"{name}.db"), tmp_path)
    report = ask(box, inputs, journal=journal, **options)
    assert report.cost.replayed > 0
    assert sorted(report.features) == sorted(Report.load(sample(number, f"{name}.json")).features)
