"""Each tester's loop counts, printed or derived from δ, and what they cost."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from asyncjunta.core.spelling import OPTION
from asyncjunta.errors import UsageError
from asyncjunta.testers.base import Pair, trials_needed
from asyncjunta.testers.blocks.counts import budget_needed, tries_needed
from asyncjunta.testers.blocks.literal import GAMMA, trials_per_repetition
from asyncjunta.testers.blocks.special import Fresh, Pinned, Reused, SpecialBlock


@dataclass(frozen=True)
class Plan:
    gamma: float
    """How close to a literal IsLiteral wants a block to be."""
    repetitions: int
    """Of IsLiteral, for each block."""
    special: Callable[[Pair], SpecialBlock]
    """How a block that passes is oriented."""
    orienting: int
    """The queries that this takes for each block in each round."""
    rounds: int
    """Of FindRelevantBlock."""
    overall: bool = False
    """Whether `rounds` is one budget for the whole run, and not for each search."""


def plan_for(tester: str, constants: str, k: int, epsilon: float, delta: float) -> Plan:
    some = max(k, 1)  # Stands for k in logarithms and divisors.
    printed_repetitions = math.ceil(math.log2(some) + 6)
    match tester, constants:
        case "zhang", "tuned":
            # δ/2 for IsLiteral on under 2k blocks, δ/4 for k confirmations, δ/4 for k+1 searches.
            repetitions = tries_needed(delta / 2 / (2 * some))
            special = partial(Pinned, tries=tries_needed(delta / 4 / some))
            return Plan(GAMMA, repetitions, special, 0, trials_needed(epsilon, delta / 4 / (k + 1)))
        case "zhang", "paper":
            tries = math.ceil(128 * math.log2(64 * some))
            rounds = math.ceil(2 * (math.log2(some) + 6) / epsilon)
            return Plan(GAMMA, printed_repetitions, partial(Reused, tries=tries), 4 * tries, rounds)
        case "liu", "tuned":
            # With probability 1 - k·2γ = 3/4, every block's literal shows itself in a round.
            repetitions = tries_needed(delta / 2 / (2 * some))
            rounds = budget_needed(k + 1, epsilon * 3 / 4, delta / 2)
            return Plan(GAMMA / some, repetitions, Fresh, Fresh.cost, rounds, overall=True)
        case "liu", "paper":
            # The paper's own bounds: 1 - k·4γ = 1/2 for the orientations and ε/2 for the round.
            rounds = budget_needed(k + 1, epsilon / 4, 1 / 6)
            return Plan(GAMMA / some, printed_repetitions, Fresh, Fresh.cost, rounds, overall=True)
    raise UsageError(
        f"There is no block tester {tester!r} with {OPTION.constants} {constants!r}. The testers "
        "are 'zhang' and 'liu', and the constants 'tuned' and 'paper'."
    )


def expected_queries(
    tester: str, *, n: int, k: int, epsilon: float, delta: float, constants: str = "tuned"
) -> int:
    """Roughly what it costs to accept a function of exactly k bits, if no input is asked twice."""
    plan = plan_for(tester, constants, k, epsilon, delta)
    # Besides its trials, a repetition has two queries for constants and five to search 24 parts.
    checking = plan.repetitions * (2 * trials_per_repetition(plan.gamma) + 7)
    per_block = checking + plan.rounds * plan.orienting + n.bit_length()
    # A block has about half of the bits at most, and a small one runs out of strings to ask.
    bits = min(n, 128)
    return min(min(k, n) * min(per_block, 1 << bits // 2) + 2 * plan.rounds, 1 << bits)
