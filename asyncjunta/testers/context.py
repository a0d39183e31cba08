"""Everything that `bisect` and its relatives work with."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core.types import Inputs
from asyncjunta.inputs.space import Space
from asyncjunta.testers.base import Ask, OnPairs, Pair, Sample
from asyncjunta.testers.trials import Trials, compare_once


class Noise(Protocol):
    """What replaces a single comparison when the box is noisy."""

    async def compare(self, x: Inputs, y: Inputs) -> Trials: ...

    async def confirm(self, candidates: Sequence[Pair]) -> list[Pair]: ...


@dataclass(frozen=True)
class TesterContext:
    """Only the first five fields are needed. The rest save queries or report progress."""

    space: Space
    ask: Ask
    sample: Sample
    donors: Sample
    rng: Generator
    free_slots: Callable[[], int] = lambda: 1
    """How many new inputs fit in the next round trip."""
    unknown: Callable[[Inputs], NDArray[np.bool_]] = lambda inputs: np.ones(len(inputs), np.bool_)
    """Which inputs `ask` would pay for."""
    constant: Sequence[int] = ()
    """Features on which a sample and a donor cannot differ."""
    on_pairs: OnPairs = lambda pairs: None
    on_progress: Callable[[int, int], None] = lambda done, needed: None
    """Told how many trials of the present stage are done, and how many would end it."""
    distances: Callable[[Inputs], NDArray[np.intp] | None] = lambda inputs: None
    """In how many features each input differs from the nearest real sample, where that is known."""
    blank: Callable[[Inputs], NDArray[np.bool_]] = lambda inputs: np.zeros(len(inputs), np.bool_)
    """Which inputs are likely to get one and the same answer, since nothing is left in them."""
    strata: Mapping[str, Sample] = field(default_factory=dict)
    """The groups of samples for each of which a claim must hold separately, by name, if there are
    any. `sample` then draws from each of them in turn."""
    noise: Noise | None = None
    """Set if the box may answer one input differently. `ask` then gives an input's first answer,
    which can guide a search but proves nothing."""

    on_trials: Callable[[Inputs, Inputs], None] = lambda x, y: None
    """Told the two sides of the fresh trials that a claim will rest on."""

    @property
    def stratum_count(self) -> int:
        return max(1, len(self.strata))

    @property
    def samplers(self) -> list[Sample]:
        """One for each stratum, or the one for all samples if there are no strata."""
        return list(self.strata.values()) or [self.sample]

    def leaves_nothing(self, kept: Sequence[int]) -> bool:
        """Whether no other feature can differ between a sample and a donor."""
        return len({*kept, *self.constant}) == self.space.size

    async def compare(self, x: Inputs, y: Inputs) -> Trials:
        """Score the trials that compare each x with its y."""
        self.on_trials(x, y)
        if self.noise:
            return await self.noise.compare(x, y)
        return await compare_once(self.space, self.ask, x, y)

    async def confirm(self, candidates: Sequence[Pair]) -> list[Pair]:
        """Those of these pairs on single features that are witnesses. For a deterministic box
        that is all of them. For a noisy one each costs some tens of queries to test."""
        return await self.noise.confirm(candidates) if self.noise else list(candidates)
