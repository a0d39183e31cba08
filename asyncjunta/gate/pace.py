"""Finding the rate that a box allows, from nothing but which requests it throttles."""

import math

import anyio

from asyncjunta.core import clock
from asyncjunta.core.rate_limit import RateLimit

_SHORTEST_PROBE_GAP, _LONGEST_PROBE_GAP = 0.1, 10.0
_FIRST_INTERVAL, _LONGEST_INTERVAL = 0.05, 6.0
_MARGIN = 1.1
_SPEED_UP = 40
"""After this many answers without throttling, the pace is e times that of the measured limit."""
_FEW_ANSWERS, _FUTILE_AFTER = 8, 3


class Pace:
    """Spaces one run's requests. It adds no delay until the box throttles one.

    Throttling starts a hold, during which single requests probe the box at growing gaps. The first
    of them to be answered ends the hold. The box's allowance is used up at the end of every hold,
    so the answers between the ends of two holds measure its limit. Requests then leave a little
    more slowly than that, and ever faster while none is throttled, in case the limit has risen.
    """

    def __init__(self, rate_limit: RateLimit) -> None:
        self._rate_limit = rate_limit
        self._turn = anyio.Lock(fast_acquire=True)
        self._sleeping = anyio.CancelScope()
        self._last_left = -math.inf
        self._held_since: float | None = None
        self._resumed = -math.inf
        self._interval = 0.0
        self._answers = 0
        """Since the last hold ended."""
        self._quick_holds = 0
        """How many holds in a row began after few answers."""

    async def wait(self) -> float:
        """Return when the next request may leave, with the time at which it does."""
        async with self._turn:
            while (delay := self._last_left + self._gap() - clock.now()) > 0:
                with anyio.CancelScope() as self._sleeping:
                    await clock.sleep(delay)
            await self._rate_limit.wait()
            self._last_left = clock.now()
            return self._last_left

    def throttled(self, left: float) -> None:
        """Take note that the request which left at this time was throttled."""
        if self._held_since is None and left >= self._resumed:
            self._held_since = clock.now()

    def answered(self, left: float) -> None:
        """Take note that the request which left at this time got past the box's limit."""
        self._answers += 1
        if self._held_since is not None and left >= self._held_since:
            self._interval = self._measured_interval()
            self._held_since, self._resumed, self._answers = None, clock.now(), 0
            self._sleeping.cancel()

    def _gap(self) -> float:
        if self._held_since is None:
            return self._interval * math.exp(-((self._answers / _SPEED_UP) ** 2))
        shortest = max(_SHORTEST_PROBE_GAP, self._interval)
        return min(max(shortest, self._last_left - self._held_since), _LONGEST_PROBE_GAP)

    def _measured_interval(self) -> float:
        if self._resumed == -math.inf:
            return _FIRST_INTERVAL  # One hold may be chance, and says nothing of the rate.
        self._quick_holds = self._quick_holds + 1 if self._answers < _FEW_ANSWERS else 0
        if self._quick_holds > _FUTILE_AFTER:
            # Slowing down has not helped, so the box throttles for reasons other than our rate.
            self._quick_holds = 0
            return 0.0
        return min(_MARGIN * (clock.now() - self._resumed) / self._answers, _LONGEST_INTERVAL)
