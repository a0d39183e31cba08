"""The time and memory that asyncjunta adds to the box's own."""

import asyncio
import multiprocessing
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from statistics import median

import aiohttp
import numpy as np
import parity
from aiohttp import web
from harness import Targets, timed, usage

from asyncjunta import Bits, Table, check_sync, discover
from asyncjunta_adapters import HttpOracle

LATENCY = 0.02


def _serve(listener):
    """A tree at /tree and a parity at /parity. /bodies hands over the requests so far."""
    from workloads import WORKLOADS

    tree = WORKLOADS["tree, breast cancer"]().model
    models = {
        "tree": lambda rows: tree(np.array([list(row.values()) for row in rows])).tolist(),
        "parity": lambda rows: [sum(bits[:10]) % 2 for bits in rows],
    }
    bodies = []

    async def predict(request):
        due = time.monotonic() + LATENCY
        bodies.append(body := await request.json())
        outputs = models[request.match_info["model"]](body["instances"])
        await asyncio.sleep(due - time.monotonic())
        return web.json_response({"predictions": outputs})

    async def read(_):
        taken, bodies[:] = bodies[:], []
        return web.json_response(taken)

    app = web.Application(client_max_size=2**24)
    app.add_routes([web.post("/{model}", predict), web.get("/bodies", read)])
    web.run_app(app, sock=listener, print=None)


@contextmanager
def server():
    """A server, in another process, that takes 20 ms a request. Yields its origin."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        process = multiprocessing.get_context("spawn").Process(target=_serve, args=[listener])
        process.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            process.terminate()
            process.join()


async def beside_replay(origin, table, seed, **options):
    """The seconds of a run, and of sending its rows with aiohttp alone, which encodes them too."""
    async with aiohttp.ClientSession(origin, raise_for_status=True) as session:
        await session.get("/bodies")
        start = time.perf_counter()
        await discover(HttpOracle(f"{origin}/tree"), table, seed=seed, concurrency=1, **options)
        ours = time.perf_counter() - start
        bodies = await (await session.get("/bodies")).json()
    start = time.perf_counter()
    async with aiohttp.ClientSession(origin, raise_for_status=True) as session:
        for body in bodies:
            await (await session.post("/tree", json=body)).json()
    return ours, time.perf_counter() - start


def over_http(targets, origin):
    from sklearn.datasets import load_breast_cancer

    table = Table(load_breast_cancer(as_frame=True).data)
    for name, seeds, options in [("256", 9, {"epsilon": 0.01}), ("1", 3, {"width": 1})]:
        runs = [asyncio.run(beside_replay(origin, table, s, **options)) for s in range(seeds)]
        ours, bare = np.transpose(runs)
        what = f"`discover` at width {name}, against a replay of its rows"
        detail = f"{median(ours):.2f} s and {median(bare):.2f} s"
        targets.at_most(what, median(ours / bare), 1.2, "×", detail)

    box, same = HttpOracle(f"{origin}/parity"), {"width": 256, "batch_size": 1, "seed": 0}
    slow, fast = (
        timed(check_sync, box, Bits(1000), 10, tester="zhang", epsilon=0.1, concurrency=n, **same)
        for n in (1, 32)
    )
    detail = f"{slow:.0f} s and {fast:.1f} s"
    targets.at_least("`zhang`'s speed at concurrency 32, against 1", slow / fast, 10, "×", detail)


def accept(n, epsilon, tester="bisect"):
    parity.run(n, 10, 10, seed=0, epsilon=epsilon, tester=tester)


def growth(targets):
    small, large = (usage(accept, n, 0.01) for n in (10**5, 10**6))
    targets.at_most("memory at a million bits", large.megabytes, 500, " MB")
    targets.at_most(
        "the same for `zhang`", usage(accept, 10**6, 0.1, "zhang").megabytes, 500, " MB"
    )
    few, many = (usage(accept, 1000, epsilon) for epsilon in (1e-4, 1e-5))
    for what, before, after in [
        ("100,000 to a million bits", small, large),
        ("70,000 to 700,000 queries", few, many),
    ]:
        detail = f"{before.seconds:.1f} s to {after.seconds:.1f} s"
        targets.at_most(f"time, from {what}", after.seconds / before.seconds, 15, "×", detail)
        detail = f"{before.megabytes} MB to {after.megabytes} MB"
        targets.at_most(f"memory, from {what}", after.megabytes / before.megabytes, 15, "×", detail)


def start_up(targets):
    def python(*arguments):
        return timed(subprocess.run, [sys.executable, *arguments], check=True, capture_output=True)

    runs = [(python("-m", "asyncjunta", "--help"), python("-c", "import click")) for _ in range(21)]
    ours, click = map(median, zip(*runs, strict=True))
    detail = f"{ours * 1000:.0f} ms and {click * 1000:.0f} ms"
    targets.at_most("`--help`, against importing click", ours / click, 5, "×", detail)


def main():
    targets = Targets()
    start_up(targets)
    growth(targets)  # Before this process grows, since a child's peak starts from its parent's.
    with server() as origin:
        over_http(targets, origin)
    targets.finish()


if __name__ == "__main__":
    main()
