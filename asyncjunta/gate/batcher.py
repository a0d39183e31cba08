"""Many queries to the box: cut into batches, sent concurrently, and split when a batch fails."""

from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import anyio

from asyncjunta.core.values import NoAnswer
from asyncjunta.errors import (
    BatchTooLargeError,
    BoxError,
    JuntaError,
    RefusalError,
    TimedOutError,
    TransientError,
)
from asyncjunta.gate.cost import Budget
from asyncjunta.gate.exchanges import Exchanges
from asyncjunta.gate.query import Halt, Query
from asyncjunta.gate.sender import Sender
from asyncjunta.inputs.space import Space
from asyncjunta.options.settings import Settings
from asyncjunta.oracle import Oracle


class BatchLimit:
    """A box states its limit, or shows it by failing on a batch whose parts it answers."""

    def __init__(self, size: int) -> None:
        self._stated = self._in_time = size
        self._largest_answered = 0
        self._suspected = False

    @property
    def size(self) -> int:
        return min(self._stated, self._in_time)

    def answered(self, size: int) -> None:
        self._largest_answered = max(self._largest_answered, size)

    def at_most(self, size: int) -> None:
        self._stated = min(self._stated, size)

    def too_slow_above(self, size: int) -> None:
        self._in_time = min(self._in_time, size)

    def forget_slowness(self) -> None:
        """For when even a single input timed out: the box was down, and size was not the cause."""
        self._in_time = self._stated

    def refused_only_whole(self, size: int) -> None:
        """A batch was refused, but none of its inputs was. Once may be chance; twice is a limit."""
        if size > self._largest_answered:
            if self._suspected:
                self.at_most(self._largest_answered)
            self._suspected = True


Receive: TypeAlias = Callable[[Sequence[Query], Sequence[Any]], None]
Refused: TypeAlias = list[tuple[Query, RefusalError]]

# A box that refuses this many inputs and has answered none is misconfigured, not choosy.
_REFUSALS_AT_THE_START = 4
_CAUTION = 4
"""Where refusals count, about one batch in this many may hold one."""


class Batcher:
    """Keeps at most `width` queries outstanding, and hands over each answer as it arrives."""

    def __init__(
        self,
        oracle: Oracle,
        space: Space,
        budget: Budget,
        settings: Settings,
        width: int,
        exchanges: Exchanges,
    ) -> None:
        self._sender = Sender(oracle, space, budget, settings, exchanges)
        self._exchanges = exchanges
        self.patience = self._sender.patience
        self.traffic = self._sender.traffic
        self.budget = budget
        self._cost = budget.cost
        self._count_refusals = settings.count_refusals
        self._width = width
        self._concurrency = settings.concurrency or oracle.concurrency
        wanted = settings.batch_size or oracle.batch_size
        self._limit = BatchLimit(1 if oracle.batch_size == 1 else min(wanted, width))
        self._control: Query | None = None
        self._refusals = 0
        self.refusal: str | None = None
        """What the box said when it first refused an input."""

    def once_answered(self, query: Query, output: Any) -> None:
        """Take an output from an earlier run as a sign that the box can answer this input."""
        if not isinstance(output, NoAnswer):
            self._control = query

    async def deliver(
        self, queries: Sequence[Query], receive: Receive, most: int | None = None
    ) -> None:
        """Send batches of at most `most`.

        After a failure nothing new is sent, but the answers on their way are still received.
        """
        waiting = deque(queries)
        failures: list[Exception] = []
        refused: Refused = []
        self.patience.giving_up = False
        most = min(most or self._width, self.traffic.largest_request() or self._width)
        largest = min(self._size(), most)

        def size() -> int:
            return min(self._size(), largest)

        async def work() -> None:
            try:
                while waiting and not failures:
                    batch = [waiting.popleft() for _ in range(min(size(), len(waiting)))]
                    await self._settle(batch, receive, refused)
                    if self._count_refusals:
                        await self._count(refused, receive)
            except Exception as error:
                failures.append(error)
                self.patience.giving_up = True

        self._cost.round_trips += -(-len(queries) // self._width)
        workers = min(self._concurrency, self._width // size(), -(-len(queries) // size()))
        async with anyio.create_task_group() as tasks:
            for _ in range(workers - 1):
                tasks.start_soon(work)
            await work()
        if failures:
            raise failures[0]
        if refused:
            raise _refusal(*refused[0])

    async def make_up_requests(self, answers: Mapping[bytes, Any], receive: Receive) -> None:
        """If `traffic` needs more requests, ask inputs that have real `answers` again, as far as
        the budget goes."""
        self.traffic.require_one_model()
        queries, size = self.traffic.shortfall(
            self._size(), lambda query: not isinstance(answers.get(query.key), NoAnswer | None)
        )
        if queries := queries[: self.budget.fitting(len(queries))]:
            await self.deliver(queries, receive, size)

    def _size(self) -> int:
        """A refused batch is paid for again in halves. Where refusals are expected, keep batches
        small enough that most have none, and that the budget has room for the halves."""
        size = self._limit.size
        if self._count_refusals:
            size = self.budget.fitting(size * _CAUTION) // _CAUTION
            if self._refusals:
                size = min(size, self._cost.queries // (self._refusals * _CAUTION))
        return max(1, size)

    async def _settle(self, batch: Sequence[Query], receive: Receive, refused: Refused) -> None:
        """Get every query of the batch answered, or into `refused`."""
        try:
            call = await self._sender.send(batch)
        except BoxError as error:
            if len(batch) > 1 and isinstance(
                error, BatchTooLargeError | RefusalError | TimedOutError
            ):
                await self._split(batch, error, receive, refused)
            elif isinstance(error, RefusalError):
                self._note(batch[0], error, refused)
            else:
                raise _failure(batch, error) from error
        else:
            self._control = batch[0]
            self._limit.answered(len(batch))
            try:
                self._hand_over(batch, call.outputs or (), receive)
            except JuntaError:
                self._exchanges.failed(call)
                raise
            self._exchanges.finished(call)

    async def _split(
        self, batch: Sequence[Query], error: BoxError, receive: Receive, refused: Refused
    ) -> None:
        size = -(-len(batch) // 2)
        if isinstance(error, BatchTooLargeError):
            size = error.limit if error.limit and error.limit < len(batch) else size
            self._limit.at_most(size)
        elif isinstance(error, TimedOutError):
            self._limit.too_slow_above(size)
        rest, refusals, lone_timeouts = batch, self._refusals, self._sender.lone_timeouts
        while rest:
            size = min(size, self._limit.size)
            part, rest = rest[:size], rest[size:]
            await self._settle(part, receive, refused)
            if self._sender.lone_timeouts > lone_timeouts:
                self._limit.forget_slowness()
        if isinstance(error, RefusalError) and self._refusals == refusals:
            self._limit.refused_only_whole(len(batch))

    def _note(self, query: Query, error: RefusalError, refused: Refused) -> None:
        self.refusal = self.refusal or str(error)
        self._refusals += 1
        refused.append((query, error))
        answered = self._cost.queries
        if not self._count_refusals and (answered or len(refused) >= _REFUSALS_AT_THE_START):
            raise _refusal(*refused[0])

    async def _count(self, refused: Refused, receive: Receive) -> None:
        """Make refusals outputs, but first see that the box is not simply failing on everything."""
        mine, refused[:] = refused[:], []
        if self._control and not all(error.certain for _, error in mine):
            control = [Query(self._control.key, self._control.x, "control")]
            try:
                await self._sender.send(control)
            except BoxError as error:
                reason = f"The box now fails on an input that it answered before. {error}"
                raise Halt("box_failed", reason) from error
            self._tally(control)
        if mine:
            self._hand_over([query for query, _ in mine], [NoAnswer.REFUSED] * len(mine), receive)

    def _hand_over(self, batch: Sequence[Query], outputs: Sequence[Any], receive: Receive) -> None:
        self._tally(batch)
        receive(batch, outputs)

    def _tally(self, batch: Sequence[Query]) -> None:
        self._cost.queries += len(batch)
        for purpose, queries in Counter([query.purpose for query in batch]).items():
            self._cost.by_purpose[purpose] = self._cost.by_purpose.get(purpose, 0) + queries


def _refusal(query: Query, error: RefusalError) -> Halt:
    halt = Halt("refusal", f"The box refused an input. {error}", query.x)
    halt.__cause__ = BoxError(f"The box refused every input it was given. {error}")
    halt.__cause__.__cause__ = error.__cause__
    return halt


def _failure(batch: Sequence[Query], error: BoxError) -> Halt:
    if isinstance(error, TransientError):
        return Halt("box_failed", f"{error} Retrying did not help.")
    return Halt("box_failed", str(error), batch[0].x if len(batch) == 1 else None)
