"""The little that a tester knows of the world."""

import math
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from asyncjunta.core.types import Answer, Features, Input, Inputs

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

    def detached(self) -> "Pair":
        """A copy that does not keep a whole round trip's inputs in memory."""
        return replace(self, features=self.features.copy(), a=self.a.copy(), b=self.b.copy())


OnPairs: TypeAlias = Callable[[Sequence[Pair]], None]
"""Told all the pairs that a tester has, on disjoint features, whenever they change."""


def trials_needed(epsilon: float, delta: float) -> int:
    """The fewest trials in which an event of probability ε is missed with probability ≤ δ."""
    return 1 if epsilon >= 1 else math.ceil(math.log(delta) / math.log1p(-epsilon))
