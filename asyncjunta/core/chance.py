"""How many random trials it takes to meet an event."""

import math


def trials_needed(epsilon: float, delta: float) -> int:
    """The fewest trials in which an event of probability ε is missed with probability ≤ δ."""
    return 1 if epsilon >= 1 else math.ceil(math.log(delta) / math.log1p(-epsilon))
