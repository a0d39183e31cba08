"""What a run has found so far, from which its report is made."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

from asyncjunta.reports.model import CurvePoint, Flip, Guarantee, Ranked, Rate, Verdict
from asyncjunta.testers.base import Pair


@dataclass(frozen=True)
class Conclusion:
    verdict: Verdict
    reason: str
    guarantee: Guarantee


@dataclass
class Findings:
    """It is kept up to date, since a run can end at any await."""

    pairs: Sequence[Pair] = ()
    conclusion: Conclusion | None = None
    flips: list[Flip] = field(default_factory=list)
    curve: list[CurvePoint] = field(default_factory=list)
    ranking: list[Ranked] = field(default_factory=list)
    """If there is one, the report lists its features and witnesses in this order."""
    rate: Rate | None = None
    rates: list[Rate] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    """The question's names, with lists, prefixes and ranges spelt out."""


@dataclass
class TrialTally:
    """How much the trials behind a claim really tried."""

    trials: int = 0
    moved: int = 0
    """Those whose two inputs were not the same."""
    distinct: set[bytes] = field(default_factory=set)
    """A key for each different trial among those."""

    def add(self, sample_keys: Iterable[bytes], changed_keys: Iterable[bytes]) -> None:
        for x, y in zip(sample_keys, changed_keys, strict=True):
            self.trials += 1
            if x != y:
                self.moved += 1
                self.distinct.add(x + y)
