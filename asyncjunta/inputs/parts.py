"""What lines and files share: one whole, each part of which is kept or removed."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from asyncjunta.core.text import listing
from asyncjunta.core.types import Input, Inputs
from asyncjunta.inputs.original import Original
from asyncjunta.inputs.source import Source, TwoValued
from asyncjunta.inputs.space import Space

REMOVED = "(removed)"


class PartSpace(Space):
    """A real input is a dict of the parts that are kept, by name. A code is 1 for those."""

    def __init__(self, parts: Mapping[str, Any]) -> None:
        super().__init__(len(parts))
        self.parts = parts
        self._names = list(parts)

    def name(self, feature: int) -> str:
        return self._names[feature]

    def value(self, x: Input) -> dict[str, Any]:
        flagged = zip(self.parts.items(), x.tolist(), strict=True)
        return {name: part for (name, part), kept in flagged if kept}

    def code(self, value: Any) -> Input:
        return np.array([name in value for name in self._names], np.int8)

    def packed(self, inputs: Inputs) -> Iterable[bytes]:
        return [np.packbits(x).tobytes() for x in inputs]

    def dump(self, value: Any) -> dict[str, Sequence[str]]:
        return {"without": [name for name in self._names if name not in value]}

    def load(self, stored: Any) -> dict[str, Any]:
        x = np.ones(self.size, np.int8)
        x[[self._numbers[name] for name in stored["without"]]] = 0
        return self.value(x)

    def show_input(self, value: Any) -> str:
        removed = self.dump(value)["without"]
        return f"without {listing(removed, 20)}" if removed else "as it is"


class PartSource(Source):
    """The one sample is the whole. A donor keeps each part half of the time."""

    single = True
    whole: str
    """What a claim calls the whole, such as 'the file'."""

    async def sample(self, count: int, rng: Generator) -> Inputs:
        return np.ones((count, self.space.size), np.int8)

    async def donors(self, count: int, rng: Generator) -> Inputs:
        return rng.integers(2, size=(count, self.space.size), dtype=np.int8)

    def change_of(self, name: str) -> str:
        return f"remove {name} from {self.whole}"

    def scope(self, feature: int) -> str:
        return f"There is one sample, {self.whole} as it is, so this says nothing of any other."

    def original(self) -> Original:
        everything = np.ones(self.space.size, np.int8)
        return Original(everything, f"{self.whole} as it is", [1 - everything], change="removed")

    def two_valued(self) -> TwoValued:
        nothing = np.zeros(self.space.size, np.int8)
        caveat = f"The only sample is {self.whole} as it is, on which any box is close to constant."
        return TwoValued(self.space, nothing, nothing + 1, caveat=caveat)
