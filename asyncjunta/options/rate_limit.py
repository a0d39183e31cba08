"""The rate limit, and the pauses that a box asks for."""

import anyio

from asyncjunta.core import clock
from asyncjunta.options.checks import Number

# Requests that leave evenly spaced do not arrive so; this keeps the box's own count in the limit.
_MARGIN = 1.05


class RateLimit:
    """At most `per_second` requests, evenly spaced and served in turn.

    Pass one as `rate` to several runs in one event loop, and they share it. They also share any
    pause that the box asks for with Retry-After.
    """

    def __init__(self, per_second: float | None) -> None:
        self._interval = 0.0 if per_second is None else _MARGIN / Number()("rate", per_second)
        self._next = 0.0
        self._turn = anyio.Lock(fast_acquire=True)

    async def wait(self) -> None:
        """Return when the next request may leave."""
        async with self._turn:
            while (delay := self._next - clock.now()) > 0:
                await clock.sleep(delay)
            self._next = clock.now() + self._interval

    def try_now(self) -> bool:
        """Let a request leave if it need not wait, and say whether it has."""
        if self._turn.locked() or (now := clock.now()) < self._next:
            return False
        self._next = now + self._interval
        return True

    def pause(self, seconds: float) -> None:
        """Let no request leave for this long."""
        self._next = max(self._next, clock.now() + seconds)
