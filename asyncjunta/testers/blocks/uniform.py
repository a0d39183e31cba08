"""UniformJunta: Blais's tester for juntas under the uniform distribution."""

from functools import partial

import numpy as np
from numpy.random import Generator

from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Features, Input, Inputs
from asyncjunta.errors import UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta.testers.blocks.lockstep import together
from asyncjunta.testers.blocks.pairs import around, first_pair, resampled
from asyncjunta.testers.blocks.search import narrow
from asyncjunta.testers.context import Ask, Pair
from asyncjunta.testers.stats.risk import budget_needed, tries_needed


async def relevant_parts(
    ask: Ask,
    x: Input,
    block: Features,
    rng: Generator,
    *,
    k: int,
    trials: int,
    width: int,
    known: Pair | None = None,
) -> list[Pair]:
    """Up to k+1 relevant blocks of f on `block`, with x outside it, from one random partition.

    Cuts the block into 24k² parts. A trial keeps the parts found so far and resamples the rest.
    A `known` pair stands in for the first successful trial.
    """
    part = np.zeros(len(x), np.int32)
    part[block] = rng.integers(max(24 * k * k, 1), size=len(block))
    found: list[Pair] = []
    free = block

    def draw(count: int) -> tuple[Inputs, Inputs]:
        strings = around(x, block, count, rng)
        return strings, resampled(strings, free, rng)

    with charged_to("UniformJunta"):
        while len(free):
            pair, spent = (known, 0) if known else await first_pair(ask, draw, trials, width)
            if pair is None:
                break
            if len(found) == k:
                # It avoids the k parts found, so it is a block of its own without a search.
                return [*found, pair]
            found.append(await narrow(ask, pair, part[pair.features], width))
            free = free[part[free] != part[found[-1].features[0]]]
            known, trials = None, trials - spent
    return found


async def uniform_junta(
    ask: Ask, rng: Generator, *, n: int, k: int, epsilon: float, delta: float = 0.05, width: int = 1
) -> list[Pair]:
    """Disjoint relevant blocks of a function of n bits: k+1 of them reject, fewer accept.

    Never rejects a k-junta. Rejects a function that is ε-far from every k-junta under the uniform
    distribution with probability at least 1-δ. Takes O((k/ε + k log k) log(1/δ)) queries.
    """
    if not (k >= 0 and 0 < epsilon <= 1 and 0 < delta < 1):
        raise UsageError(
            f"{OPTION.k} must be at least 0, {OPTION.epsilon} in (0, 1] and {OPTION.delta} in (0, "
            "1)."
        )
    # All but 1/12 of partitions give every trial a chance of ε/3, and 1/12 + 1/6 = 1/4.
    trials = budget_needed(k + 1, epsilon / 3, 1 / 6)
    attempt = partial(
        relevant_parts, x=np.zeros(n, np.int8), block=np.arange(n), rng=rng, k=k, trials=trials
    )
    attempts = [attempt] * tries_needed(delta)
    return max(await together(ask, attempts, width, until=lambda found: len(found) > k), key=len)
