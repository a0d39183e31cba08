"""Orienting a block: cutting it into two random halves, and saying which holds its literal.

FindLiteral and WhereIsTheLiteral do that once. The kinds of `SpecialBlock` are the three ways in
which the testers do it round after round, which is where they differ.

Throughout, g is f on the block's bits with x outside them. If g is γ-close to a literal, flipping
the literal's half of a uniform string changes g with probability at least 1-2γ, and flipping the
other half with probability at most 2γ.
"""

from abc import ABC, abstractmethod
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Answer, Features, Input, Inputs
from asyncjunta.testers.blocks.lockstep import together
from asyncjunta.testers.blocks.pairs import (
    Draw,
    Split,
    around,
    compare,
    first_pair,
    flipped,
    halves,
    windows,
)
from asyncjunta.testers.blocks.search import narrow
from asyncjunta.testers.context import Ask, Pair


def _flips(x: Input, half: Features, other: Features, rng: Generator) -> Draw:
    """Trials that flip `half` of a string that is uniform on both halves."""
    block = np.concatenate([half, other])

    def draw(count: int) -> tuple[Inputs, Inputs]:
        strings = around(x, block, count, rng)
        return strings, flipped(strings, half)

    return draw


async def _poll(ask: Ask, draw: Draw, tries: int, width: int) -> tuple[int, Pair | None]:
    """How many tries give a distinguishing pair, and one of those pairs."""
    votes, witness = 0, None
    for window in windows(tries, width // 2):
        differing, pair = await compare(ask, *draw(len(window)))
        votes, witness = votes + len(differing), witness or pair
    return votes, witness


async def _poll_both(
    ask: Ask, x: Input, left: Features, right: Features, rng: Generator, tries: int, width: int
) -> list[tuple[int, Pair | None]]:
    draws = _flips(x, left, right, rng), _flips(x, right, left, rng)
    return await together(ask, [partial(_poll, draw=draw, tries=tries) for draw in draws], width)


async def find_literal(
    ask: Ask,
    x: Input,
    left: Features,
    right: Features,
    rng: Generator,
    *,
    tries: int = 16,
    width: int = 1,
) -> Pair | None:
    """A pair for the half whose flips change g more often, or None on a tie.

    If g is 1/8-close to a literal, that is the literal's half with probability at least
    1 - (3/4)^tries. A try takes four queries.
    """
    with charged_to("FindLiteral"):
        polls = await _poll_both(ask, x, left, right, rng, tries, width)
    (left_votes, left_pair), (right_votes, right_pair) = polls
    if left_votes == right_votes:
        return None
    return left_pair if left_votes > right_votes else right_pair


async def find_literal_elsewhere(
    ask: Ask, x: Input, suspects: Features, rest: Features, rng: Generator, tries: int, width: int
) -> Pair | None:
    """FindLiteral when the suspects have a pair already: any pair for the rest splits the block.

    If g is γ-close to a literal among the rest, this misses it with probability at most
    (2γ)^tries. A try takes two queries.
    """
    with charged_to("FindLiteral"):
        pair, _ = await first_pair(ask, _flips(x, rest, suspects, rng), tries, width)
    return pair


async def where_is_the_literal(
    ask: Ask, x: Input, left: Features, right: Features, rng: Generator
) -> list[Pair]:
    """Flip each half once, and return the pairs found: none is a failure and two are a split.

    If g is γ-close to a literal, the literal's half is among them with probability at least 1-2γ,
    and is the only one with probability at least 1-4γ. Four queries.
    """
    with charged_to("WhereIsTheLiteral"):
        polls = await _poll_both(ask, x, left, right, rng, tries=1, width=4)
    return [pair for _, pair in polls if pair]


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
