"""Invocations a second beside a plain Python loop and xargs, and the cost of finding the bytes that
matter in a file."""

import gzip
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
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
    (["cksum"], 0.002),
    (FILE[:-1], 0.003),
    (["gcc", "-O2", "-S", "-o", "-", str(EXAMPLES / "gcc" / "sum.c"), "-D"], 0.03),
]
"""Each takes a path last, which gcc only defines as a macro. Then comes ε, which sets how many
invocations are made."""
WORKERS = 2
REPEATS = 5


def plain_loop(command, inputs, folder):
    """Threads that write each input and call `subprocess.run`, and do nothing else."""

    def work(number):
        path = Path(folder, f"thread{number}")
        for data in inputs[number::WORKERS]:
            path.write_bytes(data)
            subprocess.run([*command, path.name], cwd=folder, stdout=subprocess.DEVNULL, check=True)

    with ThreadPoolExecutor(WORKERS) as threads:
        list(threads.map(work, range(WORKERS)))


def rates(command, epsilon, folder):
    """Invocations a second: ours, the plain loop's on as many inputs, and those of xargs on files
    that are already written."""
    oracle = CommandOracle([*command, "{}"], output="status")
    report = check_sync(oracle, Bytes(SAMPLE), k=0, epsilon=epsilon, concurrency=WORKERS)
    count, rng = report.cost.queries, np.random.default_rng(0)
    inputs = {f"input{number}": rng.bytes(len(SAMPLE)) for number in range(count)}
    plain = timed(plain_loop, command, list(inputs.values()), folder)
    for name, data in inputs.items():
        Path(folder, name).write_bytes(data)
    xargs = ["xargs", "-n1", f"-P{WORKERS}", *command]
    options = {"input": "\n".join(inputs).encode(), "stdout": subprocess.DEVNULL, "cwd": folder}
    seconds = report.seconds, plain, timed(subprocess.run, xargs, check=True, **options)
    return [count / each for each in seconds]


def speed(targets):
    for command, epsilon in COMMANDS:
        with tempfile.TemporaryDirectory() as folder:
            measured = [rates(command, epsilon, folder) for _ in range(REPEATS)]
        ours, plain, xargs = map(median, zip(*measured, strict=True))
        what = f"invocations a second of `{command[0]}`, against a plain loop of two threads"
        detail = f"{ours:,.0f} and {plain:,.0f}; `xargs -P{WORKERS}` makes {xargs:,.0f}"
        targets.at_least(what, ours / plain, 0.8, "×", detail)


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
    speed(targets)
    targets.finish()


if __name__ == "__main__":
    main()
