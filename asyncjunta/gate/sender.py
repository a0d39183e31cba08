"""One batch to the box: paced, paid for, and retried."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from asyncjunta.core.log import log
from asyncjunta.errors import (
    BoxError,
    JuntaError,
    RefusalError,
    ResendError,
    TimedOutError,
)
from asyncjunta.gate.cost import Budget
from asyncjunta.gate.exchanges import Call, Exchanges
from asyncjunta.gate.patience import CrashError, Patience, Retries
from asyncjunta.gate.query import Query
from asyncjunta.gate.traffic import Traffic
from asyncjunta.inputs.space import Space
from asyncjunta.options.settings import Settings
from asyncjunta.oracle import Batch, Oracle
from asyncjunta.outputs.batches import Aligner

_CRASHES_OF_ONE_INPUT = 10
"""Whatever fraction of requests crash by chance, so many in turn with answers to another input come
less than once in a million."""


class Sender:
    def __init__(
        self, oracle: Oracle, space: Space, budget: Budget, settings: Settings, exchanges: Exchanges
    ) -> None:
        self._exchanges = exchanges
        self._concurrency = settings.concurrency
        self._oracle = oracle
        self._space = space
        self._budget = budget
        self._aligner = Aligner(settings.decide)
        self.patience = Patience(settings)
        self.traffic = Traffic(settings)
        self.lone_timeouts = 0
        """How many requests of a single input have timed out."""
        self._may_compare = settings.retries >= _CRASHES_OF_ONE_INPUT
        self._answered: Query | None = None

    async def send(self, queries: Sequence[Query]) -> Call:
        """The call, with its outputs as built-in values. Raises the last error if all fail."""
        # Most calls succeed, and setting up the retries takes as long as a quick box does.
        try:
            return await self._resent(queries, is_retry=False)
        except BoxError as error:
            first = error
        async for attempt in Retries(self.patience, len(queries)).attempts():
            with attempt:
                if (number := attempt.retry_state.attempt_number) == 1:
                    raise first
                try:
                    call = await self._resent(queries)
                except CrashError as crash:
                    call = await self._in_turn_with_another(queries, crash, number)
        return call

    async def _in_turn_with_another(
        self, queries: Sequence[Query], crash: CrashError, number: int
    ) -> Call:
        """If the box crashes on these inputs each time, and answers another input in between, it
        is not down but refuses them. A batch needs little proof, since it is only split."""
        other = self._answered or queries[number % len(queries)]
        if not self._may_compare or [other.key] == [query.key for query in queries]:
            raise crash
        for _ in range(1 if len(queries) > 1 else _CRASHES_OF_ONE_INPUT):
            try:
                await self._resent([other])
            except BoxError:
                raise crash from None
            with suppress(CrashError):
                return await self._resent(queries)
        raise RefusalError(f"{crash} It answers other inputs.")

    async def _resent(self, queries: Sequence[Query], *, is_retry: bool = True) -> Call:
        """One attempt, and another at once whenever the adapter has put something right."""
        while True:
            with suppress(ResendError):
                return await self._attempt(queries, is_retry)
            is_retry = True

    async def _attempt(self, queries: Sequence[Query], is_retry: bool) -> Call:
        batch = Batch(
            self._space, np.array([query.x for query in queries]), concurrency=self._concurrency
        )
        keys = [query.key for query in queries]
        left = await self.patience.pace.wait()
        self._budget.spend(len(batch))
        self._budget.cost.retries += is_retry
        try:
            outputs = await self._oracle.ask(batch)
        except BoxError as error:
            log().info("request failed", error=type(error).__name__, inputs=len(batch))
            self._exchanges.failed(Call(batch, keys, error=error))
            self._budget.refund(len(batch), error)
            self.lone_timeouts += isinstance(error, TimedOutError) and len(batch) == 1
            self.patience.failed(error, left)
            raise
        log().debug("request answered", inputs=len(batch))
        self._answered = queries[0]
        self.patience.answered(left)
        self.traffic.answered(len(batch), outputs)
        try:
            call = Call(batch, keys, self._aligner.one_each(outputs, len(batch), batch.native))
        except JuntaError:
            self._exchanges.failed(Call(batch, keys))
            raise
        self._exchanges.succeeded(call, partial(self._whole_replies, call, outputs))
        return call

    def _whole_replies(self, call: Call, outputs: Any) -> Sequence[Any]:
        """The rest of a reply is no reason to fail, so one that cannot be read is left out."""
        batch = call.batch
        if batch.trace.whole is not None:
            with suppress(JuntaError):
                return self._aligner.replies(batch.trace.whole, outputs, batch.native)
        return call.outputs or ()
