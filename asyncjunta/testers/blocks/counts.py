"""How many times to try, for a given chance of error."""

import math
from bisect import bisect_left


def tries_needed(delta: float) -> int:
    """The fewest tries that all fail with probability ≤ δ, if each fails with at most 1/4."""
    return max(1, math.ceil(-math.log2(delta) / 2))


def budget_needed(successes: int, chance: float, delta: float) -> int:
    """The fewest trials, each with that chance, that fall short of `successes` with at most δ."""
    from scipy.special import betaincc

    def suffices(trials: int) -> bool:
        return bool(betaincc(successes, trials - successes + 1, chance) <= delta)

    plenty = successes
    while not suffices(plenty):
        plenty *= 2
    return bisect_left(range(plenty), True, lo=successes, key=suffices)
