"""What a run is doing: its progress, and what the queries being asked are for."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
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
    names: tuple[str, ...] = ()
    """The last few features that were found, the newest last."""


purpose: ContextVar[str] = ContextVar("purpose", default="other")
CANDIDATES = "candidates"
"""The purpose under which samples are drawn when only a chosen few of them will be asked."""


@contextmanager
def charged_to(name: str) -> Iterator[None]:
    """Count the queries asked inside under `name`."""
    token = purpose.set(name)
    try:
        yield
    finally:
        purpose.reset(token)
