"""Structured events. They hold counts and names, never inputs, outputs or credentials."""

import logging
from typing import Any

import structlog

_STANDARD = structlog.wrap_logger(
    logging.getLogger("asyncjunta"),
    processors=[
        structlog.stdlib.filter_by_level,
        structlog.processors.LogfmtRenderer(key_order=["event"]),
    ],
    wrapper_class=structlog.stdlib.BoundLogger,
)


def logger() -> Any:
    """The application's structlog if it has set one up. Otherwise the standard library's logger,
    which is silent at our levels, where structlog's default would print."""
    return structlog.get_logger("asyncjunta") if structlog.is_configured() else _STANDARD
