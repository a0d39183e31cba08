"""A report for a terminal, or as plain text."""

import io
from collections.abc import Iterable, Iterator, Sequence

from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from asyncjunta.core.text import count, printable
from asyncjunta.inputs.figures import Listing
from asyncjunta.reports import view
from asyncjunta.reports.model import ReportData

STYLES = {"accept": "bold green", "reject": "bold red", "inconclusive": "bold yellow"}
_ROWS_SHOWN = 60
_BAR = 20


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


def table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    drawn = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for header in headers:
        drawn.add_column(header, overflow="fold")
    for row in rows:
        drawn.add_row(*(Text(printable(cell)) for cell in row))
    return drawn


def _parts(report: ReportData) -> Iterator[RenderableType]:
    title = f"{view.title(report).upper()}."
    yield paragraph(title, report.reason, STYLES[report.verdict])
    if culprit := view.stop_input(report):
        yield paragraph("The input:", culprit)
    for figure in view.overview(report):
        if isinstance(figure, Listing):
            yield table(figure.headers, figure.rows[:_ROWS_SHOWN])
    if changes := view.changes(report):
        yield table(
            ["Feature", "Changing only this", "changed the output"],
            (
                (c.feature, f"{c.before} → {c.after}", f"{c.output_before} → {c.output_after}")
                for c in changes[:_ROWS_SHOWN]
            ),
        )
    if len(changes) > _ROWS_SHOWN:
        yield Text(f"The JSON report has {count(len(changes) - _ROWS_SHOWN, 'more feature')}.")
    if report.flips:
        yield Group(*(Text(printable(view.flip(report, flip))) for flip in report.flips))
    if report.curve:
        yield table(
            ["Top k", "Adds", f"Decisions reproduced, at least ({view.confidence(report)} bound)"],
            (
                (
                    str(point.k),
                    point.added or "",
                    f"{view.at_least(point.at_least):>6} {'█' * int(point.at_least * _BAR)}",
                )
                for point in report.curve[: _ROWS_SHOWN + 1]
            ),
        )
    yield paragraph("What this means:", report.guarantee.claim)
    for warning in report.warnings:
        yield paragraph("Note:", warning, "bold yellow")
    cost = f"{view.spent(report)}. Seed {report.settings['seed']}."
    if report.settings["tester"] != "bisect":
        uses = sorted(report.cost.by_purpose.items(), key=lambda use: -use[1])
        cost += f" Queries by use: {', '.join(f'{name} {n:,}' for name, n in uses)}."
    yield paragraph("Cost:", cost)
