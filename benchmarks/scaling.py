"""The queries that each tester takes to accept a parity of k of n uniform bits.

    python benchmarks/scaling.py

Prints Markdown tables against n and against k, and draws docs/scaling.png. Queries are counted
through `check`, so they include its probe and confirmations and leave out cache hits.
"""

import asyncio
from pathlib import Path
from statistics import median_low
from typing import Literal, TypeAlias

import numpy as np
from matplotlib.figure import Figure

from asyncjunta import Bits, check
from asyncjunta.spaces import Inputs
from asyncjunta.testers.blocks import expected_queries
from asyncjunta_adapters import FunctionOracle

Tester: TypeAlias = Literal["bisect", "zhang", "liu"]

EPSILON, DELTA = 0.1, 0.05
N = 10_000
KS: dict[Tester, list[int]] = {
    "liu": [1, 2, 4, 8, 16, 32],
    "zhang": [1, 2, 4, 8, 16, 32, 64],
    "bisect": [1, 2, 4, 8, 16, 32, 64],
}
FITTED = [4, 8, 16, 32]
"""Below these, the cost of the last clean search hides the growth."""
PICTURE = Path(__file__).parents[1] / "docs" / "scaling.png"


async def queries(tester: Tester, n: int, k: int, width: int, seed: int) -> int:
    bits = np.random.default_rng([n, k, seed]).choice(n, k, replace=False)

    async def parity(x: Inputs) -> Inputs:
        return np.asarray(x[:, bits].sum(axis=1) % 2)

    report = await check(
        FunctionOracle(parity),
        Bits(n),
        k,
        tester=tester,
        epsilon=EPSILON,
        delta=DELTA,
        width=width,
        seed=seed,
    )
    if report.verdict != "accept":
        raise SystemExit(f"{tester} did not accept a {k}-junta: {report.reason}")
    return report.cost.queries


def median(tester: Tester, n: int, k: int, width: int = 1, seeds: int = 5) -> int:
    return median_low(asyncio.run(queries(tester, n, k, width, seed)) for seed in range(seeds))


def printed(n: int, k: int) -> int:
    return expected_queries("zhang", n=n, k=k, epsilon=EPSILON, delta=DELTA, constants="paper")


def row(*cells: object) -> None:
    shown = (f"{cell:,}" if isinstance(cell, int) else str(cell) for cell in cells)
    print("|", " | ".join(shown), "|", flush=True)


def against_n() -> None:
    row("k", "n", "`bisect`", "`zhang`", "`bisect`, width 256", "`zhang`, width 256", "printed")
    row(*["---"] * 7)
    testers: list[Tester] = ["bisect", "zhang"]
    for k, n in (5, 100), (10, 1_000), (10, 1_000_000):
        costs = [median(tester, n, k, width, seeds=3) for width in (1, 256) for tester in testers]
        row(k, n, *costs, printed(n, k))


def against_k() -> None:
    figure = Figure(figsize=(7.5, 5), layout="constrained")
    axes = figure.subplots()
    ks = KS["zhang"]
    row("k", *ks, "exponent")
    row(*["---"] * (len(ks) + 2))

    def show(name: str, costs: dict[int, int], style: str) -> None:
        slope, offset = np.polyfit(np.log(FITTED), np.log([costs[k] for k in FITTED]), 1)
        row(name, *(costs.get(k, "") for k in ks), f"{slope:.2f}")
        label = f"{name}: $k^{{{slope:.2f}}}$"
        (points,) = axes.loglog(list(costs), list(costs.values()), style, label=label)
        axes.loglog(FITTED, np.exp(offset) * np.power(FITTED, slope), color=points.get_color())

    show("zhang, printed (computed)", {k: printed(N, k) for k in ks}, "x:")
    for (tester, sizes), style in zip(KS.items(), ["s:", "o:", "^:"], strict=True):
        seeds = 1 if tester == "liu" else 5
        show(tester, {k: median(tester, N, k, seeds=seeds) for k in sizes}, style)

    axes.set_title(f"Accepting a parity of k of {N:,} bits (ε = {EPSILON}, δ = {DELTA}, width 1)")
    axes.set(xlabel="k", ylabel="queries")
    axes.set_xticks(ks, map(str, ks))
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=4, frameon=False, title="Solid lines are fits")
    figure.savefig(PICTURE, dpi=120)


if __name__ == "__main__":
    against_n()
    print()
    against_k()
