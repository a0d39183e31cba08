"""IsLiteral: is a relevant block close to one of its bits, or can it be split?"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from asyncjunta.core.progress import charged_to
from asyncjunta.errors import UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta.testers.base import Ask, Pair, trials_needed
from asyncjunta.testers.blocks.lockstep import first
from asyncjunta.testers.blocks.pairs import Split, flipped, halves
from asyncjunta.testers.blocks.uniform import relevant_parts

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
