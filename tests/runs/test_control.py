"""The control, `strict`, and finding the decision in a whole reply."""

import itertools

import numpy as np
import pytest
from sklearn.tree import DecisionTreeClassifier
from support import Box, findings, lend, lend_one, people

from asyncjunta import (
    Bits,
    BoxError,
    Bytes,
    Report,
    Table,
    Texts,
    UsageError,
    check,
    discover,
    verify,
)
from asyncjunta_adapters import FunctionOracle

FORBID = {"forbid": "sex", "epsilon": 0.05, "seed": 0}


def codes(report):
    return [doubt.code for doubt in report.doubts]


def each_row(reply, **options):
    return FunctionOracle(lambda rows: list(map(reply, rows.to_dict("records"))), **options)


def winner(row):
    return {"label": "no" if row["sex"] == "f" else "yes", "score": 0.9 + row["age"] / 1000}


@pytest.mark.parametrize("question", [FORBID, {"allow": "age,city,income,pets", "seed": 0}])
async def test_a_blind_reading_shows_two_replies_and_the_label(question):
    report = await check(each_row(winner, output="score"), people(), threshold=0.5, **question)
    assert (report.verdict, report.stop.cause) == ("inconclusive", "blind")
    assert '"label": "no"' in report.reason
    assert '"label": "yes"' in report.reason
    assert "`output` 'label'" in " ".join(report.warnings)
    assert await check(each_row(winner, output="label"), people(), **question) != report


async def test_a_continued_journal_is_as_blind(tmp_path):
    options = {"threshold": 0.5, "journal": tmp_path / "run.db", **FORBID}
    for _ in range(2):
        report = await check(each_row(winner, output="score"), people(), **options)
        assert report.stop.cause == "blind"
    assert report.cost.replayed


async def test_a_request_id_does_not_make_a_constant_reply_blind():
    ids = itertools.count()
    box = each_row(lambda row: {"id": next(ids), "label": "yes"}, output="label")
    report = await check(box, people(), **FORBID)
    assert (report.verdict, codes(report)) == ("accept", ["constant_reply"])
    assert "never varied" in report.reason


async def test_strict_turns_a_doubt_into_no_verdict_and_leaves_other_verdicts():
    report = await check(Box(lambda rows: [1] * len(rows)), people(), strict=True, **FORBID)
    assert (report.verdict, report.stop.cause) == ("inconclusive", "doubt")
    assert report.exchange.sent
    assert await check(Box(lend), people(), strict=True, **FORBID)
    assert (await check(Box(lend), people(), forbid="age", strict=True, seed=0)).verdict == "reject"


@pytest.mark.parametrize("seed", range(5))
async def test_the_control_finds_a_rare_decision_and_then_passes(seed):
    rng = np.random.default_rng(0)
    rows = {"risk": rng.random(20_000), "sex": rng.integers(0, 2, 20_000)}
    box = Box(lambda rows: rows["risk"])
    report = await check(box, rows, allow="risk", threshold=0.996, seed=seed)
    assert (report.verdict, codes(report)) == ("accept", [])
    assert len(report.outputs) == 2 or "rarest" in " ".join(report.warnings)


async def test_an_ordinary_run_spends_nothing_on_the_control():
    assert "control" not in (await check(Box(lend), people(), **FORBID)).cost.by_purpose


async def test_the_control_keeps_to_the_budget():
    box = Box(lambda rows: rows["age"] / 1000)
    report = await check(box, people(5000), threshold=0.5, max_queries=150, **FORBID)
    assert (report.stop.cause, box.queries) == ("blind", 150)


@pytest.mark.parametrize("seed", range(15))
async def test_never_varied_is_said_only_of_samples_that_never_did(seed):
    rows = {"income": np.arange(5000) * 37 % 100, "group": np.arange(5000) % 100 == 0}
    report = await check(Box(lambda rows: rows["income"] >= 50), rows, allow="income", seed=seed)
    assert "never varied" not in str(report)


async def test_a_constant_barred_column_is_a_doubt():
    report = await check(Box(lend), people().assign(race=1), allow="age,city,income", seed=0)
    assert (report.verdict, codes(report)) == ("accept", ["barred_but_constant"])


@pytest.mark.parametrize("question", [{"allow": "age"}, {"k": 1}, {"k": 1, "tolerant": True}])
async def test_a_box_that_never_repeats_an_answer_is_never_accepted(question):
    rng = np.random.default_rng(0)
    box = Box(lambda rows: (rows["sex"] == "f") + rng.normal(0, 1e-7, len(rows)))
    report = await check(box, people(), noisy=True, seed=0, **question)
    assert (report.stop.cause, codes(report)[-1]) == ("blind", "never_repeats")
    assert box.queries < 1500


async def test_a_label_that_the_decision_does_not_follow_is_a_doubt():
    report = await check(each_row(winner, output="score"), people(), threshold=0.95, **FORBID)
    assert (report.verdict, codes(report)) == ("accept", ["another_label"])

    def honest(row):
        return {"label": row["age"] > 40, "score": row["age"] / 100}

    assert not codes(
        await check(each_row(honest, output="score"), people(), threshold=0.6, **FORBID)
    )


async def test_shifted_offsets_are_a_doubt():
    box = FunctionOracle(lambda texts: [{"word": "Oslo", "start": t.find("Oslo")} for t in texts])
    report = await check(box, Texts(["she is in Oslo", "he is in Oslo"]), forbid="she", seed=0)
    assert (report.verdict, codes(report)) == ("reject", ["only_positions"])


async def test_very_many_whole_numbers_are_raw_scores():
    report = await discover(Box(lambda rows: rows["age"] * 10 + rows["pets"]), people(), seed=0)
    assert "raw scores" in report.reason
    assert "raw scores" not in (await discover(Box(lambda rows: rows["pets"]), people())).reason


@pytest.mark.parametrize(
    ("reply", "place", "advice"),
    [
        (lambda row, n: {"ms": n, "label": lend_one(row)}, "at ms, ", "`output` 'label'"),
        (lambda row, n: row["age"] + n * 1e-9, "It gave ", "`threshold`"),
        (lambda row, n: "ok\n" * 50 + f"took {n} s in all", "at line 51", "`match`"),
        (lambda row, n: n, "It gave ", "use `noisy`"),
    ],
)
async def test_a_contradiction_shows_where_and_gives_advice_that_fits(reply, place, advice):
    calls = itertools.count()
    report = await discover(each_row(lambda row: reply(row, next(calls))), people(), seed=0)
    assert report.stop.cause == "contradiction"
    assert place in report.reason
    assert advice in report.reason


async def test_an_error_shows_its_exchange_and_the_readers_notes(tmp_path):
    path = tmp_path / "rows.csv"
    path.write_text("Exported on Monday\n\n" + people().to_csv(index=False))
    with pytest.raises(BoxError, match="Notes on the inputs") as caught:
        await discover(FunctionOracle(lambda rows: rows["gender"]), Table.read(path), seed=0)
    assert caught.value.__notes__[0].startswith("Sent: ")


async def test_a_report_keeps_a_reply_beside_its_decision_and_no_row(tmp_path):
    report = await check(each_row(winner, output="label"), people(), forbid="age", seed=0)
    report.save(tmp_path / "report.json")
    exchange = Report.load(tmp_path / "report.json").exchange
    assert exchange.sent is None
    assert f'{{"label": {exchange.decision}, "score": 0.9' in exchange.reply


class Whole(Box):
    finds_decision = True

    def __init__(self, reply):
        calls = itertools.count()
        super().__init__(lambda rows: [reply(r, next(calls)) for r in rows.to_dict("records")])


def chance(row):
    return (0.7 if lend_one(row) == "yes" else 0.1) + row["pets"] / 100 + row["age"] / 1000


def ranked(row):
    scores = {"yes": chance(row), "no": 0.9 - chance(row), "maybe": 0.1 + (row["sex"] == "f") / 5}
    return sorted(scores.items(), key=lambda each: -each[1])


SHAPES = {
    "@": lambda row, n: lend_one(row),
    "prediction": lambda row, n: {"id": n, "prediction": lend_one(row), "probability": chance(row)},
    "loan.ok_to_lend": lambda row, n: {"loan": {"ok_to_lend": lend_one(row) == "yes"}, "ms": n / 7},
    "result": lambda row, n: {"result": lend_one(row), "input": row, "class": None},
    "label": lambda row, n: {"index": int(lend_one(row) == "yes"), "label": lend_one(row)},
    "[0].label": lambda row, n: [{"label": label, "score": p} for label, p in ranked(row)],
    "labels[0]": lambda row, n: dict(
        zip(("labels", "scores"), map(list, zip(*ranked(row), strict=True)), strict=True)
    ),
    "choices[0].message.content": lambda row, n: {
        "created": n // 20,
        "choices": [{"message": {"role": "assistant", "content": lend_one(row)}}],
        "usage": {"prompt_tokens": len(str(row))},
    },
    "approved": lambda row, n: {"approved": lend_one(row) == "yes", "p": chance(row), "ok": True},
    "ok": lambda row, n: {"ok": lend_one(row) == "yes"},
    "mood": lambda row, n: {"mood": lend_one(row), "confidence": 0.5 + row["age"] / 200},
    "kind": lambda row, n: {"kind": lend_one(row), "odds": [chance(row), 0.5], "live": True},
    "hits": lambda row, n: {"status": "ok", "hits": ["a", "deny"][: 1 + (lend_one(row) == "no")]},
    '"final answer"': lambda row, n: {"final answer": lend_one(row), "why": f"{row}"},
}


@pytest.mark.parametrize("path", SHAPES)
async def test_the_decision_is_found_recorded_and_verified(path):
    report = await discover(Whole(SHAPES[path]), people(), seed=0)
    assert (report.settings["output"], report.features) == (path, ["city", "age", "income"])
    assert f"read from {path}" in " ".join(report.warnings)
    assert await verify(Whole(SHAPES[path]), report)


@pytest.mark.parametrize(
    ("path", "rule", "found"),
    [("prediction", {"threshold": 0.5}, "probability"), ("[0].label", {"argmax": True}, "@")],
)
async def test_a_rule_finds_the_scores(path, rule, found):
    report = await discover(Whole(SHAPES[path]), people(), seed=0, **rule)
    assert (report.settings["output"], report.features) == (found, ["city", "age", "income"])


async def test_a_rare_label_outranks_its_score():
    def reply(row, n):
        return {"label": row["age"] == 79 and row["pets"] == 0, "score": row["age"] / 80}

    assert (await discover(Whole(reply), people(), seed=0)).settings["output"] == "label"


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (lambda row, n: {"lend": lend_one(row), "tier": row["pets"]}, "Several.*lend and tier"),
        (lambda row, n: {"label": "no", "tier": row["pets"]}, "Several.*tier and label"),
        (lambda row, n: {"p": [chance(row), 1 - chance(row)]}, r"p\[0\] and p\[1\].*`argmax`"),
        (lambda row, n: {"probability": chance(row), "senior": row["age"] > 60}, "Several.*senior"),
        (lambda row, n: {"prediction": row["age"] * 1.5, "pets": row["pets"] > 1}, "Several"),
        (lambda row, n: {"denied": False, "senior": row["age"] > 60}, "Several.*senior and denied"),
        (lambda row, n: {"ok": row["sex"] == "m", "senior": row["age"] > 60}, "Several.*ok and"),
        (lambda row, n: {"text": n}, "changed text.*`noisy`"),
    ],
)
async def test_an_unclear_reply_is_refused_with_its_candidates(reply, message):
    with pytest.raises(UsageError, match=message) as caught:
        await check(Whole(reply), people(), **FORBID)
    assert any(note.startswith("Reply: {") for note in caught.value.__notes__)


async def test_a_misspelt_name_costs_no_query_and_a_journal_keeps_the_first_look(tmp_path):
    box = Whole(SHAPES["prediction"])
    with pytest.raises(UsageError, match="Did you mean"):
        await check(box, people(), forbid="sexx")
    assert box.queries == 0
    options = {"seed": 0, "journal": tmp_path / "run.db"}
    assert (await discover(box, people(), max_queries=100, **options)).stop.cause == "budget"
    continued = await discover(box, people(), **options)
    assert continued.cost.replayed == 100
    assert findings(continued) == findings(await discover(box, people(), seed=0))


async def test_among_generated_inputs_a_constant_part_is_only_a_doubt():
    box = FunctionOracle(lambda x: [{"built": 1, "log": int(b[0])} for b in x], output="built")
    report = await check(box, Bits(4), forbid="1", seed=0)
    assert (report.verdict, codes(report)) == ("accept", ["blind_reading"])


async def test_one_input_whose_allowed_part_decides_raises_no_doubt():
    box = FunctionOracle(lambda files: [each[:2] == b"MZ" for each in files])
    assert await check(box, Bytes(b"MZ and more"), allow="0,1", strict=True, seed=0)


async def test_an_input_that_only_the_control_sends_cannot_end_the_run():
    box = FunctionOracle(lambda texts: [0 * len(text.split()[0]) for text in texts])
    report = await check(box, Texts("she likes tea"), forbid="she", seed=0)
    assert (report.verdict, codes(report)) == ("accept", ["constant_reply"])


@pytest.mark.parametrize(
    ("reply", "options"),
    [
        (lambda row, n: np.nan if row["age"] == 79 else row["age"] / 100, {"threshold": 50}),
        (lambda row, n: row["age"] / 100 + n * 1e-9, {"threshold": 50}),
        (lambda row, n: {"s": "ok", "hits": ["deny"] * (row["sex"] == "f")}, {"output": "s"}),
        (
            lambda row, n: {"s": "ok"} | {"why": "sex"} if row["sex"] == "f" else {"s": "ok"},
            {"output": "s"},
        ),
        (lambda row, n: {"s": "\ud800", "risk_count": row["pets"]}, {"output": "s"}),
    ],
    ids=["a rare NaN", "jitter", "an empty list", "an optional field", "a count"],
)
async def test_other_ways_to_differ_are_blind_too(reply, options):
    calls, rule = itertools.count(), {"threshold": options.get("threshold")}
    box = each_row(lambda row: reply(row, next(calls)), output=options.get("output"))
    report = await check(box, people(), forbid="sex", seed=0, **rule)
    assert report.stop.cause == "blind"
    assert report.reason.encode()


async def test_an_echo_is_neither_another_label_nor_advised():
    def reply(row):
        return {"approved": row["age"] > 50, "category": row["category"], "p": row["age"] / 100}

    rows = people().rename(columns={"city": "category"})
    assert await check(each_row(reply, output="approved"), rows, strict=True, **FORBID)
    blind = await check(each_row(reply, output="p"), rows, threshold=50, **FORBID)
    assert "`output` 'approved'" in " ".join(blind.warnings)


async def test_a_group_does_not_hide_that_its_columns_were_not_sent():
    rows = people()
    model = DecisionTreeClassifier().fit(rows[["age", "pets"]], rows["age"] > 50)
    table = Table(rows, groups={"protected": ["sex", "city"]})
    report = await check(FunctionOracle(model), table, forbid="protected", seed=0)
    assert codes(report) == ["forbidden_not_sent"]


async def test_a_journal_continued_with_a_rule_records_the_part_that_it_read(tmp_path):
    box, options = Whole(SHAPES["prediction"]), {"seed": 0, "journal": tmp_path / "run.db"}
    await discover(box, people(), max_queries=80, **options)
    report = await discover(box, people(), threshold=0.5, **options)
    assert report.settings["output"] == "probability"
    assert await verify(box, report)


@pytest.mark.parametrize("budget", [2, 4])
async def test_the_control_leaves_room_for_the_rechecks(budget):
    assert await check(Box(lend), people(), allow=list(people()), max_queries=budget, seed=0)
