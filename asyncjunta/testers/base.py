"""The little that a tester knows of the world."""

import math
from collections.abc import Awaitable, Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeAlias

from asyncjunta.spaces import Features, Input, Inputs

Answer: TypeAlias = Hashable
"""An output. Testers only compare it with others."""
Ask: TypeAlias = Callable[[Inputs], Awaitable[Sequence[Answer]]]
"""One answer for each row of a 2-D array of inputs."""
Sample: TypeAlias = Callable[[int], Awaitable[Inputs]]
"""That many independent inputs from the distribution."""


@dataclass(frozen=True, eq=False)
class Pair:
    """Two inputs that differ only in `features` and got different answers."""

    features: Features
    a: Input
    b: Input
    answer_a: Answer
    answer_b: Answer


Hold: TypeAlias = Callable[[Sequence[Pair]], None]
"""Told all the pairs a tester holds, on disjoint features, whenever they change."""

purpose: ContextVar[str] = ContextVar("purpose", default="other")


@contextmanager
def charged_to(name: str) -> Iterator[None]:
    """Count the queries asked inside under `name` in the report's breakdown."""
    token = purpose.set(name)
    try:
        yield
    finally:
        purpose.reset(token)


def trials_needed(epsilon: float, delta: float) -> int:
    """The fewest trials in which an event of probability ε is missed with probability ≤ δ."""
    return 1 if epsilon >= 1 else math.ceil(math.log(delta) / math.log1p(-epsilon))
