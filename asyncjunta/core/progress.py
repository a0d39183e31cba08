"""What a `progress` callback is told."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """A run so far. `done` and `needed` count the present stage's samples; 0 means unknown."""

    stage: str
    queries: int
    found: int
    done: int
    needed: int
    expected_queries: int
    waiting: str | None = None
    """Why no answers are coming, while the run waits for a box that is throttled or down."""
