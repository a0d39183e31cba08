"""Finding the rate that a box allows, from nothing but which requests it throttles."""

import math

import anyio
from anyio.lowlevel import checkpoint_if_cancelled

from asyncjunta.core import clock
from asyncjunta.core.log import log
from asyncjunta.errors import BoxError
from asyncjunta.options.rate_limit import RateLimit

_SHORTEST_PROBE_GAP, _LONGEST_PROBE_GAP = 0.1, 10.0
_FIRST_INTERVAL, _LONGEST_INTERVAL = 0.05, 6.0
_MARGIN = 1.02
_SPEED_UP = 40
"""After this many answers without throttling, the pace is e times that of the measured limit."""
_FEW_ANSWERS, _FUTILE_AFTER = 12, 3
_CATCH_UP = 2
"""How many requests that were due while the run had none to send may leave together."""


class Pace:
    """Spaces one run's requests. It adds no delay until the box throttles one.

    Throttling starts a hold, during which single requests probe the box at growing gaps. The first
    of them to be answered ends the hold. The box's allowance is used up at the end of every hold,
    so the answers between the ends of two holds measure its limit. Requests then leave a little
    more slowly than that, and ever faster while none is throttled, in case the limit has risen.

    Some boxes throttle by chance, or for load that is not ours, and slowing down for that would
    never end. So throttling at a pace that the box has just sustained is probed at once, and the
    pace is doubled if that probe is answered.
    """

    def __init__(self, rate_limit: RateLimit) -> None:
        self.closed = False
        self.last_chance = math.inf
        """When the run's patience with a hold ends. One probe leaves then, if none was due."""
        self._rate_limit = rate_limit
        self._turn = anyio.Lock(fast_acquire=True)
        self._sleeping = anyio.CancelScope()
        self._last_left = self._last_due = self._resumed = self._measured = -math.inf
        self._held_since: float | None = None
        self._probes = 0
        self._unexpected = False
        """Whether the present hold began at a pace that the box had just sustained."""
        self._interval = 0.0
        self._answers = 0
        """Since the limit was last measured."""
        self._quick_holds = 0
        """How many times in a row it was measured from few answers."""

    async def wait(self) -> float:
        """Return when the next request may leave, with the time at which it does."""
        await checkpoint_if_cancelled()
        # Most requests need not wait, and for a quick box the locks would be a tenth of our time.
        is_due = not (self.closed or self._turn.locked()) and self._due() <= clock.now()
        if is_due and self._rate_limit.try_now():
            return self._leave()
        async with self._turn:
            while not self.closed:
                # Whatever changes the time that is due ends this sleep.
                with anyio.CancelScope() as self._sleeping:
                    while (delay := self._due() - clock.now()) > 0:
                        await clock.sleep(delay)
                    await self._rate_limit.wait()
                    return self._leave()
        raise BoxError("The run is ending.", sent=False)

    def close(self, closed: bool) -> None:
        """While it is closed, `wait` raises."""
        self.closed = closed
        self._sleeping.cancel()

    def throttled(self, left: float) -> None:
        """Take note that the request which left at this time was throttled."""
        if self._held_since is None and left >= self._resumed:
            self._held_since, self._probes = clock.now(), 0
            self._unexpected = self._interval > _FIRST_INTERVAL and self._answers < _FEW_ANSWERS
            self._sleeping.cancel()
            log().info("throttled", interval=round(self._interval, 3))

    def answered(self, left: float) -> None:
        """Take note that the request which left at this time got past the box's limit."""
        self._answers += 1
        if self._held_since is None or left < self._held_since:
            return
        by_chance = self._unexpected and left - self._held_since < self._interval / 2
        self._held_since, self._resumed, self._last_due = None, clock.now(), self._last_left
        if by_chance:
            self._interval /= 2
        else:
            self._interval = self._measured_interval(left)
            self._measured, self._answers = left, 0
        log().info("throttling ended", interval=round(self._interval, 3))
        self._sleeping.cancel()

    def _leave(self) -> float:
        now = clock.now()
        self._last_due = max(self._due(), now - _CATCH_UP * self._gap())
        self._last_left = now
        self._probes += 1
        return now

    def _gap(self) -> float:
        return self._interval * math.exp(-((self._answers / _SPEED_UP) ** 2))

    def _due(self) -> float:
        if self._held_since is None:
            return self._last_due + self._gap()
        if self._unexpected and not self._probes:
            return self._last_left + self._interval / 10
        shortest = max(_SHORTEST_PROBE_GAP, self._interval)
        held = self._last_left - self._held_since
        due = self._last_left + min(max(shortest, held), _LONGEST_PROBE_GAP)
        return min(due, self.last_chance) if self._last_left < self.last_chance else due

    def _measured_interval(self, now: float) -> float:
        if self._measured == -math.inf:
            return _FIRST_INTERVAL  # One hold may be chance, and says nothing of the rate.
        self._quick_holds = self._quick_holds + 1 if self._answers < _FEW_ANSWERS else 0
        if self._quick_holds > _FUTILE_AFTER:  # Slowing down has not helped.
            self._quick_holds = 0
            return 0.0
        return min(_MARGIN * (now - self._measured) / self._answers, _LONGEST_INTERVAL)
