"""The little that a tester knows of the world."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

from asyncjunta.core.chance import trials_needed as trials_needed
from asyncjunta.core.types import Answer, Features, Input, Inputs

Ask: TypeAlias = Callable[[Inputs], Awaitable[Sequence[Answer]]]
"""One answer for each row of a 2-D array of inputs."""
Sample: TypeAlias = Callable[[int], Awaitable[Inputs]]
"""That many independent inputs from the distribution."""


class Counts(NamedTuple):
    """In `repeats` new answers each, how often the two sides of a pair got its `answer_a`, and the
    risk at which that showed them to differ."""

    repeats: int
    on_a: int
    on_b: int
    risk: float


class Undecided(Exception):
    """A sequential test reached its cap. The message says what is still open."""


@dataclass(frozen=True, eq=False)
class Pair:
    """Two inputs that differ only in `features` and got different answers."""

    features: Features
    a: Input
    b: Input
    answer_a: Answer
    answer_b: Answer
    counts: Counts | None = None
    """For a noisy box, the evidence that the difference is not chance."""
    pooled_with: Sequence["Pair"] = ()
    """If the counts are over many samples, and not repeats of this one: some of the others."""

    def detached(self) -> "Pair":
        """A copy that does not keep a whole round trip's inputs in memory."""
        return replace(self, features=self.features.copy(), a=self.a.copy(), b=self.b.copy())


OnPairs: TypeAlias = Callable[[Sequence[Pair]], None]
"""Told all the pairs that a tester has, on disjoint features, whenever they change."""
