"""Queries to accept a parity of k of n uniform bits, against k. Draws docs/scaling.png."""

from pathlib import Path

import numpy as np
from harness import header, row
from matplotlib.figure import Figure
from parity import DELTA, EPSILON, median

from asyncjunta.testers.blocks import expected_queries

N = 10_000
KS = [1, 2, 4, 8, 16, 32, 64]
FITTED = [4, 8, 16, 32]
"""Below these, the cost of the last clean search hides the growth."""
PICTURE = Path(__file__).parents[1] / "docs" / "scaling.png"


def computed(tester, n, constants):
    settings = {"n": n, "epsilon": EPSILON, "delta": DELTA, "constants": constants}
    return {k: expected_queries(tester, k=k, **settings) for k in KS}


def measured(tester, ks, seeds):
    return {k: median(N, k, k, seeds, tester=tester, width=1) for k in ks}


def main():
    figure = Figure(figsize=(7.5, 5.3), layout="constrained")
    axes = figure.subplots()
    header("k", *KS, "exponent")

    def show(name, costs, style, fitted=True):
        cells = [costs.get(k, "") for k in KS]
        (points,) = axes.loglog(list(costs), list(costs.values()), style, label=name)
        if not fitted:
            row(name, *cells, "")
            return
        slope, offset = np.polyfit(np.log(FITTED), np.log([costs[k] for k in FITTED]), 1)
        row(name, *cells, f"{slope:.2f}")
        points.set_label(f"{name}: $k^{{{slope:.2f}}}$")
        axes.loglog(FITTED, np.exp(offset) * np.power(FITTED, slope), color=points.get_color())

    show("zhang, printed (computed)", computed("zhang", N, "paper"), "x:")
    show("liu", measured("liu", KS[:-1], seeds=1), "s:")
    show("bshouty, large n (computed)", computed("bshouty", 10**9, "tuned"), "+:")
    show("bshouty", measured("bshouty", KS, seeds=3), "D:", fitted=False)
    show("zhang", measured("zhang", KS, seeds=5), "o:")
    show("bisect", measured("bisect", KS, seeds=5), "^:")

    axes.set_title(f"Accepting a parity of k of {N:,} bits (ε = {EPSILON}, δ = {DELTA}, width 1)")
    axes.set(xlabel="k", ylabel="queries")
    axes.set_xticks(KS, map(str, KS))
    axes.minorticks_off()
    axes.grid(alpha=0.3)
    figure.legend(loc="outside lower center", ncols=3, frameon=False, title="Solid lines are fits")
    figure.savefig(PICTURE, dpi=120)


if __name__ == "__main__":
    main()
