"""Invocations a second beside xargs, and the cost of finding the bytes that matter in a file."""

import gzip
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
from harness import Targets, timed, usage

from asyncjunta import Bytes, check_sync, discover_sync
from asyncjunta_adapters import CommandOracle

EXAMPLES = Path(__file__).parents[1] / "examples"
sys.path.insert(0, str(EXAMPLES))

from file_signature import FILE, database, signature  # noqa: E402

SAMPLE = database(64)
COMMANDS = [
    (["cksum"], 0.002, 0.7),
    (FILE[:-1], 0.003, 0.8),
    (["gcc", "-O2", "-S", "-o", "-", str(EXAMPLES / "gcc" / "sum.c"), "-D"], 0.02, 0.8),
]
"""Each takes a path last, which gcc only defines as a macro. Then come ε, which sets how many
invocations are made, and the target."""


def rates(command, epsilon, folder):
    """Our invocations a second, and those of xargs on as many such files, already written."""
    oracle = CommandOracle([*command, "{}"], output="status")
    report = check_sync(oracle, Bytes(SAMPLE), k=0, epsilon=epsilon)
    count, rng = report.cost.queries, np.random.default_rng(0)
    names = [f"input{number}" for number in range(count)]
    for name in names:
        Path(folder, name).write_bytes(rng.bytes(len(SAMPLE)))
    xargs = ["xargs", "-n1", f"-P{oracle.concurrency}", *command]
    options = {"input": "\n".join(names).encode(), "stdout": subprocess.DEVNULL, "cwd": folder}
    return count / report.seconds, count / timed(subprocess.run, xargs, check=True, **options)


def checksummed(targets):
    archive = gzip.compress("".join(f"{n}\n" for n in range(1, 301)).encode(), 6, mtime=0)
    oracle = CommandOracle(["gzip", "-t", "{}"], output="status")
    queries = discover_sync(oracle, Bytes(archive), seed=1).cost.queries
    what = "invocations of `gzip -t` for each byte, to name those that it checks"
    targets.at_most(what, queries / len(archive), 3, "", f"{queries:,} for {len(archive)} bytes")


def main():
    targets = Targets()
    small, large = (signature(kibibytes).cost.queries for kibibytes in (64, 1024))
    targets.at_most("invocations of `file` to name a 64 KiB database's signature", small, 400)
    targets.at_most("the same at 1 MiB", large / small, 1.3, "×", f"{large} invocations")
    targets.at_most("memory at 1 MiB", usage(signature, 1024).megabytes, 500, " MB")
    checksummed(targets)
    for command, epsilon, target in COMMANDS:
        with tempfile.TemporaryDirectory() as folder:
            measured = [rates(command, epsilon, folder) for _ in range(5)]
        ours, theirs = map(median, zip(*measured, strict=True))
        what = f"invocations a second of `{command[0]}`, against `xargs -P`"
        targets.at_least(what, ours / theirs, target, "×", f"{ours:,.0f} and {theirs:,.0f}")
    targets.finish()


if __name__ == "__main__":
    main()
