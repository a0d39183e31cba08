"""How many inputs a request may hold, as far as the box has shown."""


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
