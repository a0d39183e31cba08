"""How many clean trials in a row earn an acceptance."""

from dataclasses import dataclass

from asyncjunta.testers.base import trials_needed

_WARM_UP = 0.5
"""The warm-up's length, in units of 1/ε trials."""


@dataclass
class RiskBudget:
    """Shares δ among a tester's streaks of clean trials, so that together they risk at most δ.

    Most streaks end within a few trials, and giving them a share would waste it. So a streak
    cannot accept during a warm-up, whose trials do not count. The a-th streak to outlast its
    warm-up risks δ/(a(a+1)). A streak that no other can follow skips the warm-up, and risks all
    that is left.
    """

    epsilon: float
    delta: float
    attempts: int = 0

    @property
    def warm_up(self) -> int:
        return int(_WARM_UP / self.epsilon)

    def risk(self, last: bool) -> float:
        """What the streak that starts now may risk."""
        left = self.delta / (self.attempts + 1)
        return left if last else left / (self.attempts + 2)

    def needed(self, last: bool) -> int:
        """The clean trials after which the streak that starts now accepts."""
        return (0 if last else self.warm_up) + trials_needed(self.epsilon, self.risk(last))

    def ended_after(self, clean: int) -> None:
        if clean >= self.warm_up:
            self.attempts += 1
