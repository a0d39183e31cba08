"""Rows at the model to name features that reproduce 99% of decisions: ours and the peers'.

All methods see decisions only. A peer names every feature to which it gives any importance, and
gets the smallest number of samples, on a doubling grid, with which 4 of 5 seeds succeed.
"""

import statistics
import sys

import numpy as np
import sage
import shap
from harness import header, row
from sklearn.base import BaseEstimator
from sklearn.inspection import permutation_importance
from workloads import WORKLOADS

from asyncjunta import Table, discover_sync
from asyncjunta_adapters import FunctionOracle

SEEDS = range(5)
GOAL = 0.99
MOST_ROWS = 2_000_000
MOST_ROUND_TRIPS = 20
GAINS = {"tree, breast cancer": 3, "tree, digits": 2, "tree, NCI60": 150}
"""How many times fewer rows than the best peer width 1 must take. Elsewhere, just fewer."""


class Fitted(BaseEstimator):
    def fit(self):
        return self


def permutation(workload, rows, donors, seed):
    labels = workload.predict(rows)
    return permutation_importance(
        Fitted(),
        rows,
        labels,
        scoring=lambda _, x, y: np.mean(workload.predict(x) == y),
        n_repeats=1,
        random_state=seed,
    ).importances_mean


def shap_permutation(workload, rows, donors, seed):
    """Its cheapest setting: one permutation for each row, against a background of one row."""
    total = np.zeros(rows.shape[1])
    for number, (x, donor) in enumerate(zip(rows, donors, strict=True)):
        explainer = shap.PermutationExplainer(
            lambda batch: workload.predict(batch).astype(float),
            shap.maskers.Independent(donor[None].astype(float)),
            seed=seed * len(rows) + number,
        )
        values = explainer(x[None].astype(float), max_evals=2 * len(x) + 1, silent=True).values
        total += np.abs(values[0])
    return total


def sage_permutation(workload, rows, donors, seed):
    """Likewise one background row for each permutation, where its own imputer would use many."""

    class Imputer:
        num_groups = rows.shape[1]

        def __call__(self, x, known):
            return workload.predict(np.where(known, x, donors[: len(x)])).astype(float)[:, None]

    estimator = sage.PermutationEstimator(Imputer(), "mse", random_state=seed)
    labels = workload.predict(rows).astype(float)
    size = len(rows)
    result = estimator(
        rows, labels, batch_size=size, n_permutations=size, detect_convergence=False, bar=False
    )
    return np.abs(result.values) + np.nan_to_num(result.std)


PEERS = {"permutation": permutation, "SHAP": shap_permutation, "SAGE": sage_permutation}


def peer_rows(workload, peer):
    samples = 2
    while samples * workload.rows.shape[1] <= MOST_ROWS:
        costs, failures = [], 0
        for seed in SEEDS:
            rng, size = np.random.default_rng(seed), len(workload.rows)
            # Whole passes over the table, so that no row is repeated before it must be.
            rows, donors = (workload.rows[np.resize(rng.permutation(size), samples)] for _ in "xw")
            workload.asked = 0
            named = np.flatnonzero(np.abs(peer(workload, rows, donors, seed)) > 1e-12)
            costs.append(workload.asked)
            failures += workload.reproduced(named) < GOAL
            if failures > 1:
                break
        else:
            return round(statistics.median(costs))
        samples *= 2
    return None


def ours(workload, width, seeds=SEEDS):
    """Median rows, median round trips, and how many seeds succeeded."""
    table, costs, trips, successes = Table(workload.rows), [], [], 0
    for seed in seeds:
        workload.asked = 0
        oracle = FunctionOracle(workload.predict)
        report = discover_sync(oracle, table, epsilon=0.01, delta=0.05, width=width, seed=seed)
        costs.append(workload.asked)
        trips.append(report.cost.round_trips)
        successes += workload.reproduced([int(name) for name in report.features]) >= GOAL
    return round(statistics.median(costs)), round(statistics.median(trips)), successes


def main(names):
    header("workload", "features", "ours, width 1", "ours, default", *PEERS, "gain")
    missed = []
    for name in names:
        workload = WORKLOADS[name]()
        narrow, _, narrow_ok = ours(workload, 1)
        wide, trips, wide_ok = ours(workload, None)
        peers = [peer_rows(workload, peer) for peer in PEERS.values()]
        best = min(filter(None, peers), default=MOST_ROWS)
        row(
            name,
            f"{workload.rows.shape[1]:,}",
            f"{narrow:,} ({narrow_ok}/5)",
            f"{wide:,} in {trips} ({wide_ok}/5)",
            *(f"{rows:,}" if rows else f"over {MOST_ROWS:,}" for rows in peers),
            f"{best / narrow:.1f}×, {best / wide:.1f}×",
        )
        cheap = best > narrow * GAINS.get(name, 1) and best > wide
        if not (cheap and trips <= MOST_ROUND_TRIPS and min(narrow_ok, wide_ok) >= 4):
            missed.append(name)
    if missed:
        sys.exit(f"Missed a target on: {'; '.join(missed)}.")


if __name__ == "__main__":
    main(sys.argv[1:] or WORKLOADS)
