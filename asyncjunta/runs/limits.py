"""What can end a run from outside, and what an early end means."""

from collections.abc import Awaitable, Callable

import anyio

from asyncjunta.errors import BoxError, JournalError, JuntaError, UsageError
from asyncjunta.gate.cost import Cost
from asyncjunta.gate.query import Halt
from asyncjunta.oracle import Oracle
from asyncjunta.settings import Event, Settings
from asyncjunta.spaces import Space

_WIDTH_WITH_BATCHES = 256
_WIDTH_WITHOUT = 8
_CELLS_OUTSTANDING = 2**23


def default_width(oracle: Oracle) -> int:
    return _WIDTH_WITHOUT if oracle.batch_size == 1 else _WIDTH_WITH_BATCHES


def capped_width(width: int, space: Space) -> int:
    """The width, lowered for very large inputs so that memory stays bounded."""
    return max(1, min(width, _CELLS_OUTSTANDING // space.cells))


async def limited(
    work: Callable[[], Awaitable[None]], oracle: Oracle, settings: Settings, cost: Cost, end: float
) -> Halt | None:
    """Do the work with the oracle open, until the loop time `end`. Returns why it ended early.

    A fault before anything was paid for is raised instead: there is nothing to report.
    """
    outcome: list[Exception | None] = []

    async def watch(stop: Event) -> None:
        await stop.wait()
        outcome.append(Halt("interrupted", "The run was interrupted."))
        tasks.cancel_scope.cancel()

    async with anyio.create_task_group() as tasks:
        tasks.cancel_scope.deadline = end
        if settings.stop:
            tasks.start_soon(watch, settings.stop)
        try:
            async with oracle:
                await work()
                outcome.append(None)
        except Exception as error:  # Raised below, outside the group, so that it is not wrapped.
            outcome.append(error)
        tasks.cancel_scope.cancel()
    if not outcome:
        return Halt("deadline", f"The `deadline` of {settings.deadline:g} s passed.")
    return None if outcome[0] is None else _as_halt(outcome[0], cost)


def _as_halt(error: Exception, cost: Cost) -> Halt:
    if isinstance(error, Halt):
        if not cost.queries and isinstance(error.__cause__, BoxError):
            raise error.__cause__
        return error
    # A rule that does not fit the first outputs is bad usage too.
    if not isinstance(error, JuntaError) or cost.round_trips <= isinstance(error, UsageError):
        raise error
    causes = {JournalError: "journal", UsageError: "bad_input"}
    return Halt(causes.get(type(error), "box_failed"), str(error))
