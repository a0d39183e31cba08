"""Our lists of features beside the peers': how faithful, how long, and at what cost.

    python benchmarks/peers.py [rank | discover] [the start of a model's name ...]

All methods see decisions only. Fidelity is measured apart, on samples that no method has seen.
"""

import multiprocessing
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from statistics import median_high as median

import numpy as np
from harness import header, row
from rivals import PEERS, importances, rows_a_sample
from workloads import ORDINARY, WORKLOADS

from asyncjunta import Table, discover_sync, rank_sync
from asyncjunta_adapters import FunctionOracle

RANK_SEEDS = range(9)
PEER_SEEDS = range(5)
RANK_GOAL = 0.95
RANK_TARGETS = {"A": 14, "B": 6, "C": 18, "D": 36, "E": 11, "F": 220, "G": 6}
"""The longest list that `rank` may certify."""
RANK_ROUND_TRIPS = 60

DISCOVER_SEEDS = range(5)
DISCOVER_GOAL = 0.99
DISCOVER_ROUND_TRIPS = 20
MOST_ROWS = 2_000_000
MOST_SURROGATE_CELLS = 20_000_000
GAINS = {"tree, breast cancer": 3, "tree, digits": 2, "tree, NCI60": 150}
"""How many times fewer rows than the best peer width 1 must take. Elsewhere, just fewer."""


def best_cut(workload, order):
    """How many of these features reach the goal, by binary search with unlimited queries."""
    short, enough = -1, len(order)
    while enough - short > 1:
        middle = (short + enough) // 2
        if workload.reproduced(order[:middle]) >= RANK_GOAL:
            enough = middle
        else:
            short = middle
    return enough


def ranked(workload, width):
    """For each seed: the length certified, queries, round trips, fidelity, and the order."""
    table, runs = Table(workload.rows), []
    for seed in RANK_SEEDS:
        workload.asked = 0
        report = rank_sync(FunctionOracle(workload.predict), table, width=width, seed=seed)
        report.assert_accepted()
        named = [int(name) for name in report.features]
        order = [int(each.feature) for each in report.ranking]
        figures = len(named), workload.asked, report.cost.round_trips, workload.reproduced(named)
        runs.append((*figures, order))
    return zip(*runs, strict=True)


def rank_rows(name):
    """A row of each table about `rank`, and whether the targets were met."""
    workload, model = ORDINARY[name](), name[0]
    size, budget = workload.rows.shape[1], 12_000 if model == "F" else 6_000
    target, met, cells = RANK_TARGETS[model], True, []
    for width in (1, None):
        lengths, queries, trips, fidelities, orders = ranked(workload, width)
        good = median(lengths) <= target and median(queries) <= budget
        good &= width == 1 or model > "E" or median(trips) <= RANK_ROUND_TRIPS
        met &= good
        cells.append(f"{median(lengths)} in {median(queries):,}{'' if good else ' (MISSED)'}")
    faithful = sum(each >= RANK_GOAL for each in fidelities)
    certified = [name, size, f"{target} in {budget:,}", *cells, median(trips)]
    certified.append(f"{median(fidelities):.1%} ({faithful}/{len(fidelities)})")

    ours, theirs = median([best_cut(workload, orders[seed]) for seed in PEER_SEEDS]), {}
    for peer in PEERS:
        samples = budget // rows_a_sample(peer, size)
        scores = (importances(workload, peer, samples, seed) for seed in PEER_SEEDS)
        theirs[peer] = median([best_cut(workload, np.argsort(-each)) for each in scores])
    return certified, [name, budget, ours, *theirs.values(), outcome(ours, theirs)], met


def outcome(ours, theirs):
    """How our figure compares with the lowest of the peers'."""
    best = min(theirs.values())
    if ours < best:
        return "win"
    leaders = ", ".join(peer for peer, figure in theirs.items() if figure == best)
    return f"tie with {leaders}" if ours == best else f"loss to {leaders}"


def peer_discovers(workload, peer):
    """The rows and the features named, at the fewest samples on a doubling grid with which 4 of 5
    seeds succeed. A peer names every feature to which it gives any importance."""
    samples, size = 2, workload.rows.shape[1]
    most = min(MOST_ROWS // 20, MOST_SURROGATE_CELLS // size) if peer == "surrogate" else MOST_ROWS
    while samples * rows_a_sample(peer, size) <= most:
        costs, lengths, failures = [], [], 0
        for seed in DISCOVER_SEEDS:
            named = np.flatnonzero(importances(workload, peer, samples, seed) > 1e-12)
            costs.append(workload.asked)
            lengths.append(len(named))
            failures += workload.reproduced(named) < DISCOVER_GOAL
            if failures > 1:
                break
        else:
            return median(costs), median(lengths)
        samples *= 2
    return most, None


def we_discover(workload, width):
    """The median rows, features named and round trips, and how many seeds succeeded."""
    table, runs, successes = Table(workload.rows), [], 0
    for seed in DISCOVER_SEEDS:
        workload.asked = 0
        oracle = FunctionOracle(workload.predict)
        report = discover_sync(oracle, table, epsilon=0.01, delta=0.05, width=width, seed=seed)
        runs.append((workload.asked, len(report.features), report.cost.round_trips))
        successes += workload.reproduced([int(name) for name in report.features]) >= DISCOVER_GOAL
    return *map(median, zip(*runs, strict=True)), successes


def discover_row(name):
    workload = WORKLOADS[name]()
    narrow, narrow_named, _, narrow_ok = we_discover(workload, 1)
    wide, named, trips, wide_ok = we_discover(workload, None)
    peers = {peer: peer_discovers(workload, peer) for peer in PEERS}
    finished = {peer: figures for peer, figures in peers.items() if figures[1] is not None}
    # Naming every feature is faithful at no cost, so a list twice as long as ours does not count.
    costs = {peer: rows for peer, (rows, length) in finished.items() if length < 2 * named}
    best = min(costs.values(), default=MOST_ROWS)
    cells = [
        name,
        workload.rows.shape[1],
        f"{narrow_named} in {narrow:,} ({narrow_ok}/5)",
        f"{named} in {wide:,}, {trips} trips ({wide_ok}/5)",
        *(
            f"{n} in {rows:,}" if p in finished else f"over {rows:,}"
            for p, (rows, n) in peers.items()
        ),
        outcome(wide, {peer: rows for peer, (rows, _) in finished.items()} or {"": MOST_ROWS}),
        outcome(named, {peer: n for peer, (_, n) in finished.items()} or {"": MOST_ROWS}),
    ]
    cheap = best > narrow * GAINS.get(name, 1) and best > wide
    return cells, cheap and trips <= DISCOVER_ROUND_TRIPS and min(narrow_ok, wide_ok) >= 4


def table(title, names, rows):
    if rows:
        print(f"\n{title}\n")
        header(*names)
        for cells in rows:
            row(*cells)


def main(words):
    starts = tuple(word for word in words if word not in ("rank", "discover")) or ("",)
    ordinary = [] if "discover" in words else [n for n in ORDINARY if n.startswith(starts)]
    sparse = [] if "rank" in words else [n for n in WORKLOADS if n.startswith(starts)]
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        discovering, ranking = pool.map(discover_row, sparse), pool.map(rank_rows, ordinary)
        discovered, ranks = list(discovering), list(ranking)
    table(
        "`rank`: features certified, in so many queries",
        ["model", "features", "target", "width 1", "default width", "round trips", "fidelity"],
        [certified for certified, _, _ in ranks],
    )
    table(
        "Orders: features that reproduce 95% of decisions, cut with unlimited queries",
        ["model", "peers' queries", "ours", *PEERS, "outcome"],
        [compared for _, compared, _ in ranks],
    )
    table(
        "`discover`: features named to reproduce 99% of decisions, in so many queries",
        ["model", "features", "ours, width 1", "ours, default", *PEERS, "queries", "length"],
        [cells for cells, _ in discovered],
    )
    results = zip(ordinary + sparse, ranks + discovered, strict=True)
    if missed := [name for name, (*_, met) in results if not met]:
        sys.exit(f"Missed a target on: {'; '.join(missed)}.")


if __name__ == "__main__":
    main(sys.argv[1:])
