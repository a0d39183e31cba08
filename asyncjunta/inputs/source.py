"""What every distribution offers to a run, and what those that call a user's sampler share."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from anyio.lowlevel import checkpoint
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core.calling import call
from asyncjunta.core.types import Answer, Input, Inputs, Signs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.released import ReleasedSource
from asyncjunta.inputs.space import Space
from asyncjunta.options.spelling import OPTION

Ask: TypeAlias = Callable[[Inputs], Awaitable[Sequence[Answer]]]

MOST_ONE_BY_ONE = 2000
"""The most features that one text or picture may have for each to be changed alone."""
_FRUITLESS_DRAWS = 100_000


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
    one_by_one: bool = False
    """Whether each feature must also be changed alone, since random trials never do that."""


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


class Source(Distribution, ReleasedSource):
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
    signs: Mapping[str, dict[str, Any]] = {}
    """What the source saw that may call for advice: facts, by the code of a diagnosis. The table
    in `runs/diagnoses.py` decides whether to say anything, and words it."""
    caveats: Sequence[str] = ()
    """Sentences that every acceptance's claim must add, on which inputs were drawn."""

    async def open(self, rng: Generator) -> "Source":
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
        changed, fruitless = inputs.copy(), 0
        same = np.flatnonzero(self._still_to_change(inputs, changed, feature))
        while len(same):
            drawn = await self.variety(feature, len(same), rng)
            changed[same] = self.space.splice(inputs[same], drawn, [feature])
            left = same[self._still_to_change(inputs[same], changed[same], feature)]
            fruitless = fruitless + len(same) if len(left) == len(same) else 0
            if fruitless >= _FRUITLESS_DRAWS:
                raise UsageError(
                    f"{self.space.name(feature)} had one value in {fruitless:,} draws, so there is "
                    "nothing to change it to. A source must list such a feature in `constant`."
                )
            if fruitless:
                await checkpoint()
            same = left
        return changed

    def _still_to_change(self, inputs: Inputs, changed: Inputs, feature: int) -> NDArray[np.bool_]:
        return np.asarray((changed == inputs).all(axis=1))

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

    def original(self) -> Original | None:
        """The one input that the user gave, if there is one. Testers try it before any other."""
        return None

    @abstractmethod
    def fingerprint(self) -> bytes:
        """Changes when the data does, so that a journal can refuse other inputs."""


PILOT = 256
"""How many rows a sampler is first asked for."""
_RISK_OF_BLAME = 1e-9
_ROWS_TO_JUDGE_SHUFFLING = 32
"""Two honest draws with so many different rows practically never have each equally often."""


async def draw(sampler: Callable[[int, Generator], Any], count: int, rng: Generator) -> Any:
    """Whatever the sampler returns. Its failure becomes ours, so the run keeps what it found."""
    try:
        return await call(sampler, count, rng)
    except Exception as error:
        raise UsageError(f"The sampler failed with {type(error).__name__}: {error}") from error


def varying_cells(rows: Inputs) -> NDArray[np.bool_]:
    return np.asarray((rows != rows[0]).any(axis=0))


async def repetitions(
    first: Inputs, again: Callable[[int], Awaitable[Inputs]]
) -> tuple[NDArray[np.bool_], Signs]:
    """Which cells vary within the first draw, yet come out the same, row for row, in every draw,
    and a sign if the draws are otherwise the same rows in another order.

    If rows are independent, all orders of a cell's values are equally likely, and values that
    are not all alike have at least as many orders as there are rows. So however few values an
    honest sampler has, each draw repeats such a cell with a chance of at most one in that many.
    An honest sampler is nearly always cleared by one more draw.
    """
    rows, cells = first.shape
    suspects, last = varying_cells(first), first
    for _ in range(math.ceil(math.log(cells / _RISK_OF_BLAME, rows))):
        if not suspects.any():
            break
        last = await again(rows)
        suspects &= (last == first).all(axis=0)

    def tally(draw: Inputs) -> Counter[bytes]:
        return Counter(row.tobytes() for row in draw[:, ~suspects])

    # A frame of just so many rows gives them all each time, so a smaller draw has the last word.
    alike = len(tally(first)) >= _ROWS_TO_JUDGE_SHUFFLING and tally(first) == tally(last)
    if alike and tally(await again(rows // 2)) == tally(await again(rows // 2)):
        return suspects, {"sampler_reshuffles": {"rows": rows}}
    return suspects, {}
