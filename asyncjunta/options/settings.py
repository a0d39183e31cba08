"""The options that every question shares."""

import inspect
import math
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol, TypedDict

from asyncjunta.core.progress import Progress
from asyncjunta.options.checks import Check, FilePath, Function, Number, Switch, Text, Whole, unfit
from asyncjunta.options.declarations import Option, Options

if TYPE_CHECKING:
    from asyncjunta.options.rate_limit import RateLimit


class Event(Protocol):
    """An `asyncio.Event` or an `anyio.Event`."""

    async def wait(self) -> object: ...


class _Event(Check[Event]):
    typed_as = None

    def __call__(self, name: str, value: Any) -> Event:
        if not inspect.iscoroutinefunction(getattr(value, "wait", None)):
            raise unfit(name, "an asyncio.Event", value)
        event: Event = value
        return event


class _Rate(Check["float | RateLimit"]):
    typed_as = float

    def __call__(self, name: str, value: Any) -> "float | RateLimit":
        from asyncjunta.options.rate_limit import RateLimit  # The help must not load asyncio.

        return value if isinstance(value, RateLimit) else Number()(name, value)


class _Callback(Function):
    typed_as = None


class Limits(Options):
    """How queries reach the box. None of these changes what a finished run finds."""

    concurrency = Option(
        Whole(1, 1024), "N", "Requests at once. Default: 8; 1 for Python; a program for each core."
    )
    batch_size = Option(Whole(1), "N", "Inputs in one request. Default: what the box takes.")
    rate = Option(_Rate(), "R", "Requests a second, at most.")
    retries = Option(Whole(0), "N", "For each failed request, in place of --patience.", default=12)
    patience = Option(
        Number(), "SECONDS", "How long the box may stay throttled or down.", default=600.0
    )
    max_queries = Option(Whole(0), "N", "Never send more inputs than this.", common=True)
    deadline = Option(Number(), "SECONDS", "Stop after this long.")
    stop = Option(_Event(), None, "An event that ends the run with a report.")


class Decisions(Options):
    """How the box's outputs become the decisions that are compared."""

    threshold = Option(
        Number(-math.inf),
        "T",
        "Decide 1 for a score of T or more, else 0.",
        common=True,
        excludes=["argmax", "decimals", "decide"],
    )
    argmax = Option(
        Switch(),
        None,
        "The decision is the class with the highest score.",
        default=False,
        excludes=["decimals", "decide"],
    )
    decimals = Option(Whole(-20, 20), "N", "Round scores to N decimals.", excludes=["decide"])
    decide = Option(Function(), "MODULE:NAME", "Your function from an output to a decision.")
    count_refusals = Option(
        Switch(), None, "A refused input is an output, not the end of the run.", default=False
    )


class Trials(Options):
    """How thorough the test is, and what makes it repeatable."""

    epsilon = Option(
        Number(1e-9, 1),
        "E",
        "How often the output may change unnoticed.",
        default=0.05,
        common=True,
    )
    delta = Option(Number(0, 1), "D", "The chance of accepting wrongly.", default=0.05)
    per_output = Option(
        Switch(),
        None,
        "Make the claim hold for each output separately.",
        default=False,
        common=True,
    )
    per = Option(Text(), "COLUMN", "Make the claim hold for each value of this column separately.")
    noisy = Option(
        Switch(), None, "The box may answer one input differently.", default=False, common=True
    )
    strict = Option(
        Switch(), None, "A doubt about the wiring makes an acceptance inconclusive.", default=False
    )
    seed = Option(
        Whole(0), "N", "Repeat a run. Default: a new one, which is reported.", common=True
    )
    width = Option(
        Whole(1, 65_536),
        "N",
        "Queries outstanding: 1 spends the fewest, and more is faster. Default: 256, or 8 "
        "without batches.",
    )
    journal = Option(
        FilePath(), "FILE", "Keep every answer here, and continue from it.", common=True
    )
    progress = Option(_Callback(), None, "A function that is told how the run is going.")


class Settings(Limits, Decisions, Trials):
    """All of them together, for one run."""


class LimitKeywords(TypedDict, total=False):
    """`Limits`, for callers' type checkers. A test holds it to the declarations."""

    concurrency: int | None
    batch_size: int | None
    rate: "float | RateLimit | None"
    retries: int | None
    patience: float | None
    max_queries: int | None
    deadline: float | None
    stop: Event | None


class Keywords(LimitKeywords, total=False):
    """The same for `Settings`."""

    threshold: float | None
    argmax: bool | None
    decimals: int | None
    decide: Callable[[Any], Any] | None
    count_refusals: bool | None
    epsilon: float | None
    delta: float | None
    per_output: bool | None
    per: str | None
    noisy: bool | None
    strict: bool | None
    seed: int | None
    width: int | None
    journal: str | os.PathLike[str] | None
    progress: Callable[[Progress], object] | None
