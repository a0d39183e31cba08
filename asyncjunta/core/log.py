"""Structured events. They hold counts and names, never inputs, outputs or credentials."""

import logging
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_run_id: ContextVar[str | None] = ContextVar("run_id", default=None)
_STANDARD = logging.getLogger("asyncjunta")


@contextmanager
def logged_run() -> Iterator[None]:
    """Give the events logged inside one new `run` id, which tells concurrent runs apart."""
    token = _run_id.set(secrets.token_hex(4))
    try:
        yield
    finally:
        _run_id.reset(token)


def log(level: int, event: str, **fields: Any) -> None:
    """Log through the application's structlog if it has set one up, and otherwise through the
    standard library. structlog is slow to import, so it is loaded only if someone listens."""
    fields = {"run": _run_id.get(), **fields}
    if (structlog := sys.modules.get("structlog")) and structlog.is_configured():
        method = logging.getLevelName(level).lower()
        getattr(structlog.get_logger("asyncjunta"), method)(event, **fields)
    elif _STANDARD.isEnabledFor(level):
        from structlog.processors import LogfmtRenderer

        _STANDARD.log(level, LogfmtRenderer()(None, "", {"event": event, **fields}))
