"""γ-special blocks, and the three ways of orienting one. This is where the testers differ.

To orient a block is to cut it into two random halves and say which of them holds the literal.
"""

from abc import ABC, abstractmethod
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Answer, Features
from asyncjunta.testers.base import Ask, Pair
from asyncjunta.testers.blocks.lockstep import together
from asyncjunta.testers.blocks.orientation import (
    find_literal,
    find_literal_elsewhere,
    where_is_the_literal,
)
from asyncjunta.testers.blocks.pairs import Split, flipped, halves, windows
from asyncjunta.testers.blocks.search import narrow


class Orientation(NamedTuple):
    """`other` is the paper's N, the half to flip. `literal` is a pair within the half L."""

    literal: Pair
    other: Features


Oriented: TypeAlias = Orientation | Split | None
"""None means that the round has no orientation."""


class SpecialBlock(ABC):
    """A block that passed IsLiteral, with all that is remembered about it."""

    cost = 0
    """The queries that each round's orientation takes."""

    def __init__(self, block: Pair) -> None:
        self.block = block

    @abstractmethod
    async def orient(self, ask: Ask, rng: Generator, rounds: range, width: int) -> list[Oriented]:
        """One outcome for each of these rounds."""

    async def confirm(self, ask: Ask, rng: Generator, width: int) -> Split | None:
        """A last chance to split the block, after rounds that found nothing."""
        return None

    def _away_from(self, literal: Pair) -> Orientation:
        other = np.setdiff1d(self.block.features, literal.features, assume_unique=True)
        return Orientation(literal, other)


class Pinned(SpecialBlock):
    """Tuned `zhang`: reuse every orientation, by keeping the intersection of the halves chosen.

    `pin` is a pair on that intersection. Halving it takes one query, and none once it is a single
    bit. If the literal is in the pin then every orientation so far was right, so one FindLiteral
    checks them all. It starts from `checked`, a pin that is trusted to hold the literal, or else
    from the whole block.
    """

    def __init__(self, block: Pair, tries: int, checked: Pair | None = None) -> None:
        super().__init__(block)
        self.pin = checked or block
        self._checked = checked
        self.tries = tries

    async def orient(self, ask: Ask, rng: Generator, rounds: range, width: int) -> list[Oriented]:
        bits = self.block.features
        outcomes: list[Oriented] = []
        for window in windows(len(rounds), 32):
            # Binary digit t of a bit's label says which half it is in, in the window's round t.
            labels = rng.integers(1 << len(window), size=len(bits), dtype=np.uint32)
            with charged_to("FindLiteral"):
                pinned = labels[np.isin(bits, self.pin.features)]
                self.pin = await narrow(ask, self.pin, pinned, width)
            apart = labels ^ labels[bits == self.pin.features[0]]
            outcomes += [
                Orientation(self.pin, bits[apart >> t & 1 == 1]) for t in range(len(window))
            ]
        return outcomes

    async def confirm(self, ask: Ask, rng: Generator, width: int) -> Split | None:
        if self.pin is self._checked:
            return None
        pin, rest = self._away_from(self.pin)
        pair = await find_literal_elsewhere(
            ask, self.block.a, pin.features, rest, rng, self.tries, width
        )
        return Split(pin, pair) if pair else None


class Reused(SpecialBlock):
    """`zhang` as printed: FindLiteral once for round t, kept for round t of every later search.

    A failure is not kept, so that round is oriented afresh the next time it is reached.
    """

    def __init__(self, block: Pair, tries: int) -> None:
        super().__init__(block)
        self.tries = tries
        self.cost = 4 * tries
        self._kept: dict[int, tuple[NDArray[np.uint8], Answer, Answer]] = {}

    async def orient(self, ask: Ask, rng: Generator, rounds: range, width: int) -> list[Oriented]:
        for t in rounds:
            if t not in self._kept and (literal := await self._find(ask, rng, width)):
                self._keep(t, literal)
        return [self._away_from(self._recall(t)) if t in self._kept else None for t in rounds]

    async def _find(self, ask: Ask, rng: Generator, width: int) -> Pair | None:
        left, right = halves(self.block.features, rng)
        if not (len(left) and len(right)):
            return self.block
        return await find_literal(
            ask, self.block.a, left, right, rng, tries=self.tries, width=width
        )

    def _keep(self, t: int, pair: Pair) -> None:
        # Packed, and on the block alone: hundreds of whole pairs would not fit at large n.
        ends = np.stack([pair.a, pair.b])[:, self.block.features]
        self._kept[t] = np.packbits(ends, axis=1), pair.answer_a, pair.answer_b

    def _recall(self, t: int) -> Pair:
        bits = self.block.features
        packed, answer_a, answer_b = self._kept[t]
        on_a, on_b = np.unpackbits(packed, axis=1, count=len(bits))
        a, half = self.block.a.copy(), bits[on_a != on_b]
        a[bits] = on_a
        return Pair(half, a, flipped(a, half), answer_a, answer_b)


class Fresh(SpecialBlock):
    """`liu`: WhereIsTheLiteral in every round, and nothing kept."""

    cost = 4

    async def orient(self, ask: Ask, rng: Generator, rounds: range, width: int) -> list[Oriented]:
        jobs = [partial(self._find, rng=rng)] * len(rounds)
        return await together(ask, jobs, width, least=self.cost)

    async def _find(self, ask: Ask, rng: Generator, width: int) -> Oriented:
        left, right = halves(self.block.features, rng)
        if not (len(left) and len(right)):
            return self._away_from(self.block)
        match await where_is_the_literal(ask, self.block.a, left, right, rng):
            case [literal]:
                return self._away_from(literal)
            case [one, another]:
                return Split(one, another)
        return None
