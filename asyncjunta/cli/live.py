"""What the user sees and can do while a run goes on: progress, logs and Ctrl-C."""

import asyncio
import logging
import signal
import sys
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import TypeVar

from rich import progress as bars
from rich.console import Console

from asyncjunta.core.progress import Progress
from asyncjunta.core.text import count, printable, shorten

T = TypeVar("T")
COSTLY = 1_000_000
_ROOM_FOR_NAMES = 32
_SIGNALS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
]


def interruptible(work: Callable[[asyncio.Event], Awaitable[T]]) -> tuple[T, int | None]:
    """Run the work, and set its event on a signal. Returns its result, and that signal."""
    received: list[int] = []

    async def main() -> T:
        stop, loop = asyncio.Event(), asyncio.get_running_loop()

        def handle(number: int, _: object) -> None:
            if received:  # Something blocks the loop, and the user insists.
                raise KeyboardInterrupt
            received.append(number)
            loop.call_soon_threadsafe(stop.set)

        previous = {n: signal.getsignal(n) for n in _SIGNALS}
        for number, handler in previous.items():
            if handler is not signal.SIG_IGN or number == signal.SIGINT:  # Respect nohup.
                signal.signal(number, handle)
        try:
            return await work(stop)
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler)

    return asyncio.run(main()), next(iter(received), None)


@contextmanager
def display(verbose: bool, noisy: bool = False) -> Iterator[Callable[[Progress], None]]:
    """A progress callback that draws on stderr, if that is a terminal."""
    console = Console(stderr=True, highlight=False)
    bar = bars.Progress(
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TextColumn("{task.fields[detail]}", markup=False),
        bars.TimeElapsedColumn(),
        console=console,
        transient=True,
    )
    task = bar.add_task("Starting", total=None, detail="")
    live, warned = console.is_terminal and not verbose, False

    def show(now: Progress) -> None:
        nonlocal warned
        if not warned and (cost := _cost_worth_a_note(now.expected_queries, noisy)):
            warned = True
            console.print(
                f"Note: accepting {cost}. Ctrl-C stops the run, and --max-queries sets a budget.",
                soft_wrap=True,
            )
        if live:
            detail = f"{_found(now)}, {count(now.queries, 'query', 'queries')}"
            # A bar that fills would stop the clock and the spinner, though more may follow.
            total = now.needed + 1 if now.needed else None
            stage = f"Waiting: {now.waiting}" if now.waiting else now.stage.capitalize()
            bar.update(task, description=stage, completed=now.done, total=total, detail=detail)

    with _logging_to_stderr() if verbose else nullcontext(), bar if live else nullcontext():
        yield show


def _found(now: Progress) -> str:
    """How many features were found, with the newest names that fit the line."""
    names = [shorten(printable(name), _ROOM_FOR_NAMES) for name in now.names]
    while len(", ".join(names)) > _ROOM_FOR_NAMES:
        del names[0]
    if not names:
        return f"{now.found:,} found"
    earlier = "…, " if len(names) < now.found else ""
    return f"{now.found:,} found ({earlier}{', '.join(names)})"


def _cost_worth_a_note(queries: int, noisy: bool) -> str | None:
    if noisy and queries:
        return f"takes at least {count(queries, 'query', 'queries')}, and more the noisier the box"
    if queries >= COSTLY:
        return f"can take about {queries / 1e6:,.1f} million queries"
    return None


@contextmanager
def _logging_to_stderr() -> Iterator[None]:
    logger, handler = logging.getLogger("asyncjunta"), logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
