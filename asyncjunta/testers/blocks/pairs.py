"""Making strings, and looking among them for distinguishing pairs."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core.types import Answer, Features, Input, Inputs
from asyncjunta.testers.context import Ask, Pair

Draw: TypeAlias = Callable[[int], tuple[Inputs, Inputs]]
"""That many independent trials. A trial compares a row of one array with that of the other."""


class Split(NamedTuple):
    """Two disjoint relevant blocks inside one block, which they need not cover."""

    first: Pair
    second: Pair


def replaced(blocks: Sequence[Pair], block: Pair, split: Split) -> list[Pair]:
    return [*(other for other in blocks if other is not block), *split]


def windows(total: int, size: int, *, first: int | None = None) -> Iterator[range]:
    """`range(total)` in consecutive pieces of at most `size`, the first of at most `first`."""
    size = max(size, 1)
    start, stop = 0, min(size, first or size)
    while start < total:
        yield range(start, min(stop, total))
        start, stop = stop, stop + size


def coins(rng: Generator, *shape: int) -> NDArray[np.bool_]:
    return rng.integers(2, size=shape, dtype=np.bool_)


def halves(block: Features, rng: Generator) -> tuple[Features, Features]:
    """A random partition in two. Either half can be empty."""
    side = coins(rng, len(block))
    return block[side], block[~side]


def flipped(x: Inputs, block: Features) -> Inputs:
    """The paper's x^(B), for one string or several."""
    y = x.copy()
    y[..., block] ^= 1
    return y


def resampled(xs: Inputs, block: Features, rng: Generator) -> Inputs:
    """Each string with fresh uniform bits on `block`."""
    ys = xs.copy()
    ys[:, block] = coins(rng, len(xs), len(block))
    return ys


def around(x: Input, block: Features, count: int, rng: Generator) -> Inputs:
    """Uniform inputs of the paper's g: strings that equal x outside `block`."""
    return resampled(np.broadcast_to(x, (count, len(x))), block, rng)


def pair_of(a: Input, b: Input, answer_a: Answer, answer_b: Answer) -> Pair:
    # Copies, because a row would keep its whole batch alive.
    return Pair(np.flatnonzero(a != b), a.copy(), b.copy(), answer_a, answer_b)


async def compare(ask: Ask, xs: Inputs, ys: Inputs) -> tuple[list[int], Pair | None]:
    """In one call, which trials get two different answers, and the first of them as a pair."""
    # A string agrees with itself, so such a trial is not asked.
    trials = np.flatnonzero((xs != ys).any(axis=1)).tolist()
    if not trials:
        return [], None
    answers = await ask(np.array([strings[t] for strings in (xs, ys) for t in trials]))
    both = zip(trials, answers[: len(trials)], answers[len(trials) :], strict=True)
    differing = [(trial, p, q) for trial, p, q in both if p != q]
    if not differing:
        return [], None
    trial, p, q = differing[0]
    return [trial for trial, _, _ in differing], pair_of(xs[trial], ys[trial], p, q)


async def first_pair(ask: Ask, draw: Draw, trials: int, width: int) -> tuple[Pair | None, int]:
    """The first distinguishing pair in that many trials, and how many trials it took."""
    for window in windows(trials, width // 2):
        differing, pair = await compare(ask, *draw(len(window)))
        if pair:
            return pair, window[differing[0]] + 1
    return None, trials


async def distinguish(ask: Ask, a: Input, b: Input) -> Pair | None:
    """The block on which two strings differ, if they get different answers. Two queries."""
    _, pair = await compare(ask, np.array([a], np.int8), np.array([b], np.int8))
    return pair
