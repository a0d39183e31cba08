"""Our lists of features beside the peers': how faithful, how long, and at what cost.

    python benchmarks/peers.py [rank | discover] [the start of a model's name ...]

Fidelity is measured apart, on samples that no method has seen.
"""

import sys
import time
from statistics import median_high as median
from typing import NamedTuple

import numpy as np
from harness import header, row
from rivals import PEERS, importances, rows_a_sample
from threadpoolctl import threadpool_limits
from workloads import HELD_OUT, ORDINARY, WORKLOADS

from asyncjunta import Table, discover_sync, rank_sync
from asyncjunta_adapters import FunctionOracle

RANK_SEEDS = range(9)
PEER_SEEDS = range(3)
SLOW_MODELS = ("F",)
"""These get only the peers' seeds, since each run takes some tens of seconds."""
RANK_GOAL = 0.95
RANK_ROUND_TRIPS, RANK_SECONDS = 60, 5
"""For models A to E."""
RELEASED = {
    "A": (14, 5148), "B": (6, 5555), "C": (18, 4854), "D": (37, 6089), "E": (11, 5550),
    "F": (204, 9705), "G": (6, 2069), "H": (11, 5868), "I": (63, 5585), "J": (73, 6080),
    "K": (47, 5746), "L": (19, 5961), "M": (13, 4616),
}  # fmt: skip
"""The length and the queries at commit ed1b3f2, which had no stand-in, with the same seeds."""
LONGEST = {"A": (14, 13), "B": (6, 6), "E": (11, 11)}
MOST_QUERIES = (3000, 2200)
"""Both are from decisions, and then from scores."""

DISCOVER_SEEDS = range(5)
DISCOVER_PEERS = [peer for peer in PEERS if peer != "ProxySPEX"]
"""ProxySPEX fits a model for every 200 rows, which on budgets of millions would take hours."""
DISCOVER_GOAL = 0.99
DISCOVER_ROUND_TRIPS = 20
MOST_ROWS = 2_000_000
MOST_SURROGATE_CELLS = 20_000_000


class Ranking(NamedTuple):
    length: int
    queries: int
    round_trips: int
    seconds: float
    """Of processor time, without the model's."""
    fidelity: float
    order: list


def ranked(workload, scores, seed):
    in_the_model = 0

    def timed(rows):
        nonlocal in_the_model
        start = time.thread_time()
        outputs = workload.predict_proba(rows) if scores else workload.predict(rows)
        in_the_model += time.thread_time() - start
        return outputs

    workload.asked, start = 0, time.process_time()
    report = rank_sync(FunctionOracle(timed), Table(workload.rows), argmax=scores, seed=seed)
    seconds = time.process_time() - start - in_the_model
    report.assert_accepted()
    named = [int(name) for name in report.features]
    order = [int(each.feature) for each in report.ranking]
    cost = workload.asked, report.cost.round_trips, seconds
    return Ranking(len(named), *cost, workload.reproduced(named, 10_000), order)


def targets(model, scores):
    """Pairs of a length and queries, of which one must be met. A held-out model has none."""
    length, queries = RELEASED[model]
    if model in LONGEST:
        return [(LONGEST[model][scores], MOST_QUERIES[scores])]
    if scores:
        return [(int(0.9 * length), queries), (length, int(0.75 * queries))]
    return [(length, queries)]


def certified_row(name, workload, scores, runs):
    """Print what `rank` certified, and return whether that met its targets."""
    model, faithful = name[0], sum(each.fidelity >= RANK_GOAL for each in runs)
    length, queries, trips, seconds, fidelity = map(
        median, zip(*(r[:5] for r in runs), strict=True)
    )
    wanted = targets(model, scores) if name in ORDINARY else []
    good = not wanted or any(length <= n and queries <= q for n, q in wanted)
    prompt, quick = (
        model > "E" or met for met in (trips <= RANK_ROUND_TRIPS, seconds <= RANK_SECONDS)
    )
    row(
        name,
        workload.rows.shape[1],
        "scores" if scores else "decisions",
        "{} in {:,}".format(*RELEASED[model]),
        f"{length} in {queries:,}" + " (MISSED)" * (not good),
        " or ".join(f"{n} in {q:,}" for n, q in wanted) or "held out",
        f"{trips}" + " (MISSED)" * (not prompt),
        f"{seconds:.1f}" + " (MISSED)" * (not quick),
        f"{fidelity:.1%} ({faithful}/{len(runs)})",
    )
    return good and prompt and quick


def best_cut(workload, order):
    """How many of these features reach the goal, by binary search with unlimited queries."""
    short, enough = -1, len(order)
    while enough - short > 1:
        middle = (short + enough) // 2
        if workload.reproduced(order[:middle], 5000) >= RANK_GOAL:
            enough = middle
        else:
            short = middle
    return enough


def order_row(name, workload, scores, runs):
    """Each peer gets as many queries as `rank` took, and spends them all on its order."""
    budget, size, theirs = median(each.queries for each in runs), workload.rows.shape[1], {}
    ours = median([best_cut(workload, runs[seed].order) for seed in PEER_SEEDS])
    for peer in PEERS:
        samples = -(-budget // rows_a_sample(peer, size))
        weights = (importances(workload, peer, samples, seed, scores) for seed in PEER_SEEDS)
        theirs[peer] = median([best_cut(workload, np.argsort(-each)) for each in weights])
    given = "scores" if scores else "decisions"
    row(name, given, budget, ours, *theirs.values(), outcome(ours, theirs))


def rank_tables(models):
    """Print the tables about `rank`, and return the models that missed a target."""
    print("\n`rank`: features certified, in so many queries\n")
    columns = "from", "without a stand-in", "now", "target", "round trips", "seconds", "fidelity"
    header("model", "features", *columns)
    missed, held_out = [], []
    for name, make in models.items():
        workload = make()
        for scores in (False, True) if workload.chances else (False,):
            seeds = PEER_SEEDS if name.startswith(SLOW_MODELS) else RANK_SEEDS
            runs = [ranked(workload, scores, seed) for seed in seeds]
            if not certified_row(name, workload, scores, runs):
                missed.append(name)
            if name in HELD_OUT:
                held_out.append((name, workload, scores, runs))
    print("\nOrders: features that reproduce 95% of decisions, cut with unlimited queries\n")
    header("model", "from", "queries", "ours", *PEERS, "outcome")
    for each in held_out:
        order_row(*each)
    return missed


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
    peers = {peer: peer_discovers(workload, peer) for peer in DISCOVER_PEERS}
    finished = {peer: figures for peer, figures in peers.items() if figures[1] is not None}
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
    row(*cells)
    return trips <= DISCOVER_ROUND_TRIPS and min(narrow_ok, wide_ok) >= 4


def discover_table(names):
    """Print the table about `discover`, and return the models that missed a target."""
    print("\n`discover`: features named to reproduce 99% of decisions, in so many queries\n")
    ours = "ours, width 1", "ours, default"
    header("model", "features", *ours, *DISCOVER_PEERS, "queries", "length")
    return [name for name in names if not discover_row(name)]


def main(words):
    starts = tuple(word for word in words if word not in ("rank", "discover")) or ("",)
    models = {name: make for name, make in (HELD_OUT | ORDINARY).items() if name.startswith(starts)}
    sparse, missed = [name for name in WORKLOADS if name.startswith(starts)], []
    with threadpool_limits(1):
        if models and "discover" not in words:
            missed += rank_tables(models)
        if sparse and "rank" not in words:
            missed += discover_table(sparse)
    if missed:
        sys.exit(f"Missed a target on: {'; '.join(dict.fromkeys(missed))}.")


if __name__ == "__main__":
    main(sys.argv[1:])
