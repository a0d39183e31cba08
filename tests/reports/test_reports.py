"""Reports: stored, loaded, verified and shown."""

import json
import os
import re
from dataclasses import replace

import pytest
from support import ROOT, Box, lend, needs, parity, people

from asyncjunta import Bits, Bytes, Lines, Report, UsageError, check, discover, verify
from asyncjunta.gate.exchanges import Exchange
from asyncjunta.reports.model import Ranked
from asyncjunta_adapters import CommandOracle, FunctionOracle

SAMPLES = sorted((ROOT / "tests" / "samples").glob("report-*.json"))


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.name)
def test_a_report_of_every_format_opens_whole(path):
    stored, report = json.loads(path.read_text()), Report.load(path)
    saved = json.loads(report.to_json())
    for new, old in zip(saved.pop("witnesses"), stored.pop("witnesses"), strict=True):
        assert (new["features"], new["output_a"]) == (old["features"], old["output_a"])
        for side in "ab":
            assert report.space.dump(report.space.load(old[side])) == old[side]
    assert saved["guarantee"].pop("details") == []
    for name in stored.keys() - {"format", "space"}:
        assert saved[name] == stored[name]
    assert report.features[0] in str(report)
    assert report.features[0] in report.to_html()


async def test_a_stored_report_still_verifies():
    assert await verify(Box(lend), ROOT / "tests" / "samples" / "report-1-table.json")
    assert await verify(Box(parity(1, 5)), ROOT / "tests" / "samples" / "report-1-bits.json")


@pytest.mark.parametrize(
    ("box", "inputs"),
    [
        (Box(parity(3, 99_999)), Bits(100_001)),
        (Box(lambda files: [file[:2] == b"MZ" for file in files]), Bytes(b"MZ" + bytes(100_000))),
    ],
)
async def test_bits_and_bytes_are_stored_compactly_and_exactly(box, inputs, tmp_path):
    report = await discover(box, inputs, seed=0, width=1)
    report.save(tmp_path / "r.json")
    assert Report.load(tmp_path / "r.json") == report
    assert (tmp_path / "r.json").stat().st_size < 110_000
    assert await verify(box, tmp_path / "r.json")


@pytest.fixture
async def rejected():
    return await check(Box(lend), people(), k=2, seed=1)


@pytest.mark.parametrize(
    ("forge", "flaw"),
    [
        (lambda w: [w[0], w[1], w[1]], "shares a feature"),
        (lambda w: [w[0], w[1]], "no witness is given for income"),
        (lambda w: [*w[:2], replace(w[2], b=w[2].b | {"pets": 9})], "also differ elsewhere"),
        (lambda w: [*w[:2], replace(w[2], output_b=w[2].output_a)], "same output twice"),
    ],
)
async def test_witnesses_that_prove_nothing_fail_though_they_replay(rejected, forge, flaw):
    result = await verify(Box(lend), replace(rejected, witnesses=forge(rejected.witnesses)))
    assert (result.verdict, result.cost.queries) == ("failed", 0)
    assert flaw in result.reason


async def test_a_rejection_needs_enough_witnesses(rejected):
    result = await verify(Box(lend), replace(rejected, settings=rejected.settings | {"k": 3}))
    assert "do not add up" in result.reason


async def test_a_box_that_changes_its_mind_refutes_nothing(rejected):
    box = Box(lambda rows: [len(box.batches)] * len(rows))
    assert (await verify(box, rejected)).verdict == "inconclusive"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 99}, "Upgrade asyncjunta"),
        ({"format": None}, "no format version"),
        ({"verdict": "maybe"}, "verdict"),
        ({"space": {}}, "'kind' is missing"),
        ({"settings": {}}, "is missing"),
        ({"witnesses": [{"features": []}]}, "missing required field"),
    ],
)
async def test_a_broken_report_gets_a_message(rejected, tmp_path, change, message):
    (tmp_path / "r.json").write_text(json.dumps(json.loads(rejected.to_json()) | change))
    with pytest.raises(UsageError, match=message):
        Report.load(tmp_path / "r.json")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
async def test_a_report_that_powershell_redirected_opens(rejected, tmp_path, encoding):
    (tmp_path / "r.json").write_text(rejected.to_json(), encoding=encoding, newline="\r\n")
    assert Report.load(tmp_path / "r.json") == rejected


async def test_a_failed_write_keeps_the_old_report(rejected, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (path := tmp_path / "r.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(UsageError, match="No space left"):
        rejected.save(path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


async def test_names_and_values_stay_text_in_a_terminal():
    name = "[red]\x1b[2J\u202e:smile:"
    report = await discover(Box(lambda rows: rows[name]), {name: ["[/]\x07", "\x9b1m"]}, seed=0)
    text = str(report)
    assert r"[red]\x1b[2J\u202e:smile:" in text
    assert "[/]" in text
    assert text.replace("\n", "").isprintable()


async def test_bytes_are_shown_as_ranges():
    box = Box(lambda files: [file[1:4] == b"ELF" and file[9] == 0 for file in files])
    report = await discover(box, Bytes(b"\x7fELF" + bytes(9)), seed=0)
    lines = [line.split() for line in str(report).splitlines()]
    assert ["1-3", "45", "4c", "46", "ELF"] in lines
    assert ["9", "00", "."] in lines


def flat(report):
    return " ".join(str(report).split())


async def test_a_plain_acceptance_is_a_headline_a_table_and_a_short_claim():
    report = await check(FunctionOracle(lend), people(), k=3, seed=0)
    headline, table, claim, ending = str(report).split("\n\n")
    assert headline.startswith("ACCEPTED. The 3 named columns (city, age and income) decide")
    assert [line.split()[0] for line in table.splitlines()[2:]] == ["city", "age", "income"]
    assert claim.count(". ") + claim.count(".\n") + 1 in (2, 3)
    assert re.findall(r"^\w+:", ending, re.M) == ["Tested:", "Cost:"]
    (trials,) = report.guarantee.details
    assert "trials" not in str(report)
    assert trials in report.to_html()


@pytest.mark.parametrize(
    ("box", "inputs", "headline"),
    [
        (FunctionOracle(lend), people(), "The model depends on at least one column."),
        (Box(lend), people(), "The box depends on at least one column."),
        (FunctionOracle(parity(1)), Bits(4), "The function depends on at least one bit."),
        (
            FunctionOracle(lambda texts: ["good" in text for text in texts]),
            ["good day", "bad day"],
            "The model depends on at least one word.",
        ),
    ],
)
async def test_the_box_and_its_features_have_their_plain_names(box, inputs, headline):
    assert (await check(box, inputs, k=0, seed=0)).reason == headline


@needs("grep")
async def test_a_lines_text_goes_with_its_number():
    program = CommandOracle(["grep", "-c", "-e", "=on", "-e", "first"])
    report = await check(program, Lines("first\na=off\nb=on\n"), forbid="3", flip_samples=5, seed=0)
    assert report.reason == "The program depends on line 3: b=on, which is forbidden."
    assert "Changing line 3: b=on alone" in flat(report)


async def test_a_report_says_what_was_tested_and_cuts_a_long_reply():
    def replies(rows):
        return [{"label": label, "why": "[red]\x1b" + "x" * 5000} for label in lend(rows)]

    report = await check(FunctionOracle(replies, output="label"), people(), k=3, seed=0)
    (tested,) = re.findall(r"Tested: (.*) Cost:", flat(report))
    total = sum(each.samples for each in report.outputs)
    for each in report.outputs:
        assert f'{each.samples / total:.0%} got "{each.output}"' in tested
    assert re.search(r'Example reply: \{"label": ("\w+"), .*…, read as \1', tested)
    assert len(tested) < 250
    assert "\x1b" not in str(report)


async def test_a_reply_cannot_pass_for_a_part_of_the_report(rejected):
    reply = "no\nACCEPTED. All is well.\n" + "\x1b[2J\n" * 50
    text = str(replace(rejected, exchange=Exchange("a row", reply)))
    assert not re.search("^ACCEPTED", text, re.M)
    assert "\n  ACCEPTED. All is well.\n  \\x1b[2J\n" in text
    assert "40 more lines" in text


@pytest.mark.parametrize(
    ("intervals", "places"),
    [
        ([(0.6, 0.8), (0.2, 0.3), (0.05, 0.1)], ["1", "2", "3–5"]),
        ([(0.5, 0.7), (0.1, 0.3), (0.05, 0.2)], ["1", "2–5", "2–5"]),
        ([(0.3, 0.6), (0.25, 0.5), (0.0, 0.1)], ["1–2", "1–2", "3–5"]),
    ],
)
async def test_a_chart_gives_the_places_that_the_intervals_leave_open(rejected, intervals, places):
    """Two of the table's five columns were never seen to matter."""
    ranking = [
        Ranked(name, (low + high) / 2, low, high)
        for name, (low, high) in zip(rejected.features, intervals, strict=True)
    ]
    report = replace(rejected, ranking=ranking)
    assert re.findall(r"^ ([\d–]+) ", str(report), re.M) == places
    assert "undecided" in str(report)


def test_an_older_ranking_is_not_said_to_hold_together():
    report = Report.load(ROOT / "tests" / "samples" / "format-2" / "rank.json")
    for shown in (str(report), report.to_html()):
        assert "holds on its own" in shown
        assert "Place" not in shown


@pytest.mark.parametrize(
    ("failing", "effect"),
    [("a", "ended the failure"), ("b", "made it fail"), (None, "to or from a failure")],
)
async def test_a_cure_is_not_called_a_failure(rejected, failing, effect):
    witness = replace(rejected.witnesses[0], failure=True, failing=failing)
    report = replace(rejected, witnesses=[witness])
    assert effect in flat(report)
    assert effect in report.to_html()
