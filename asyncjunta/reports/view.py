"""A report as the text that its terminal and HTML forms share."""

import math
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from asyncjunta.core.text import count, listing, percent, shorten
from asyncjunta.core.values import show
from asyncjunta.inputs.figures import Figure, Finding, Line
from asyncjunta.inputs.space import Space
from asyncjunta.reports.model import Flip, ReportData, Witness

_LONG_VALUE = 44
_EXCERPT = 24


@dataclass(frozen=True)
class Change:
    """One line of the table of features: what was changed, and what that did to the output."""

    feature: str
    before: str
    after: str
    output_before: str
    output_after: str


def title(report: ReportData) -> str:
    """The word that heads the answer."""
    return report.title or report.verdict.capitalize()


def changes(report: ReportData) -> list[Change]:
    return [_change(report.space, witness) for witness in report.witnesses]


def _change(space: Space, witness: Witness) -> Change:
    outputs = _contrasted(show(witness.output_a), show(witness.output_b))
    if len(witness.features) > 1:
        block = f"one or more of {listing(witness.features, 4)}"
        return Change(block, "(as they were)", "(all switched)", *outputs)
    shown = space.show_change(witness.a, witness.b, space.index(witness.features[0]))
    return Change(witness.features[0], *_contrasted(*shown), *outputs)


def _contrasted(a: str, b: str) -> tuple[str, str]:
    """Both in full, or if one is long, the place where they first differ."""
    if max(len(a), len(b)) <= _LONG_VALUE:
        return a, b
    differ = (at for at, (x, y) in enumerate(zip_longest(a, b)) if x != y)
    if (start := next(differ, 0) - _EXCERPT // 3) > 0:
        a, b = f"…{a[start:]}", f"…{b[start:]}"
    return shorten(a, _EXCERPT), shorten(b, _EXCERPT)


def overview(report: ReportData) -> Sequence[Figure]:
    """The figures in which this kind of input shows all the named features together."""
    space = report.space
    singles = [witness for witness in report.witnesses if len(witness.features) == 1]
    return space.overview([Finding(space.index(w.features[0]), w.a, w.b) for w in singles])


def side_by_side(space: Space, witness: Witness) -> tuple[list[Line], int]:
    return space.side_by_side(witness.a, witness.b, [*map(space.index, witness.features)])


def stop_input(report: ReportData) -> str | None:
    """The input that ended the run, in one line."""
    if not report.stop or report.stop.input is None:
        return None
    return report.space.show_input(report.stop.input)


def share(value: float, rounding: Any = round) -> str:
    """A measured share. Bounds are rounded outwards, so that they never claim more."""
    digits = 2 if 0 < value < 0.01 else 1
    return f"{rounding(round(value * 10 ** (digits + 2), 9)) / 10**digits:.{digits}f}%"


def at_least(value: float) -> str:
    return share(value, math.floor)


def flip(report: ReportData, each: Flip) -> str:
    return (
        f"Changing {each.feature} alone changed the output for {each.flips:,} of "
        f"{each.samples:,} samples: {share(each.flips / each.samples)} "
        f"({confidence(report)} interval {at_least(each.low)} to {share(each.high, math.ceil)})."
    )


def confidence(report: ReportData) -> str:
    return percent(1 - report.settings["delta"])


def spent(report: ReportData) -> str:
    cost = report.cost
    parts = [f"{count(cost.queries, 'query', 'queries')} in {count(cost.requests, 'request')}"]
    if cost.retries:
        parts.append(count(cost.retries, "retry", "retries"))
    if cost.replayed:
        parts.append(f"{count(cost.replayed, 'answer')} from the journal")
    return f"{', '.join(parts)}, {report.seconds:,.1f} s"


def box(report: ReportData) -> str:
    described = report.box
    if "arguments" in described:
        return shlex.join(described["arguments"])
    return str(described.get("url") or described.get("name") or described.get("kind"))
