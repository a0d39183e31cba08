"""The options of a run, and the checks on them."""

from __future__ import annotations

import inspect
import math
import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Protocol, Self, TypedDict

from asyncjunta.errors import UsageError
from asyncjunta.text import unknown

if TYPE_CHECKING:
    from asyncjunta.gate.pace import RateLimit
    from asyncjunta.reports.model import Progress


class Event(Protocol):
    """An `asyncio.Event` or an `anyio.Event`."""

    async def wait(self) -> object: ...


class TransportOptions(TypedDict, total=False):
    """How queries reach the box. None of these changes the findings."""

    concurrency: int | None
    batch_size: int | None
    rate: float | RateLimit | None
    retries: int | None
    max_queries: int | None
    deadline: float | None
    stop: Event | None


class Options(TransportOptions, total=False):
    """The options that `check` and `discover` share. None stands for the default."""

    epsilon: float | None
    delta: float | None
    seed: int | None
    width: int | None
    threshold: float | None
    argmax: bool | None
    decimals: int | None
    decide: Callable[[Any], Any] | None
    count_refusals: bool | None
    journal: str | os.PathLike[str] | None
    progress: Callable[[Progress], object] | None


@dataclass(frozen=True)
class Settings:
    """`Options`, checked. What is None here depends on the box, the question or the journal."""

    concurrency: int | None = None
    batch_size: int | None = None
    rate: float | RateLimit | None = None
    retries: int = 12
    max_queries: int | None = None
    deadline: float | None = None
    stop: Event | None = None
    epsilon: float = 0.05
    delta: float = 0.05
    seed: int | None = None
    width: int | None = None
    threshold: float | None = None
    argmax: bool = False
    decimals: int | None = None
    decide: Callable[[Any], Any] | None = None
    count_refusals: bool = False
    journal: str | os.PathLike[str] | None = None
    progress: Callable[[Progress], object] | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any], **defaults: Any) -> Self:
        known = [field.name for field in fields(cls)]
        for name, value in options.items():
            if name not in known:
                raise UsageError(unknown("option", name, known))
            if value is not None:
                defaults[name] = _CHECKS[name](name, value) if name in _CHECKS else value
        return cls(**defaults)


def whole(name: str, value: Any, least: int, most: float = math.inf) -> int:
    """The option's value, if it is a whole number in range."""
    integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (integer and least <= value <= most):
        limits = f"of {least} or more" if most == math.inf else f"from {least} to {most:,}"
        raise UsageError(f"`{name}` must be a whole number {limits}, not {value!r}.")
    return int(value)


def between(name: str, value: Any, low: float = 0, high: float = math.inf) -> float:
    """The option's value, if it is a number strictly between the limits."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (real and low < value < high):
        limits = f" above {low:g}" * (low > -math.inf) + f" and below {high:g}" * (high < math.inf)
        raise UsageError(f"`{name}` must be a finite number{limits}, not {value!r}.")
    return float(value)


def one_of(name: str, value: Any, choices: Sequence[str]) -> None:
    if value not in choices:
        raise UsageError(f"`{name}` must be one of {', '.join(choices)}, not {value!r}.")


def _function(name: str, value: Any) -> Any:
    if not callable(value) or inspect.iscoroutinefunction(value):
        raise UsageError(f"`{name}` must be a function that is not async, not {value!r}.")
    return value


def _event(name: str, value: Any) -> Any:
    if not inspect.iscoroutinefunction(getattr(value, "wait", None)):
        raise UsageError(f"`{name}` must be an asyncio.Event, not {value!r}.")
    return value


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "concurrency": lambda name, value: whole(name, value, 1, 1024),
    "batch_size": lambda name, value: whole(name, value, 1),
    "retries": lambda name, value: whole(name, value, 0),
    "max_queries": lambda name, value: whole(name, value, 0),
    "deadline": between,
    "epsilon": lambda name, value: between(name, value, 1e-9, 1),
    "delta": lambda name, value: between(name, value, 0, 1),
    "seed": lambda name, value: whole(name, value, 0),
    "width": lambda name, value: whole(name, value, 1, 65_536),
    "threshold": lambda name, value: between(name, value, -math.inf),
    "decimals": lambda name, value: whole(name, value, -20, 20),
    "decide": _function,
    "progress": _function,
    "stop": _event,
}
