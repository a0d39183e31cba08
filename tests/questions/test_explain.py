"""`explain`: its guarantee, its cost, and the ways in which it could explain nothing."""

import hashlib
import itertools
import json
import random
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import Box

from asyncjunta import (
    Flags,
    JournalError,
    Lines,
    NoAnswer,
    Report,
    UsageError,
    explain,
    explain_sync,
    verify,
    verify_sync,
)
from asyncjunta.errors import RefusalError
from asyncjunta.questions import explain as question
from asyncjunta_adapters import FunctionOracle


def numbered(count):
    return Lines("".join(f"{number}\n" for number in range(1, count + 1)))


def on_lines(rule):
    """A box that gives `rule` the set of the numbers that a text still has."""
    return Box(lambda texts: [rule(frozenset(map(int, text.split()))) for text in texts])


def needing(*lines):
    return on_lines(lambda kept: kept >= set(lines))


def small_lines(report):
    return frozenset(map(int, report.explanation.small))


@st.composite
def any_rule(draw):
    """A number of lines, and a rule: a random table with a few outputs, or a few sets of lines that
    each give the output, and a few that each take it away."""
    count = draw(st.integers(1, 24))
    if draw(st.booleans()):
        seed, outputs, bias = draw(st.integers()), draw(st.integers(2, 4)), draw(st.integers(1, 9))
        return count, lambda kept: max(
            0, random.Random(repr((seed, sorted(kept)))).randrange(-bias, outputs)
        )
    sets = st.lists(st.frozensets(st.integers(1, count), min_size=1, max_size=5), max_size=3)
    causes, cures = draw(sets), draw(sets)
    return count, lambda kept: (any(kept >= c for c in causes), sum(kept >= c for c in cures) % 2)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(any_rule(), st.sampled_from([1, 2, 8, 64]))
def test_on_any_box_the_result_keeps_the_output_and_no_one_part_can_go(drawn, width):
    count, rule = drawn
    wanted = rule(frozenset(range(1, count + 1)))
    report = explain_sync(on_lines(rule), numbered(count), width=width)
    kept = frozenset(map(int, report.features))
    assert rule(kept) == wanted
    assert all(rule(kept - {line}) != wanted for line in kept)
    assert bool(report) == bool(kept) == (rule(frozenset()) != wanted)
    if report:
        assert small_lines(report) == kept
        assert verify_sync(on_lines(rule), report)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(any_rule(), st.integers(3, 40), st.sampled_from([1, 8]))
def test_wherever_a_run_is_stopped_its_small_input_keeps_the_output(drawn, budget, width):
    count, rule = drawn
    wanted, box = rule(frozenset(range(1, count + 1))), on_lines(rule)
    report = explain_sync(box, numbered(count), width=width, max_queries=budget)
    assert box.queries <= budget
    if rule(frozenset()) != wanted:
        assert rule(small_lines(report)) == wanted
        assert report.explanation.kept == len(small_lines(report))
        assert verify_sync(on_lines(rule), report)


@pytest.mark.parametrize(
    ("count", "culprits", "most"),
    [
        *((256, [at], 16) for at in (1, 92, 256)),
        *((302, pair, 32) for pair in ([1, 2], [17, 302], [151, 300])),
        (20_000, [1, 13_579], 50),
    ],
)
async def test_cost_at_width_1_with_confirmations(count, culprits, most):
    box = needing(*culprits)
    report = await explain(box, numbered(count), width=1)
    assert report.features == list(map(str, culprits))
    assert box.queries == report.cost.queries <= most


async def test_width_buys_round_trips():
    narrow, wide = [await explain(needing(70, 900), numbered(1000), width=w) for w in (1, 32)]
    assert narrow.features == wide.features == ["70", "900"]
    assert wide.cost.round_trips <= narrow.cost.round_trips / 2


def shell(kept, blocks, culprits):
    """Each block is the lines from an `if` to its `fi`, which go only together."""
    whole = all(kept >= block or not kept & block for block in blocks)
    return whole and kept >= culprits


@pytest.mark.parametrize("length", [2, 3, 5])
@pytest.mark.parametrize("culprits", [{1}, {31}, {1, 61}])
async def test_lines_that_go_only_together_are_dropped(length, culprits):
    starts = [*range(2, 31 - length, length), *range(32, 61 - length, length)]
    blocks = [set(range(start, start + length)) for start in starts]
    box = on_lines(lambda kept: shell(kept, blocks, culprits))
    report = await explain(box, numbered(61), width=1)
    assert report.features == list(map(str, sorted(culprits)))


async def test_the_lines_around_a_culprit_are_dropped():
    box = on_lines(lambda kept: shell(kept, [{3, 9}], {5}))
    assert (await explain(box, numbered(9), width=1)).features == ["5"]


async def test_a_syntax_error_does_not_lead_the_search_astray():
    blocks = [set(range(start, start + 5)) for start in range(20, 200, 8)]
    box = on_lines(lambda kept: 7 in kept if shell(kept, blocks, set()) else "syntax error")
    report = await explain(box, numbered(204), width=1)
    assert (report.features, box.queries <= 25) == (["7"], True)


async def test_an_output_that_needs_no_part_is_not_explained():
    report = await explain(on_lines(lambda kept: "error"), numbered(9))
    assert (report.verdict, report.stop.cause, report.features) == ("inconclusive", "untested", [])
    assert "With every part removed" in report.reason


async def test_two_inputs_with_one_output_are_not_explained():
    report = await explain(needing(1), numbered(9), against=numbered(5))
    assert (report.verdict, report.stop.cause) == ("inconclusive", "untested")


async def test_an_output_that_never_repeats_costs_two_queries():
    clock = itertools.count()
    box = on_lines(lambda kept: next(clock))
    report = await explain(box, numbered(99))
    assert (report.stop.cause, report.explanation, box.queries) == ("contradiction", None, 2)


async def test_a_box_that_tosses_a_coin_is_hardly_ever_explained():
    rng = random.Random(0)
    reports = [
        await explain(on_lines(lambda _: rng.random() < 0.5), numbered(9)) for _ in range(99)
    ]
    assert sum(map(bool, reports)) <= 3


async def test_a_checksum_is_given_up_on(monkeypatch):
    monkeypatch.setattr(question, "MOST_PARTS", 20)
    box = Box(lambda texts: [hashlib.sha256(text.encode()).hexdigest() for text in texts])
    report = await explain(box, numbered(5000), width=1)
    assert (report.stop.cause, box.queries < 50) == ("too_many_parts", True)


def refusing(rule):
    def answer(kept):
        if rule(kept):
            raise RefusalError("Malformed.")
        return 8 in kept

    return on_lines(answer)


async def test_a_refused_variant_is_just_another_output():
    report = await explain(refusing(lambda kept: 2 not in kept), numbered(9))
    assert report.features == ["2", "8"]
    assert [each.output_b for each in report.witnesses] == [NoAnswer.REFUSED, False]
    assert await verify(refusing(lambda kept: 2 not in kept), report)


async def test_a_refusal_is_explained_only_on_request():
    box = refusing(lambda kept: 4 in kept)
    unasked = await explain(box, numbered(9))
    assert (unasked.stop.cause, "Malformed." in unasked.reason) == ("refusal", True)
    assert (await explain(box, numbered(9), count_refusals=True)).features == ["4"]


async def test_a_stopped_run_continues_from_its_journal(tmp_path):
    options = {"width": 1, "journal": tmp_path / "run.db"}
    first = await explain(needing(40, 200), numbered(302), max_queries=14, **options)
    assert first.stop.cause == "budget"
    assert {40, 200} <= small_lines(first) < set(range(1, 303))
    assert f"keeps {first.explanation.kept} of the 302" in first.reason
    second = await explain(needing(40, 200), numbered(302), **options)
    assert (second.features, second.cost.replayed) == (["40", "200"], 14)
    assert Report.load(tmp_path / "run.db").explanation == second.explanation


async def test_a_journal_refuses_another_second_input(tmp_path):
    options = {"journal": tmp_path / "run.db", "max_queries": 4}
    await explain(needing(9), numbered(9), against=Lines("1\n2\n"), **options)
    with pytest.raises(JournalError, match="other inputs"):
        await explain(needing(9), numbered(9), against=Lines("1\n3\n"), **options)


async def test_parts_are_named_as_they_are_found():
    seen = []
    await explain(needing(7, 60), numbered(99), progress=lambda now: seen.append(now.names))
    assert list(dict.fromkeys(seen))[:3] == [(), ("60",), ("60", "7")]


@pytest.mark.parametrize("option", [{"noisy": True}, {"epsilon": 0.2}, {"per_output": True}])
async def test_options_for_trials_are_refused(option):
    with pytest.raises(UsageError, match="does not go with explain"):
        await explain(needing(1), Flags(["-a"]), **option)


async def test_verify_asks_the_original_too():
    report = await explain(needing(3), numbered(9))
    mended = on_lines(lambda kept: 3 in kept and 9 not in kept)
    result = await verify(mended, report)
    assert (result.verdict, [each.replays for each in result.witnesses]) == ("failed", [True])
    assert "The original input now gets false" in result.reason


async def test_verify_finds_a_report_that_claims_too_much(tmp_path):
    report = await explain(needing(3, 5), numbered(9))
    other = await explain(needing(3), numbered(9))
    forged = {
        "parts without a witness": replace(report, features=["3"], witnesses=report.witnesses[:1]),
        "not of the small input": replace(report, features=["3"], witnesses=other.witnesses),
        "the original lacks": replace(
            report, explanation=replace(report.explanation, original=other.explanation.small)
        ),
        "no small input": replace(report, explanation=None),
    }
    for problem, each in forged.items():
        each.save(tmp_path / "report.json")
        result = await verify(needing(3, 5), tmp_path / "report.json")
        assert (result.verdict, problem in result.reason) == ("failed", True)
    assert json.loads(report.to_json())["question"] == "explain"


@pytest.mark.parametrize(("batched", "needs_a_unit"), [(False, True), (True, True), (False, False)])
async def test_a_refusal_in_other_words_is_doubted(batched, needs_a_unit):
    def price(order):
        if "count" not in order:
            return None
        return (order["unit"] if needs_a_unit else 1) / order["count"]

    box = FunctionOracle(
        lambda each: [*map(price, each)] if batched else price(each), batched=batched
    )
    report = await explain(box, {"count": 0, "unit": 5, "note": "x"}, count_refusals=True)
    assert report.features == ["count"]
    assert [each.code for each in report.doubts] == ["another_refusal"] * needs_a_unit
    assert all("KeyError" in each.message for each in report.doubts)
