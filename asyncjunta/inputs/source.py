"""What every distribution offers to a run."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core.types import Input, Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.space import Space
from asyncjunta.options.spelling import OPTION


@dataclass(frozen=True)
class Original:
    """An input as the user gave it, and what to change its features to.

    Each of `mild` and `harsh` is a whole input, from which one feature is taken at a time.
    """

    x: Input
    name: str
    """What a claim calls it, such as 'the file as it is'."""
    mild: Sequence[Input]
    """The changes that are likeliest to leave the box working. The first differs from `x` in
    every feature."""
    harsh: Sequence[Input] = ()
    """Changes for the features that the mild ones did not show to matter."""
    others: Sequence[Input] = ()
    """More inputs that people really use and a random draw hardly ever gives, such as no flags."""
    change: str = "changed"
    """What the first mild change does to a feature, as a past participle."""
    ordered: bool = False
    """Whether features that matter tend to lie side by side, as a file's bytes do."""


@dataclass(frozen=True)
class TwoValued:
    """A space seen as bits: 0 is a feature's value in `low`, and 1 its value in `high`."""

    space: Space
    low: Input
    high: Input
    lossy: Sequence[int] = ()
    """The features that really have more than two values."""
    caveat: str = ""
    """A sentence on how little it says of these inputs that a box is close to a junta."""

    def inputs(self, bits: Inputs) -> Inputs:
        if self.space.owner is not None:
            bits = bits[..., self.space.owner]
        return np.where(bits, self.high, self.low)

    def bits(self, inputs: Inputs) -> Inputs:
        """The bits that stand for these inputs: 1 for any value but the low one."""
        bits = np.zeros((len(inputs), self.space.size), np.int8)
        for row, x in zip(bits, inputs, strict=True):
            row[self.space.differing(x, self.low)] = 1
        return bits


class Distribution(ABC):
    """A description of inputs. It keeps no state, so any number of runs can share it."""

    @abstractmethod
    async def open(self, rng: Generator) -> "Source":
        """What one run draws its inputs from."""


class Source(Distribution):
    """Where a run's samples and donors come from. One that keeps no state is its own distribution.

    A subclass sets `space`, implements `sample` and `fingerprint`, and draws all of its randomness
    from the `rng` that it is given.

    A class outside the package may rely on every public member here but `original` and `signs`,
    whose contents may change from one release to the next, as may the hooks in `hooks.py`.
    """

    space: Space
    donor: str = "another sample"
    """Where donors' values come from, in words that can follow 'taking the rest from'."""
    constant: Sequence[int] = ()
    """Features on which a sample and a donor cannot differ. Known, never guessed from samples."""
    single: bool = False
    """Whether every sample is the same."""
    warnings: Sequence[str] = ()
    """Notes on how the data was read, which every report repeats."""
    signs: Mapping[str, Mapping[str, Any]] = MappingProxyType({})
    """What the source saw that may call for advice: facts, by the code of a diagnosis. The table
    in `runs/diagnoses.py` decides whether to say anything, and words it."""
    dropped: Collection[str] = ()
    """Columns of the data that are not sent."""
    about_people: bool = False
    """Whether the inputs may describe people, so that one feature can be a proxy for another."""
    caveats: Sequence[str] = ()
    """Sentences that every acceptance's claim must add, on which inputs were drawn."""

    async def open(self, rng: Generator) -> "Source":
        return self

    def with_features(self, names: Sequence[str]) -> "Source":
        """The same samples, in a space that has the features which a question names, if this kind
        lets a name define one. A rectangle of a picture becomes a feature in this way."""
        return self

    @abstractmethod
    async def sample(self, count: int, rng: Generator) -> Inputs:
        """Independent samples."""

    async def donors(self, count: int, rng: Generator) -> Inputs:
        """Independent inputs that lend their values to samples."""
        return await self.sample(count, rng)

    async def variety(self, feature: int, count: int, rng: Generator) -> Inputs:
        """Inputs in which each value of `feature` is as likely as any other."""
        return await self.donors(count, rng)

    def varies(self, feature: int) -> bool:
        """Whether `variety` has more than one value to offer."""
        return feature not in self.constant

    async def change(self, inputs: Inputs, feature: int, rng: Generator) -> Inputs:
        """The inputs with `feature`, which must vary, drawn uniformly from its other values."""
        changed = inputs.copy()
        same: NDArray[Any] = np.arange(len(inputs))
        while len(same):
            drawn = await self.variety(feature, len(same), rng)
            changed[same] = self.space.splice(inputs[same], drawn, [feature])
            same = same[(changed[same] == inputs[same]).all(axis=1)]
        return changed

    def holding(self, feature: int) -> "Source":
        """The samples on which changing `feature` can mean something, in the same space. A word,
        for instance, can only be removed from a text that has it."""
        return self

    def scope(self, feature: int) -> str | None:
        """For a claim about `feature`: sentences on which samples `holding` gives, and on which
        values `change` has had to choose from, if there is something to say."""
        return None

    def change_of(self, name: str) -> str:
        """What `change` does to the feature called `name`, as an instruction."""
        return f"give {name} a random other of its values in a sample"

    async def strata(self, column: str) -> Mapping[str, "Source"]:
        """For each value of a column, as people read it, the samples that have that value."""
        raise UsageError(f"{OPTION.per} needs a table with the column {column!r}.")

    def listed(
        self,
    ) -> tuple[int, Callable[[NDArray[np.intp]], Inputs], NDArray[Any] | None] | None:
        """If the samples come from a finite list: its length, a function from positions in it to
        inputs, and each position's weight unless all are equally likely."""
        return None

    def blank(self, inputs: Inputs) -> NDArray[np.bool_]:
        """Which inputs have lost all that a box is likely to read, as a text without its words
        has. Testers guess that these get one answer, and check that before they rely on it."""
        return np.zeros(len(inputs), np.bool_)

    def distances(self, inputs: Inputs) -> NDArray[np.intp] | None:
        """In how many features each input differs from the nearest real sample that is at hand.
        None if the samples are not real data."""
        return None

    def other_reading(self, features: Sequence[int]) -> "tuple[Distribution, str] | None":
        """If a box may have been trained on other values for these features than ours, as when
        pandas reads a file differently: that distribution, and a sentence on the difference."""
        return None

    def refusal_hint(self) -> str | None:
        """Why a box might refuse every one of these inputs, and the option that would help."""
        return None

    def refusal_hint_for(self, x: Input) -> str | None:
        """Why a box that answers other inputs might refuse this one, and the option that helps."""
        return None

    def expected(self, samples: Inputs) -> Sequence[Any] | None:
        """The logged decision or label of each of these samples, if the user named any."""
        return None

    def original(self) -> Original | None:
        """The one input that the user gave, if there is one. Testers try it before any other."""
        return None

    def two_valued(self) -> TwoValued:
        """The view that the block testers work on."""
        raise UsageError(
            f"The block testers cannot take these inputs. Use the {OPTION.tester} bisect."
        )

    @abstractmethod
    def fingerprint(self) -> bytes:
        """Changes when the data does, so that a journal can refuse other inputs."""
