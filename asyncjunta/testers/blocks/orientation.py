"""FindLiteral and WhereIsTheLiteral: which half of a block holds its literal?

Throughout, g is f on the block's bits with x outside them. If g is γ-close to a literal, flipping
the literal's half of a uniform string changes g with probability at least 1-2γ, and flipping the
other half with probability at most 2γ.
"""

from functools import partial

import numpy as np
from numpy.random import Generator

from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Features, Input, Inputs
from asyncjunta.testers.base import Ask, Pair
from asyncjunta.testers.blocks.lockstep import together
from asyncjunta.testers.blocks.pairs import Draw, around, compare, first_pair, flipped, windows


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
