"""A report for a terminal, or as plain text. It fits a screen or two; the page has the rest."""

import io
import math
from collections.abc import Iterable, Iterator, Sequence

from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from asyncjunta.core.text import count, printable
from asyncjunta.inputs.figures import Figure, HeatMap, Listing, MarkedText
from asyncjunta.reports import view
from asyncjunta.reports.model import ReportData

_ROWS_LISTED = 60
_MAP_ROWS = 16
_MAP_COLUMNS = 32
"""Each is two characters wide, which makes it about square."""
_BLANK = "· "
_SHADES = "░▒▓█"


def for_terminal(figure: Figure) -> RenderableType | None:
    """The figure in a form that needs no colour, or None if only the page can show it."""
    match figure:
        case Listing():
            return _listing(figure)
        case MarkedText():
            return _marked_text(figure)
        case HeatMap():
            return _heat_map(figure)
    return None


def table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    """Cells are always `Text`, never strings, which rich would read as markup."""
    drawn = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for header in headers:
        drawn.add_column(Text(printable(header)), overflow="fold")
    for row in rows:
        drawn.add_row(*(Text(printable(cell)) for cell in row))
    return drawn


def _listing(figure: Listing) -> RenderableType:
    drawn = table(figure.headers, figure.rows[:_ROWS_LISTED])
    if len(figure.rows) <= _ROWS_LISTED:
        return drawn
    return Group(drawn, Text(f"The page has {count(len(figure.rows) - _ROWS_LISTED, 'more row')}."))


def _marked_text(figure: MarkedText) -> Text:
    text = Text()
    if figure.label:
        text.append(printable(figure.label.removesuffix(":")) + ":", "bold").append(" ")
    for piece, marked in figure.pieces:
        if marked:
            text.append(f"«{printable(piece)}»", "bold yellow")
        else:
            text.append(printable(piece))
    return text


def _heat_map(figure: HeatMap) -> Text:
    """A grid in which each cell has the shade of the strongest rectangle that touches it."""
    spots = figure.spots
    tall = _cell_size(figure.height, [(s.top, s.height) for s in spots], _MAP_ROWS)
    wide = _cell_size(figure.width, [(s.left, s.width) for s in spots], _MAP_COLUMNS)
    shades: dict[tuple[int, int], str] = {}
    for spot in sorted(spots, key=lambda spot: spot.strength):
        shade = _SHADES[min(max(int(spot.strength * len(_SHADES)), 0), len(_SHADES) - 1)]
        for row in _cells(spot.top, spot.height, tall):
            shades |= {(row, column): shade for column in _cells(spot.left, spot.width, wide)}

    labels = [str(top * figure.row_step) for top in range(0, figure.height, tall)]
    text = Text(printable(figure.caption))
    if len(set(shades.values())) > 1:
        text.append(f" From weak to strong: {' '.join(_SHADES)}")
    for row, label in enumerate(labels):
        text.append(f"\n{label:>{len(labels[-1]) + 1}} ", "dim")
        for column in _cells(0, figure.width, wide):
            if (row, column) in shades:
                text.append(2 * shades[row, column], "red")
            else:
                text.append(_BLANK, "dim")
    return text


def _cell_size(length: int, spans: Sequence[tuple[int, int]], most: int) -> int:
    """The units in one of at most `most` cells: a multiple of the grid that the spans lie on."""
    whole = [span for span in spans if sum(span) < length] or spans  # The last may be cut short.
    grid = math.gcd(*(start for start, _ in spans), *(size for _, size in whole)) or 1
    return grid * max(1, math.ceil(length / (grid * most)))


def _cells(start: int, size: int, cell_size: int) -> range:
    return range(start // cell_size, math.ceil((start + max(size, 1)) / cell_size))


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
    if shown := view.inputs_shown(report):
        yield Group(*(_quoted(label, lines) for label, lines in shown))
    yield from _findings(report)
    if measurements := view.measurements(report):
        yield Group(*(Text(printable(each)) for each in measurements))
    if report.curve:
        yield _curve(report)
    yield paragraph("What this means:", report.guarantee.claim)
    for association in report.associations:
        yield paragraph("Proxies:", view.proxies(report, association))
        if outputs := view.outputs_by_value(report, association):
            yield _listing(outputs)
    doubts = {doubt.message for doubt in report.doubts}
    for warning in report.warnings:
        yield paragraph("Doubt:" if warning in doubts else "Note:", warning, "bold yellow")
    cost = f"{view.spent(report)}. Seed {report.settings['seed']}."
    if report.settings["tester"] != "bisect":
        uses = sorted(report.cost.by_purpose.items(), key=lambda use: -use[1])
        cost += f" Queries by use: {', '.join(f'{name} {n:,}' for name, n in uses)}."
    ending = {"Tested:": view.tested(report), "Cost:": cost}
    yield Group(*(paragraph(label, text) for label, text in ending.items() if text))


def _quoted(label: str, lines: Sequence[str]) -> Text:
    """Lines are indented under their label, so that none can pass for a part of the report."""
    if len(lines) == 1:
        return paragraph(f"{label}:", lines[0])
    return Text.assemble((f"{label}:", "bold"), *(f"\n  {printable(line)}" for line in lines))


def _findings(report: ReportData) -> Iterator[RenderableType]:
    """The features that were found. An accepted ranking's witnesses are left to the page."""
    chart = view.chart(report)
    figures = [_chart(report, chart)] if chart else []
    figures += _drawn(view.overview(report))
    yield from figures
    if chart and report.verdict == "accept" and not any(w.failure for w in report.witnesses):
        return
    for group in view.by_effect(report):
        yield _changes(report, group, _ROWS_AFTER_A_FIGURE if figures else _ROWS)
    for witness in [] if report.explanation else report.witnesses[:_ILLUSTRATED]:
        if drawn := _drawn(view.illustrations(report, witness)):
            yield Group(*drawn)


def _chart(report: ReportData, chart: view.Chart) -> RenderableType:
    rows = _bars(chart.above, _ROWS)
    if chart.cut:
        rows.append(("╌" * 5, "╌" * 7, f"╌╌ {chart.cut} ".ljust(_BAR, "╌"), "", ""))
    rows += _bars(chart.below, _BARS_BELOW_THE_CUT)
    headers = [
        "Place",
        view.nouns(report).feature.capitalize(),
        "Share of decision changes",
        "",
        f"{view.confidence(report)} interval (▓░)",
    ]
    first = 0 if report.joint_intervals else 1
    drawn = table(headers[first:], [row[first:] for row in rows])
    return Group(drawn, Text(f" {chart.caption}", "dim"))


def _bars(bars: Sequence[view.Bar], most: int) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for bar in bars[:most]:
        low, share, high = (round(length * _BAR) for length in (bar.low, bar.share, bar.high))
        drawn = ("█" * low).ljust(share, "▓").ljust(max(1, high), "░")
        rows.append((bar.place, bar.feature, drawn, bar.figure.rjust(6), bar.interval))
    if len(bars) > most:
        rows.append(("", f"and {len(bars) - most:,} more", "", "", ""))
    return rows


def _drawn(figures: Sequence[Figure]) -> list[RenderableType]:
    return [each for each in map(for_terminal, figures) if each is not None]


def _changes(report: ReportData, group: view.Changes, most: int) -> RenderableType:
    changes, headers = [view.change(report, each) for each in group.witnesses[:most]], group.headers
    rows = [[each.feature, each.values, each.outputs] for each in changes]
    if report.verdict != "accept" and any(each.origin for each in changes):
        headers = [*headers, "Nearest real input"]
        rows = [[*row, each.origin] for row, each in zip(rows, changes, strict=True)]
    if len(group.witnesses) <= most:
        return table(headers, rows)
    more = count(len(group.witnesses) - most, "more witness", "more witnesses")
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
