"""Oracles in other processes: a process pool, and a real Dask scheduler with two workers."""

import asyncio
import json
import multiprocessing
import os
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from asking import batch_of
from sklearn.tree import DecisionTreeClassifier
from support import ROOT, cli, findings, free_port, lend, people

from asyncjunta import Bits, BoxError, check, discover, discover_sync
from asyncjunta_adapters import CommandOracle, ExecutorOracle, FunctionOracle

PROGRAM = ["cut", "-c", "3,17,30"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "make_pool",
    [ThreadPoolExecutor, lambda n: ProcessPoolExecutor(n, multiprocessing.get_context("spawn"))],
    ids=["threads", "processes"],
)
async def test_a_pool_finds_the_same(make_pool):
    with make_pool(2) as pool:
        for oracle, inputs in [
            (FunctionOracle(lend), people()),
            (CommandOracle(PROGRAM), Bits(40)),
        ]:
            here = await discover(oracle, inputs, seed=0)
            there = await discover(ExecutorOracle(oracle, pool, workers=2), inputs, seed=0)
            assert findings(there) == findings(here)
            assert len(there.features) == 3


class Pickling(ThreadPoolExecutor):
    """Shares nothing with its workers, like a process pool, but starts at once."""

    def submit(self, function, *arguments):
        def there(sent):
            return pickle.loads(pickle.dumps(function(*pickle.loads(sent))))

        return super().submit(there, pickle.dumps(arguments))


@pytest.mark.parametrize("lines", [30, 3000])
@pytest.mark.parametrize("make_pool", [ThreadPoolExecutor, Pickling])
async def test_a_witness_says_where_its_outputs_differ(make_pool, lines):
    program = ["sh", "-c", f"seq {lines}; cut -c 2"]
    with make_pool(2) as pool:
        report = await check(ExecutorOracle(CommandOracle(program), pool), Bits(3), k=0, seed=0)
    assert report.witnesses[0].difference.place == f"line {lines + 1:,}"


def test_every_member_of_the_oracle_is_forwarded():
    inner = CommandOracle(PROGRAM, count_timeouts=True)
    inner.routed = inner.finds_decision = True
    with ThreadPoolExecutor(1) as pool:
        outer = ExecutorOracle(inner, pool)
    own = {"ask", "open", "close", "in_full", "batch_size", "concurrency"}
    for name in {name for name in dir(inner) if name[0] != "_"} - own - vars(inner).keys():
        assert getattr(outer, name) == getattr(inner, name), name
    assert (outer.routed, outer.finds_decision, outer.count_timeouts) == (True, True, True)


def two_heads(bits):
    return bits[:, 0], bits[:, 1]


async def test_the_trace_and_the_layout_come_back_from_the_worker():
    ones = np.ones((2, 3), int)
    with Pickling(1) as pool:
        box = ExecutorOracle(FunctionOracle(two_heads, output="[1]"), pool)
        assert await box.ask(first := await batch_of(ones, 3)) == [1, 1, 1]
        assert await box.ask(await batch_of(ones, 2)) == [1, 1]
        with pytest.raises(BoxError, match="a single int"):
            await ExecutorOracle(FunctionOracle(len), pool).ask(failed := await batch_of(ones, 2))
    assert "shape (3, 3)" in first.trace.sent()
    assert first.trace.whole == [[1, 1]] * 3
    assert (failed.trace.reply(), list(failed.trace.signs)) == ("2", ["one_at_a_time"])


@pytest.mark.slow
def test_a_forked_pool_works():
    script = f"""
import asyncjunta, asyncjunta_adapters as adapters, concurrent.futures, multiprocessing
with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool:
    oracle = adapters.ExecutorOracle(adapters.CommandOracle({PROGRAM}), pool)
    print(*asyncjunta.discover_sync(oracle, asyncjunta.Bits(40), seed=0).features)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "2 16 29\n"


async def test_what_cannot_be_pickled_gets_a_message():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        oracle = ExecutorOracle(FunctionOracle(lambda bits: bits[:, 0]), pool)
        with pytest.raises(BoxError, match="The executor failed"):
            await check(oracle, Bits(9), k=1)


class Fussy(Exception):
    """It is pickled with one argument, and cannot be made again from that."""

    def __init__(self, code, reason):
        super().__init__(reason)


def fussy(bits):
    raise Fussy(7, "no model")


def first_bits(bits):
    return (row[0] for row in bits)


@pytest.mark.slow
async def test_a_generator_and_an_error_that_does_not_pickle_come_back():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        with pytest.raises(BoxError, match="raised Fussy: no model"):
            await check(ExecutorOracle(FunctionOracle(fussy), pool), Bits(9), k=1)
        report = await discover(ExecutorOracle(FunctionOracle(first_bits), pool), Bits(9), seed=0)
    assert report.features == ["0"]


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, and the two worker processes."""
    from distributed import Client

    address, dask = (
        f"tcp://127.0.0.1:{free_port()}",
        [sys.executable, "-m", "distributed.cli.dask_spec"],
    )
    local = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    scheduler = {"cls": "distributed.Scheduler", "opts": local | {"port": address.split(":")[2]}}
    worker = {"cls": "distributed.Worker", "opts": local | {"nthreads": 1}}
    path = os.pathsep.join([str(ROOT / "tests"), *sys.path])
    env = os.environ | {"PYTHONPATH": path, "TMPDIR": str(tmp_path)}
    processes = [
        subprocess.Popen([*dask, *target, "--spec", json.dumps(spec)], env=env, cwd=tmp_path)
        for target, spec in [([], scheduler), ([address], worker), ([address], worker)]
    ]
    try:
        with Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
            yield client, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_dask_finds_the_same_though_a_worker_is_killed(cluster, tmp_path):
    client, workers = cluster
    people().to_csv(tmp_path / "rows.csv", index=False)
    command = ["discover", "--data", tmp_path / "rows.csv", "--python", "support:lend", "--json"]
    by_flag = cli(*command, "--dask", client.scheduler.address, cwd=ROOT / "tests")
    assert json.loads(by_flag.stdout)["features"] == ["city", "age", "income"]

    numbers = people()[["age", "pets"]]
    joblib.dump(DecisionTreeClassifier().fit(numbers, numbers["age"] > 40), tmp_path / "m.joblib")
    command = ["discover", "--data", "rows.csv", "--model", "m.joblib", "--threshold", 0.5]
    saved = cli(*command, "--json", "--dask", client.scheduler.address, cwd=tmp_path)
    assert json.loads(saved.stdout)["features"] == ["age"]

    def kill_one(progress):
        if progress.queries > 30:
            workers[0].kill()

    oracle = ExecutorOracle(CommandOracle(PROGRAM), client.get_executor(), workers=4)
    there = discover_sync(oracle, Bits(40), seed=0, progress=kill_one)
    assert workers[0].wait() == -9
    assert there.cost.queries > 100
    assert findings(there) == findings(discover_sync(CommandOracle(PROGRAM), Bits(40), seed=0))

    noisy = ExecutorOracle(CommandOracle(["sh", "-c", "echo $$"]), client.get_executor())
    assert asyncio.run(check(noisy, Bits(9), k=0)).stop.cause == "contradiction"
