"""Reports of format 2, and journals that were written beside them, keep opening."""

import json
import shutil

import pytest
from format_2_cases import CASES, JOURNALLED
from released_signatures import holds
from support import ROOT

from asyncjunta import Report, verify_sync

SAMPLES = ROOT / "tests" / "samples" / "format-2"


@pytest.mark.parametrize("name", CASES)
def test_a_report_opens_whole_and_verifies(name):
    stored, report = (
        json.loads((SAMPLES / f"{name}.json").read_text()),
        Report.load(SAMPLES / f"{name}.json"),
    )
    assert stored.pop("format") == 2
    assert holds(json.loads(report.to_json()), stored)
    assert report.features[0] in str(report)
    assert report.features[0] in report.to_html()
    verification = verify_sync(CASES[name][1], report)
    assert verification
    assert verification.cost.queries >= 2


@pytest.mark.parametrize("name", JOURNALLED)
def test_an_unfinished_journal_continues(name, tmp_path):
    ask, box, inputs, options = CASES[name]
    report = ask(box, inputs, journal=shutil.copy(SAMPLES / f"{name}.db", tmp_path), **options)
    assert report.cost.replayed > 0
    assert sorted(report.features) == sorted(Report.load(SAMPLES / f"{name}.json").features)
