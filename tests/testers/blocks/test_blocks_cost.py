"""What the block testers cost, and how they use their width."""

import asyncio
import math

import numpy as np
import pytest
from ground_truth import Box, oracle_of, parity, uniform_sample

from asyncjunta import Bits, check
from asyncjunta.core.progress import charged_to, purpose
from asyncjunta.testers.blocks import expected_queries, liu, zhang
from asyncjunta.testers.blocks.lockstep import first, together

SETTINGS = {"epsilon": 0.1, "delta": 0.05}
each_tester = pytest.mark.parametrize("tester", [zhang, liu])


async def queries(n, k, seed):
    oracle = oracle_of(parity(n, k, seed))
    report = await check(oracle, Bits(n), k, tester="zhang", width=1, seed=seed, **SETTINGS)
    assert (report.verdict, len(report.witnesses)) == ("accept", k)
    return report.cost.queries


async def run(tester, ask, n=100, k=3, **options):
    rng = np.random.default_rng(0)
    return await tester(ask, uniform_sample(n, rng), rng, n=n, k=k, **SETTINGS | options)


@pytest.mark.slow
async def test_tuned_zhang_is_cheap_and_hardly_depends_on_n():
    small = [await queries(1_000, 10, seed) for seed in range(3)]
    assert max(small) <= 1_200
    assert await queries(1_000_000, 10, seed=0) <= 1.5 * min(small)


@pytest.mark.parametrize(("n", "k"), [(100, 5), (1_000, 10)])
async def test_calls_are_full_enough_to_keep_32_connections_busy(n, k):
    f, calls = parity(n, k, 0), []
    oracle = oracle_of(lambda x: calls.append(len(x)) or f(x))
    options = {"width": 256, "batch_size": 256, "seed": 0}
    report = await check(oracle, Bits(n), k, tester="zhang", **options, **SETTINGS)
    assert sum(math.ceil(size / 32) for size in calls) < report.cost.queries / 16


@pytest.mark.parametrize(
    ("tester", "constants", "k", "width"),
    [
        (zhang, "tuned", 6, 1),
        (zhang, "paper", 1, 8192),
        (liu, "tuned", 4, 16),
        (liu, "paper", 3, 16),
    ],
)
async def test_the_estimate_is_close_to_the_cost(tester, constants, k, width):
    box = Box(parity(300, k, 0))
    await run(tester, box, n=300, k=k, constants=constants, width=width)
    estimate = expected_queries(tester.__name__, n=300, k=k, constants=constants, **SETTINGS)
    assert sum(box.calls) == pytest.approx(estimate, rel=0.25)


def test_the_estimate_warns_of_millions_only_where_there_are_that_many_inputs():
    def printed(n):
        return expected_queries("zhang", n=n, k=10, constants="paper", **SETTINGS)

    assert printed(1_000) == pytest.approx(8.9e6, rel=0.01)
    assert printed(12) <= 2**12


@each_tester
@pytest.mark.parametrize("width", [1, 3, 8, 50, 256])
async def test_no_call_is_empty_or_wider_than_the_width(tester, width):
    box = Box(parity(100, 3, 0))
    await run(tester, box, width=width, epsilon=0.03)
    assert 0 < min(box.calls) <= max(box.calls) <= max(width, 2 if tester is zhang else 4)
    assert max(box.calls) > width / 2


SUBROUTINES = {
    (zhang, "tuned"): [],
    (zhang, "paper"): ["UniformJunta", "FindLiteral"],
    (liu, "tuned"): ["UniformJunta", "WhereIsTheLiteral"],
}


@pytest.mark.parametrize(("tester", "constants"), SUBROUTINES)
async def test_every_query_is_charged_to_a_subroutine(tester, constants):
    box = Box(parity(100, 6, 0))
    await run(tester, box, k=6, width=4096, epsilon=0.5, constants=constants)
    shared = {"IsLiteral", "FindRelevantBlock", "BlockBinarySearch"}
    assert set(box.charged) == {*shared, *SUBROUTINES[tester, constants]}


@each_tester
async def test_a_run_depends_only_on_its_seed_and_width(tester):
    box = Box(parity(100, 3, 0))

    async def dawdle(inputs):
        for _ in range(len(inputs) % 3):
            await asyncio.sleep(0)
        return await box(inputs)

    one, other = await run(tester, box, width=32), await run(tester, dawdle, width=32)
    assert [(p.a.tolist(), p.b.tolist()) for p in one] == [
        (p.a.tolist(), p.b.tolist()) for p in other
    ]


@pytest.mark.parametrize("error", [OSError, asyncio.CancelledError])
@pytest.mark.parametrize(
    ("tester", "constants", "during"),
    [
        (*tester, name)
        for tester, names in SUBROUTINES.items()
        for name in ["IsLiteral", "FindRelevantBlock", *names]
    ],
)
async def test_errors_and_cancellation_pass_through_and_leave_nothing(
    tester, constants, during, error
):
    box, tasks = Box(parity(100, 3, 0)), asyncio.all_tasks()

    async def failing(inputs):
        if purpose.get() == during:
            raise error
        return await box(inputs)

    with pytest.raises(error):
        await run(tester, failing, width=64, constants=constants)
    assert asyncio.all_tasks() == tasks
    assert purpose.get() == "other"


def job(*steps, closed=None):
    """Asks about one number under each of the (purpose, number) steps, and sums the answers."""

    async def asking(ask, width):
        total = 0
        try:
            for name, number in steps:
                with charged_to(name):
                    total += sum(await ask(np.array([[number]], np.int8)))
        finally:
            if closed is not None:
                closed.append(total)
        return total

    return asking


async def test_jobs_share_calls_but_not_answers_or_purposes():
    box = Box(lambda x: x[:, 0])
    jobs = [job(("a", 1), ("b", 2)), job(), job(("a", 10), ("a", 20)), job(("b", 100))]
    assert await together(box, jobs, 8) == [3, 0, 30, 100]
    assert box.calls == [2, 2, 1]
    assert box.charged == {"a": 3, "b": 2}


async def test_the_first_find_stops_the_other_jobs():
    box, closed = Box(lambda x: x[:, 0]), []
    jobs = [job(("a", 1), ("a", 2), closed=closed), job(("a", 7)), job(("a", 9))]
    assert await first(box, jobs, 4) == 7
    assert (box.calls, closed) == ([2], [1])
