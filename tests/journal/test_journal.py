"""Runs that are cut short and continued."""

import asyncio
import json
import random
import resource
import shutil
import signal
import sqlite3
import subprocess
from contextlib import closing

import pytest
from support import COMMAND, ROOT, Box, findings, lend, lending, parity, people

from asyncjunta import Bits, BoxError, Report, check, discover, verify
from asyncjunta.errors import JournalError, RefusalError
from asyncjunta.journal.file import Journal
from asyncjunta_adapters import FunctionOracle, HttpOracle

SAMPLES = ROOT / "tests" / "samples"


@pytest.fixture
def journal(tmp_path):
    return tmp_path / "run.db"


def paid(report):
    return report.cost.queries - report.cost.by_purpose.get("spot_check", 0)


@pytest.mark.parametrize(
    "question",
    [{"k": 3}, {"k": 2}, {"forbid": "age,sex"}, {"k": 2, "tester": "zhang", "binarize": True}],
)
@pytest.mark.parametrize("width", [1, 64])
@pytest.mark.slow
async def test_a_continued_run_ends_as_an_unbroken_one(journal, question, width):
    same = {"epsilon": 0.1, **question}
    unbroken = await check(Box(lend), people(), width=width, seed=5, **same)
    budget = unbroken.cost.sent * 2 // 3
    first = await check(
        Box(lend), people(), width=width, seed=5, journal=journal, max_queries=budget, **same
    )
    second = await check(Box(lend), people(), journal=journal, **same)
    assert findings(second) == findings(unbroken)
    assert second.flips == unbroken.flips
    assert second.cost.replayed == first.cost.queries == budget
    assert budget + paid(second) == unbroken.cost.queries
    assert f"which gave {budget} answers" in second.warnings[-1]


@pytest.mark.parametrize("killer", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.slow
async def test_after_a_kill_only_what_was_in_flight_is_asked_again(serve, tmp_path, killer):
    asked, moments, process, kill_at = [], random.Random(1), None, None

    async def killing(request):
        asked.extend((await request.json())["instances"])
        if kill_at is not None and len(asked) >= kill_at:
            asyncio.get_running_loop().call_later(moments.random() / 200, strike, process)
        return await lending(request)

    def strike(victim):
        if victim.returncode is None and victim not in struck:
            struck.add(victim)
            victim.send_signal(killer)

    url, struck = await serve(killing), set()
    people().to_csv(tmp_path / "rows.csv", index=False)
    arguments = f"discover --data rows.csv --epsilon 0.005 --width 16 --batch-size 4 --url {url}"
    statuses, reports = [], []
    for last in [False, False, False, True]:
        kill_at = None if last else len(asked) + moments.randrange(40, 150)
        process = await asyncio.create_subprocess_exec(
            *COMMAND, *arguments.split(), "--journal=run.db", "--json", cwd=tmp_path, stdout=-1
        )
        reports.append((await process.communicate())[0])
        statuses.append(process.returncode)
    assert statuses == [-9 if killer == signal.SIGKILL else 130] * 3 + [0]
    if killer == signal.SIGINT:
        assert json.loads(reports[0])["stop"]["cause"] == "interrupted"

    total, final = len(asked), Report.load(tmp_path / "run.db")
    seed = final.settings["seed"]
    unbroken = await discover(HttpOracle(url), people(), epsilon=0.005, width=16, seed=seed)
    assert findings(final) == findings(unbroken)
    assert final.cost.replayed + paid(final) == unbroken.cost.queries
    in_flight, spot_check = 16, max(32, final.cost.replayed // 10) + 6
    assert total <= unbroken.cost.queries + 3 * (in_flight + spot_check)


async def half_done(journal):
    return await check(Box(lend), people(), k=3, width=1, seed=0, journal=journal, max_queries=100)


async def test_a_redeployed_model_is_not_accepted_on_old_answers(journal):
    await half_done(journal)
    redeployed = Box(lambda rows: ["yes" if sex == "f" else "no" for sex in rows["sex"]])
    report = await check(redeployed, people(), k=3, journal=journal)
    assert (report.verdict, report.stop.cause, report.features) == (
        "inconclusive",
        "contradiction",
        [],
    )
    assert "changed since the journal was written" in report.reason
    with pytest.raises(JournalError, match="since contradicted"):
        await check(Box(lend), people(), k=3, journal=journal)


async def test_a_run_that_replays_whole_still_asks_the_box_for_its_witnesses(journal):
    done = await check(Box(lend), people(), k=2, seed=0, journal=journal)
    with closing(sqlite3.connect(journal)) as db, db:
        db.execute("DELETE FROM meta WHERE name = 'report'")
    seen = []
    box = Box(lambda rows: seen.extend(rows.fillna(-1).to_dict("records")) or lend(rows))
    again = await check(box, people(), k=2, journal=journal)
    assert (findings(again), paid(again)) == (findings(done), 0)
    for witness in again.witnesses:
        assert {name: -1 if v is None else v for name, v in witness.b.items()} in seen


async def test_a_finished_journal_is_no_new_test_but_keeps_its_report(journal):
    report = await check(Box(lend), people(), k=3, journal=journal)
    with pytest.raises(JournalError, match="would not be a new test"):
        await check(Box(lend), people(), k=3, journal=journal)
    assert Report.load(journal) == report


async def test_another_box_or_other_inputs_are_refused(journal):
    await half_done(journal)
    with pytest.raises(JournalError, match="another box"):
        await check(FunctionOracle(lend), people(), k=3, journal=journal)
    with pytest.raises(JournalError, match="other inputs"):
        await check(Box(lend), people(seed=1), k=3, journal=journal)
    assert (await check(Box(lend), people(), k=3, journal=journal)).cost.replayed == 100


async def test_two_runs_cannot_share_a_journal(journal):
    await half_done(journal)
    with closing(Journal(journal)), pytest.raises(JournalError, match="another run is using it"):
        await half_done(journal)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2],
        lambda data: b"name,age\n" * 99,
        lambda data: data.replace(b'"no"', b'"on"', 1),
        lambda data: data[:4096] + bytes(4096) + data[8192:],
        lambda data: data[:60] + (99).to_bytes(4) + data[64:],
        lambda data: data[:68] + bytes(4) + data[72:],
    ],
    ids=["cut", "text", "one answer", "page", "later format", "another database"],
)
async def test_a_damaged_journal_is_refused_and_left_alone(journal, damage):
    await half_done(journal)
    journal.write_bytes(damaged := damage(journal.read_bytes()))
    with pytest.raises(JournalError, match=r"damaged|format 99|not a journal"):
        await half_done(journal)
    assert journal.read_bytes() == damaged


@pytest.mark.slow
def test_a_full_disk_stops_the_run_and_loses_no_answer(tmp_path):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    (tmp_path / "box.py").write_text("first = lambda bits: bits[:, 0]")
    command = [*COMMAND, "discover", "--bits=99", "--width=4", "--epsilon=0.01", "--json"]
    command += ["--python=box:first", "--journal=run.db"]
    full = subprocess.run(command, cwd=tmp_path, capture_output=True, preexec_fn=small_disk)
    stopped = json.loads(full.stdout)
    assert (full.returncode, stopped["stop"]["cause"]) == (3, "journal")
    assert "disk is full" in stopped["reason"]
    continued = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True).stdout)
    assert continued["verdict"] == "accept"
    assert continued["cost"]["replayed"] >= stopped["cost"]["queries"] - 4 > 0


@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("journal-*.db")), ids=lambda path: path.name)
async def test_a_journal_of_every_format_continues(journal, sample):
    shutil.copy(sample, journal)
    with closing(Journal(journal)) as opened:
        assert len(opened.answers) == 40
    report = await check(Box(parity(1, 5)), Bits(12), k=2, journal=journal)
    assert (report.verdict, report.features, report.settings["seed"]) == ("accept", ["1", "5"], 7)
    assert report.cost.replayed > 0


async def test_an_acceptance_on_old_answers_says_what_it_assumes(journal):
    same = {"forbid": [5], "epsilon": 0.01, "seed": 0}
    await check(Box(parity(0)), Bits(64), journal=journal, max_queries=500, **same)
    continued = await check(Box(parity(0)), Bits(64), journal=journal, **same)
    claim = (await check(Box(parity(0)), Bits(64), **same)).guarantee.claim
    assert continued.guarantee.claim.startswith(f"{claim} This assumes that the box has not")


def choosy(bits):
    if bits[:, 1:7].all(axis=1).any():
        raise RefusalError("No.")
    return bits[:, 0]


@pytest.mark.parametrize(
    ("function", "options", "budget"),
    [
        (parity(0), {"epsilon": 0.005}, 150),
        (parity(0), {"epsilon": 0.05}, 32),
        (choosy, {"epsilon": 0.02, "count_refusals": True}, 200),
    ],
)
async def test_the_same_small_budget_again_and_again_finishes(journal, function, options, budget):
    for _ in range(12):
        box, same = Box(function), {"forbid": [20], "seed": 2, "max_queries": budget}
        if report := await check(box, Bits(64), journal=journal, **same, **options):
            break
        assert box.queries <= budget
    assert report.verdict == "accept"


async def test_no_budget_buys_a_smaller_spot_check(journal):
    same = {"forbid": [5], "epsilon": 0.005, "seed": 0, "journal": journal}
    await check(Box(parity(0)), Bits(64), max_queries=1190, **same)
    short = await check(Box(parity(0)), Bits(64), max_queries=40, **same)
    assert (short.stop.cause, "must still be checked" in short.reason) == ("budget", True)
    cost = (await check(Box(parity(0)), Bits(64), **same)).cost
    assert cost.by_purpose == {"spot_check": 119}  # A tenth of the inputs replayed.


async def test_an_outage_is_not_taken_for_a_changed_box(journal, no_backoff):
    def down(bits):
        raise RefusalError("The server answered 500.", certain=False)

    same = {"k": 2, "seed": 0, "count_refusals": True, "journal": journal}
    await check(Box(parity(0, 1)), Bits(64), max_queries=100, **same)
    with pytest.raises(BoxError, match="500"):
        await check(Box(down), Bits(64), **same)
    report = await check(Box(parity(0, 1)), Bits(64), **same)
    assert (report.verdict, report.cost.replayed) == ("accept", 100)
    with pytest.raises(BoxError, match="500"):
        await verify(Box(down), report)


async def test_scores_that_jitter_are_kept_for_a_threshold(journal):
    noise = random.Random(0)
    box = Box(lambda bits: bits[:, 0] + noise.random() / 1e9)
    first = await check(box, Bits(64), k=1, seed=0, journal=journal)
    assert first.stop.cause == "contradiction"
    with pytest.raises(JournalError, match="decide by `threshold`"):
        await check(box, Bits(64), k=1, journal=journal)
    report = await check(box, Bits(64), k=1, threshold=0.5, journal=journal)
    assert (report.features, report.cost.replayed >= 32) == (["0"], True)
