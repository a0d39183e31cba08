"""Whether a failed request is tried again, when, and for how long."""

import math
from collections.abc import Callable

import tenacity

from asyncjunta.core import clock
from asyncjunta.core.log import log
from asyncjunta.errors import (
    BoxError,
    RefusalError,
    ResendError,
    ThrottledError,
    TimedOutError,
    TransientError,
    UnavailableError,
)
from asyncjunta.options.settings import Settings
from asyncjunta.options.spelling import OPTION

_BACKOFF = tenacity.wait_random_exponential(multiplier=0.05, max=5)
_LONGEST_EXTRA_BACKOFF = 25
_RETRIES_WHEN_NEVER_REACHED = 2
_RETRIES_BEFORE_SPLITTING = 1
# An HTTP 500 on one row may be chance. Be slower to end a run than to count a refusal.
_RETRIES_OF_A_REFUSAL = {False: 5, True: 2}
_SHOWN_AFTER, _WARNED_AFTER = 1, 10


class Patience:
    """What the retries of one run's requests share.

    `retries` and `patience` each hold for every passing failure if the user gave them. If neither
    was given, a box that is throttled or down gets the default patience, and any other passing
    failure the default number of retries.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.seconds = settings.patience
        self.last_answer = -math.inf
        self.giving_up = False
        """Set when the run is ending, so that nothing is retried."""
        self.waiting: str | None = None
        """What the run is waiting for, while the box gives no answers."""
        self.on_wait: Callable[[], None] = lambda: None
        self._warned = False

    def answered(self) -> None:
        self.last_answer, self.waiting = clock.now(), None

    def announce(self, error: BaseException | None, seconds: float) -> None:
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
                patience=self.seconds,
            )


class Attempts:
    """The strategies with which tenacity retries one request, of `size` inputs."""

    def __init__(self, patience: Patience, size: int) -> None:
        self._patience = patience
        self._settings = patience.settings
        self._size = size
        self._failures = 0
        self._timeouts = 0
        self._first_failure = math.inf

    def retrying(self) -> tenacity.AsyncRetrying:
        return tenacity.AsyncRetrying(
            retry=tenacity.retry_if_exception(self._may_pass),
            after=self._count,
            wait=self._backoff,
            stop=self._is_enough,
            before_sleep=self._announce,
            sleep=clock.sleep,
            reraise=True,
        )

    def _may_pass(self, error: BaseException) -> bool:
        if isinstance(error, RefusalError):
            return not error.certain and self._size == 1
        return isinstance(error, TransientError)

    def _count(self, state: tenacity.RetryCallState) -> None:
        if not isinstance(_error(state), ResendError):
            self._failures += 1
            self._first_failure = min(self._first_failure, clock.now())
        if isinstance(_error(state), TimedOutError):
            self._timeouts += 1

    def _backoff(self, state: tenacity.RetryCallState) -> float:
        error = _error(state)
        if isinstance(error, ResendError | ThrottledError):
            return 0  # `Pace` holds back a throttled request, together with all others.
        if self._is_timed(error):
            return _BACKOFF(state) + min(self._waited(error) / 10, _LONGEST_EXTRA_BACKOFF)
        return _BACKOFF(state)

    def _is_enough(self, state: tenacity.RetryCallState) -> bool:
        error = _error(state)
        if self._patience.giving_up:
            return True
        if isinstance(error, ResendError):
            return False
        if self._size > 1 and self._timeouts > _RETRIES_BEFORE_SPLITTING:
            return True
        if self._is_timed(error) and self._waited(error) >= self._patience.seconds:
            raise BoxError(
                f"{error} That went on for the {OPTION.patience} of {self._patience.seconds:g} s."
            )
        return self._failures > self._retries(error)

    def _retries(self, error: BaseException | None) -> float:
        retries = self._settings.retries
        if isinstance(error, RefusalError):
            return min(retries, _RETRIES_OF_A_REFUSAL[self._settings.count_refusals])
        if "retries" in self._settings.given:
            return retries
        if self._is_timed(error):
            return math.inf
        unsent = isinstance(error, BoxError) and not error.sent
        if unsent and self._patience.last_answer == -math.inf:
            return _RETRIES_WHEN_NEVER_REACHED
        return retries

    def _is_timed(self, error: BaseException | None) -> bool:
        """Whether the patience limits the retries of this failure."""
        if "patience" in self._settings.given:
            return isinstance(error, TransientError)
        return isinstance(error, UnavailableError) and "retries" not in self._settings.given

    def _waited(self, error: BaseException | None) -> float:
        since = self._first_failure
        if isinstance(error, ThrottledError):  # While others are answered, its turn will come.
            since = max(since, self._patience.last_answer)
        return clock.now() - since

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


def _error(state: tenacity.RetryCallState) -> BaseException | None:
    return state.outcome.exception() if state.outcome else None
