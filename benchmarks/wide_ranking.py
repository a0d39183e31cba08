"""The memory and time that `rank` takes on a table of 50,000 columns."""

import numpy as np
from harness import Targets, usage

from asyncjunta import Table, rank_sync
from asyncjunta_adapters import FunctionOracle

ROWS, COLUMNS, USED = 300, 50_000, 40


def rank_a_wide_table():
    """A linear rule on 40 of the columns, whose weights fall by a fifth from each to the next."""
    rng = np.random.default_rng(0)
    rows, used = rng.normal(size=(ROWS, COLUMNS)), rng.choice(COLUMNS, USED, replace=False)
    weights = 0.8 ** np.arange(USED)
    box = FunctionOracle(lambda batch: np.asarray(batch)[:, used] @ weights > 0)
    report = rank_sync(box, Table(rows), seed=0)
    report.assert_accepted()
    assert set(map(str, used[:5])) <= set(report.features) <= set(map(str, used))


if __name__ == "__main__":
    targets = Targets()
    seconds, megabytes = usage(rank_a_wide_table)
    what = f"`rank` on {ROWS} rows of {COLUMNS:,} floats: peak memory"
    targets.at_most(what, megabytes, 1000, " MB", f"{seconds:.0f} s")
    targets.finish()
