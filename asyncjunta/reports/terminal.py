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
from asyncjunta.reports.chart import Bar, Chart, chart
from asyncjunta.reports.model import ReportData, Witness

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
    if report.exchange and report.exchange.sent:
        yield Group(*(paragraph(f"{label}:", text) for label, text in report.exchange.lines()))
    elif culprit := view.stop_input(report):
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
        doubted = any(doubt.message == warning for doubt in report.doubts)
        yield paragraph("Doubt:" if doubted else "Note:", warning, "bold yellow")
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
