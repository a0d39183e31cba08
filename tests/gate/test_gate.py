"""The gate: limits, merging, refusals, decisions, and boxes that are not deterministic."""

import asyncio
import gc
import weakref

import numpy as np
import pytest
from support import Box, findings, lend, parity, people

from asyncjunta import Bits, BoxError, Report, Table, UsageError, check, discover, verify
from asyncjunta.core.values import NoAnswer
from asyncjunta.errors import BatchTooLargeError, RefusalError, TransientError
from asyncjunta.gate.gate import Gate
from asyncjunta.inputs.bits import BitSpace
from asyncjunta.options.settings import Settings
from asyncjunta.outputs.decisions import Rule
from asyncjunta_adapters import FunctionOracle

THREE = parity(1, 20, 40)


class Overlapping(Box):
    running = most = 0

    async def ask(self, batch):
        self.running += 1
        self.most = max(self.most, self.running)
        for _ in range(20):
            await asyncio.sleep(0)
        self.running -= 1
        return await super().ask(batch)


async def test_identical_queries_in_flight_are_merged():
    box = Overlapping(parity(0))
    gate = Gate(box, BitSpace(2), Settings(), width=8)
    inputs = np.array([[0, 0], [1, 0], [0, 0]], np.int8)
    assert await asyncio.gather(gate.ask(inputs), gate.ask(inputs)) == [[0, 1, 0]] * 2
    assert (box.queries, gate.cost.cache_hits) == (2, 4)


@pytest.mark.parametrize(("width", "concurrency", "most"), [(64, 5, 5), (6, 32, 3), (1, 32, 1)])
async def test_concurrency_and_width_both_bound_what_is_outstanding(width, concurrency, most):
    box = Overlapping(THREE)
    await check(box, Bits(50), k=3, width=width, concurrency=concurrency, batch_size=2, seed=0)
    assert box.most == most


@pytest.mark.parametrize("width", [1, 16, 256])
@pytest.mark.parametrize("budget", [0, 1, 30, 70])
async def test_the_budget_is_never_overrun_even_by_retries(width, budget, no_backoff):
    def flaky(bits):
        if len(box.batches) % 3 == 0:
            raise TransientError("lost")
        return THREE(bits)

    box = Box(flaky)
    report = await check(box, Bits(50), k=3, width=width, batch_size=4, max_queries=budget, seed=0)
    assert (report.verdict, report.stop.cause) == ("inconclusive", "budget")
    assert report.cost.sent == box.queries <= budget
    assert set(report.features) <= {"1", "20", "40"}
    for witness in report.witnesses:
        assert THREE([witness.a, witness.b]).tolist() == [witness.output_a, witness.output_b]


async def test_a_run_that_its_budget_stops_keeps_witnesses_that_verify():
    report = await check(Box(THREE), Bits(50), k=3, width=1, max_queries=70, seed=0)
    assert (report.verdict, report.features) == ("inconclusive", ["1", "20", "40"])
    verification = await verify(Box(THREE), report)
    assert verification
    assert len(verification.witnesses) == 3
    assert verification.cost.queries >= 4


async def test_a_budget_that_is_just_enough_changes_nothing():
    full = await check(Box(THREE), Bits(50), k=3, width=1, seed=0)
    for spare, verdict in [(0, "accept"), (-1, "inconclusive")]:
        budget = full.cost.sent + spare
        report = await check(Box(THREE), Bits(50), k=3, width=1, seed=0, max_queries=budget)
        assert (report.verdict, report.witnesses) == (verdict, full.witnesses)


@pytest.mark.parametrize("cause", ["deadline", "interrupted"])
async def test_a_stalled_run_ends_with_what_it_found(cause, monkeypatch):
    stop = asyncio.Event()

    loop, skipped = asyncio.get_running_loop(), [0]
    monkeypatch.setattr(loop, "time", lambda now=loop.time: now() + skipped[0])

    class Stalling(Box):
        async def ask(self, batch):
            if self.queries > 1000:
                stop.set()
                skipped[0] = 2000
                await asyncio.Event().wait()
            return await super().ask(batch)

    limit = {"deadline": 1000} if cause == "deadline" else {"stop": stop}
    report = await discover(Stalling(THREE), Bits(50), epsilon=0.001, seed=0, **limit)
    assert (report.verdict, report.stop.cause) == ("inconclusive", cause)
    assert report.features == ["1", "20", "40"]
    assert report.cost.sent > report.cost.queries


async def test_answers_on_their_way_are_kept_when_another_request_fails():
    class OneFails(Overlapping):
        async def ask(self, batch):
            if self.running == 3:
                raise BoxError("broken")
            return await super().ask(batch)

    box = OneFails(THREE)
    report = await check(box, Bits(50), k=3, batch_size=2, seed=0)
    assert (report.stop.cause, report.cost.queries, box.queries) == ("box_failed", 6, 6)


async def test_a_batch_that_is_too_large_is_split_and_the_size_kept():
    def small(bits):
        if len(bits) > 10:
            raise BatchTooLargeError("too large")
        return THREE(bits)

    box = Box(small)
    report = await check(box, Bits(50), k=3, seed=0)
    assert findings(report) == findings(await check(Box(THREE), Bits(50), k=3, seed=0))
    assert [size for size in box.batches if size > 10] == [64, 32, 16]


@pytest.mark.parametrize("noise", [0.01, 0.1, 0.5])
@pytest.mark.parametrize(("k", "width"), [(0, 8), (3, 8), (3, 256)])
@pytest.mark.slow
async def test_a_noisy_junta_is_not_rejected(noise, k, width):
    verdicts = set()
    for seed in range(200):
        rng, clean = np.random.default_rng(seed), parity(*range(k))
        box = Box(lambda x, rng=rng, clean=clean: clean(x) ^ (rng.random(len(x)) < noise))
        verdicts.add((await check(box, Bits(30), k=k, epsilon=0.1, width=width, seed=seed)).verdict)
    assert "reject" not in verdicts
    assert "inconclusive" in verdicts


@pytest.mark.parametrize(
    "jitter",
    [
        lambda bits: np.sin(np.arange(len(bits)) + len(bits)),
        lambda bits: np.full(len(bits), np.sin(len(bits))),
        lambda bits: bits.mean() - 0.5,
    ],
    ids=["position", "size", "company"],
)
async def test_scores_that_jitter_with_the_batch_are_not_rejected(jitter):
    box = Box(lambda bits: bits[:, :2].mean(axis=1) + 1e-7 * jitter(bits))
    reports = [await check(box, Bits(30), k=2, threshold=0.5, seed=seed) for seed in range(200)]
    assert "reject" not in {report.verdict for report in reports}


async def test_a_contradiction_shows_its_input_and_proves_nothing(tmp_path):
    box = Box(lambda rows: [len(box.batches)] * len(rows))
    report = await check(box, people(), k=0, width=1, seed=0)
    assert (report.verdict, report.stop.cause) == ("inconclusive", "contradiction")
    assert (report.features, report.witnesses, report.stop.outputs) == ([], [], [1, 3])
    assert f"age={report.stop.input['age']}" in str(report)
    report.save(tmp_path / "report.json")
    assert Report.load(tmp_path / "report.json").stop == report.stop


def choosy(rows):
    if ((rows["pets"] == 3) & (rows["age"] > 70)).any():
        raise ValueError("too many pets")
    return lend(rows)


async def test_a_refusal_is_narrowed_to_its_row():
    report = await check(FunctionOracle(choosy), people(), k=5, seed=0)
    assert (report.verdict, report.stop.cause) == ("inconclusive", "refusal")
    assert (report.stop.input["pets"], report.stop.input["age"] > 70) == (3, True)
    assert "ValueError: too many pets" in report.reason


async def test_a_refusal_can_be_an_output_unless_it_reaches_epsilon():
    same = {"count_refusals": True, "seed": 0}
    report = await check(FunctionOracle(choosy), people(), forbid="pets", **same)
    (witness,) = report.witnesses
    assert NoAnswer.REFUSED in (witness.output_a, witness.output_b)
    assert any("(refused) counts as an output" in warning for warning in report.warnings)
    assert await verify(FunctionOracle(choosy), report)
    assert await check(FunctionOracle(choosy), people(), k=5, epsilon=0.2, **same)
    report = await check(FunctionOracle(choosy), people(), k=5, epsilon=0.01, **same)
    assert (report.verdict, report.stop.cause) == ("inconclusive", "unanswered")


async def test_an_outage_is_not_counted_as_refusals(no_backoff):
    def dying(bits):
        if len(box.batches) > 1:
            raise RefusalError("500", certain=False)
        return THREE(bits)

    box = Box(dying)
    report = await check(box, Bits(50), k=3, count_refusals=True, seed=0)
    assert (report.verdict, report.stop.cause) == ("inconclusive", "box_failed")


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda rows: rows["no such column"], "refused every input.*KeyError"),
        (lambda rows: [0], r"1 output for \d+ inputs"),
        (lambda rows: "yes", "a single str"),
        (lambda rows: None, "a single NoneType"),
    ],
)
async def test_a_box_that_never_works_is_an_error(function, message):
    with pytest.raises(BoxError, match=message):
        await check(FunctionOracle(function), people(), k=1)


@pytest.mark.parametrize(
    ("rule", "output", "decision"),
    [
        (Rule(threshold=0.5), 0.5, 1),
        (Rule(threshold=0.5), "0.49\n", 0),
        (Rule(threshold=0.7), [0.4, 0.6], 0),
        (Rule(threshold=0.5), [[0.6]], 1),
        (Rule(threshold=0.5), None, None),
        (Rule(argmax=True), [0.1, 0.7, 0.2], 1),
        (Rule(argmax=True), {"no": 0.5, "maybe": 0.5}, "maybe"),
        (Rule(decimals=1), {"p": [0.44, 0.46], "label": "a"}, {"p": [0.4, 0.5], "label": "a"}),
        (Rule(decide=np.sign), -3, -1),
    ],
)
def test_rules(rule, output, decision):
    assert rule(output) == decision


@pytest.mark.parametrize("width", [1, 2, 256])
@pytest.mark.parametrize("rule", [{"threshold": 0.5}, {"argmax": True}, {"decide": abs}])
async def test_a_rule_that_does_not_fit_is_bad_usage(rule, width):
    with pytest.raises(UsageError, match=r'"(yes|no)"'):
        await check(Box(lend), people(), k=1, width=width, **rule)


async def test_missing_equals_missing():
    kinds = [None, float("nan"), np.float32("nan")]
    box = Box(lambda bits: [[kinds[row.sum() % 3]] for row in bits])
    assert await check(box, Bits(9), k=0, seed=0)


@pytest.mark.parametrize("tester", ["bisect", "zhang", "liu"])
async def test_the_deadline_stops_trials_that_need_no_query(tester, monkeypatch):
    loop, skipped = asyncio.get_running_loop(), [0]
    monkeypatch.setattr(loop, "time", lambda now=loop.time: now() + skipped[0])

    def started(progress):
        skipped[0] = 999.9  # From here on, at most a tenth of a second is left.

    options = {"tester": tester, "epsilon": 1e-8, "width": 8, "seed": 1, "deadline": 1000}
    inputs = (
        Bits(2) if tester != "bisect" else Table({"a": [0, 1], "b": [0, 1]}, weights=[1, 1e-30])
    )
    report = await check(Box(parity(0, 1)), inputs, k=2, progress=started, **options)
    assert report.stop.cause == "deadline"


async def test_the_deadline_stops_a_sampler_that_never_starts():
    async def stuck(count, rng):
        await asyncio.Event().wait()

    with pytest.raises(UsageError, match="passed before the inputs were ready"):
        await check(Box(lend), stuck, k=1, deadline=0.05)


async def test_counted_refusals_do_not_multiply_the_cost():
    def choosy(bits):
        if bits[:, 1:6].all(axis=1).any():
            raise RefusalError("No.")
        return bits[:, 0]

    same = {"forbid": [20], "count_refusals": True, "seed": 0}
    cost = (await check(Box(choosy), Bits(64), **same)).cost
    assert cost.sent < 1.8 * cost.queries


@pytest.mark.parametrize("output", [lambda bit: {(1, 2): int(bit)}, np.longdouble])
async def test_unusual_outputs_are_compared_and_stored(output, tmp_path):
    report = await discover(Box(lambda bits: [*map(output, bits[:, 1])]), Bits(4), seed=0)
    report.save(tmp_path / "report.json")
    assert (report.features, Report.load(tmp_path / "report.json")) == (["1"], report)


async def test_answered_batches_are_freed_without_a_garbage_collection():
    batches = []

    class Tracing(Box):
        async def ask(self, batch):
            batches.append(weakref.ref(batch))
            batch.trace.sent = lambda: str(batch.codes)
            return await super().ask(batch)

    gc.disable()
    try:
        await check(Tracing(THREE), Bits(50), k=3, width=1, seed=0)
        assert sum(batch() is not None for batch in batches) <= 1 < len(batches)
    finally:
        gc.enable()
