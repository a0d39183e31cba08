"""The report and its parts."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from asyncjunta.gate.cost import Cost
from asyncjunta.spaces import Space

Verdict: TypeAlias = Literal["accept", "reject", "inconclusive"]
Question: TypeAlias = Literal["at_most_k", "allow", "forbid", "discover"]


@dataclass(frozen=True, eq=False)
class Witness:
    """Two inputs that differ only in `features`, and got different outputs.

    An input is a dict by column, flag or variable, an int8 array of bits, or bytes.
    """

    features: list[str]
    a: Any
    b: Any
    output_a: Any
    output_b: Any

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Witness) and self._comparable() == other._comparable()

    def _comparable(self) -> list[Any]:
        from asyncjunta.values import encode

        return [
            v.tobytes() if isinstance(v, np.ndarray) else encode(v) for v in vars(self).values()
        ]


@dataclass(frozen=True)
class Guarantee:
    """What the verdict has earned. `proved` is false where the confidence has no proof."""

    claim: str
    confidence: float
    proved: bool


@dataclass(frozen=True)
class Flip:
    """How often changing one feature alone changed the output, with an exact interval at 1-δ."""

    feature: str
    flips: int
    samples: int
    low: float
    high: float


@dataclass(frozen=True)
class CurvePoint:
    """The first k features of the curve reproduce at least the share `at_least` of decisions."""

    k: int
    added: str | None
    reproduced: int
    samples: int
    at_least: float


@dataclass(frozen=True)
class OutputCount:
    """An output, and how many unmodified samples got it."""

    output: Any
    samples: int


@dataclass(frozen=True)
class Stop:
    """Why a run ended early, with the input at fault and its outputs where there is one."""

    cause: str
    input: Any = None
    outputs: list[Any] = field(default_factory=list)


@dataclass(frozen=True)
class Progress:
    """A run so far. `done` and `needed` count the present stage's samples; 0 means unknown."""

    stage: str
    queries: int
    found: int
    done: int
    needed: int
    expected_queries: int


@dataclass(frozen=True, repr=False)
class Report:
    """The outcome of `check` or `discover`. docs/reports.md describes every field."""

    question: Question
    verdict: Verdict
    reason: str
    features: list[str]
    witnesses: list[Witness]
    guarantee: Guarantee
    cost: Cost
    settings: dict[str, Any]
    warnings: list[str]
    flips: list[Flip]
    curve: list[CurvePoint]
    outputs: list[OutputCount]
    stop: Stop | None
    box: dict[str, Any]
    space: Space = field(compare=False)
    created: str = field(compare=False)
    seconds: float = field(compare=False)
    version: str = field(compare=False)
    command: list[str] | None = field(default=None, compare=False)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Report:
        """Read a JSON report, or the report inside a finished journal."""
        from asyncjunta.reports.storage import load

        return load(path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the report atomically: as a page if the name ends in .html, else as JSON."""
        from asyncjunta.reports.storage import save

        save(self, path)

    def to_json(self) -> str:
        from asyncjunta.reports.schema import dumps, to_dict

        return dumps(to_dict(self))

    def to_html(self) -> str:
        from asyncjunta.reports.html import page

        return page(self)

    def assert_accepted(self) -> None:
        """Fail a test, showing the reason and the witnesses, unless the verdict is 'accept'."""
        __tracebackhide__ = True
        if self.verdict != "accept":
            raise AssertionError(str(self))

    def __bool__(self) -> bool:
        """True only for 'accept', so that `assert report` cannot pass by accident."""
        return self.verdict == "accept"

    def __str__(self) -> str:
        from asyncjunta.reports.terminal import as_text

        return as_text(self)

    def __repr__(self) -> str:
        return f"<Report {self.verdict}: {self.reason!r}>"

    def _repr_html_(self) -> str:
        from asyncjunta.reports.html import fragment

        return fragment(self)
