"""Counting what a run spends, and the budget on it."""

from dataclasses import dataclass, field

from asyncjunta.core.text import count
from asyncjunta.errors import BoxError
from asyncjunta.gate.query import Halt
from asyncjunta.options.spelling import OPTION

_SMALLEST_STEP = 2
"""One trial, which is two queries."""


@dataclass
class Cost:
    queries: int = 0
    """Inputs that the box answered, probes and confirmations included."""
    sent: int = 0
    """Those, and inputs whose answer was lost, but not those of a request that was turned away.
    This is what `max_queries` limits."""
    samples: int = 0
    requests: int = 0
    round_trips: int = 0
    """How often the run waited for answers. The requests of one round trip can overlap."""
    retries: int = 0
    cache_hits: int = 0
    replayed: int = 0
    """Answers taken from the journal. They are not in `queries`."""
    by_purpose: dict[str, int] = field(default_factory=dict)
    """`queries`, by what they were asked for."""


@dataclass(frozen=True)
class Budget:
    cost: Cost
    limit: int | None

    def fitting(self, wanted: int) -> int:
        """How many of the wanted queries can still be sent."""
        return wanted if self.limit is None else min(wanted, self.limit - self.cost.sent)

    def spend(self, queries: int) -> None:
        if self.fitting(queries) < queries:
            raise self.exhausted(queries)
        self.cost.sent += queries
        self.cost.requests += 1

    def refund(self, queries: int, error: BoxError) -> None:
        """Take back what a request that failed in this way did not cost."""
        if error.turned_away or not error.sent:
            self.cost.sent -= queries
        if not error.sent:
            self.cost.requests -= 1

    def exhausted(self, wanted: int) -> Halt:
        reason = (
            f"The budget ran out: {OPTION.max_queries} is {self.limit:,}, {self.cost.sent:,} were "
            f"sent, and the next step needs {count(wanted, 'more query', 'more queries')}."
        )
        if self.fitting(wanted) > _SMALLEST_STEP:
            reason += f" A smaller {OPTION.width} takes smaller steps."
        return Halt("budget", reason)
