"""FindRelevantBlock: keep each block's literal, flip a random half of all else, and compare."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Features, Inputs
from asyncjunta.testers.blocks.lockstep import together
from asyncjunta.testers.blocks.orientation import Orientation, Oriented, Pinned, SpecialBlock
from asyncjunta.testers.blocks.pairs import Split, compare, replaced, resampled, windows
from asyncjunta.testers.blocks.search import block_binary_search
from asyncjunta.testers.context import Ask, Pair, Sample

TRIES = 8
"""FindLiteral's tries for a block that comes as a plain pair."""
FIRST_ROUNDS = 16
"""Most searches end this soon, so they start no wider."""


class Found(NamedTuple):
    """All the blocks, one more than before, and the number of rounds that this took."""

    blocks: list[Pair]
    rounds: int


async def find_relevant_block(
    ask: Ask,
    sample: Sample,
    blocks: Sequence[Pair | SpecialBlock],
    rng: Generator,
    *,
    n: int,
    rounds: int,
    width: int = 1,
) -> Found | None:
    """Find a block outside the disjoint `blocks`, or split one of them.

    Given plain pairs, each 1/8-close to a literal, and an f that is ε-far under `sample` from
    every junta on that many bits, it returns None with probability at most (1-ε)^rounds + 4^-8.
    A round takes one sample and two queries, besides its orientations.
    """
    special = [Pinned(b, TRIES) if isinstance(b, Pair) else b for b in blocks]
    pairs = [s.block for s in special]
    outside = _outside(pairs, n)
    at_once = width // max(2, sum(s.cost for s in special))
    for window in windows(rounds, at_once, first=FIRST_ROUNDS):
        if found := await _run_rounds(ask, sample, special, outside, rng, window, width):
            return found
    splits = await together(ask, [partial(s.confirm, rng=rng) for s in special], width)
    grown = _take_split(pairs, [[split] for split in splits])
    return Found(grown, rounds) if grown else None


async def _run_rounds(
    ask: Ask,
    sample: Sample,
    special: Sequence[SpecialBlock],
    outside: Features,
    rng: Generator,
    window: range,
    width: int,
) -> Found | None:
    """Orient every block for these rounds, then ask all their pairs in one call."""
    pairs = [s.block for s in special]
    jobs = [partial(s.orient, rng=rng, rounds=window) for s in special]
    outcomes = await together(ask, jobs, width, least=4)
    if grown := _take_split(pairs, outcomes):
        return Found(grown, window.start + 1)
    oriented = _oriented_rounds(window, outcomes)
    if not oriented:
        return None
    xs = await sample(len(oriented))
    with charged_to("FindRelevantBlock"):
        differing, pair = await compare(ask, xs, _partners(xs, oriented.values(), outside, rng))
    if pair is None:
        return None
    t = list(oriented)[differing[0]]
    return Found(await _add_block(ask, pair, pairs, oriented[t], outside, width), t + 1)


def _outside(pairs: Sequence[Pair], n: int) -> Features:
    free = np.ones(n, np.bool_)
    for block in pairs:
        free[block.features] = False
    return np.flatnonzero(free)


def _take_split(pairs: Sequence[Pair], outcomes: Sequence[Sequence[Oriented]]) -> list[Pair] | None:
    for block, of_block in zip(pairs, outcomes, strict=True):
        for outcome in of_block:
            if isinstance(outcome, Split):
                return replaced(pairs, block, outcome)
    return None


def _oriented_rounds(
    window: range, outcomes: Sequence[Sequence[Oriented]]
) -> dict[int, list[Orientation]]:
    """The rounds in which every block has an orientation. The others are lost."""
    rounds = {
        t: [outcome for outcome in of_round if isinstance(outcome, Orientation)]
        for t, *of_round in zip(window, *outcomes, strict=True)
    }
    return {t: oriented for t, oriented in rounds.items() if len(oriented) == len(outcomes)}


def _partners(
    xs: Inputs, rounds: Iterable[Sequence[Orientation]], outside: Features, rng: Generator
) -> Inputs:
    """Each round's y: its x with every N flipped, and a random subset C of the outside."""
    ys = resampled(xs, outside, rng)
    for y, orientations in zip(ys, rounds, strict=True):
        for orientation in orientations:
            y[orientation.other] ^= 1
    return ys


async def _add_block(
    ask: Ask,
    pair: Pair,
    pairs: Sequence[Pair],
    orientations: Sequence[Orientation],
    outside: Features,
    width: int,
) -> list[Pair]:
    """A search that lands on some block's N splits that block. One that lands on C adds C."""
    candidates = [*(orientation.other for orientation in orientations), outside]
    found = await block_binary_search(ask, pair, candidates, width=width)
    for block, (literal, other) in zip(pairs, orientations, strict=True):
        if found.features[0] in other:
            return replaced(pairs, block, Split(literal, found))
    return [*pairs, found]
