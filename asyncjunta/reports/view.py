"""A report as the text that its terminal and HTML forms share."""

import math
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from asyncjunta.core.text import count, listing, percent, shorten
from asyncjunta.core.values import readable, show
from asyncjunta.inputs.figures import Figure, Finding, Line
from asyncjunta.inputs.hooks import Display
from asyncjunta.inputs.space import Space
from asyncjunta.reports.model import ReportData, Witness

_LONG_VALUE = 44
_EXCERPT = 24
_RATES_SHOWN = 12


@dataclass(frozen=True)
class Change:
    """One line of the table of features: what was changed, and what that did to the output."""

    feature: str
    before: str
    after: str
    outputs: str
    origin: str
    """How near the witness is to a real sample, if that is known."""


def title(report: ReportData) -> str:
    """The word that heads the answer."""
    return report.title or report.verdict.capitalize()


def change(report: ReportData, witness: Witness) -> Change:
    outputs = effect(witness.output_a, witness.output_b)
    if found := witness.difference:
        outputs = f"{found.place}: {' → '.join(_contrasted(found.a, found.b))}"
    if evidence := witness.evidence:
        tries = "samples" if witness.pooled_with else "tries"
        outputs = (
            f"{shorten(show(witness.output_a), _EXCERPT)} {evidence.count_a:,} → "
            f"{evidence.count_b:,} times in {evidence.repeats:,} {tries}"
        )
    if len(witness.features) > 1:
        block = f"one or more of {listing(witness.features, 4)}"
        return Change(block, "(as they were)", "(all switched)", outputs, _origin(witness))
    (name,) = witness.features
    shown = Display(report.space).show_change(witness.a, witness.b, report.space.index(name))
    return Change(name, *_contrasted(*shown), outputs, _origin(witness))


def effect(before: Any, after: Any) -> str:
    return " → ".join(_contrasted(*readable(before, after)))


def _origin(witness: Witness) -> str:
    if witness.distance is None:
        return ""
    return "one of the two" if witness.real else f"{count(witness.distance, 'feature')} away"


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
    shares = {each.feature: each.share for each in report.ranking}
    return space.overview(
        [
            Finding(space.index(w.features[0]), w.a, w.b, shares.get(w.features[0]), w.failure)
            for w in report.witnesses
            if len(w.features) == 1
        ]
    )


def illustrations(report: ReportData, witness: Witness) -> Sequence[Figure]:
    space = report.space
    return space.illustrate(witness.a, witness.b, [*map(space.index, witness.features)])


def side_by_side(space: Space, witness: Witness) -> tuple[list[Line], int]:
    return Display(space).side_by_side(witness.a, witness.b, [*map(space.index, witness.features)])


def stop_input(report: ReportData) -> str | None:
    """The input that ended the run, in one line."""
    if not report.stop or report.stop.input is None:
        return None
    return Display(report.space).show_input(report.stop.input)


def share(value: float, rounding: Any = round) -> str:
    """A measured share. Bounds are rounded outwards, so that they never claim more."""
    digits = 2 if 0 < value < 0.01 else 1
    return f"{rounding(round(value * 10 ** (digits + 2), 9)) / 10**digits:.{digits}f}%"


def at_least(value: float) -> str:
    return share(value, math.floor)


def measurements(report: ReportData) -> list[str]:
    """A sentence for each rate that the report has measured."""
    said = [
        f"Changing {each.feature} alone changed the output for {each.flips:,} of "
        f"{each.samples:,} {each.among}: {share(each.flips / each.samples)} "
        f"{_interval(report, each.low, each.high)}."
        for each in report.flips
    ]
    beyond = ", beyond the box's own noise," if report.noise else ""
    rates = sorted(report.rates, key=lambda rate: -rate.value)[:_RATES_SHOWN]
    for rate in rates or filter(None, [report.rate]):
        if not rate.trials:  # Nothing was left to change, so nothing was measured.
            continue
        subject = f"For {rate.of}, the output" if rate.of else "The output"
        said.append(
            f"{subject} changed{beyond} in {share(max(0, rate.value))} of "
            f"{count(rate.trials, 'trial')} {_interval(report, rate.low, rate.high)}."
        )
    if (noise := report.noise) and noise.trials:
        said.append(
            f"Asked twice, the box disagrees with itself about {share(noise.disagreement)} of the "
            f"time, as estimated from {count(noise.trials, 'trial')}."
        )
    if agreement := report.agreement:
        worst = f" with {agreement.of}, where it agrees least" if agreement.of else ""
        said.append(
            f"The box gave the expected output for {share(agreement.value)} of "
            f"{count(agreement.trials, 'sample')}{worst} "
            f"{_interval(report, agreement.low, agreement.high)}."
        )
    return said


def _interval(report: ReportData, low: float, high: float) -> str:
    return f"({confidence(report)} interval {at_least(max(0, low))} to {share(high, math.ceil)})"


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
    name = str(described.get("url") or described.get("name") or described.get("kind"))
    version = ", ".join(f"{field} {each}" for field, each in described.get("version", {}).items())
    return f"{name} ({version})" if version else name
