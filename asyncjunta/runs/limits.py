"""What can end a run from outside, and what an early end means."""

from collections.abc import Awaitable, Callable

import anyio

from asyncjunta.errors import BoxError, JournalError, JuntaError, UsageError
from asyncjunta.gate.gate import Gate
from asyncjunta.gate.query import Halt
from asyncjunta.inputs.hooks import Storage
from asyncjunta.inputs.space import Space
from asyncjunta.options.settings import Event, Settings
from asyncjunta.options.spelling import OPTION
from asyncjunta.oracle import Oracle
from asyncjunta.testers.context import Undecided

_WIDTH_WITH_BATCHES = 256
_WIDTH_WITHOUT = 8
_CELLS_OUTSTANDING = 2**23


def default_width(oracle: Oracle) -> int:
    return _WIDTH_WITHOUT if oracle.batch_size == 1 else _WIDTH_WITH_BATCHES


def capped_width(width: int, space: Space) -> int:
    """The width, lowered for very large inputs so that memory stays bounded."""
    cells = _CELLS_OUTSTANDING // max(1, Storage(space).code_bytes // 2)
    return max(1, min(width, cells // space.cells))


async def limited(
    work: Callable[[], Awaitable[None]], oracle: Oracle, settings: Settings, gate: Gate, end: float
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
        return Halt("deadline", f"The {OPTION.deadline} of {settings.deadline:g} s passed.")
    return None if outcome[0] is None else _as_halt(outcome[0], gate)


def _as_halt(error: Exception, gate: Gate) -> Halt:
    """The error as the end of a run that has something to report. Any other is raised."""
    if isinstance(error, Undecided):
        return Halt("too_close", f"{error} Try a larger {OPTION.epsilon}.")
    if isinstance(error, Halt):
        if not gate.cost.queries and isinstance(error.__cause__, BoxError):
            raise error.__cause__
        return error
    if not isinstance(error, JuntaError) or not gate.cost.round_trips:
        raise error
    if isinstance(error, UsageError):
        if not gate.answers:  # The rule for scores does not even fit the first output.
            raise error
        return Halt("bad_input", str(error))
    return Halt("journal" if isinstance(error, JournalError) else "box_failed", str(error))
