"""Excel workbooks."""

import contextlib
import datetime as dt
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import openpyxl
import pandas as pd

from asyncjunta.core.text import listing, shorten, unknown
from asyncjunta.errors import UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta.readers.cells import HEAD_ROWS, Row, TextCells, find_header, tidy, to_columns
from asyncjunta.readers.inference import infer, typed_column
from asyncjunta.readers.reading import MAX_UNPACKED_WORKBOOK_BYTES, Reading, frame_of, read_cells
from asyncjunta.readers.user_file import UserFile, in_units, quote

_ZERO_PADDED = re.compile(r"0[0\\ -]*0")
_DIGITS_KEPT = 15
_OPTIONS = ("sheet", "header_row", "decimal", "thousands", "text", "missing")


def workbook_by_pandas(reading: Reading) -> pd.DataFrame:
    reading.allow("a workbook", *_OPTIONS)
    with _open(reading.source, results=True) as book:
        title = _choose_sheet(reading, book).title
    return read_cells(reading, pd.read_excel, sheet_name=title, engine="openpyxl")


def read_workbook(reading: Reading) -> pd.DataFrame:
    reading.allow("a workbook", *_OPTIONS)
    options = reading.options
    values, unsaved = _load(reading)
    decimal = options.decimal or "."
    rows = [Row(at, [_as_text(value, decimal) for value in row]) for at, row in values.items()]
    rows = [row for row in rows if row.number >= (options.header_row or 1)]
    header = find_header(reading, rows[:HEAD_ROWS], "row")
    reading.header_row = header.number
    unused = options.unused_columns(map(str.strip, header.cells))
    for at, coordinate in unsaved.items():
        if at >= len(header.cells) or header.cells[at].strip() not in unused:
            raise reading.source.error_at(
                f"cell {coordinate}",
                "the formula has no saved result. Open the workbook in a spreadsheet program and "
                "save it.",
            )
    body = [row for row in rows if row.number > header.number]
    width = max(len(row.cells) for row in [header, *body])
    reading.check_size(len(body), width)
    padded = ([*row.cells, *[""] * (width - len(row.cells))] for row in body)
    text_cells = TextCells(
        header.cells, to_columns(reading, padded, width), lambda n: f"row {body[n].number:,}"
    )
    named = tidy(reading, text_cells)
    kept = [values[row.number] for row in body[: len(text_cells.columns[0])]]

    # Numbers typed in as text are common, so a column with any text is read as it would be in CSV.
    keep = options.text_columns(named)
    columns, marks, has_numbers = {}, {}, set()
    for name, at in named.items():
        cells = [row[at] if at < len(row) else None for row in kept]
        kinds = set(map(type, cells)) - {type(None)}
        if name not in keep and not (str in kinds and kinds <= {str, int, float, bool}):
            columns[name] = typed_column(reading, name, cells)
        if float in kinds:
            marks[name] = decimal
        if kinds & {int, float}:
            has_numbers.add(name)
            _note_lost_digits(reading, name, cells)
    textual = {name: at for name, at in named.items() if name not in columns}
    for name, column in infer(reading, text_cells, textual, keep, marks).items():
        columns[name] = column
        if name not in has_numbers and column.dtype.kind in "iuf":
            reading.note(f"read numbers stored as text as numbers. {OPTION.text} keeps them.", name)
    return frame_of(list(named), [columns[name] for name in named])


def _note_lost_digits(reading: Reading, name: str, cells: list[Any]) -> None:
    if any(type(cell) in (int, float) and abs(cell) >= 10**_DIGITS_KEPT for cell in cells):
        reading.note("a workbook keeps 15 digits of a number, so long ids may be rounded.", name)


def _as_text(value: Any, decimal: str) -> str:
    if isinstance(value, float):
        return repr(value).replace(".", decimal)
    if isinstance(value, dt.datetime):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value)


def _load(reading: Reading) -> tuple[dict[int, list[Any]], dict[int, str]]:
    """The values of each row that is not blank, by its number, and for each column that has one,
    the first cell whose formula has no saved result."""
    source = reading.source
    unsaved: dict[int, str] = {}
    with _open(source, results=False) as book:
        sheet = _choose_sheet(reading, book)
        rows = {}
        formulas: set[str] = set()
        for number, cells in _rows(sheet):
            formulas.update(cell.coordinate for cell in cells if cell.data_type == "f")
            rows[number] = _values(cells)
            reading.check_size(number - HEAD_ROWS, len(rows[number]))
    if formulas:
        # openpyxl shows either the formulas or their saved results.
        with _open(source, results=True) as book:
            for number, cells in _rows(book[sheet.title]):
                rows[number] = _values(cells)
                for at, cell in enumerate(cells):
                    is_empty = cell.value is None and cell.data_type != "str"
                    if is_empty and getattr(cell, "coordinate", None) in formulas:
                        unsaved.setdefault(at, cell.coordinate)
    return {number: row for number, row in rows.items() if row}, unsaved


@contextlib.contextmanager
def _open(source: UserFile, *, results: bool) -> Iterator[Any]:
    with source.open() as stream, warnings.catch_warnings():
        # Its warnings are about styles and extensions that it would lose on saving.
        warnings.filterwarnings("ignore", module="openpyxl")
        try:
            _check_archive(source, zipfile.ZipFile(stream))
            book = openpyxl.load_workbook(stream, read_only=True, data_only=results)
            with contextlib.closing(book):
                yield book
        except (UsageError, MemoryError):
            raise
        except Exception as error:  # Damage surfaces as almost any exception, and only when met.
            raise source.error(
                f"is a damaged workbook ({shorten(str(error), 100)}). Save it again as xlsx."
            ) from error


def _check_archive(source: UserFile, archive: zipfile.ZipFile) -> None:
    if not any(re.fullmatch(r"xl/workbook\d*\.xml", name) for name in archive.namelist()):
        raise source.error("is a zip archive but not xlsx. Unpack it, or save it as xlsx or CSV.")
    # zipfile never unpacks more than the size that a member declares.
    if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_WORKBOOK_BYTES:
        raise source.error(
            f"unpacks to more than the limit of {in_units(MAX_UNPACKED_WORKBOOK_BYTES)}. "
            "Save the sheet as CSV."
        )


def _choose_sheet(reading: Reading, book: Any) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if (wanted := reading.options.sheet) is not None:
        if wanted not in sheets:
            raise UsageError(f"{OPTION.sheet}: {unknown('sheet', wanted, sheets)}")
        return sheets[wanted]
    visible = [title for title, sheet in sheets.items() if sheet.sheet_state == "visible"]
    heads = {title: _filled_per_row(sheets[title]) for title in visible or sheets}
    used = [title for title, head in heads.items() if head]
    tables = [title for title in used if sum(filled > 1 for filled in heads[title]) > 1] or used
    if not tables:
        raise reading.source.error("is empty.")
    if len(tables) > 1:
        names = listing([quote(title) for title in tables])
        raise reading.source.error(
            f"has tables on the sheets {names}. Choose one with {OPTION.sheet}."
        )
    if len(used) > 1:
        reading.note(f"Read the sheet {quote(tables[0])}. {OPTION.sheet} chooses another.")
    return sheets[tables[0]]


def _filled_per_row(sheet: Any) -> list[int]:
    counts = (sum(cell.value is not None for cell in cells) for _, cells in _rows(sheet))
    return list(itertools.islice(filter(None, counts), HEAD_ROWS))


def _rows(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the sheet short.
    return enumerate(sheet.iter_rows(), 1)


def _values(cells: Any) -> list[Any]:
    values = [_value(cell) for cell in cells]
    while values and values[-1] is None:
        values.pop()
    return values


def _value(cell: Any) -> Any:
    value = cell.value
    if isinstance(value, str):
        return value.replace("_x000D_", "\r") if value.strip() else None
    if type(value) is int and value >= 0 and _ZERO_PADDED.fullmatch(cell.number_format):
        # A postcode is often a number whose format, such as 00000, puts its zeros back.
        layout = cell.number_format.replace("\\", "")
        digits = str(value).zfill(layout.count("0"))
        if len(digits) == layout.count("0"):
            return layout.replace("0", "{}").format(*digits)
    return value
