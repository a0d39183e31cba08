"""The reference pages that follow from the source are current."""

import re
import runpy

from support import ROOT

from asyncjunta.runs.diagnoses import TABLE, Weight


def test_the_signatures_are_those_of_the_source():
    script = runpy.run_path(str(ROOT / "docs" / "signatures.py"))
    stored = script["PAGE"].read_text(encoding="utf-8")
    assert stored == script["page"](), "Run: python docs/signatures.py"
    assert "async def check(oracle: Oracle, inputs: Any, k: int | None = None" in stored


def test_every_doubt_is_listed_with_what_it_does():
    page = (ROOT / "docs" / "reference" / "doubts.md").read_text(encoding="utf-8")
    sections = dict(re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", page, re.M | re.S))
    for weight, title in {
        Weight.NO_ACCEPTANCE: "Doubts that rule out any acceptance",
        Weight.NO_PASS: "Doubts that rule out a pass",
        Weight.DOUBT: "Other doubts",
    }.items():
        cells = " ".join(re.findall(r"^\|([^|]*)", sections[title], re.M))
        listed = set(re.findall(r"`(\w+)`", cells))
        assert listed == {row.code for row in TABLE if row.weight == weight}, title


def test_every_sign_that_is_noticed_has_a_row():
    folders = (ROOT / "asyncjunta", ROOT / "adapters")
    source = "".join(path.read_text("utf-8") for each in folders for path in each.rglob("*.py"))
    noticed = set(re.findall(r'(?:notice\(\s*|signs\[|signs\.setdefault\()"(\w+)"', source))
    assert len(noticed) > 20
    conditions = (ROOT / "asyncjunta" / "runs" / "evidence.py").read_text("utf-8")
    read_by_a_condition = set(re.findall(r'signs\.get\("(\w+)"', conditions))
    assert noticed <= {row.code for row in TABLE} | read_by_a_condition
