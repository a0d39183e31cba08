"""Runs a second of a program, beside xargs, and the cost of finding a file's signature."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
from harness import Targets, timed, usage

from asyncjunta import Bytes, check_sync
from asyncjunta_adapters import CommandOracle

sys.path.insert(0, str(Path(__file__).parents[1] / "examples"))

from file_signature import FILE, database, signature


def rates(command, sample, epsilon, folder):
    """Our runs a second, and those of xargs on as many files of the same kinds, already written."""
    oracle = CommandOracle(command, output="status")
    report = check_sync(oracle, Bytes(sample), k=0, epsilon=epsilon, width=64)
    runs, rng = report.cost.queries, np.random.default_rng(0)
    paths = [Path(folder, str(number)) for number in range(runs)]
    for path in paths:
        path.write_bytes(rng.bytes(len(sample)))
    xargs = ["xargs", "-0", "-n1", f"-P{oracle.concurrency}", *command[:-1]]
    names = b"\0".join(map(os.fsencode, paths))
    seconds = timed(subprocess.run, xargs, input=names, stdout=subprocess.DEVNULL, check=True)
    return runs / report.seconds, runs / seconds


def main():
    targets = Targets()
    small, large = (signature(kibibytes).cost.queries for kibibytes in (64, 1024))
    targets.at_most("runs of `file` to name a 64 KiB database's signature", small, 800)
    targets.at_most("the same at 1 MiB", large / small, 1.3, "×", f"{large} runs")
    targets.at_most("memory at 1 MiB", usage(signature, 1024).megabytes, 500, " MB")
    for command in FILE, ["cksum", "{}"]:
        with tempfile.TemporaryDirectory() as folder:
            runs = [rates(command, database(64), 0.003, folder) for _ in range(5)]
        ours, theirs = map(median, zip(*runs, strict=True))
        what = f"runs a second of `{command[0]}`, against `xargs -P`"
        targets.at_least(what, ours / theirs, 0.8, "×", f"{ours:,.0f} and {theirs:,.0f}")
    targets.finish()


if __name__ == "__main__":
    main()
