"""Time and peak memory to have a large CSV file ready to sample, beside pandas.read_csv.
Also the peak memory of an audit of a very wide table."""

import tempfile
from pathlib import Path
from statistics import median

import anyio
import numpy as np
import pandas as pd
from harness import Targets, Usage, in_child, usage

from asyncjunta import Table, discover_sync
from asyncjunta_adapters import FunctionOracle

REPEATS = 7


def write_table(path, rows):
    """50 columns: floats, integers with and without gaps, ids, booleans, dates and text."""
    rng = np.random.default_rng(0)
    days = np.datetime64("2000-01-01") + np.arange(9000)
    cities = ["Oslo", "Lima", "Accra", "São Paulo", "Washington, D.C.", "Hanoi"]
    makers = [
        ("score", 5, lambda: rng.normal(size=rows)),
        ("amount", 13, lambda: rng.lognormal(7, 1, rows).round(2)),
        ("count", 14, lambda: rng.integers(0, 1000, rows)),
        (
            "gappy",
            4,
            lambda: pd.arrays.IntegerArray(rng.integers(0, 90, rows), rng.random(rows) < 0.1),
        ),
        ("id", 1, lambda: rng.integers(10**17, 10**18, rows)),
        ("flag", 3, lambda: rng.random(rows) < 0.5),
        ("date", 2, lambda: rng.choice(days.astype(str), rows)),
        ("city", 6, lambda: rng.choice(cities, rows)),
        ("postcode", 1, lambda: np.char.zfill(rng.integers(0, 10**5, rows).astype(str), 5)),
        ("user", 1, lambda: np.char.add("user-", rng.permutation(rows).astype(str))),
    ]
    columns = {f"{name}_{at}": make() for name, times, make in makers for at in range(times)}
    pd.DataFrame(columns).to_csv(path, index=False)


def by_pandas(path):
    pd.read_csv(path)


def by_asyncjunta(path):
    async def first_samples(table):
        rng = np.random.default_rng(0)
        source = await table.open(rng)
        await source.sample(256, rng)

    anyio.run(first_samples, Table.read(path))


def audit_wide_table():
    """400 rows of 50,000 floats, which take 160 MB themselves, and a box that reads 12 of them."""
    frame = pd.DataFrame(np.random.default_rng(0).random((400, 50_000)), copy=False)
    box = FunctionOracle(lambda rows: (rows.iloc[:, :24_000:2000] > 0.5).sum(axis=1))
    report = discover_sync(box, Table(frame), epsilon=0.003, seed=0)
    assert len(report.features) == 12
    assert report.cost.queries > 2000


def compare(rows):
    """The medians for asyncjunta and for pandas, which take turns."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        in_child(write_table, path, rows)
        rounds = [(usage(by_asyncjunta, path), usage(by_pandas, path)) for _ in range(REPEATS)]
    return [Usage(*map(median, zip(*each, strict=True))) for each in zip(*rounds, strict=True)]


def main():
    (tenth, _), (ours, theirs) = compare(100_000), compare(1_000_000)
    targets = Targets()
    detail = f"{ours.seconds:.1f} s and {theirs.seconds:.1f} s"
    targets.at_most("time, against pandas", ours.seconds / theirs.seconds, 3, "×", detail)
    detail = f"{ours.megabytes:,} MB and {theirs.megabytes:,} MB"
    targets.at_most("memory, against pandas", ours.megabytes / theirs.megabytes, 1.5, "×", detail)
    targets.at_most("time, against a tenth of the rows", ours.seconds / tenth.seconds, 12, "×")
    growth = ours.megabytes / tenth.megabytes
    targets.at_most("memory, against a tenth of the rows", growth, 12, "×")
    wide = usage(audit_wide_table).megabytes
    targets.at_most("memory, 50,000 columns and over 2,000 queries", wide, 1000, " MB")
    targets.finish()


if __name__ == "__main__":
    main()
