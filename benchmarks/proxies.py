"""Time to look for a forbidden column's proxies in a million rows by 50, and what it finds."""

import time

import numpy as np
import pandas as pd
from harness import Targets

from asyncjunta import Table, check_sync
from asyncjunta.runs import associations
from asyncjunta_adapters import FunctionOracle

BOX = FunctionOracle(lambda rows: rows["amount 0"] > 1000)
SEEDS = 100


def independent_columns(rows, groups, rng):
    """`race`, and five columns for each of the groups, none of which says anything about it."""
    columns = {"race": rng.choice(["a", "b", "c"], rows, p=[0.7, 0.2, 0.1])}
    postcodes = np.array([f"{n:05}" for n in range(400)], object)
    for at in range(groups):
        columns[f"amount {at}"] = rng.lognormal(7, 1, rows).round(2)
        columns[f"score {at}"] = rng.normal(size=rows)
        columns[f"count {at}"] = rng.integers(90, size=rows)
        columns[f"flag {at}"] = rng.random(rows) < 0.1
        columns[f"postcode {at}"] = rng.choice(postcodes, rows)
    return pd.DataFrame(columns)


def timed_proxies(table):
    """The proxies of a passed `forbid`, and the seconds that the run spent on measuring them."""
    measure, seconds = associations.of_forbidden, []

    def timed(*arguments):
        start = time.perf_counter()
        found = measure(*arguments)
        seconds.append(time.perf_counter() - start)
        return found

    associations.of_forbidden = timed
    report = check_sync(BOX, table, forbid="race", seed=0)
    associations.of_forbidden = measure
    return report.associations[0].proxies, sum(seconds)


def main():
    rng = np.random.default_rng(0)
    rows = independent_columns(1_000_000, 10, rng).drop(columns="postcode 9")
    rows["score 3"] += rows["race"] == "b"
    proxies, seconds = timed_proxies(Table(rows))
    targets = Targets()
    targets.at_most("proxies in a million rows by 50", seconds, 2, " s")
    first = int(next(iter(proxies), None) == "score 3")
    targets.at_least("the planted proxy is named first there", first, 1)
    reports = (
        check_sync(BOX, independent_columns(1000, 4, rng), forbid="race", epsilon=0.2, seed=seed)
        for seed in range(SEEDS)
    )
    silent = sum(not report.associations[0].proxies for report in reports)
    targets.at_least(f"tables of independent columns with none named, of {SEEDS}", silent, 95)
    targets.finish()


if __name__ == "__main__":
    main()
