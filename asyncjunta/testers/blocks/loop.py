"""`zhang` and `liu`: the main loop that they share, their loop counts, and what they cost."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from numpy.random import Generator

from asyncjunta.core.chance import trials_needed
from asyncjunta.errors import UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta.testers.blocks.literal import (
    GAMMA,
    PIN_GAMMA,
    PinCounts,
    is_literal,
    pin_literal,
    trials_per_repetition,
)
from asyncjunta.testers.blocks.orientation import Fresh, Pinned, Reused, SpecialBlock
from asyncjunta.testers.blocks.pairs import Split, replaced
from asyncjunta.testers.blocks.relevant import find_relevant_block
from asyncjunta.testers.blocks.two_sided import TwoSidedPlan
from asyncjunta.testers.context import Ask, OnPairs, Pair, Sample
from asyncjunta.testers.stats.risk import budget_needed, tries_needed

FORMERLY_TUNED = "formerly tuned"
"""The constants of tuned `zhang` before it had `pin_literal`. A journal that was begun with them
is continued with them, because other constants would ask other inputs and waste its answers."""


@dataclass(frozen=True)
class ByIsLiteral:
    """Checks a block as the paper does."""

    gamma: float
    repetitions: int
    special: Callable[[Pair], SpecialBlock]
    """How a block that passes is oriented."""

    async def __call__(
        self, ask: Ask, block: Pair, rng: Generator, width: int
    ) -> SpecialBlock | Split:
        check = await is_literal(
            ask, block, rng, gamma=self.gamma, repetitions=self.repetitions, width=width
        )
        return check.split or self.special(block)

    @property
    def queries(self) -> int:
        # Besides its trials, a repetition has two queries for constants and five to search parts.
        return self.repetitions * (2 * trials_per_repetition(self.gamma) + 7)


@dataclass(frozen=True)
class ByPinning:
    """Checks a block with `pin_literal`, and starts to orient it from the pin that passed."""

    counts: PinCounts
    tries: int
    """Of the FindLiteral that confirms a pin."""

    async def __call__(
        self, ask: Ask, block: Pair, rng: Generator, width: int
    ) -> SpecialBlock | Split:
        pin = await pin_literal(ask, block, rng, self.counts, width=width)
        return pin if isinstance(pin, Split) else Pinned(block, self.tries, checked=pin)

    @property
    def queries(self) -> int:
        return 2 * (self.counts.outside_trials + self.counts.constant_trials)


@dataclass(frozen=True)
class Plan:
    check: ByIsLiteral | ByPinning
    """Splits a new block, or makes it a special one."""
    orienting: int
    """The queries that orienting takes for each block in each round."""
    rounds: int
    """Of FindRelevantBlock."""
    overall: bool = False
    """Whether `rounds` is one budget for the whole run, and not for each search."""


def plan_for(tester: str, constants: str, k: int, epsilon: float, delta: float) -> Plan:
    some = max(k, 1)  # Stands for k in logarithms and divisors.
    printed_repetitions = math.ceil(math.log2(some) + 6)
    repetitions = tries_needed(delta / 2 / (2 * some))  # δ/2 for IsLiteral on under 2k blocks.
    match tester, constants:
        case "zhang", "tuned":
            # δ/2 for k checks of bad pins, δ/4 for k confirmations, δ/4 for k+1 searches.
            tries = trials_needed(1 - 2 * PIN_GAMMA, delta / 4 / some)
            rounds = trials_needed(epsilon, delta / 4 / (k + 1))
            counts = PinCounts.at(delta / 2 / some)
            # Each round would halve the pin anyway. Halving it first spares the confirmation.
            counts = counts._replace(halvings=max(counts.halvings, rounds))
            return Plan(ByPinning(counts, tries), 0, rounds)
        case "zhang", _ if constants == FORMERLY_TUNED:
            pinned = partial(Pinned, tries=tries_needed(delta / 4 / some))
            rounds = trials_needed(epsilon, delta / 4 / (k + 1))
            return Plan(ByIsLiteral(GAMMA, repetitions, pinned), 0, rounds)
        case "zhang", "paper":
            tries = math.ceil(128 * math.log2(64 * some))
            rounds = math.ceil(2 * (math.log2(some) + 6) / epsilon)
            check = ByIsLiteral(GAMMA, printed_repetitions, partial(Reused, tries=tries))
            return Plan(check, 4 * tries, rounds)
        case "liu", "tuned":
            # With probability 1 - k·2γ = 3/4, every block's literal shows itself in a round.
            rounds = budget_needed(k + 1, epsilon * 3 / 4, delta / 2)
            check = ByIsLiteral(GAMMA / some, repetitions, Fresh)
            return Plan(check, Fresh.cost, rounds, overall=True)
        case "liu", "paper":
            # The paper's own bounds: 1 - k·4γ = 1/2 for the orientations and ε/2 for the round.
            rounds = budget_needed(k + 1, epsilon / 4, 1 / 6)
            check = ByIsLiteral(GAMMA / some, printed_repetitions, Fresh)
            return Plan(check, Fresh.cost, rounds, overall=True)
    raise UsageError(
        f"There is no block tester {tester!r} with {OPTION.constants} {constants!r}. 'zhang' and "
        "'liu' have the constants 'tuned' and 'paper', and 'bshouty' has only 'tuned'."
    )


def expected_queries(
    tester: str, *, n: int, k: int, epsilon: float, delta: float, constants: str = "tuned"
) -> int:
    """Roughly what it costs to accept a function of exactly k bits, if no input is asked twice."""
    bits = min(n, 128)
    if (tester, constants) == ("bshouty", "tuned"):
        return min(TwoSidedPlan.of(n, k, epsilon, delta).queries(n, k), 1 << bits)
    plan = plan_for(tester, constants, k, epsilon, delta)
    per_block = plan.check.queries + plan.rounds * plan.orienting + n.bit_length()
    # A block has about half of the bits at most, and a small one runs out of strings to ask.
    return min(min(k, n) * min(per_block, 1 << bits // 2) + 2 * plan.rounds, 1 << bits)


async def zhang(
    ask: Ask,
    sample: Sample,
    rng: Generator,
    *,
    n: int,
    k: int,
    epsilon: float,
    delta: float,
    width: int = 1,
    constants: str = "tuned",
    hold: OnPairs | None = None,
) -> list[Pair]:
    """Disjoint relevant blocks of a function of n bits: k+1 of them reject, fewer accept.

    Never rejects a k-junta. Rejects a function that is ε-far from every k-junta under `sample`
    with probability at least 1-δ. Takes O(k log(k/δ)/ε) queries, and about log2 of its size to
    pin each block. The "paper" constants take Õ(k/ε) whatever n is; they ignore δ, and their 2/3
    is measured but not proved. `hold` is told the blocks so far whenever they change.
    """
    plan = plan_for("zhang", constants, k, epsilon, delta)
    return await _gather_blocks(ask, sample, rng, plan, n, k, width, hold)


async def liu(
    ask: Ask,
    sample: Sample,
    rng: Generator,
    *,
    n: int,
    k: int,
    epsilon: float,
    delta: float,
    width: int = 1,
    constants: str = "tuned",
    hold: OnPairs | None = None,
) -> list[Pair]:
    """The tester of Liu et al. that `zhang` improves on: the same guarantee in Õ(k²/ε) queries.

    With the "paper" constants δ is 1/3, whatever is passed.
    """
    plan = plan_for("liu", constants, k, epsilon, delta)
    return await _gather_blocks(ask, sample, rng, plan, n, k, width, hold)


async def _gather_blocks(
    ask: Ask,
    sample: Sample,
    rng: Generator,
    plan: Plan,
    n: int,
    k: int,
    width: int,
    hold: OnPairs | None,
) -> list[Pair]:
    # The blocks are always disjoint and each is a distinguishing pair, so each has a relevant bit
    # of its own. One-sided error rests on that alone.
    blocks: list[Pair] = []
    special: dict[Pair, SpecialBlock] = {}  # The paper's K. The other blocks are its B.
    rounds = plan.rounds
    while len(blocks) <= k:
        if block := next((block for block in blocks if block not in special), None):
            checked = await plan.check(ask, block, rng, width)  # IsLiteral, in one of its forms.
            if isinstance(checked, SpecialBlock):
                special[block] = checked
                continue
            blocks = replaced(blocks, block, checked)
        else:
            found = await find_relevant_block(
                ask, sample, list(special.values()), rng, n=n, rounds=rounds, width=width
            )
            if found is None:
                break
            blocks = found.blocks
            special = {block: special[block] for block in blocks if block in special}
            if plan.overall:
                rounds -= found.rounds
        if hold:
            hold(tuple(blocks))
    return blocks
