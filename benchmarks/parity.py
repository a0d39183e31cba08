"""Queries on a parity of 10 bits, with ε = 0.1 and δ = 0.05, everything counted."""

from itertools import islice
from statistics import median_low

import numpy as np
from harness import Targets

from asyncjunta import Bits, check_sync
from asyncjunta_adapters import FunctionOracle

EPSILON, DELTA = 0.1, 0.05


def report_on(n, bits, k, seed, epsilon=EPSILON, **options):
    """Ask whether a parity of `bits` of n bits depends on at most k."""
    chosen = np.random.default_rng([n, bits, seed]).choice(n, bits, replace=False)

    async def parity(x):
        return x[:, chosen].sum(axis=1) % 2

    box = FunctionOracle(parity)
    return check_sync(box, Bits(n), k, epsilon=epsilon, delta=DELTA, seed=seed, **options)


def run(n, bits, k, seed, epsilon=EPSILON, **options):
    """The cost of `report_on`, whose verdict must be right."""
    report = report_on(n, bits, k, seed, epsilon, **options)
    if report.verdict != ("accept" if bits <= k else "reject"):
        raise SystemExit(f"Wrong verdict on {bits} of {n} bits at k = {k}: {report.reason}")
    return report.cost


def median(n, bits, k, seeds, **options):
    """The median queries of that many runs. A two-sided tester's wrong rejections, which are
    cheap, are left out. benchmarks/soundness.py counts them."""
    if options.get("tester") != "bshouty":
        return median_low(run(n, bits, k, seed, **options).queries for seed in range(seeds))
    reports = (report_on(n, bits, k, seed, **options) for seed in range(seeds + 5))
    return median_low(report.cost.queries for report in islice(filter(None, reports), seeds))


def main():
    targets = Targets()
    targets.at_most("queries to accept k = 10, width 1", median(1000, 10, 10, 101, width=1), 280)
    targets.at_most("queries to reject k = 9, width 1", median(1000, 10, 9, 101, width=1), 240)
    wide = [run(1000, 10, 10, seed) for seed in range(101)]
    requests = median_low(cost.requests for cost in wide)
    detail = f"{median_low(cost.queries for cost in wide):,} queries"
    targets.at_most("requests to accept, width 256", requests, 14, detail=detail)
    small = median(1000, 10, 10, 101, tester="zhang", width=1)
    large = median(10**6, 10, 10, 3, tester="zhang", width=1)
    targets.at_most("`zhang`'s queries to accept, width 1", small, 1200)
    targets.at_most("the same at a million bits", large / small, 1.5, "×", f"{large:,} queries")
    # With fewer bits than this, parts are so small that many queries are repeats, which are free.
    small, large = (median(n, 10, 10, 1, tester="bshouty", width=1) for n in (10**5, 10**6))
    few = median(1000, 10, 10, 11, tester="bshouty", width=1)
    detail = f"{large:,} against {small:,}; {few:,} at 1,000 bits"
    what = "`bshouty`'s queries at a million bits, against 100,000"
    targets.at_most(what, large / small, 1.05, "×", detail)
    targets.finish()


if __name__ == "__main__":
    main()
