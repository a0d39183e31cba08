"""From two inputs with different answers to two that differ in one feature."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Answer, Inputs
from asyncjunta.testers.context import Pair, TesterContext


async def isolate(context: TesterContext, differing: Sequence[Pair], most: int) -> list[Pair]:
    """At least one and at most `most` pairs, each on a different single feature of `differing`.

    Walk from a pair's `a` to its `b`, switching a part of its features at each step. Every step at
    which the answer changes is a smaller pair. At width 1 this is binary search, and a feature
    costs log2 of the pair's size. With more width, a round trip cuts several pairs in many parts.
    """
    # Walked in the same order, pairs that differ for several reasons would all end at the first.
    pool = [differing[0]]
    pool += [replace(p, features=context.rng.permutation(p.features)) for p in differing[1:]]
    found: dict[int, Pair] = {}
    proved = np.zeros(context.space.size, np.bool_)
    started = False
    while True:
        for pair in pool:
            if len(pair.features) == 1:
                found.setdefault(int(pair.features[0]), pair.detached())
                proved[pair.features] = True
        pool = [pair for pair in pool if not proved[pair.features].any()]
        if not pool or len(found) >= most:
            return list(found.values())[:most]
        pool.sort(key=lambda pair: len(pair.features))
        sizes = [len(pair.features) for pair in pool[: most - len(found)]]
        cuts = plan_cuts(sizes, context.free_slots())
        # A pair that does not fit the first round trip is dropped, since nothing has been spent on
        # it and the caller can try it again for one query. Later ones wait for their turn.
        waiting = pool[len(cuts) :] if started else []
        pool = await _cut(context, pool[: len(cuts)], cuts) + waiting
        started = True


def plan_cuts(sizes: Sequence[int], slots: int) -> list[int]:
    """How many cuts to make in each of the first pairs: few round trips, then few queries."""
    each = slots // min(len(sizes), max(1, math.isqrt(slots) // 2))
    rounds = 1
    while (each + 1) ** rounds < sizes[0]:
        rounds += 1
    cuts: list[int] = []
    for size in sizes:
        needed = min(each, math.ceil(size ** (1 / rounds) - 1e-9) - 1)
        if sum(cuts) + needed > slots:
            break
        cuts.append(needed)
    return cuts


async def _cut(context: TesterContext, pairs: Sequence[Pair], cuts: Sequence[int]) -> list[Pair]:
    ends = [
        np.arange(count + 2) * len(pair.features) // (count + 1)
        for pair, count in zip(pairs, cuts, strict=True)
    ]

    def walk_each() -> list[Inputs]:
        return [
            context.space.steps(pair.a, pair.b, pair.features, at[1:-1])
            for pair, at in zip(pairs, ends, strict=True)
        ]

    walks = await context.computed(sum(cuts), walk_each)
    with charged_to("search"):
        answers = iter(await context.ask(np.concatenate(walks)))
    smaller = []
    for pair, at, walk in zip(pairs, ends, walks, strict=True):
        inputs = [pair.a, *walk, pair.b]
        seen: list[Answer] = [pair.answer_a, *(next(answers) for _ in walk), pair.answer_b]
        smaller += [
            Pair(pair.features[at[i] : at[i + 1]], inputs[i], inputs[i + 1], before, after)
            for i, (before, after) in enumerate(pairwise(seen))
            if before != after
        ]
    return smaller
