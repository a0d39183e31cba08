"""What a tester knows of the world, and the pairs of inputs that it finds."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core.calling import in_thread
from asyncjunta.core.types import Answer, Features, Input, Inputs
from asyncjunta.inputs.space import Space

T = TypeVar("T")
_CELLS_ON_THE_LOOP = 2**20

Ask: TypeAlias = Callable[[Inputs], Awaitable[Sequence[Answer]]]
"""One answer for each row of a 2-D array of inputs."""
Sample: TypeAlias = Callable[[int], Awaitable[Inputs]]
"""That many independent inputs from the distribution."""


class Counts(NamedTuple):
    """In `repeats` new answers each, how often the two sides of a pair got its `answer_a`, and the
    risk at which that established a difference."""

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


class Noise(Protocol):
    """What a noisy box needs in place of single answers. `noise.Repeats` documents it."""

    async def ask_pairs(self, x: Inputs, y: Inputs) -> list[tuple[Answer, Answer]]: ...

    def record(self, trials: int, disagreements: float) -> None: ...

    def next_risk(self) -> float: ...

    async def confirm(self, candidates: Sequence[Pair]) -> list[Pair]: ...


@dataclass(frozen=True)
class TesterContext:
    """All that a tester works with. Only the first five fields are needed. The rest save
    queries or report progress."""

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
    scores: Callable[[Inputs], Sequence[Any] | None] = lambda inputs: None
    """The scores behind the decisions of inputs that have been answered, if the box gives any."""
    paid_samples: bool = False
    """Whether drawing a sample can cost queries, as it does to find one with a given output."""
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

    async def confirm(self, candidates: Sequence[Pair]) -> list[Pair]:
        """Those of these pairs on single features that are witnesses. For a deterministic box
        that is all of them. For a noisy one each costs some tens of queries to test."""
        return await self.noise.confirm(candidates) if self.noise else list(candidates)

    async def computed(self, inputs: int, work: Callable[[], T]) -> T:
        """Do work on this many inputs, in a thread if it would hold up the event loop."""
        return await in_thread(work) if inputs * self.space.cells > _CELLS_ON_THE_LOOP else work()
