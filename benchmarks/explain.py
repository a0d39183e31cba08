"""Runs of the box that `explain` needs beside picire, one at a time and confirmations included."""

import random
import subprocess
import sys
from functools import cache
from pathlib import Path
from statistics import median

import picire
from harness import header, row

from asyncjunta import Bytes, Flags, Lines, explain_sync
from asyncjunta_adapters import FunctionOracle

PLACEMENTS = 15
BASHRC = Path("/etc/skel/.bashrc")
ECHO = "echo setting up\n"


class Job:
    """`box` takes the list of the parts that are kept, and `culprits` are the right positions."""

    def __init__(self, parts, culprits, box, given, as_parts, against=None):
        self.parts, self.culprits, self.box = parts, sorted(culprits), box
        self.given, self.as_parts, self.against = given, as_parts, against

    def ours(self):
        runs = []

        def box(value):
            runs.append(None)
            return self.box(self.as_parts(value))

        against = self.against and Lines(self.against)
        oracle = FunctionOracle(box, batched=False)
        report = explain_sync(oracle, self.given, against=against, width=1)
        exact = [*map(self.position, report.features)] == self.culprits
        repeats = sum(report.cost.by_purpose[each] for each in ("probe", "confirmation"))
        return exact, len(runs), repeats

    def position(self, name):
        if isinstance(self.given, Flags):
            return self.parts.index(name)
        return int(name) - isinstance(self.given, Lines)

    def picire(self):
        """Its defaults, and a cache for all of the run. Against a second file, it reduces the set
        of differences. Its assertions, which repeat an input, are not counted."""
        wanted, runs = self.box(self.parts), set()

        def test(kept, _):
            runs.add(tuple(kept))
            parts = [self.parts[at] for at in kept]
            if self.against:
                parts = list(self.against)
                for at in kept:
                    parts[at] = self.parts[at]
            return picire.Outcome.FAIL if self.box(parts) == wanted else picire.Outcome.PASS

        reducer = picire.DD(test, cache=picire.outcome_cache.ConfigCache())
        return reducer(list(range(len(self.parts)))) == self.culprits, len(runs)


def of_lines(lines, culprits, box, against=None):
    return Job(lines, culprits, box, Lines(lines), lambda text: text.splitlines(True), against)


def one_flag(rng):
    flags, at = [f"--flag-{number}" for number in range(256)], rng.randrange(256)
    return Job(
        flags, [at], lambda on: flags[at] in on, Flags(flags), lambda on: [*filter(on.get, on)]
    )


def two_lines(rng, against=False):
    bad, good = ([f"option{number}={value}\n" for number in range(302)] for value in ("on", "off"))
    culprits = rng.sample(range(302), 2)
    return of_lines(
        bad,
        culprits,
        lambda kept: all(bad[at] in kept for at in culprits),
        good if against else None,
    )


def loads(lines):
    """What a script that adds up the column of prices does with this CSV file."""
    header, *rows = [line.strip().split(",") for line in lines] or [[]]
    try:
        sum(float(row[header.index("price")]) for row in rows)
    except ValueError as error:
        return str(error)
    return "ok"


def bad_row(rng):
    lines, at = ["id,price\n", *(f"{n},{n}.5\n" for n in range(20_000))], rng.randrange(1, 20_001)
    lines[at] = f"{at},n/a\n"
    return of_lines(lines, [0, at], loads)


@cache
def bash(script, *options):
    done = subprocess.run(
        ["bash", *options, "-c", script], capture_output=True, env={"PATH": "/usr/bin:/bin"}
    )
    return done.returncode, done.stdout.decode()


def stray_echoes():
    """One job for each place between two top-level commands. The output is status and stdout."""
    lines = BASHRC.read_text().splitlines(True)
    for at in range(len(lines) + 1):
        if bash("".join(lines[:at]), "-n")[0] == 0:
            yield of_lines([*lines[:at], ECHO, *lines[at:]], [at], lambda kept: bash("".join(kept)))


def two_runs(rng):
    data = rng.randbytes(4096)
    starts = rng.randrange(2029), rng.randrange(2048, 4077)
    needles = [data[start : start + 19] for start in starts]
    culprits = [start + at for start in starts for at in range(19)]

    def box(kept):
        return all(needle in bytes(kept) for needle in needles)

    return Job(list(data), culprits, box, Bytes(data), bytes)


def placed(make, count=PLACEMENTS, **options):
    return [make(random.Random(seed), **options) for seed in range(count)]


def measure(what, jobs, limit, summary=max):
    """Print the job's row, and return whether it met its target."""
    exact, ours, repeats = zip(*map(Job.ours, jobs), strict=True)
    also_exact, theirs = zip(*map(Job.picire, jobs), strict=True)
    met = all(exact) and summary(ours) <= limit
    target = f"{'at most' if summary is max else 'median'} {limit}" + " (MISSED)" * (not met)
    row(
        what,
        f"{sum(exact)} of {len(jobs)}",
        f"{median(ours):,g} / {max(ours):,}",
        f"{median(repeats):g}",
        target,
        f"{sum(also_exact)} of {len(jobs)}",
        f"{median(theirs):,g} / {max(theirs):,}",
    )
    return met


def main():
    if not BASHRC.is_file():
        sys.exit(f"One of the jobs needs Debian's {BASHRC}.")
    header(
        *("job", "exact", "runs, median / most", "of which repeats", "target"),
        *("picire: exact", "picire: runs"),
    )
    met = [
        measure("One culprit among 256 flags", placed(one_flag), 16),
        measure("2 of 302 lines", placed(two_lines), 32),
        measure("The same with `--against`", placed(two_lines, against=True), 32),
        measure("A header and one bad row of 20,000", placed(bad_row, 5), 50),
        measure("An `echo` at each top-level place in .bashrc", [*stray_echoes()], 45, median),
        measure("Two runs of 19 bytes each in 4 KB", placed(two_runs, 3), 250),
    ]
    sys.exit(int(not all(met)))


if __name__ == "__main__":
    main()
