"""One batch to the box: paced, paid for, and retried."""

import logging
from collections.abc import Sequence
from functools import partial
from typing import Any

import anyio
import numpy as np
import tenacity

from asyncjunta.core.log import log
from asyncjunta.core.outputs import one_each
from asyncjunta.core.rate_limit import RateLimit
from asyncjunta.core.settings import Settings
from asyncjunta.errors import BoxError, RefusalError, TransientError
from asyncjunta.gate.cost import Budget
from asyncjunta.gate.query import Query
from asyncjunta.inputs.space import Space
from asyncjunta.oracle import Batch, Oracle

LONGEST_PAUSE = 600
_BACKOFF = tenacity.wait_random_exponential(multiplier=0.05, max=5)
_RETRIES_WHEN_NEVER_REACHED = 2
# An HTTP 500 on one row may be chance. Be slower to end a run than to count a refusal.
_RETRIES_OF_A_REFUSAL = {False: 5, True: 2}


class Sender:
    def __init__(self, oracle: Oracle, space: Space, budget: Budget, settings: Settings) -> None:
        self._oracle = oracle
        self._space = space
        self._budget = budget
        self._settings = settings
        rate = settings.rate
        self._rate_limit = rate if isinstance(rate, RateLimit) else RateLimit(rate)
        self.giving_up = False
        """Set when the run is ending, so that nothing is retried."""

    async def send(self, queries: Sequence[Query]) -> list[Any]:
        """The outputs, as built-in values. Raises the last error if retries do not help."""
        # Most requests succeed. For those tenacity would cost as much time as the rest of the
        # gate, and its reference cycles would keep large inputs in memory.
        try:
            return await self._attempt(queries, 1)
        except BoxError as error:
            return await self._retry(queries, error)

    async def _retry(self, queries: Sequence[Query], first: BoxError) -> list[Any]:
        retry = partial(self._may_retry, size=len(queries))
        async for attempt in tenacity.AsyncRetrying(retry=retry, wait=_BACKOFF, sleep=anyio.sleep):
            with attempt:
                if (number := attempt.retry_state.attempt_number) == 1:
                    raise first
                outputs = await self._attempt(queries, number)
        return outputs

    async def _attempt(self, queries: Sequence[Query], number: int) -> list[Any]:
        batch = Batch(self._space, np.array([query.x for query in queries]))
        await self._rate_limit.wait()
        self._budget.spend(len(batch))
        if number > 1:
            self._budget.cost.retries += 1
        try:
            outputs = await self._oracle.ask(batch)
        except BoxError as error:
            if not error.sent:
                self._budget.refund(len(batch))
            log(logging.INFO, "request failed", error=type(error).__name__, attempt=number)
            if isinstance(error, TransientError) and error.retry_after:
                self._pause_for(error, error.retry_after)
            raise
        log(logging.DEBUG, "request answered", inputs=len(batch), attempt=number)
        return one_each(outputs, len(batch))

    def _pause_for(self, error: TransientError, pause: float) -> None:
        if pause > LONGEST_PAUSE:
            raise BoxError(f"{error} It asks for a pause of {pause:,.0f} s. Try again then.")
        self._rate_limit.pause(pause)

    def _may_retry(self, state: tenacity.RetryCallState, size: int) -> bool:
        allowed = self._settings.retries
        match state.outcome and state.outcome.exception():
            case TransientError(sent=False) if not self._budget.cost.queries:
                allowed = min(allowed, _RETRIES_WHEN_NEVER_REACHED)
            case TransientError():
                pass
            case RefusalError(certain=False) if size == 1:
                allowed = min(allowed, _RETRIES_OF_A_REFUSAL[self._settings.count_refusals])
            case _:
                return False
        return state.attempt_number <= allowed and not self.giving_up
