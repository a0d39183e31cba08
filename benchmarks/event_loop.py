"""How long a run holds up the event loop of an application: uvicorn, with uvloop.

Each row is a new process, so its run is that process's first. A request to the application starts
the runs. Times are the processor time of the loop's own thread. A step is what one task does
between two awaits, and a turn is all the steps and callbacks that the loop does in one pass.

A full garbage collection runs inside whichever step sets it off, and counts against the target. It
scans every object of the process, so a column gives the steps without it too. Only the rows that
say so call gc.freeze() at start-up, as the manual advises.
"""

import asyncio
import gc
import json
import socket
import sys
import threading
import time
from collections.abc import Coroutine

import aiohttp
import numpy as np
import pandas as pd
import scipy.sparse
import uvicorn
import uvloop
from aiohttp import web
from harness import header, in_child, row

from asyncjunta import (
    Arrays,
    Bits,
    Bytes,
    Environment,
    Files,
    Flags,
    Images,
    Lines,
    Table,
    check,
    discover,
    rank,
)
from asyncjunta_adapters import CommandOracle, FunctionOracle, HttpOracle

MOST_MS = 50
rng = np.random.default_rng(0)


def frame(rows=100_000, columns=30):
    return pd.DataFrame(rng.integers(100, size=(rows, columns))).add_prefix("x")


def texts():
    words = np.array([f"w{number}" for number in range(5000)])
    return [" ".join(words[rng.zipf(1.3, 60) % 5000]) for _ in range(20_000)]


def pictures():
    return Images(rng.integers(256, size=(100, 224, 224, 3), dtype=np.uint8))


def nested():
    records = [{"x0": n % 100, "a": {"b": n % 7, "c": [n % 3, n % 5]}} for n in range(20_000)]
    return Table(records, nested=True)


def sparse():
    return Table(scipy.sparse.random(5000, 20_000, 0.002, "csr", random_state=0))


def of_rows():
    return FunctionOracle(lambda rows: rows["x0"] + rows["x1"] > rows["x2"] + 50)


def program(script):
    return CommandOracle(["sh", "-c", script, "sh", "{}"])


def upload(url):
    return HttpOracle.from_curl(f"curl {url}/size -F file=@cat.png", output="long")


LINES = [f"line {number}\n" for number in range(2000)]
NAMES = [f"V{number}" for number in range(200)]
ONE = {"k": 1}
# From the model server's URL: the question, the box, the inputs and the options.
CASES = {
    "a bare frame, rank": lambda url: (rank, of_rows(), frame(), {}),
    "a table, to a server": lambda url: (check, HttpOracle(url), Table(frame()), {"forbid": "x1"}),
    "a table, from a curl command": lambda url: (
        discover,
        HttpOracle.from_curl(
            f"curl {url} --json '{{\"instances\": {frame(1).to_json(orient='records')}}}'"
        ),
        Table(frame()),
        {},
    ),
    "1,000 columns, to a server": lambda url: (check, HttpOracle(url), frame(2000, 1000), ONE),
    "nested records": lambda url: (discover, HttpOracle(url), nested(), {}),
    "a sparse matrix": lambda url: (
        check,
        FunctionOracle(lambda rows: rows[:, :50].sum(axis=1).A1 > 0),
        sparse(),
        ONE,
    ),
    "a bare list of texts": lambda url: (check, HttpOracle(url), texts(), ONE),
    "pictures, as JSON": lambda url: (check, HttpOracle(url), pictures(), ONE),
    "pictures, as uploads": lambda url: (check, upload(url), pictures(), ONE),
    "pictures, to a function": lambda url: (
        discover,
        FunctionOracle(lambda batch: batch[:, 0, 0, 0] > 127),
        pictures(),
        {},
    ),
    "arrays": lambda url: (check, HttpOracle(url), Arrays(100 * rng.random((2000, 500))), ONE),
    "100,000 bits": lambda url: (check, FunctionOracle(lambda x: x[:, 7]), Bits(100_000), ONE),
    "bytes": lambda url: (check, program('head -c1 "$1" | od'), Bytes(rng.bytes(2**20)), ONE),
    "lines": lambda url: (check, program('grep -cx "line 7" "$1"'), Lines("".join(LINES)), ONE),
    "files": lambda url: (check, program('test -e "$1/V7"'), Files(dict.fromkeys(NAMES, "x")), ONE),
    "flags": lambda url: (check, CommandOracle(["true", "{flags}"]), Flags(NAMES), ONE),
    "environment": lambda url: (check, CommandOracle(["printenv", "V7"]), Environment(NAMES), ONE),
}
FROZEN = ", after gc.freeze()"
AT_ONCE = {
    "50 runs of check, to a server": lambda url: (check, HttpOracle(url), frame(5000), ONE),
    "50 runs of rank, on a function": lambda url: (rank, of_rows(), Table(frame(5000, 10)), {}),
}
AT_ONCE |= {name + FROZEN: case for name, case in AT_ONCE.items()}


class Timed(Coroutine):
    """A task's coroutine, which notes the longest of all steps."""

    longest = longest_without_collections = 0.0
    collecting = 0.0
    """The time that the loop's thread has spent in full collections."""

    @staticmethod
    def note_collection(phase, details):
        if details["generation"] == 2 and threading.current_thread() is threading.main_thread():
            Timed.collecting += time.thread_time() if phase == "stop" else -time.thread_time()

    def __init__(self, coroutine):
        self._coroutine = coroutine

    def _step(self, resume, *arguments):
        start, collected = time.thread_time(), Timed.collecting
        try:
            return resume(*arguments)
        finally:
            took = time.thread_time() - start
            own = took - (Timed.collecting - collected)
            Timed.longest = max(Timed.longest, took)
            Timed.longest_without_collections = max(Timed.longest_without_collections, own)

    def send(self, value):
        return self._step(self._coroutine.send, value)

    def throw(self, *error):
        return self._step(self._coroutine.throw, *error)

    def __await__(self):
        return self._coroutine.__await__()

    def __getattr__(self, name):
        return getattr(self._coroutine, name)


async def inside_uvicorn(name, url):
    ask, box, inputs, options = (CASES | AT_ONCE)[name](url)
    if name.endswith(FROZEN):
        gc.freeze()
    gc.callbacks.append(Timed.note_collection)
    longest_turn = 0.0

    async def watch():
        nonlocal longest_turn
        while True:
            start = time.thread_time()
            await asyncio.sleep(0.001)
            longest_turn = max(longest_turn, time.thread_time() - start)

    async def application(scope, receive, send):
        seeds = range(50 if name in AT_ONCE else 1)
        runs = (ask(box, inputs, seed=seed, deadline=30, **options) for seed in seeds)
        queries = sum(report.cost.queries for report in await asyncio.gather(*runs))
        await send({"type": "http.response.start", "status": 200})
        await send({"type": "http.response.body", "body": str(queries).encode()})

    listener = socket.create_server(("127.0.0.1", 0))
    server = uvicorn.Server(uvicorn.Config(application, lifespan="off", log_level="error"))
    serving = asyncio.create_task(server.serve([listener]))
    asyncio.get_running_loop().set_task_factory(
        lambda loop, coroutine, **keywords: asyncio.Task(Timed(coroutine), loop=loop, **keywords)
    )
    watching = asyncio.create_task(watch())
    address = f"http://127.0.0.1:{listener.getsockname()[1]}"
    async with aiohttp.request("GET", address, raise_for_status=True) as reply:
        queries = int(await reply.text())
    watching.cancel()
    server.should_exit = True
    await serving
    times = Timed.longest, Timed.longest_without_collections, longest_turn
    return queries, *(round(1000 * each) for each in times)


def measure(name, url):
    return uvloop.run(inside_uvicorn(name, url))


async def model(request):
    def decision(value):
        if isinstance(value, str):
            return "w7" in value.split()
        while isinstance(value, dict | list):
            value = value["x0" if isinstance(value, dict) else 0]
        return value > 50

    if request.path == "/size":
        return web.json_response({"long": len(await request.read()) % 2})
    if request.method == "GET":
        raise web.HTTPNotFound
    inputs = json.loads(await request.read())["instances"]
    return web.json_response({"predictions": [*map(decision, inputs)]})


async def main():
    application = web.Application(client_max_size=2**24)
    application.router.add_route("*", "/{path:.*}", model)
    runner = web.AppRunner(application)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    url = f"http://127.0.0.1:{runner.addresses[0][1]}"
    header(
        "inputs",
        "queries",
        f"longest step, ms (target: at most {MOST_MS})",
        "without full collections, ms",
        "longest turn, ms",
    )
    missed = False
    for name in CASES | AT_ONCE:
        if all(word in name for word in sys.argv[1:]):
            queries, step, own, turn = await asyncio.to_thread(in_child, measure, name, url)
            misses = step > MOST_MS or not queries
            missed |= misses
            row(name, queries, f"{step:,}" + " (MISSED)" * misses, own, turn)
    await runner.cleanup()
    return int(missed)


if __name__ == "__main__":
    sys.exit(asyncio.run(main()))
