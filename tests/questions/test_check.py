"""`check` with the default tester: verdicts, costs, edge cases and warnings."""

import asyncio
import logging
import statistics
import threading

import numpy as np
import pandas as pd
import psutil
import pytest
import structlog
from hypothesis import given, settings
from hypothesis import strategies as st
from support import Box, findings, lend, parity, people

from asyncjunta import Bits, Table, UsageError, check, check_sync, discover, verify, verify_sync
from asyncjunta.testers.stats.risk import RiskBudget
from asyncjunta_adapters import FunctionOracle, HttpOracle

PARITY = parity(*range(5, 1000, 100))


@st.composite
def juntas(draw):
    """A random function of k of n features, and a random distribution for it."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = draw(st.integers(1, 40))
    relevant = rng.choice(n, draw(st.integers(0, min(n, 4))), replace=False)
    truth = rng.integers(draw(st.integers(2, 4)), size=[3] * len(relevant))
    rows = rng.integers(3, size=(draw(st.integers(1, 60)), n))
    inputs = draw(
        st.sampled_from(
            [
                Bits(n),
                Bits(n, bias=rng.random(n) ** 3),
                Table(rows),
                Table(rows, weights=rng.random(len(rows)) ** 4),
                lambda count, rng: rows[rng.integers(len(rows), size=count)],
            ]
        )
    )
    return (lambda x: [truth[tuple(row[relevant])] for row in x]), inputs, set(map(str, relevant))


widths = st.sampled_from([1, 2, 3, 8, 64, 256])
seeds = st.integers(0, 2**32)


@settings(max_examples=150)
@given(juntas(), widths, seeds)
def test_a_junta_is_never_rejected_and_the_count_is_the_boxs(junta, width, seed):
    function, inputs, relevant = junta
    box = Box(function)
    report = check_sync(box, inputs, k=len(relevant), epsilon=0.2, width=width, seed=seed)
    assert report.verdict == "accept"
    assert set(report.features) <= relevant
    assert report.cost.queries == report.cost.sent == box.queries
    assert report.cost.queries == sum(report.cost.by_purpose.values())
    assert report.cost.requests == len(box.batches)
    assert max(box.batches) <= width
    assert verify_sync(box, report)


class Unpunctual(Box):
    async def ask(self, batch):
        for _ in range(len(self.batches) * 7 % 5):
            await asyncio.sleep(0)
        return await super().ask(batch)


@settings(max_examples=40)
@given(juntas(), widths, seeds, st.integers(0, 4))
def test_findings_do_not_depend_on_concurrency_or_batches(junta, width, seed, k):
    function, inputs, _ = junta
    same = {"k": k, "epsilon": 0.2, "width": width, "seed": seed}
    serial = check_sync(Box(function), inputs, concurrency=1, **same)
    parallel = check_sync(Unpunctual(function), inputs, concurrency=32, batch_size=3, **same)
    assert findings(serial) == findings(parallel)
    assert serial.cost.queries == parallel.cost.queries


@pytest.mark.parametrize(
    ("k", "width", "verdict", "measure", "most"),
    [
        (10, 1, "accept", "queries", 280),
        (9, 1, "reject", "queries", 240),
        (10, 256, "accept", "requests", 14),
    ],
)
async def test_cost_on_parity(k, width, verdict, measure, most):
    reports = [
        await check(Box(PARITY), Bits(1000), k=k, epsilon=0.1, width=width, seed=seed)
        for seed in range(15)
    ]
    assert {report.verdict for report in reports} == {verdict}
    assert statistics.median(getattr(report.cost, measure) for report in reports) <= most


@pytest.mark.parametrize("attempts", [0, 1, 5, 50])
def test_the_streaks_together_risk_at_most_delta(attempts):
    budget, risk = RiskBudget(epsilon=0.01, delta=0.05), 0
    for _ in range(attempts):
        risk += 0.99 ** (budget.needed(last=False) - budget.warm_up)
        budget.ended_after(budget.warm_up - 1)
        budget.ended_after(budget.warm_up)
    assert 0.049 < risk + 0.99 ** budget.needed(last=True) <= 0.05


@pytest.mark.parametrize("width", [1, 256])
@pytest.mark.slow
async def test_an_acceptance_keeps_its_claim_when_every_run_is_near_epsilon(width):
    """Each of four features matters on 10% of trials, so missing any one breaks the claim."""
    rows = np.array([[chosen, *bits] for chosen in range(5) for bits in np.ndindex(2, 2, 2, 2)])
    table = Table(rows, hold=["0"])
    box = Box(lambda x: [row[row[0]] if row[0] else 0 for row in x])
    reports = [
        await discover(box, table, epsilon=0.1, delta=0.2, width=width, seed=seed)
        for seed in range(150)
    ]
    assert sum(len(report.features) < 4 for report in reports) <= 0.2 * 150


async def test_a_rejection_has_k_plus_one_witnesses_that_differ_in_one_feature():
    report = await check(Box(lend), people(), k=2, seed=1)
    assert (report.verdict, report.features) == ("reject", ["city", "age", "income"])
    assert (report.guarantee.confidence, report.guarantee.proved) == (1, True)
    for witness in report.witnesses:
        assert [
            name for name in witness.a if witness.a[name] != witness.b[name]
        ] == witness.features
        assert lend(pd.DataFrame([witness.a, witness.b])) == [witness.output_a, witness.output_b]
        assert witness.output_a != witness.output_b


@pytest.mark.parametrize(
    ("function", "inputs", "k", "verdict", "features"),
    [
        (parity(), Bits(5), 0, "accept", []),
        (parity(3), Bits(5), 0, "reject", ["3"]),
        (parity(0, 1, 2), Bits(3), 3, "accept", ["0", "1", "2"]),
        (parity(1), Bits(3), 99, "accept", ["1"]),
        (parity(0), Bits(1), 1, "accept", ["0"]),
        (parity(0), Bits(1), 0, "reject", ["0"]),
        (parity(0, 1), Table([[1, 0]]), 0, "accept", []),
    ],
)
async def test_edge_cases(function, inputs, k, verdict, features):
    report = await check(Box(function), inputs, k=k, seed=0)
    assert (report.verdict, report.features) == (verdict, features)
    assert report.cost.queries > 0


async def test_nothing_more_is_asked_once_every_feature_is_proved():
    report = await check(Box(parity(0, 1, 2)), Bits(3), k=3, epsilon=1e-6, width=1, seed=0)
    assert report.guarantee.confidence == 1
    assert report.cost.samples < 30


async def test_a_run_without_a_seed_reports_one_that_repeats_it():
    first = await check(Box(PARITY), Bits(1000), k=3)
    assert first == await check(Box(PARITY), Bits(1000), k=3, seed=first.settings["seed"])


@pytest.mark.parametrize(
    ("function", "warning"),
    [
        (lambda rows: ["no"] * len(rows), 'never varied: it was always "no"'),
        (lambda rows: rows["age"] > 77, "rarest output, true"),
        (lambda rows: rows["age"] / 7, "raw scores"),
        (lend, "Constant in the data, and so never tested: country"),
    ],
)
async def test_a_weak_acceptance_says_so(function, warning):
    report = await check(Box(function), people().assign(country="NO"), k=5, epsilon=0.1, seed=3)
    assert report.verdict == "accept"
    assert any(warning in each for each in report.warnings)


async def test_a_sound_acceptance_has_no_warning():
    assert (await check(Box(lend), people(), k=3, seed=1)).warnings == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "exactly one question"),
        ({"k": 1, "forbid": ["0"]}, "exactly one question"),
        ({"k": -1}, "`k` must be a whole number of 0 or more"),
        ({"k": 1.5}, "`k` must be a whole number"),
        ({"k": 1, "epsilon": 1}, "`epsilon` must be"),
        ({"k": 1, "delta": float("nan")}, "`delta` must be"),
        ({"k": 1, "width": 0}, "`width` must be"),
        ({"k": 1, "rate": 0}, "`rate` must be"),
        ({"k": 1, "epsilom": 0.1}, "Did you mean 'epsilon'"),
        ({"k": 1, "tester": "blais"}, "one of bisect, zhang, liu"),
        ({"k": 1, "binarize": True}, "`binarize` does not go with `k` and the `tester` bisect"),
        ({"forbid": ["0"], "tester": "zhang"}, "`tester` does not go with `forbid`"),
        ({"k": 1, "tester": "zhang", "constants": "paper", "delta": 0.1}, "take no `delta`"),
        ({"k": 1, "threshold": 0.5, "argmax": True}, "not both"),
    ],
)
async def test_bad_options_are_refused_before_any_query(options, message):
    box = Box(parity(0))
    with pytest.raises(UsageError, match=message):
        await check(box, Bits(4), **options)
    assert box.queries == 0


@pytest.mark.parametrize("tester", ["bisect", "zhang"])
async def test_flip_samples_with_k_is_ignored_with_a_warning(tester):
    options = {"k": 1, "tester": tester, "epsilon": 0.3, "seed": 0}
    plain = await check(Box(parity(0)), Bits(4), **options)
    report = await check(Box(parity(0)), Bits(4), flip_samples=50, **options)
    assert (report.verdict, report.cost.queries) == ("accept", plain.cost.queries)
    (warning,) = set(report.warnings) - set(plain.warnings)
    assert "`flip_samples` has no effect with `k`" in warning


async def test_a_bare_function_is_told_which_oracle_it_needs():
    with pytest.raises(UsageError, match="FunctionOracle"):
        await check(lend, people(), k=1)


async def one_at_a_time(row):
    return row["age"] > 40


class Model:
    def predict(self, rows):
        return (rows[["age"]] > 40).astype(int)

    async def __call__(self, rows):
        raise AssertionError


@pytest.mark.parametrize(
    "oracle",
    [
        FunctionOracle(lambda rows: rows["age"] > 40),
        FunctionOracle(lambda row: row["age"] > 40, batched=False),
        FunctionOracle(one_at_a_time, batched=False),
        FunctionOracle(lambda row: one_at_a_time(row), batched=False),
        FunctionOracle(Model()),
    ],
)
async def test_every_kind_of_function(oracle):
    assert (await check(oracle, people(), k=1, seed=0)).features == ["age"]


async def test_a_blocking_function_does_not_block_the_loop():
    loop, released = asyncio.get_running_loop(), threading.Event()

    def waits_for_the_loop(bits):
        loop.call_soon_threadsafe(released.set)
        assert released.wait(10)
        return bits[:, 0]

    assert await check(FunctionOracle(waits_for_the_loop), Bits(3), k=1, seed=0)


async def test_the_blocking_twins_work_inside_a_running_loop():
    oracle = FunctionOracle(lend)
    report = check_sync(oracle, people(), k=3, seed=1)
    assert report == await check(oracle, people(), k=3, seed=1)
    assert verify_sync(oracle, report) == await verify(oracle, report)
    async with oracle:
        with pytest.raises(UsageError, match="another event loop"):
            check_sync(oracle, people(), k=3)


async def test_cancelling_leaves_no_task_or_socket(serve):
    arrived, gone = asyncio.Semaphore(0), asyncio.Semaphore(0)

    async def never(request):
        arrived.release()
        try:
            await asyncio.Event().wait()
        finally:
            gone.release()

    url = await serve(never)
    port = int(url.rpartition(":")[2])
    before = asyncio.all_tasks()
    async with asyncio.TaskGroup() as group:
        task = group.create_task(check(HttpOracle(url), people(), k=1, batch_size=2))
        for _ in range(8):
            await arrived.acquire()
        task.cancel()
    assert task.cancelled()
    assert not [c for c in psutil.Process().net_connections() if c.raddr and c.raddr.port == port]
    for _ in range(8):
        await gone.acquire()
    if leftover := asyncio.all_tasks() - before:  # The server's own tasks end by themselves.
        await asyncio.wait(leftover, timeout=30)
    assert asyncio.all_tasks() == before


async def test_the_library_prints_nothing_but_tells_progress_and_logs(capfd, caplog):
    seen = []
    with caplog.at_level(logging.DEBUG, "asyncjunta"):
        report = await check(Box(lend), people(), k=3, seed=1, progress=seen.append)
    assert capfd.readouterr() == ("", "")
    assert (seen[0].queries, seen[-1].queries, seen[-1].found) == (0, report.cost.queries, 3)
    assert "run started" in caplog.text
    with structlog.testing.capture_logs() as events:
        await check(Box(lend), people(), k=3, seed=1)
    structlog.reset_defaults()
    assert sum(event.get("inputs", 0) for event in events) == report.cost.queries


@pytest.mark.parametrize("tester", ["zhang", "liu"])
async def test_block_testers_need_two_values_or_binarize(tester):
    with pytest.raises(UsageError, match=r"city, age, income and pets\. Use `binarize`"):
        await check(Box(lend), people(), k=1, tester=tester)
    same = {"tester": tester, "binarize": True, "epsilon": 0.1, "seed": 0}
    rejected = await check(Box(lambda rows: lend(rows)), people(), k=1, **same)
    assert rejected.verdict == "reject"
    assert await verify(Box(lend), rejected)
    accepted = await check(Box(lend), people(), k=3, **same)
    assert "only of that two-valued view" in accepted.guarantee.claim


async def test_a_two_valued_table_needs_no_binarize():
    rows = people()[["sex"]].assign(old=people()["age"] > 50, country="NO")
    box = Box(lambda rows: (rows["sex"] == "f") ^ rows["old"])
    assert (await check(box, rows, k=1, tester="zhang", seed=0)).features == ["sex", "old"]


@pytest.mark.parametrize(
    "options", [{"progress": asyncio.sleep}, {"decide": asyncio.sleep}, {"stop": threading.Event()}]
)
async def test_callbacks_and_events_of_the_wrong_kind_are_refused(options):
    with pytest.raises(UsageError, match="async"):
        await check(Box(parity(0)), Bits(2), k=1, **options)
