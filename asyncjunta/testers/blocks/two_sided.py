"""A two-sided tester after Bshouty, *Almost Optimal Distribution-Free Junta Testing*.

It is a reconstruction with constants of its own, which `docs/arguments/block-testers.md` derives.
The bits are dealt into so many parts that a k-junta's are likely to land in different ones.
So where `zhang` would split a block, this tester rejects.
Throughout, h is f with 0 outside the parts found, and a
part's g is f on its bits, with the other bits as in its pair.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core.chance import trials_needed
from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Features, Input, Inputs
from asyncjunta.testers.blocks.literal import (
    FILLED,
    GAMMA,
    halvings_needed,
    pair_outside,
    random_pin,
)
from asyncjunta.testers.blocks.lockstep import first, together
from asyncjunta.testers.blocks.pairs import around, coins, compare, flipped, windows
from asyncjunta.testers.blocks.relevant import FIRST_ROUNDS
from asyncjunta.testers.blocks.search import narrow
from asyncjunta.testers.context import Ask, OnPairs, Pair, Sample

_QUERIES_TO_VOTE = 4


@dataclass(frozen=True)
class TwoSidedPlan:
    parts: int
    streak: int
    """The clean samples in a row that end the search for parts."""
    constant_trials: int
    halvings: int
    outside_trials: int
    rounds: int

    @classmethod
    def of(cls, n: int, k: int, epsilon: float, delta: float) -> "TwoSidedPlan":
        """A junta is rejected with δ/2 at most. Each phase misses a far function with δ/3."""
        return cls(
            parts=max(1, math.ceil(min(n, k * (k - 1) / delta))),
            streak=trials_needed(epsilon / 2, delta / 3 / (k + 1)),
            constant_trials=trials_needed(1 - 2 * GAMMA, delta / 3),
            halvings=halvings_needed(delta / 6),
            outside_trials=trials_needed(GAMMA / 2, delta / 6),
            rounds=trials_needed(0.45 * epsilon, delta / 3),
        )

    def queries(self, n: int, k: int) -> int:
        """Roughly what it costs to accept a function of exactly k bits."""
        finding = min(k, n) * self.parts.bit_length() + 2 * self.streak
        if self.parts == n or k == 0:
            return finding
        checking = 2 * (self.constant_trials + self.outside_trials) + self.halvings
        return finding + k * (checking + _QUERIES_TO_VOTE * self.rounds) + 2 * self.rounds


@dataclass(frozen=True)
class TwoSidedResult:
    """True if the tester accepts."""

    pairs: list[Pair]
    """One in each relevant part that was found. More than k of them prove a rejection."""
    rejected: bool
    evidence: Sequence[Input] = ()
    """For a rejection with at most k pairs, the inputs whose answers led to it. With the pairs'
    answers, they show that some part has more than one relevant bit."""

    def __bool__(self) -> bool:
        return not self.rejected


class _Part(NamedTuple):
    """A relevant part. Its pair may differ on only some of its bits."""

    bits: Features
    pair: Pair


class _Vote(NamedTuple):
    """The bits of a part to flip, or None if the two votes disagreed, and the inputs asked."""

    flip: Features | None
    asked: Inputs


async def bshouty(
    ask: Ask,
    sample: Sample,
    rng: Generator,
    *,
    n: int,
    k: int,
    epsilon: float,
    delta: float,
    width: int = 1,
    hold: OnPairs | None = None,
) -> TwoSidedResult:
    """Test a function of n bits in O(k log(k/δ)/ε) queries, whatever n is.

    Accepts a k-junta with probability at least 1-δ, so unlike `zhang` it can reject one. Rejects a
    function that is ε-far from every k-junta under `sample` with probability at least 1-δ. `hold`
    is told the pairs so far whenever they change.
    """
    plan = TwoSidedPlan.of(n, k, epsilon, delta)
    part_of = rng.permutation(n) % plan.parts
    parts: list[_Part] = []
    pairs: list[Pair] = []
    found = np.zeros(n, np.int8)  # 1 on the bits of the parts found, so h(x) is f(x & found).
    while part := await _find_part(ask, sample, part_of, found, plan.streak, width):
        parts.append(part)
        pairs.append(part.pair)
        found[part.bits] = 1
        if hold:
            hold(tuple(pairs))
        if len(pairs) > k:
            return TwoSidedResult(pairs, rejected=True)

    # A part of one bit is a literal, and has nothing to flip.
    parts = [part for part in parts if len(part.bits) > 1]
    checks = [partial(_refute_literal, part=part, rng=rng, plan=plan) for part in parts]
    evidence = await first(ask, checks, width, least=FILLED)
    if parts and not evidence:
        evidence = await _run_rounds(ask, sample, parts, found, rng, plan.rounds, width)
    return TwoSidedResult(pairs, rejected=bool(evidence), evidence=evidence or ())


async def _find_part(
    ask: Ask, sample: Sample, part_of: NDArray[Any], found: Input, streak: int, width: int
) -> _Part | None:
    """Phase 1: a new relevant part, or None if f and h agree on that many samples in a row."""
    for window in windows(streak, width // 2, first=FIRST_ROUNDS):
        xs = await sample(len(window))
        with charged_to("FindRelevantBlock"):
            _, pair = await compare(ask, xs, xs & found)
        if pair:
            with charged_to("BlockBinarySearch"):
                pair = await narrow(ask, pair, part_of[pair.features], width)
            return _Part(np.flatnonzero(part_of == part_of[pair.features[0]]), pair)
    return None


async def _refute_literal(
    ask: Ask, part: _Part, rng: Generator, plan: TwoSidedPlan, width: int
) -> list[Input] | None:
    """Phase 2: inputs whose answers show that g is not a literal, if it finds some."""
    with charged_to("IsLiteral"):
        for window in windows(plan.constant_trials, width // 2):
            us = around(part.pair.a, part.bits, len(window), rng)
            complements = flipped(us, part.bits)
            differing, _ = await compare(ask, us, complements)
            if len(differing) < len(window):
                return [*us, *complements]
        pin = await random_pin(ask, part.pair, rng, plan.halvings, width)
        pair = await pair_outside(ask, pin, part.bits, rng, plan.outside_trials, width)
    return [pin.a, pin.b, pair.a, pair.b] if pair else None


async def _run_rounds(
    ask: Ask,
    sample: Sample,
    parts: Sequence[_Part],
    found: Input,
    rng: Generator,
    rounds: int,
    width: int,
) -> list[Input] | None:
    """Phase 3: the inputs of the first round that fails, if one does."""
    per_round = _QUERIES_TO_VOTE * len(parts)
    for window in windows(rounds, width // per_round):
        xs = await sample(len(window)) & found
        jobs = [partial(_round, x=x, parts=parts, rng=rng) for x in xs]
        if evidence := await first(ask, jobs, width, least=per_round):
            return evidence
    return None


async def _round(
    ask: Ask, x: Input, parts: Sequence[_Part], rng: Generator, width: int
) -> list[Input] | None:
    """Keep each part's literal, resample its other bits, and see whether h changes."""
    jobs = [partial(_vote, part=part, rng=rng) for part in parts]
    votes = await together(ask, jobs, width, least=_QUERIES_TO_VOTE, until=lambda v: v.flip is None)
    y = x.copy()
    for vote in votes:
        if vote.flip is None:
            return list(vote.asked)
        y[vote.flip] ^= 1
    with charged_to("FindRelevantBlock"):
        differing, _ = await compare(ask, x[None], y[None])
    return [x, y, *(u for vote in votes for u in vote.asked)] if differing else None


async def _vote(ask: Ask, part: _Part, rng: Generator, width: int) -> _Vote:
    """Draw a random half of the part, and ask twice whether it holds the literal."""
    half = coins(rng, len(part.bits))
    us = around(part.pair.a, part.bits, 2, rng)
    asked = np.concatenate([us, flipped(us, part.bits[half])])
    with charged_to("FindLiteral"):
        first_u, second_u, first_flipped, second_flipped = await ask(asked)
    holds_literal = first_u != first_flipped
    if holds_literal != (second_u != second_flipped):
        return _Vote(None, asked)
    return _Vote(part.bits[~half if holds_literal else half], asked)
