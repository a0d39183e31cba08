"""What the benchmarks share: Markdown rows, targets, and measuring in a process of its own."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple


def row(*cells):
    shown = (f"{cell:,}" if isinstance(cell, int) else str(cell) for cell in cells)
    print("|", " | ".join(shown), "|", flush=True)


def header(*names):
    row(*names)
    print("|---" * len(names) + "|")


class Targets:
    """A table of figures beside their targets. `finish` exits 1 if one was missed."""

    def __init__(self):
        self.missed = False
        header("what", "measured", "target")

    def at_most(self, what, value, limit, unit="", detail=""):
        self._row(what, value, unit, detail, f"at most {limit:,g}{unit}", value <= limit)

    def at_least(self, what, value, limit, unit="", detail=""):
        self._row(what, value, unit, detail, f"at least {limit:,g}{unit}", value >= limit)

    def _row(self, what, value, unit, detail, target, met):
        self.missed |= not met
        figure = f"{value:,}" if isinstance(value, int) else f"{value:.2f}"
        row(what, figure + unit + f" ({detail})" * bool(detail), target + " (MISSED)" * (not met))

    def finish(self):
        sys.exit(int(self.missed))


class Usage(NamedTuple):
    seconds: float
    megabytes: int
    """The peak of the whole process."""


def usage(function, *arguments):
    """What one call takes in a new process. The time leaves out the script's imports."""
    return in_child(_measured, function, *arguments)


def in_child(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def timed(function, *arguments, **options):
    start = time.perf_counter()
    function(*arguments, **options)
    return time.perf_counter() - start


def _measured(function, *arguments):
    seconds = timed(function, *arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return Usage(seconds, round(peak * (1 if sys.platform == "darwin" else 1024) / 1e6))
