"""A report for a terminal, or as plain text. It fits a screen or two; the page has the rest."""

import io
from collections.abc import Iterator, Sequence

from rich.console import Console, Group, RenderableType
from rich.text import Text

from asyncjunta.core.text import count, printable
from asyncjunta.inputs.figures import Figure
from asyncjunta.reports import view
from asyncjunta.reports.chart import Bar, Chart, chart
from asyncjunta.reports.figures import for_terminal, table
from asyncjunta.reports.model import ReportData, Witness

STYLES = {"accept": "bold green", "reject": "bold red", "inconclusive": "bold yellow"}
_ROWS = 30
_ROWS_AFTER_A_FIGURE = 6
_ILLUSTRATED = 3
_BARS_BELOW_THE_CUT = 4
_BAR = 24


def as_text(report: ReportData) -> str:
    text = io.StringIO()
    Console(file=text, width=100, color_system=None, force_jupyter=False).print(render(report))
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def render(report: ReportData) -> RenderableType:
    parts: list[RenderableType] = []
    for part in _parts(report):
        parts += [part, Text()]
    return Group(*parts[:-1])


def paragraph(label: str, text: str, style: str = "bold") -> Text:
    """Always `Text`, never a string, which rich would read as markup."""
    return Text.assemble((label, style), " ", printable(text))


def _parts(report: ReportData) -> Iterator[RenderableType]:
    yield paragraph(f"{view.title(report).upper()}.", report.reason, STYLES[report.verdict])
    if culprit := view.stop_input(report):
        yield paragraph("The input:", culprit)
    figures = [_chart(report, ranked)] if (ranked := chart(report)) else []
    figures += _drawn(view.overview(report))
    yield from figures
    yield from _witnesses(report, _ROWS_AFTER_A_FIGURE if figures else _ROWS)
    if measurements := view.measurements(report):
        yield Group(*(Text(printable(each)) for each in measurements))
    if report.curve:
        yield _curve(report)
    yield paragraph("What this means:", report.guarantee.claim)
    for warning in report.warnings:
        yield paragraph("Note:", warning, "bold yellow")
    cost = f"{view.spent(report)}. Seed {report.settings['seed']}."
    if report.settings["tester"] != "bisect":
        uses = sorted(report.cost.by_purpose.items(), key=lambda use: -use[1])
        cost += f" Queries by use: {', '.join(f'{name} {n:,}' for name, n in uses)}."
    yield paragraph("Cost:", cost)


def _chart(report: ReportData, ranked: Chart) -> RenderableType:
    rows = _bars(ranked.above, _ROWS)
    if ranked.cut:
        rows.append(("╌" * 7, f"╌╌ {ranked.cut} ".ljust(_BAR, "╌"), "", ""))
    rows += _bars(ranked.below, _BARS_BELOW_THE_CUT)
    headers = [
        "Feature",
        "Share of decision changes",
        "",
        f"{view.confidence(report)} interval (▓░)",
    ]
    return table(headers, rows)


def _bars(bars: Sequence[Bar], most: int) -> list[tuple[str, str, str, str]]:
    rows = []
    for bar in bars[:most]:
        low, share, high = (round(length * _BAR) for length in (bar.low, bar.share, bar.high))
        drawn = ("█" * low).ljust(share, "▓").ljust(max(1, high), "░")
        rows.append((bar.feature, drawn, bar.figure.rjust(6), bar.interval))
    if len(bars) > most:
        rows.append((f"and {len(bars) - most:,} more", "", "", ""))
    return rows


def _witnesses(report: ReportData, most: int) -> Iterator[RenderableType]:
    """Features that only made the box fail are set apart from those that changed its result."""
    for failure, effect in ((False, "changed the output"), (True, "made the box fail")):
        if witnesses := [each for each in report.witnesses if each.failure == failure]:
            yield _changes(report, witnesses, effect, most)
    for witness in report.witnesses[:_ILLUSTRATED]:
        if drawn := _drawn(view.illustrations(report, witness)):
            yield Group(*drawn)


def _drawn(figures: Sequence[Figure]) -> list[RenderableType]:
    return [each for each in map(for_terminal, figures) if each is not None]


def _changes(
    report: ReportData, witnesses: Sequence[Witness], effect: str, most: int
) -> RenderableType:
    changes = [view.change(report, witness) for witness in witnesses[:most]]
    headers = ["Feature", "Changing only this", effect]
    rows = [[each.feature, f"{each.before} → {each.after}", each.outputs] for each in changes]
    if any(each.origin for each in changes):
        headers.append("Nearest real input")
        rows = [[*row, each.origin] for row, each in zip(rows, changes, strict=True)]
    if len(witnesses) <= most:
        return table(headers, rows)
    more = count(len(witnesses) - most, "more witness", "more witnesses")
    return Group(table(headers, rows), Text(f" A saved report has {more}."))


def _curve(report: ReportData) -> RenderableType:
    rows = [
        (
            str(point.k),
            point.added or "",
            f"{view.at_least(point.at_least):>6} {'█' * int(point.at_least * _BAR)}",
        )
        for point in report.curve[: 2 * _ROWS + 1]
    ]
    bound = f"Decisions reproduced, at least ({view.confidence(report)} bound)"
    return table(["Top k", "Adds", bound], rows)
