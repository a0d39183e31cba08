"""Whether a failed request is tried again, when, and for how long."""

import math
from collections.abc import Callable
from typing import NoReturn

import anyio
import tenacity

from asyncjunta.core import clock
from asyncjunta.core.log import log
from asyncjunta.errors import (
    BoxError,
    RefusalError,
    ThrottledError,
    TimedOutError,
    TransientError,
    UnavailableError,
)
from asyncjunta.gate.pace import Pace
from asyncjunta.options.rate_limit import RateLimit
from asyncjunta.options.settings import Settings
from asyncjunta.options.spelling import OPTION

_BRIEF_BACKOFF = tenacity.wait_random_exponential(multiplier=0.05, max=5)
_LONG_BACKOFF = tenacity.wait_random_exponential(multiplier=0.05, max=30)
_RETRIES_WHEN_NEVER_REACHED = 2
_RETRIES_BEFORE_SPLITTING = 1
# An HTTP 500 on one row may be chance. Be slower to end a run than to count a refusal.
_RETRIES_OF_A_REFUSAL = {False: 5, True: 2}
_SHOWN_AFTER, _WARNED_AFTER = 1, 10


class CrashError(UnavailableError):
    """A gateway lost the box in the middle of a request. The box may be down, or one of the inputs
    may make it crash, which shows if it keeps answering another."""


class Patience:
    """What the waits of one run's requests share.

    `retries` and `patience` each hold for every passing failure if the user gave them. If neither
    was given, a box that is throttled or down gets the default patience, and any other passing
    failure the default number of retries.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        rate = settings.rate
        self._rate_limit = rate if isinstance(rate, RateLimit) else RateLimit(rate)
        self.pace = Pace(self._rate_limit)
        self.ever_answered = False
        self.throttled_since = math.inf
        """When the box first throttled a request after its last answer."""
        self.waiting: str | None = None
        """What the run is waiting for, while the box gives no answers."""
        self.on_wait: Callable[[], None] = lambda: None
        self._backoffs: set[anyio.CancelScope] = set()
        self._warned = False

    @property
    def giving_up(self) -> bool:
        """Set when the run is ending. Requests that are waiting then fail at once."""
        return self.pace.closed

    @giving_up.setter
    def giving_up(self, ending: bool) -> None:
        self.pace.close(ending)
        for backoff in self._backoffs if ending else ():
            backoff.cancel()

    def answered(self, left: float) -> None:
        """Take note of an answer to the request that left at this time."""
        self.pace.answered(left)
        self.ever_answered, self.waiting = True, None
        self.throttled_since = self.pace.last_chance = math.inf

    def failed(self, error: BoxError, left: float) -> None:
        """Take note of a failure. Raises if the box asks for a longer pause than the patience."""
        seconds = self.settings.patience
        if isinstance(error, ThrottledError):
            self.throttled_since = min(self.throttled_since, clock.now())
            self.pace.last_chance = self.throttled_since + seconds
            self.pace.throttled(left)
        elif isinstance(error, RefusalError):
            self.pace.answered(left)
        if isinstance(error, TransientError) and (pause := error.retry_after):
            if pause > seconds:
                raise BoxError(
                    f"{error} It asks for a pause of {pause:,.0f} s. Try again then, or raise "
                    f"{OPTION.patience}."
                )
            self._rate_limit.pause(pause)

    def limits(self, error: BaseException | None) -> bool:
        """Whether the patience limits the retries of this failure."""
        if "patience" in self.settings.given:
            return isinstance(error, TransientError)
        return isinstance(error, UnavailableError) and "retries" not in self.settings.given

    async def back_off(self, seconds: float) -> None:
        with anyio.CancelScope() as backoff:
            self._backoffs.add(backoff)
            try:
                await clock.sleep(seconds)
            finally:
                self._backoffs.remove(backoff)

    def announce(self, error: TransientError, seconds: float) -> None:
        """Show a wait that will have lasted this long by the next attempt."""
        if seconds < _SHOWN_AFTER:
            return
        state = "throttled" if isinstance(error, ThrottledError) else "not answering"
        self.waiting = f"the box is {state}"
        self.on_wait()
        if seconds >= _WARNED_AFTER and not self._warned:
            self._warned = True
            log().warning(
                "the run is waiting",
                reason=self.waiting,
                seconds=round(seconds),
                patience=self.settings.patience,
            )


class Retries:
    """The retries of one request of `size` inputs, which has just failed for the first time."""

    def __init__(self, patience: Patience, size: int) -> None:
        self._patience = patience
        self._settings = patience.settings
        self._size = size
        self._timeouts = 0
        self._first_failure = clock.now()

    def attempts(self) -> tenacity.AsyncRetrying:
        retry = tenacity.retry_if_exception_type(TransientError)
        by_chance = tenacity.retry_if_exception(
            lambda error: isinstance(error, RefusalError) and not error.certain
        )
        return tenacity.AsyncRetrying(
            retry=retry | by_chance if self._size == 1 else retry,
            stop=self._stop,
            wait=self._wait,
            before_sleep=self._announce,
            sleep=self._patience.back_off,
            retry_error_callback=self._give_up,
        )

    def _stop(self, state: tenacity.RetryCallState) -> bool:
        error = _error(state)
        self._timeouts += isinstance(error, TimedOutError)
        if self._patience.giving_up or self._is_too_slow() or self._is_out_of_patience(error):
            return True
        return state.attempt_number > self._retries(error)

    def _wait(self, state: tenacity.RetryCallState) -> float:
        error = _error(state)
        if isinstance(error, ThrottledError):
            return 0  # `Pace` holds it back, together with all other requests.
        if self._patience.limits(error):
            return min(_LONG_BACKOFF(state), max(0, self._settings.patience - self._waited(error)))
        return _BRIEF_BACKOFF(state)

    def _give_up(self, state: tenacity.RetryCallState) -> NoReturn:
        error = _error(state)
        if self._is_out_of_patience(error) and not self._is_too_slow():
            seconds = self._settings.patience
            raise BoxError(f"{error} That went on for the {OPTION.patience} of {seconds:g} s.")
        raise error

    def _retries(self, error: BoxError) -> float:
        retries = self._settings.retries
        if isinstance(error, RefusalError):
            return min(retries, _RETRIES_OF_A_REFUSAL[self._settings.count_refusals])
        if "retries" in self._settings.given:
            return retries
        if self._patience.limits(error):
            return math.inf
        reached = error.sent or self._patience.ever_answered
        return retries if reached else _RETRIES_WHEN_NEVER_REACHED

    def _is_too_slow(self) -> bool:
        """Whether the batch should be split instead."""
        return self._size > 1 and self._timeouts > _RETRIES_BEFORE_SPLITTING

    def _is_out_of_patience(self, error: BoxError) -> bool:
        if not (isinstance(error, TransientError) and self._patience.limits(error)):
            return False
        left = self._settings.patience - self._waited(error)
        return left <= 0 or (error.retry_after or 0) > math.ceil(left)

    def _waited(self, error: BoxError) -> float:
        """Throttled requests wait together. While any is answered, the others' turn will come."""
        throttled = isinstance(error, ThrottledError)
        return clock.now() - (self._patience.throttled_since if throttled else self._first_failure)

    def _announce(self, state: tenacity.RetryCallState) -> None:
        error = _error(state)
        log().info(
            "retrying",
            error=type(error).__name__,
            attempt=state.attempt_number + 1,
            backoff=round(state.upcoming_sleep, 3),
        )
        if isinstance(error, TransientError):
            pause = max(state.upcoming_sleep, error.retry_after or 0)
            self._patience.announce(error, self._waited(error) + pause)


def _error(state: tenacity.RetryCallState) -> BoxError:
    error = state.outcome.exception() if state.outcome else None
    assert isinstance(error, BoxError)
    return error
