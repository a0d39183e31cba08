"""Running independent subroutines side by side, with their queries merged into shared calls.

The jobs are coroutines stepped by hand, in a fixed order. There are no tasks, so a run depends
on its seed and width alone, and an error or a cancellation in `ask` simply propagates.

For example, take three jobs that each await `ask` for two strings. Each is run up to that await,
where it hands over its strings and is suspended. The six strings go to the real `ask` in one call,
and each job is resumed with its own two answers. So the three jobs cost one round trip.
"""

from collections import deque
from collections.abc import Callable, Coroutine, Generator, Sequence
from contextvars import copy_context
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from asyncjunta.core.progress import charged_to, purpose
from asyncjunta.core.types import Answer, Inputs
from asyncjunta.testers.context import Ask

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Job(Protocol[T_co]):
    """A subroutine that awaits nothing but the `ask` it is given."""

    def __call__(self, ask: Ask, /, *, width: int) -> Coroutine[Any, Any, T_co]: ...


@dataclass(frozen=True)
class _Request:
    """Awaiting it suspends the job until it is sent the answers."""

    inputs: Inputs
    purpose: str

    def __await__(self) -> Generator["_Request", Sequence[Answer], Sequence[Answer]]:
        return (yield self)


class _Lane(Generic[T]):
    """A running job. It has its own context, so that its `charged_to` blocks nest properly."""

    request: _Request
    result: T

    def __init__(self, job: Job[T], width: int) -> None:
        self.done = False
        self._context = copy_context()
        self._coroutine = job(lambda inputs: _Request(inputs, purpose.get()), width=width)
        self.resume(None)

    def resume(self, answers: Sequence[Answer] | None) -> None:
        try:
            self.request = self._context.run(self._coroutine.send, answers)
        except StopIteration as stop:
            self.done, self.result = True, stop.value

    def close(self) -> None:
        self._context.run(self._coroutine.close)


async def _serve(ask: Ask, lanes: Sequence[_Lane[T]]) -> None:
    """Answer, in one call, the first lane and all that are charged to the same subroutine."""
    name = lanes[0].request.purpose
    served = [lane for lane in lanes if lane.request.purpose == name]
    inputs = [lane.request.inputs for lane in served]
    with charged_to(name):
        answers = await ask(np.concatenate(inputs) if len(inputs) > 1 else inputs[0])
    end = 0
    for lane in served:
        start, end = end, end + len(lane.request.inputs)
        lane.resume(answers[start:end])


async def together(
    ask: Ask,
    jobs: Sequence[Job[T]],
    width: int,
    *,
    least: int = 2,
    until: Callable[[T], object] = lambda _: False,
) -> list[T]:
    """The jobs' results, in order. Once one meets `until`, those unfinished are dropped.

    As many run at once as can each be given `least` of the width.
    """
    most = max(1, min(len(jobs), width // least))
    waiting = deque(jobs)
    lanes: list[_Lane[T]] = []
    running: list[_Lane[T]] = []
    try:
        while waiting or running:
            if waiting and len(running) < most:
                lanes.append(_Lane(waiting.popleft(), width // most))
                running.append(lanes[-1])
            else:
                await _serve(ask, running)
            if any(lane.done and until(lane.result) for lane in running):
                break
            running = [lane for lane in running if not lane.done]
    finally:
        for lane in running:
            lane.close()
    return [lane.result for lane in lanes if lane.done]


async def first(ask: Ask, jobs: Sequence[Job[T | None]], width: int, *, least: int = 2) -> T | None:
    """The first thing that any job finds."""
    return next(filter(None, await together(ask, jobs, width, least=least, until=bool)), None)
