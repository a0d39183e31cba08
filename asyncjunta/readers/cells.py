"""Finding the table in cells of text: its header, its columns and its rows."""

import itertools
import re
import statistics
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from asyncjunta.core.text import count
from asyncjunta.options.spelling import OPTION
from asyncjunta.readers.reading import Cells, Reading
from asyncjunta.readers.shapes import Kind, kind_of, shape_of
from asyncjunta.readers.user_file import quote

HEAD_ROWS = 60
"""How many rows are looked at to find the delimiter and the header."""

_BATCH_CELLS = 500_000
_UNNAMED = re.compile(r"(Unnamed: \d+)?")
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|summe:?|gesamt:?|totale:?|totaal:?|合计|合計", re.I)
_INVISIBLE = "\ufeff\u200b"


class Row(NamedTuple):
    """`number` is the line or row on which it starts, counted from 1."""

    number: int
    cells: Sequence[str]

    @property
    def filled(self) -> list[str]:
        return list(filter(None, map(str.strip, self.cells)))

    @property
    def blank(self) -> bool:
        return not any(map(str.strip, self.cells))

    @property
    def extent(self) -> int:
        """The number of cells up to the last that is filled."""
        return max((at for at, cell in enumerate(self.cells, 1) if cell.strip()), default=0)


@dataclass
class TextCells:
    """The cells below the header, null where empty.

    `place` says where the nth row that is not blank stands in the file, such as 'line 7'.
    """

    header: Sequence[str]
    columns: list[Cells]
    place: Callable[[int], str]
    names: list[str] = field(default_factory=list)
    """The names of the columns, once `tidy` has found them."""


def find_header(reading: Reading, head: Sequence[Row], unit: str) -> Row:
    """The row of names among the first that are not blank. `unit` is 'line' or 'row'.

    `head` starts at `header_row`, where that is given. Without a header, columns count from 0.
    """
    wanted = reading.options.header_row
    if wanted and (not head or head[0].number != wanted):
        raise reading.source.error(
            f"has nothing on {unit} {wanted:,}, which {OPTION.header_row} names."
        )
    if not head:
        raise reading.source.error("is empty.")
    if wanted == 0:
        return Row(0, [str(at) for at in range(max(row.extent for row in head))])
    if wanted:
        return head[0]
    usual = statistics.median_high(len(row.filled) for row in head)
    titles = list(itertools.takewhile(lambda row: _is_title(row, usual), head))
    header = head[len(titles)]
    _refuse_data_as_header(reading, header, unit)
    if titles:
        reading.note(
            f"Skipped {count(len(titles), unit)} above the header on {unit} {header.number}, "
            f"starting with {quote(titles[0].filled[0])}. If that is wrong, give "
            f"{OPTION.header_row}."
        )
    return header


def _is_title(row: Row, usual: int) -> bool:
    """A title or a 'key, value' line is far shorter than the table. An index adds only one cell."""
    filled = len(row.filled)
    return filled <= 2 and filled < (usual if row.extent == 1 else usual - 1)


def _refuse_data_as_header(reading: Reading, header: Row, unit: str) -> None:
    numbers = [c for c in header.filled if kind_of(shape_of(c)) in (Kind.NUMBER, Kind.CODE)]
    if any(number in numbers for each in reading.options.unused for number in each.split(",")):
        return  # The user calls it a column.
    if not numbers or (len(numbers) > 2 and numbers == [str(at) for at in range(len(numbers))]):
        return
    raise reading.source.error_at(
        f"{unit} {header.number:,}",
        f"this may be data and not the header, since it has the number {quote(numbers[0])}. Set "
        f"{OPTION.header_row} to {header.number} if it is the header, or to 0 if there is none.",
    )


def to_columns(reading: Reading, rows: Iterable[Sequence[str]], width: int) -> list[Cells]:
    """Turn rows that all have this width into columns."""
    chunks: list[list[Cells]] = [[] for _ in range(width)]
    remaining, total = iter(rows), 0
    while batch := list(itertools.islice(remaining, _BATCH_CELLS // width + 1)):
        total += len(batch)
        reading.check_size(total, width)
        for column, cells in zip(chunks, zip(*batch, strict=True), strict=True):
            column.append(pa.array([cell or None for cell in cells], pa.string()))
    return [pa.chunked_array(column, pa.string()) for column in chunks]


def tidy(reading: Reading, text_cells: TextCells) -> dict[str, int]:
    """Remove blank rows and footers from the cells. Returns each name's column number."""
    _drop_blank_rows(reading, text_cells)
    while len(text_cells.columns[0]) > 1 and (label := _footer(text_cells.columns)):
        reading.note(f"Skipped the row {quote(label)} below the table.")
        text_cells.columns = [cells[:-1] for cells in text_cells.columns]
    if not len(text_cells.columns[0]):
        raise reading.source.error("has a header but no rows.")
    named = _name_columns(reading, text_cells)
    text_cells.names = list(named)
    return named


def _blank(cells: Cells) -> Cells:
    return pc.fill_null(pc.utf8_is_space(cells), True)


def _drop_blank_rows(reading: Reading, text_cells: TextCells) -> None:
    blank = np.ones(len(text_cells.columns[0]), bool)
    for cells in text_cells.columns:
        blank &= np.array(_blank(cells), bool)
        if not blank.any():
            return
    reading.note(f"Skipped {count(int(blank.sum()), 'row')} in which every cell is empty.")
    kept = pa.array(~blank)
    for at, cells in enumerate(text_cells.columns):
        text_cells.columns[at] = cells.filter(kept)


def _footer(columns: Sequence[Cells]) -> str | None:
    """The label of the last row, if that is a row of totals or a remark such as 'Source: ...'."""
    last = [(cells, text) for cells in columns if (text := (cells[-1].as_py() or "").strip())]
    cells, label = last[0]
    others = {kind_of(shape_of(text)) for _, text in last[1:]}
    total = _TOTAL.fullmatch(label) and others == {Kind.NUMBER}
    remark = not others and len(columns) > 2 and re.match(r"\*|\w[\w ]*: ", label)
    is_category = (total or remark) and pc.index(cells[:-1], cells[-1]).as_py() >= 0
    return label if (total or remark) and not is_category else None


def _name_columns(reading: Reading, text_cells: TextCells) -> dict[str, int]:
    named: dict[str, int] = {}
    has_index = False
    for at, cells in enumerate(text_cells.columns):
        written = text_cells.header[at] if at < len(text_cells.header) else ""
        name = written.strip().strip(_INVISIBLE).strip()
        as_in_pandas = name or f"Unnamed: {at}"
        if any(as_in_pandas in each.split(",") for each in reading.options.unused):
            named.setdefault(as_in_pandas, at)
        elif _UNNAMED.fullmatch(name):
            row = pc.index(_blank(cells), False).as_py()
            if row < 0:
                continue
            if any(not _UNNAMED.fullmatch(each) for each in named) or (has_index and not name):
                raise reading.source.error_at(
                    text_cells.place(row),
                    f"{quote(cells[row].as_py())} is in column {at + 1:,}, which has no name. "
                    f"Name it, or give {OPTION.header_row} if the names are elsewhere.",
                )
            reading.note(f"Dropped column {at + 1}, which has no name, as a row index.")
            has_index = True
        elif name not in named:
            named[name] = at
            if name != written:
                reading.renamed.add(name)
                reading.note("removed the space around the name.", name)
        elif reading.options.unused_columns([name]) and "*" not in reading.options.unused:
            continue
        elif cells.equals(text_cells.columns[named[name]]):
            reading.note("dropped a second column with the same name and values.", name)
        else:
            raise reading.source.error(
                f"has two columns named {quote(name)}, numbers {named[name] + 1:,} and "
                f"{at + 1:,}. Rename one, or give {OPTION.header_row} if the names are elsewhere."
            )
    if not named:
        raise reading.source.error(f"has no column names. Give {OPTION.header_row}, or 0 for none.")
    return named
