"""Time and peak memory to have a large CSV file ready to sample, beside pandas.read_csv.

    python benchmarks/loading.py [--rows 1000000] [--repeats 3]

Every measurement has a process of its own. Time leaves out imports; peak memory is that of the
whole process. Exits 1 if a target is missed.
"""

import argparse
import multiprocessing
import resource
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import anyio
import numpy as np
import pandas as pd

from asyncjunta import Table

T = TypeVar("T")

MOST_TIME = 2.0
MOST_MEMORY = 1.5
MOST_GROWTH = 12.0
"""What ten times the rows may cost and still count as linear."""


class Cost(NamedTuple):
    seconds: float
    mebibytes: float


def write_table(path: Path, rows: int) -> None:
    """50 columns: floats, integers with and without gaps, ids, booleans, dates and text."""
    rng = np.random.default_rng(0)
    days = np.datetime64("2000-01-01") + np.arange(9000)
    cities = ["Oslo", "Lima", "Accra", "São Paulo", "Washington, D.C.", "Hanoi"]
    makers: list[tuple[str, int, Callable[[], Any]]] = [
        ("score", 5, lambda: rng.normal(size=rows)),
        ("amount", 13, lambda: rng.lognormal(7, 1, rows).round(2)),
        ("count", 14, lambda: rng.integers(0, 1000, rows)),
        (
            "gappy",
            4,
            lambda: pd.arrays.IntegerArray(rng.integers(0, 90, rows), rng.random(rows) < 0.1),
        ),
        ("id", 1, lambda: rng.integers(10**17, 10**18, rows)),
        ("flag", 3, lambda: rng.random(rows) < 0.5),
        ("date", 2, lambda: rng.choice(days.astype(str), rows)),
        ("city", 6, lambda: rng.choice(cities, rows)),
        ("postcode", 1, lambda: np.char.zfill(rng.integers(0, 10**5, rows).astype(str), 5)),
        ("user", 1, lambda: np.char.add("user-", rng.permutation(rows).astype(str))),
    ]
    columns = {f"{name}_{at}": make() for name, times, make in makers for at in range(times)}
    pd.DataFrame(columns).to_csv(path, index=False)


def by_pandas(path: Path) -> None:
    pd.read_csv(path)


def by_asyncjunta(path: Path) -> None:
    async def first_samples(table: Table) -> None:
        rng = np.random.default_rng(0)
        source = await table.open(rng)
        await source.sample(256, rng)

    anyio.run(first_samples, Table.read(path))


def measure(load: Callable[[Path], None], path: Path) -> Cost:
    start = time.perf_counter()
    load(path)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Cost(seconds, peak / (2**20 if sys.platform == "darwin" else 2**10))


def in_child(function: Callable[..., T], *arguments: object) -> T:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def compare(path: Path, repeats: int) -> list[Cost]:
    """The median costs of pandas and of asyncjunta, which take turns."""
    loaders = (by_pandas, by_asyncjunta)
    rounds = [[in_child(measure, load, path) for load in loaders] for _ in range(repeats)]
    return [
        Cost(*map(statistics.median, zip(*costs, strict=True)))
        for costs in zip(*rounds, strict=True)
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description="Compare Table.read with pandas.read_csv.")
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()

    print("| rows | file | pandas | asyncjunta | ratio | pandas peak | asyncjunta peak | ratio |")
    print("|---:" * 8 + "|")
    seconds = []
    for rows in (arguments.rows // 10, arguments.rows):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "table.csv")
            in_child(write_table, path, rows)
            size = path.stat().st_size / 2**20
            theirs, ours = compare(path, arguments.repeats)
        slower, larger = ours.seconds / theirs.seconds, ours.mebibytes / theirs.mebibytes
        seconds.append(ours.seconds)
        print(
            f"| {rows:,} | {size:,.0f} MiB | {theirs.seconds:.2f} s | {ours.seconds:.2f} s "
            f"| {slower:.2f} | {theirs.mebibytes:,.0f} MiB | {ours.mebibytes:,.0f} MiB "
            f"| {larger:.2f} |",
            flush=True,
        )
    growth = seconds[1] / seconds[0]
    print(f"\nTen times the rows take {growth:.1f} times as long.")
    return int(slower > MOST_TIME or larger > MOST_MEMORY or growth > MOST_GROWTH)


if __name__ == "__main__":
    sys.exit(main())
