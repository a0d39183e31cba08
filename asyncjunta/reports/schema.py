"""A report as strict JSON, and back."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import msgspec

from asyncjunta.errors import UsageError
from asyncjunta.gate.cost import Cost
from asyncjunta.reports.model import (
    CurvePoint,
    Flip,
    Guarantee,
    OutputCount,
    Question,
    Report,
    Stop,
    Verdict,
    Witness,
)
from asyncjunta.spaces import load_space
from asyncjunta.values import decode, encode

FORMAT = 1
_ASKS = {"at_most_k": ["k"], "allow": ["allow"], "forbid": ["forbid"], "discover": []}


@dataclass
class _Format1:
    """The stored fields, in their order, with the types that a file is checked against."""

    question: Question
    verdict: Verdict
    reason: str
    features: list[str]
    guarantee: Guarantee
    warnings: list[str]
    cost: Cost
    settings: dict[str, Any]
    flips: list[Flip]
    curve: list[CurvePoint]
    outputs: list[OutputCount]
    stop: Stop | None
    witnesses: list[Witness]
    box: dict[str, Any]
    space: Any
    created: str
    seconds: float
    version: str
    command: list[str] | None


def to_dict(report: Report) -> dict[str, Any]:
    fields = _recoded(vars(report), report.space.dump, encode)
    return {"format": FORMAT, **asdict(_Format1(**fields | {"space": report.space.describe()}))}


def from_dict(stored: Any) -> Report:
    """Raises `UsageError` for a later format, and `ValueError` or its like for anything broken."""
    if not isinstance(stored, dict) or not isinstance(stored.get("format"), int):
        raise ValueError("it has no format version that is a whole number")
    if stored["format"] > FORMAT:
        raise UsageError(
            f"The report has format {stored['format']}, and this release reads up to {FORMAT}. "
            "Upgrade asyncjunta."
        )
    checked = msgspec.convert(stored, _Format1)
    for name in ("epsilon", "delta", "seed", "tester", "donor", *_ASKS[checked.question]):
        if name not in checked.settings:
            raise KeyError(name)
    space = load_space(checked.space)
    for witness in checked.witnesses:
        for name in witness.features:
            space.index(name)
    return Report(**_recoded(vars(checked), space.load, decode) | {"space": space})


def dumps(stored: Any) -> str:
    return json.dumps(stored, indent=2, allow_nan=False) + "\n"


def _recoded(
    fields: dict[str, Any], inputs: Callable[[Any], Any], outputs: Callable[[Any], Any]
) -> dict[str, Any]:
    """The fields, with every input and output in them converted."""
    stop = fields["stop"]
    return fields | {
        "witnesses": [
            Witness(w.features, inputs(w.a), inputs(w.b), outputs(w.output_a), outputs(w.output_b))
            for w in fields["witnesses"]
        ],
        "outputs": [OutputCount(outputs(o.output), o.samples) for o in fields["outputs"]],
        "stop": stop
        and Stop(
            stop.cause,
            None if stop.input is None else inputs(stop.input),
            [outputs(output) for output in stop.outputs],
        ),
    }
