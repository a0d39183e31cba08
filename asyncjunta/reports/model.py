"""The data in a report."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from asyncjunta.core.values import encode
from asyncjunta.gate.cost import Cost
from asyncjunta.gate.exchanges import Exchange
from asyncjunta.inputs.space import Space
from asyncjunta.outputs.difference import Difference

Verdict: TypeAlias = Literal["accept", "reject", "inconclusive"]


@dataclass(frozen=True)
class Evidence:
    """For a noisy box: each input of a witness was asked `repeats` times, and got the witness's
    `output_a` this often. Equal distributions give counts so far apart with a chance of at most
    `risk`."""

    repeats: int
    count_a: int
    count_b: int
    risk: float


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
    failure: bool = False
    """Whether one of the outputs is a refusal, an error or a crash, and not a real result."""
    real: Literal["a", "b"] | None = None
    """The input that is known to be a real sample, if one is."""
    distance: int | None = None
    """In how many features the nearer input differs from a real sample, at most."""
    evidence: Evidence | None = None
    pooled_with: list[tuple[Any, Any]] = field(default_factory=list)
    """If the evidence is a shift over many samples, and not repeats of this pair: some of the other
    pairs that it counts."""
    difference: Difference | None = None
    """Where the outputs first differ, if one is so long that the report holds only its digest."""
    failing: Literal["a", "b", "both"] | None = None
    """Which of the outputs is a failure. Reports before format 3 do not say."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Witness) and self._comparable() == other._comparable()

    def _comparable(self) -> list[Any]:
        return [
            v.tobytes() if isinstance(v, np.ndarray) else encode(v)
            for v in (self.features, self.a, self.b, self.output_a, self.output_b)
        ]


@dataclass(frozen=True)
class Guarantee:
    """What the verdict has earned. `proved` is false where the confidence has no proof, and for a
    rejection that is only statistical evidence."""

    claim: str
    confidence: float
    proved: bool
    details: list[str] = field(default_factory=list)
    """Sentences for whoever checks the claim, such as counts of trials. A terminal omits them."""


@dataclass(frozen=True)
class Flip:
    """How often changing one feature alone changed the output, with an exact interval at 1-δ."""

    feature: str
    flips: int
    samples: int
    low: float
    high: float
    among: str = "samples"
    """What was drawn: any samples, or only those that have the feature."""


@dataclass(frozen=True)
class CurvePoint:
    """The first k features of the curve reproduce at least a fraction `at_least` of decisions."""

    k: int
    added: str | None
    reproduced: int
    samples: int
    at_least: float


@dataclass(frozen=True)
class Ranked:
    """A feature's share of the changes of decision, with an interval at 1-δ."""

    feature: str
    share: float
    low: float
    high: float


@dataclass(frozen=True)
class Rate:
    """How often the output changed in so many trials, with an interval at 1-δ. `of` names the
    feature or the stratum that it is about, if it is not about all trials."""

    value: float
    low: float
    high: float
    trials: int
    of: str | None = None
    asked: int | None = None
    """If a stand-in chose which of the trials to put to the box: how many it chose."""


@dataclass(frozen=True)
class Retention:
    """An estimate of how many of one output's samples still get it when only the list is kept."""

    output: Any
    kept: float


@dataclass(frozen=True)
class Association:
    """What the data says of a forbidden column, once the box has passed the check on it."""

    feature: str
    outputs: dict[str, list[Rate]]
    """For each of its values, the rate of each output among the samples with that value."""
    proxies: dict[str, float]
    """The columns that predict it best, with the fraction of its variation that each explains."""
    rows: int
    """How many rows were searched for proxies. It is 0 if there were too few."""


@dataclass(frozen=True)
class Noise:
    """For a noisy box: an estimate from so many `trials` of how often two answers to one input
    differ, and the chance `alpha` that a run names an unused feature."""

    disagreement: float
    trials: int
    alpha: float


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
class Doubt:
    """A reason to think that a run tested nothing, or something other than what was meant."""

    code: str
    message: str


@dataclass(frozen=True)
class Explanation:
    """For `explain`: the input that was given, and the smallest found that has its `output`."""

    original: Any = field(compare=False)
    small: Any = field(compare=False)
    other: Any = field(compare=False)
    """What the parts were taken out against: the second input, or the first with none left."""
    output: Any
    kept: int
    """In how many of the `parts` that could go `small` is still like `original`."""
    parts: int


@dataclass(frozen=True, repr=False)
class ReportData:
    """The fields of a `Report`. Renderers take this, so that they need not import its methods."""

    question: str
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
    asked: str = ""
    title: str = ""
    ranking: list[Ranked] = field(default_factory=list)
    rate: Rate | None = None
    rates: list[Rate] = field(default_factory=list)
    noise: Noise | None = None
    agreement: Rate | None = None
    doubts: list[Doubt] = field(default_factory=list)
    exchange: Exchange | None = field(default=None, compare=False)
    joint_intervals: bool = True
    """Whether the ranking's intervals all hold at once. Before format 3, each held on its own."""
    baseline: Rate | None = None
    retention: list[Retention] = field(default_factory=list)
    associations: list[Association] = field(default_factory=list)
    explanation: Explanation | None = None
