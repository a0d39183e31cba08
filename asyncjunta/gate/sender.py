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
    ThrottledError,
    TimedOutError,
    TransientError,
)
from asyncjunta.gate.cost import Budget
from asyncjunta.gate.exchanges import Call, Exchanges
from asyncjunta.gate.pace import Pace
from asyncjunta.gate.patience import Attempts, Patience
from asyncjunta.gate.query import Query
from asyncjunta.gate.traffic import Traffic
from asyncjunta.inputs.space import Space
from asyncjunta.options.rate_limit import RateLimit
from asyncjunta.options.settings import Settings
from asyncjunta.options.spelling import OPTION
from asyncjunta.oracle import Batch, Oracle
from asyncjunta.outputs.batches import Aligner, Indexed, index_of


class Sender:
    def __init__(
        self, oracle: Oracle, space: Space, budget: Budget, settings: Settings, exchanges: Exchanges
    ) -> None:
        self._exchanges = exchanges
        self._concurrency = settings.concurrency
        self._oracle = oracle
        self._space = space
        self._budget = budget
        self._aligner = Aligner()
        rate = settings.rate
        self._rate_limit = rate if isinstance(rate, RateLimit) else RateLimit(rate)
        self._pace = Pace(self._rate_limit)
        self.patience = Patience(settings)
        self.traffic = Traffic(settings)
        self.lone_timeouts = 0
        """How many requests of a single input have timed out."""

    async def send(self, queries: Sequence[Query]) -> Call:
        """The call, with its outputs as built-in values. Raises the last error if all fail."""
        async for attempt in Attempts(self.patience, len(queries)).retrying():
            with attempt:
                call = await self._attempt(queries, attempt.retry_state.attempt_number)
        return call

    async def _attempt(self, queries: Sequence[Query], number: int) -> Call:
        batch = Batch(
            self._space, np.array([query.x for query in queries]), concurrency=self._concurrency
        )
        keys = [query.key for query in queries]
        left = await self._pace.wait()
        self._budget.spend(len(batch))
        if number > 1:
            self._budget.cost.retries += 1
        try:
            outputs = await self._oracle.ask(batch)
        except BoxError as error:
            log().info("request failed", error=type(error).__name__, attempt=number)
            self._exchanges.failed(Call(batch, keys))
            self._budget.refund(len(batch), error)
            self._learn_from(error, len(batch), left)
            raise
        log().debug("request answered", inputs=len(batch), attempt=number)
        self._pace.answered(left)
        self.patience.answered()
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
                in_the_same_order = Indexed(batch.trace.whole, index_of(outputs))
                return self._aligner.one_each(in_the_same_order, len(batch), batch.native)
        return call.outputs or ()

    def _learn_from(self, error: BoxError, size: int, left: float) -> None:
        if isinstance(error, ThrottledError):
            self._pace.throttled(left)
        elif isinstance(error, RefusalError):
            self._pace.answered(left)
        elif isinstance(error, TimedOutError) and size == 1:
            self.lone_timeouts += 1
        if isinstance(error, TransientError) and (pause := error.retry_after):
            if pause > self.patience.seconds:
                raise BoxError(
                    f"{error} It asks for a pause of {pause:,.0f} s. Try again then, or raise "
                    f"{OPTION.patience}."
                )
            self._rate_limit.pause(pause)
