"""Runs a second of a program, beside xargs, and the cost of finding a file's signature."""

import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
from harness import Targets, timed, usage

from asyncjunta import Bytes, check_sync
from asyncjunta_adapters import CommandOracle

EXAMPLES = Path(__file__).parents[1] / "examples"
sys.path.insert(0, str(EXAMPLES))

from file_signature import FILE, database, signature  # noqa: E402

SAMPLE = database(64)
COMMANDS = [
    (["cksum"], 0.002),
    (FILE[:-1], 0.003),
    (["gcc", "-O2", "-S", "-o", "-", str(EXAMPLES / "gcc" / "sum.c"), "-D"], 0.02),
]
"""Each takes a path last, which gcc only defines as a macro. ε sets how many runs are made."""


def rates(command, epsilon, folder):
    """Our runs a second, and those of xargs on as many files of the same kind, already written."""
    oracle = CommandOracle([*command, "{}"], output="status")
    report = check_sync(oracle, Bytes(SAMPLE), k=0, epsilon=epsilon)
    runs, rng = report.cost.queries, np.random.default_rng(0)
    names = [f"input{number}" for number in range(runs)]
    for name in names:
        Path(folder, name).write_bytes(rng.bytes(len(SAMPLE)))
    xargs = ["xargs", "-n1", f"-P{oracle.concurrency}", *command]
    options = {"input": "\n".join(names).encode(), "stdout": subprocess.DEVNULL, "cwd": folder}
    return runs / report.seconds, runs / timed(subprocess.run, xargs, check=True, **options)


def main():
    targets = Targets()
    small, large = (signature(kibibytes).cost.queries for kibibytes in (64, 1024))
    targets.at_most("runs of `file` to name a 64 KiB database's signature", small, 800)
    targets.at_most("the same at 1 MiB", large / small, 1.3, "×", f"{large} runs")
    targets.at_most("memory at 1 MiB", usage(signature, 1024).megabytes, 500, " MB")
    for command, epsilon in COMMANDS:
        with tempfile.TemporaryDirectory() as folder:
            runs = [rates(command, epsilon, folder) for _ in range(5)]
        ours, theirs = map(median, zip(*runs, strict=True))
        what = f"runs a second of `{command[0]}`, against `xargs -P`"
        targets.at_least(what, ours / theirs, 0.8, "×", f"{ours:,.0f} and {theirs:,.0f}")
    targets.finish()


if __name__ == "__main__":
    main()
