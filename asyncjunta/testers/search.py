"""From two inputs with different answers to two that differ in one feature."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from asyncjunta.spaces import Inputs, Space
from asyncjunta.testers.base import Answer, Pair, charged_to
from asyncjunta.testers.lab import Lab


async def narrow(lab: Lab, leads: Sequence[Pair], most: int) -> list[Pair]:
    """At least one and at most `most` pairs, each on a different single feature of the leads.

    Walk from a lead's `a` to its `b`, switching a part of its features at each step. Every step
    at which the answer changes is a smaller lead. At width 1 this is binary search, and a feature
    costs log2 of the lead's size; wider, several leads are cut in many parts in each round trip.
    """
    # In the same order, leads that differ for several reasons would all end at the first one.
    shuffled = [replace(lead, features=lab.rng.permutation(lead.features)) for lead in leads[1:]]
    pool = [leads[0], *shuffled]
    found: dict[int, Pair] = {}
    proved = np.zeros(lab.space.size, np.bool_)
    started = False
    while True:
        for lead in pool:
            if len(lead.features) == 1:
                found.setdefault(int(lead.features[0]), _detached(lead))
                proved[lead.features] = True
        pool = [lead for lead in pool if not proved[lead.features].any()]
        if not pool or len(found) >= most:
            return list(found.values())[:most]
        pool.sort(key=lambda lead: len(lead.features))
        cuts = _plan([len(lead.features) for lead in pool[: most - len(found)]], lab.room())
        # First leads that found no room are dropped: the caller can renew them for one query.
        waiting = pool[len(cuts) :] if started else []
        pool = await _cut(lab, pool[: len(cuts)], cuts) + waiting
        started = True


def _plan(sizes: Sequence[int], room: int) -> list[int]:
    """How many cuts to make in each of the first leads: few round trips, then few queries."""
    share = room // min(len(sizes), max(1, math.isqrt(room) // 2))
    rounds = 1
    while (share + 1) ** rounds < sizes[0]:
        rounds += 1
    cuts: list[int] = []
    for size in sizes:
        needed = min(share, math.ceil(size ** (1 / rounds) - 1e-9) - 1)
        if sum(cuts) + needed > room:
            break
        cuts.append(needed)
    return cuts


async def _cut(lab: Lab, leads: Sequence[Pair], cuts: Sequence[int]) -> list[Pair]:
    ends = [
        np.arange(count + 2) * len(lead.features) // (count + 1)
        for lead, count in zip(leads, cuts, strict=True)
    ]
    chains = [_chain(lab.space, lead, at[1:-1]) for lead, at in zip(leads, ends, strict=True)]
    with charged_to("search"):
        answers = iter(await lab.ask(np.concatenate(chains)))
    smaller = []
    for lead, at, chain in zip(leads, ends, chains, strict=True):
        inputs = [lead.a, *chain, lead.b]
        seen: list[Answer] = [lead.answer_a, *(next(answers) for _ in chain), lead.answer_b]
        smaller += [
            Pair(lead.features[at[i] : at[i + 1]], inputs[i], inputs[i + 1], before, after)
            for i, (before, after) in enumerate(pairwise(seen))
            if before != after
        ]
    return smaller


def _chain(space: Space, lead: Pair, ends: Inputs) -> Inputs:
    """For each end, the lead's `a` with that many of its features taken from `b`."""
    never = len(lead.features)
    rank = np.full(space.size, never, np.int32)
    rank[lead.features] = np.arange(never, dtype=np.int32)
    return np.where(space.per_cell(rank, never) < ends.astype(np.int32)[:, None], lead.b, lead.a)


def _detached(pair: Pair) -> Pair:
    """A copy that does not keep a whole round trip's inputs in memory."""
    return replace(pair, features=pair.features.copy(), a=pair.a.copy(), b=pair.b.copy())
