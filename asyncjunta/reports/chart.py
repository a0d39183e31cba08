"""A ranking as the rows of a bar chart, which the terminal and the page both draw."""

import math
from dataclasses import dataclass

from asyncjunta.core.text import count
from asyncjunta.reports import view
from asyncjunta.reports.model import Ranked, ReportData


@dataclass(frozen=True)
class Bar:
    """`low`, `share` and `high` are lengths from 0 to 1, on the chart's own scale."""

    feature: str
    low: float
    share: float
    high: float
    figure: str
    interval: str


@dataclass(frozen=True)
class Chart:
    above: list[Bar]
    """The features that the report names."""
    cut: str | None
    """What the line below them says, if they are a finished list."""
    below: list[Bar]
    """Other features that were seen to matter."""


def chart(report: ReportData) -> Chart | None:
    if not report.ranking:
        return None
    scale = max(each.high for each in report.ranking) or 1
    if report.verdict != "accept":
        return Chart([_bar(each, scale) for each in report.ranking], None, [])
    named = set(report.features)
    above = [_bar(each, scale) for each in report.ranking if each.feature in named]
    below = [_bar(each, scale) for each in report.ranking if each.feature not in named]
    verb = "is" if len(named) == 1 else "are"
    cut = f"the {count(len(named), 'feature')} above {verb} enough" if named else "none is needed"
    return Chart(above, cut, below)


def _bar(ranked: Ranked, scale: float) -> Bar:
    interval = f"{view.at_least(ranked.low)} to {view.share(ranked.high, math.ceil)}"
    lengths = ranked.low / scale, ranked.share / scale, ranked.high / scale
    return Bar(ranked.feature, *lengths, view.share(ranked.share), interval)
