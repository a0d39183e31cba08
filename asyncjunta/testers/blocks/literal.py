"""IsLiteral: is a relevant block close to one of its bits, or can it be split?

`is_literal` is the paper's form. `pin_literal` is tuned `zhang`'s cheaper one, which pins a block
first and then tests the pin. A pin is a pair on a small random part of a block. Throughout, g is f
on the block's bits, with the other bits as in the block's pair.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from asyncjunta.core.chance import trials_needed
from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Features, Inputs
from asyncjunta.errors import UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta.testers.blocks.lockstep import first
from asyncjunta.testers.blocks.pairs import (
    Split,
    around,
    first_pair,
    flipped,
    halves,
    resampled,
    windows,
)
from asyncjunta.testers.blocks.search import narrow
from asyncjunta.testers.blocks.uniform import relevant_parts
from asyncjunta.testers.context import Ask, Pair

GAMMA = 1 / 8
FILLED = 24
"""One repetition's trials fill this much width, so only beyond it do several run at once."""


@dataclass(frozen=True)
class LiteralCheck:
    """True if IsLiteral accepts. If it rejects, `split` is the proof."""

    split: Split | None

    def __bool__(self) -> bool:
        return self.split is None


def trials_per_repetition(gamma: float) -> int:
    # All but 1/24 of partitions give a trial a chance of γ/2, and 1/24 + 23/24 · 5/23 = 1/4.
    return trials_needed(gamma / 2, 5 / 23)


async def is_literal(
    ask: Ask,
    block: Pair,
    rng: Generator,
    *,
    gamma: float = GAMMA,
    repetitions: int = 4,
    width: int = 1,
) -> LiteralCheck:
    """Test g, which is f on the block's bits with `block.a` outside them.

    Accepts a literal. Splits the block with probability at least 1 - 4^-repetitions if g is
    γ-far from every literal under the uniform distribution. A repetition takes about 6/γ queries.
    """
    if not 0 < gamma <= GAMMA:
        raise UsageError(f"{OPTION.gamma} must be above 0 and at most 1/8.")
    if len(block.features) == 1:
        return LiteralCheck(None)
    repetition = partial(_repetition, block=block, rng=rng, trials=trials_per_repetition(gamma))
    return LiteralCheck(await first(ask, [repetition] * repetitions, width, least=FILLED))


async def _repetition(
    ask: Ask, block: Pair, rng: Generator, trials: int, width: int
) -> Split | None:
    """Far from every literal means close to a constant, or else far from every 1-junta."""
    if split := await split_if_constant(ask, block, rng):
        return split
    parts = await relevant_parts(
        ask, block.a, block.features, rng, k=1, trials=trials, width=width, known=block
    )
    return Split(*parts) if len(parts) == 2 else None


async def split_if_constant(ask: Ask, block: Pair, rng: Generator, width: int = 2) -> Split | None:
    """If g is nearly constant, an end of the pair is an exception, and both halves undo it.

    It splits a block that is γ-close to a constant with probability at least 1-2γ. Its two queries
    share one call at any width.
    """
    left, right = halves(block.features, rng)
    if not (len(left) and len(right)):
        return None
    u, v = flipped(block.a, left), flipped(block.a, right)
    with charged_to("IsLiteral"):
        answer_u, answer_v = await ask(np.stack([u, v]))
    for end, answer, to_u, to_v in (
        (block.a, block.answer_a, left, right),
        (block.b, block.answer_b, right, left),
    ):
        if answer_u != answer != answer_v:
            return Split(Pair(to_u, end, u, answer, answer_u), Pair(to_v, end, v, answer, answer_v))
    return None


PIN_GAMMA = 1 / 3
"""The γ at which a trial outside the pin is as likely to split a block that is γ-far from every
1-junta, γ/2, as one that is γ-close to a literal outside the pin, (1-2γ)/2."""


class PinCounts(NamedTuple):
    halvings: int
    outside_trials: int
    constant_trials: int

    @classmethod
    def at(cls, risk: float) -> "PinCounts":
        """The counts with which `pin_literal` errs with probability at most `risk`."""
        # A halving buys far more certainty than a trial, so the halvings get little of the risk.
        return cls(
            halvings_needed(risk / 8),
            trials_needed(PIN_GAMMA / 2, risk * 7 / 8),
            trials_needed(1 - 2 * PIN_GAMMA, risk),
        )


def halvings_needed(risk: float) -> int:
    """The fewest m with 2^-m ≤ risk, but at least the 2 for which Friedgut's theorem holds."""
    return max(2, math.ceil(-math.log2(risk)))


async def pin_literal(
    ask: Ask, block: Pair, rng: Generator, counts: PinCounts, *, width: int = 1
) -> Pair | Split:
    """A pin of the block, or a split. A literal always gets a pin, which holds its bit.

    Except with the risk that `counts` were made for, a pin that is returned holds a bit to whose
    literal g is 1/3-close under the uniform distribution. A trial takes two queries. A
    halving takes one at width 1, and none once the pin is a single bit.
    """
    if len(block.features) == 1:
        return block
    with charged_to("IsLiteral"):
        pin = await random_pin(ask, block, rng, counts.halvings, width)

        async def split_off_pin(ask: Ask, width: int) -> Split | None:
            trials = counts.outside_trials
            pair = await pair_outside(ask, pin, block.features, rng, trials, width)
            return Split(pin, pair) if pair else None

        async def split_constant(ask: Ask, width: int) -> Split | None:
            trial = partial(split_if_constant, block=block, rng=rng)
            return await first(ask, [trial] * counts.constant_trials, width)

        return await first(ask, [split_off_pin, split_constant], width) or pin


async def random_pin(ask: Ask, pair: Pair, rng: Generator, halvings: int, width: int) -> Pair:
    """A pair inside one of 2^halvings random cells. At width 1 a halving takes a query at most."""
    for window in windows(halvings, 32):
        if len(pair.features) == 1:
            break
        cells = rng.integers(1 << len(window), size=len(pair.features), dtype=np.uint32)
        pair = await narrow(ask, pair, cells, width)
    return pair


async def pair_outside(
    ask: Ask, pin: Pair, bits: Features, rng: Generator, trials: int, width: int
) -> Pair | None:
    """A pair on those of `bits` that are not in the pin, if one of that many trials finds one.

    A trial takes a string that is uniform on `bits` and resamples them, all but the pin's.
    """
    rest = np.setdiff1d(bits, pin.features, assume_unique=True)

    def draw(count: int) -> tuple[Inputs, Inputs]:
        strings = around(pin.a, bits, count, rng)
        return strings, resampled(strings, rest, rng)

    pair, _ = await first_pair(ask, draw, trials, width)
    return pair
