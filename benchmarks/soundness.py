"""How often each tester rejects functions at their exact distance from a k-junta.

Also how often `bshouty` accepts a junta. Prints Markdown tables. Exits 1 if a tester falls short of
its promise by an exact binomial test, or if one whose rounds are cut does not.
"""

import asyncio
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from harness import header, row

from asyncjunta.testers.blocks import bshouty

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from ground_truth import (
    DELTA,
    HARD_CASES,
    RARE_EXCEPTIONS,
    Box,
    consistent,
    cut_for,
    only_k_parts,
    promised,
    rejections,
    rounds_cut,
)


class Column(NamedTuple):
    tester: str
    constants: str
    seeds: int
    width: int
    k_parts: bool = False

    def __str__(self):
        variant = " with k parts" if self.k_parts else ""
        printed = " printed" if self.constants == "paper" else ""
        return f"`{self.tester}`{variant}{printed}, width {self.width}"


COLUMNS = [
    Column("bisect", "tuned", 300, 1),
    Column("bisect", "tuned", 300, 256),
    Column("zhang", "tuned", 100, 1),
    Column("zhang", "tuned", 200, 256),
    Column("liu", "tuned", 100, 256),
    Column("bshouty", "tuned", 200, 256),
    Column("bshouty", "tuned", 200, 256, k_parts=True),
    Column("zhang", "paper", 100, 4096),
    Column("liu", "paper", 100, 256),
]
JUNTAS = {
    "parity of 10": (10, 0.5, lambda x: x.sum(axis=1) % 2),
    "majority of 5": (5, 0.5, lambda x: x.sum(axis=1) > 2),
    "AND of 8, bits 90% ones": (8, 0.9, lambda x: x.all(axis=1)),
    "count of 4, bits 10% ones": (4, 0.1, lambda x: x.sum(axis=1)),
}
"""Each function's k, the chance that a bit is 1, and the function of its k bits."""
SIZES = [1_000, 10_000]
JUNTA_SEEDS = 100


def cell(successes, seeds, rate):
    kept = consistent(successes, seeds, rate)
    return f"{successes}/{seeds}{'' if kept else ' (fails)'}", kept


def rejected(case, column):
    with only_k_parts() if column.k_parts else nullcontext():
        count = asyncio.run(rejections(case, *column[:4]))
    return cell(count, column.seeds, promised(column.constants))


def far_row(number):
    return [rejected(HARD_CASES[number], column) for column in COLUMNS]


def rejected_with_rounds_cut(column):
    with rounds_cut(cut_for(column.constants)):
        return rejected(RARE_EXCEPTIONS, column)


async def accepts(name, n, seed):
    k, bias, f = JUNTAS[name]
    rng = np.random.default_rng(seed)
    bits = rng.choice(n, k, replace=False)

    async def sample(count):
        return (rng.random((count, n)) < bias).astype(np.int8)

    box = Box(lambda x: f(x[:, bits]))
    return bool(await bshouty(box, sample, rng, n=n, k=k, epsilon=0.1, delta=DELTA, width=256))


def accepted(name, n):
    count = sum(asyncio.run(accepts(name, n, seed)) for seed in range(JUNTA_SEEDS))
    return cell(count, JUNTA_SEEDS, 1 - DELTA)


def shown(results, *names):
    """Print a row of cells, and return whether each kept its promise."""
    cells, kept = zip(*results, strict=True)
    row(*names, *cells)
    return kept


def main(pool):
    kept = []
    header("function", "k", "ε", *COLUMNS)
    for case, results in zip(HARD_CASES, pool.map(far_row, range(len(HARD_CASES))), strict=True):
        kept += shown(results, case.name, case.k, f"{case.distance:.3f}")
    case, results = RARE_EXCEPTIONS, pool.map(rejected_with_rounds_cut, COLUMNS)
    unnoticed = shown(results, f"{case.name}, rounds cut", case.k, f"{case.distance:.3f}")

    print()
    header("junta", *(f"`bshouty` accepts, n = {n:,}" for n in SIZES))
    rows = {name: pool.map(partial(accepted, name), SIZES) for name in JUNTAS}
    for name, results in rows.items():
        kept += shown(results, name)
    return all(kept) and not any(unnoticed)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as workers:
        sys.exit(0 if main(workers) else 1)
