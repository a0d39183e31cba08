"""Structured events. They hold counts and names, never inputs, outputs or credentials."""

import logging
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import structlog
from structlog.typing import FilteringBoundLogger

_bound: ContextVar[FilteringBoundLogger] = ContextVar("logger")


def log() -> FilteringBoundLogger:
    """The logger of the run in progress."""
    return _bound.get(None) or _logger()


@contextmanager
def logged_run(question: str) -> Iterator[None]:
    """Bind a logger for one run. Its `run` id tells the events of concurrent runs apart."""
    token = _bound.set(_logger().bind(run=secrets.token_hex(4), question=question))
    try:
        yield
    finally:
        _bound.reset(token)


def _logger() -> FilteringBoundLogger:
    """The application's own structlog, if it has set that up. Left alone, structlog prints to
    stdout, which a library must not do, so events then go to the standard logger."""
    logger: FilteringBoundLogger
    if structlog.is_configured():
        logger = structlog.get_logger("asyncjunta")
    else:
        logger = structlog.wrap_logger(
            logging.getLogger("asyncjunta"),
            processors=[
                structlog.stdlib.filter_by_level,
                structlog.processors.LogfmtRenderer(key_order=["event"]),
            ],
            wrapper_class=structlog.stdlib.BoundLogger,
        )
    return logger
