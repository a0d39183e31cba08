"""One batch to the box: paced, paid for, and retried."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from asyncjunta.core.log import log
from asyncjunta.errors import BoxError, RefusalError, ThrottledError, TimedOutError, TransientError
from asyncjunta.gate.cost import Budget
from asyncjunta.gate.pace import Pace
from asyncjunta.gate.patience import Attempts, Patience
from asyncjunta.gate.query import Query
from asyncjunta.gate.traffic import Traffic
from asyncjunta.inputs.space import Space
from asyncjunta.options.rate_limit import RateLimit
from asyncjunta.options.settings import Settings
from asyncjunta.options.spelling import OPTION
from asyncjunta.oracle import Batch, Oracle
from asyncjunta.outputs.batches import Aligner


class Sender:
    def __init__(self, oracle: Oracle, space: Space, budget: Budget, settings: Settings) -> None:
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

    async def send(self, queries: Sequence[Query]) -> list[Any]:
        """The outputs, as built-in values. Raises the last error if retries do not help."""
        async for attempt in Attempts(self.patience, len(queries)).retrying():
            with attempt:
                outputs = await self._attempt(queries, attempt.retry_state.attempt_number)
        return outputs

    async def _attempt(self, queries: Sequence[Query], number: int) -> list[Any]:
        batch = Batch(self._space, np.array([query.x for query in queries]))
        left = await self._pace.wait()
        self._budget.spend(len(batch))
        if number > 1:
            self._budget.cost.retries += 1
        try:
            outputs = await self._oracle.ask(batch)
        except BoxError as error:
            log().info("request failed", error=type(error).__name__, attempt=number)
            self._budget.refund(len(batch), error)
            self._learn_from(error, len(batch), left)
            raise
        log().debug("request answered", inputs=len(batch), attempt=number)
        self._pace.answered(left)
        self.patience.answered()
        self.traffic.answered(len(batch), outputs)
        return self._aligner.one_each(outputs, len(batch), batch.native)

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
