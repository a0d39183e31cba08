"""`preview`: what it shows, and what it spends."""

import itertools
import json

import pytest
from support import Box, cli, free_port, lend, people

from asyncjunta import Bits, BoxError, Lines, Texts, preview, preview_sync
from asyncjunta_adapters import CommandOracle, FunctionOracle, HttpOracle


async def test_it_shows_an_input_its_reply_and_the_decisions():
    ids = itertools.count()

    def model(rows):
        return [{"id": next(ids), "label": label} for label in lend(rows)]

    seen = await preview(FunctionOracle(model, output="label"), people(), seed=0)
    assert seen
    assert "income" in seen.sent
    assert "label" in seen.reply
    assert seen.decision in seen.reply
    assert {each.output for each in seen.decisions} == {"yes", "no"}
    assert (seen.features, seen.unsteady) == (list(people().columns), ["id"])
    assert {"sent", "reply", "decision", "decisions", "doubts", "cost"} < set(
        json.loads(seen.to_json())
    )


def refusing(rows):
    if (rows["pets"] == 3).any():
        raise ValueError("too many pets")
    return lend(rows)


@pytest.mark.parametrize(
    ("function", "options", "code"),
    [
        (lend, {"per_output": True, "noisy": True}, None),
        (lambda rows: [1] * len(rows), {}, "constant_reply"),
        (lambda rows: rows["age"] / 1000, {"threshold": 0.5}, "blind_reading"),
        (lambda rows, n=itertools.count(): [next(n) for _ in rows.index], {}, "contradiction"),  # noqa: B008
        (lambda rows: rows["gender"], {}, "refusal"),
        (lambda rows: [None] * len(rows), {}, "only_failures"),
        (lend, {"threshold": 0.5}, "bad_input"),
        (refusing, {}, "refusal"),
    ],
)
async def test_it_spends_at_most_fifty_queries_and_names_its_doubt(function, options, code):
    sizes = []

    def counted(rows):
        sizes.append(len(rows))
        return function(rows)

    seen = await preview(FunctionOracle(counted), people(), seed=0, **options)
    assert 0 < sum(sizes) <= 50
    assert [doubt.code for doubt in seen.doubts][:1] == ([code] if code else [])
    assert seen.sent


@pytest.mark.parametrize("budget", [1, 3, 10])
async def test_a_smaller_budget_holds_and_no_journal_is_begun(budget, tmp_path):
    box = Box(lend)
    seen = await preview(box, people(), max_queries=budget, journal=tmp_path / "run.db", seed=0)
    assert box.queries <= budget
    assert seen.decision in ("yes", "no")
    assert not list(tmp_path.iterdir())


async def test_one_text_is_previewed_on_its_mixtures():
    box = FunctionOracle(lambda texts: ["good" in text for text in texts])
    seen = await preview(box, Texts("a good film"), seed=0)
    assert (seen.doubts, seen.decision) == ([], True)


async def test_a_box_that_cannot_be_reached_is_an_error(no_backoff):
    with pytest.raises(BoxError, match="Cannot reach"):
        await preview(HttpOracle(f"http://127.0.0.1:{free_port()}"), Bits(3))


def test_replies_stay_text_and_long_ones_are_cut():
    reply = "\x1b[2J[red]<script>alert(1)</script>" + "x" * 10_000
    seen = preview_sync(CommandOracle(["printf", "%s", reply[:200]]), Lines("a\nb\n"), seed=0)
    assert "\x1b" not in str(seen)
    assert "[red]<script>" in str(seen)
    assert "<script>" not in seen.to_html()
    assert len(str(preview_sync(Box(lambda x: [reply] * len(x)), Bits(3)))) < 4000


@pytest.mark.slow
def test_the_command_exits_by_its_doubts_and_gives_a_command_that_runs(tmp_path):
    people().to_csv(tmp_path / "rows.csv", index=False)
    (tmp_path / "model.py").write_text("old = lambda rows: rows['age'] / 100")
    arguments = ["preview", "--data", "rows.csv", "--python", "model:old", "--seed", 0]
    result = cli(*arguments, "--threshold", 0.9, cwd=tmp_path)
    assert (result.returncode, "Doubt: The replies differ" in result.stdout) == (3, True)
    result = cli(*arguments, "--threshold", 0.5, "--json", cwd=tmp_path)
    following = json.loads(result.stdout)["next_command"]
    assert (result.returncode, following[:2]) == (0, ["asyncjunta", "rank"])
    assert cli(*following[1:], cwd=tmp_path).stdout.startswith("RANKED")
