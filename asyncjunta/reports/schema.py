"""A report as strict JSON, and back."""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from asyncjunta.core.values import decode, encode
from asyncjunta.errors import UsageError
from asyncjunta.inputs.kinds import load_space
from asyncjunta.reports.migrations import MIGRATIONS
from asyncjunta.reports.model import (
    OutputCount,
    ReportData,
    Stop,
)

FORMAT = 2
_SETTINGS_OF_EVERY_RUN = ("epsilon", "delta", "seed", "tester", "donor")
_LAST = ("witnesses", "space")
"""These fields are long, so they follow those that a person looks for."""


def to_dict(report: ReportData) -> dict[str, Any]:
    inputs = [x for w in report.witnesses for pair in [(w.a, w.b), *w.pooled_with] for x in pair]
    if report.stop and report.stop.input is not None:
        inputs.append(report.stop.input)
    space, stored = report.space.store(inputs)
    in_order = iter(stored)
    fields = _recoded(vars(report), lambda _: next(in_order), encode) | {"space": space}
    ordered = {name: fields[name] for name in sorted(fields, key=_LAST.__contains__)}
    return {"format": FORMAT, **msgspec.to_builtins(ordered, enc_hook=_builtin)}


def from_dict(stored: Any) -> ReportData:
    """Raises `UsageError` for a later format, and `ValueError` or its like for anything broken."""
    if not isinstance(stored, dict) or type(stored.get("format")) is not int:
        raise ValueError("it has no format version that is a whole number")
    if stored["format"] > FORMAT:
        raise UsageError(
            f"The report has format {stored['format']}, and this release reads up to {FORMAT}. "
            "Upgrade asyncjunta."
        )
    for earlier in range(max(1, stored["format"]), FORMAT):
        stored = MIGRATIONS[earlier](stored)
    space = load_space(stored["space"])
    checked = msgspec.convert(stored | {"space": space}, ReportData)
    for name in _SETTINGS_OF_EVERY_RUN:
        if name not in checked.settings:
            raise KeyError(name)
    for witness in checked.witnesses:
        for name in witness.features:
            space.index(name)
    return ReportData(**_recoded(vars(checked), space.load, decode))


def dumps(stored: Any) -> str:
    return json.dumps(stored, indent=2, allow_nan=False) + "\n"


def _recoded(
    fields: dict[str, Any], inputs: Callable[[Any], Any], outputs: Callable[[Any], Any]
) -> dict[str, Any]:
    """The fields, with every input and output in them converted. Inputs are met in the order
    of the witnesses, and the one that stopped the run last."""
    stop = fields["stop"]
    return fields | {
        "witnesses": [
            replace(
                w,
                a=inputs(w.a),
                b=inputs(w.b),
                output_a=outputs(w.output_a),
                output_b=outputs(w.output_b),
                pooled_with=[(inputs(a), inputs(b)) for a, b in w.pooled_with],
            )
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


def _builtin(value: Any) -> Any:
    """msgspec takes no subclass of a built-in type, such as NumPy's floats or a user's labels."""
    if isinstance(value, np.generic):
        return value.item()
    return json.loads(json.dumps(value))
