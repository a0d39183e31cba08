"""The figures of every kind of input, for a terminal. templates/figures.html has the page's."""

import math
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from asyncjunta.core.text import count, printable
from asyncjunta.inputs.figures import Figure, HeatMap, Listing, MarkedText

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
