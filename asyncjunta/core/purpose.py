"""What the queries being asked are for, so that a report can break its cost down."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

purpose: ContextVar[str] = ContextVar("purpose", default="other")


@contextmanager
def charged_to(name: str) -> Iterator[None]:
    """Count the queries asked inside under `name`."""
    token = purpose.set(name)
    try:
        yield
    finally:
        purpose.reset(token)
