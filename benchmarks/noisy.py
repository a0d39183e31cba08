"""Noisy boxes: false witnesses, cost, and a small steady bias."""

import asyncio
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
from harness import Targets

from asyncjunta import Bits, Oracle, Table, check, discover

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from noisy_boxes import NOISES, USED, linear_rule, readings

SEEDS_OF_EACH_NOISE = 170
SEEDS_OF_ALLOW = 11


class Inline(Oracle):
    """Calls the function on the event loop, which for tiny batches is faster than a thread."""

    concurrency = 1

    def __init__(self, function):
        self.function = function

    async def ask(self, batch):
        return self.function(batch.native())


def unused_named(kind, seed):
    report = asyncio.run(discover(Inline(NOISES[kind](seed)), Bits(12), noisy=True, seed=seed))
    return len(set(report.features) - {"2", "7"}), report.verdict


def linear(k, jitter, noisy, seed):
    box = Inline(linear_rule(seed, jitter))
    report = asyncio.run(check(box, Table(readings()), k=k, noisy=noisy, width=1, seed=seed))
    right = report.verdict == ("accept" if k == 5 else "reject") and set(report.features) <= USED
    return right, report.cost.queries


def forbid(denied, flipped, seed):
    """Half are approved, by bit 0. Bit 1 marks the group whose approvals can be denied."""
    rng = np.random.default_rng([seed, 1])

    def box(x):
        approved = (x[:, 0] == 1) & ~((x[:, 1] == 1) & (rng.random(len(x)) < denied))
        return approved ^ (rng.random(len(x)) < flipped)

    report = asyncio.run(check(Inline(box), Bits(8), forbid="1", noisy=True, seed=seed))
    return report.verdict, report.cost.queries


def allow(barred, gap, seed):
    """With a `gap`, bit 1 alone moves the chance of approval from 40% by that much. Without one,
    bit 0 decides, and 1.5% of labels are flipped."""
    rng = np.random.default_rng([seed, 1])

    def box(x):
        chance = 0.4 + gap * x[:, 1] if gap else np.where(x[:, 0], 0.985, 0.015)
        return rng.random(len(x)) < chance

    report = asyncio.run(check(Inline(box), Bits(1 + barred), allow="0", noisy=True, seed=seed))
    return (report.features == ["1"] if gap else bool(report)), report.cost.queries


def main(pool):
    targets = Targets()
    seeds = range(SEEDS_OF_EACH_NOISE)
    runs = [run for kind in NOISES for run in pool.map(partial(unused_named, kind), seeds)]
    decided = f"{sum(verdict == 'accept' for _, verdict in runs):,} gave a verdict"
    targets.at_most(
        f"unused features named in {len(runs):,} runs", sum(n for n, _ in runs), 0, "", decided
    )

    for k, what, most in ((5, "accept", 1000), (3, "reject", 400)):
        runs = list(pool.map(partial(linear, k, 0.156, True), range(41)))
        targets.at_least(f"linear rule: seeds that {what} k = {k}", sum(ok for ok, _ in runs), 41)
        plain, repeated = (
            median(queries for _, queries in pool.map(partial(linear, k, 0, noisy), range(41)))
            for noisy in (False, True)
        )
        detail = f"with no noise, {repeated:,}; and then without `--noisy`, {plain:,}"
        targets.at_most("its queries", median(queries for _, queries in runs), most, "", detail)

    runs = list(pool.map(partial(forbid, 0.05, 0), range(101)))
    detail = f"{median(queries for _, queries in runs):,} queries"
    rejected = sum(verdict == "reject" for verdict, _ in runs)
    targets.at_least("seeds of 101 that reject a 5% bias", rejected, 96, "", detail)
    for flipped in (0, 0.015):
        runs = list(pool.map(partial(forbid, 0, flipped), range(21)))
        detail = f"{median(queries for _, queries in runs):,} queries"
        what = f"seeds of 21 that pass with no bias, and {flipped:.1%} of labels flipped"
        targets.at_least(what, sum(verdict == "accept" for verdict, _ in runs), 21, "", detail)
    for gap, outcome in ((0.2, "reject a gap of 20 points"), (0, "pass with no bias")):
        for barred in (2, 200):
            runs = list(pool.map(partial(allow, barred, gap), range(SEEDS_OF_ALLOW)))
            detail = f"{median(queries for _, queries in runs):,} queries"
            what = f"`--allow`, {barred} barred bits: seeds of {SEEDS_OF_ALLOW} that {outcome}"
            targets.at_least(what, sum(right for right, _ in runs), SEEDS_OF_ALLOW, "", detail)
    targets.finish()


if __name__ == "__main__":
    with ProcessPoolExecutor() as workers:
        main(workers)
