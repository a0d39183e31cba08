"""CSV and its relatives.

Arrow splits a regular file quickly, but forgives broken quoting and knows no line numbers. The
`csv` module reads the head, any file that is not regular, and the way to a cell in error.
"""

import codecs
import contextlib
import csv
import functools
import io
import itertools
import re
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from asyncjunta.core.text import count
from asyncjunta.options.spelling import OPTION
from asyncjunta.readers.cells import HEAD_ROWS, Row, TextCells, find_header, tidy, to_columns
from asyncjunta.readers.encodings import count_breaks
from asyncjunta.readers.inference import infer
from asyncjunta.readers.reading import THREADS, Cells, Reading, arrow_file, frame_of, read_cells
from asyncjunta.readers.user_file import MIB, UserFile, quote

_QUOTE, _LINE_FEED, _RETURN = b'"\n\r'
_BLOCK = MIB // 2


@dataclass
class Quoting:
    regular: bool = True
    """Whether quotes only open a cell, close it, or stand doubled inside it."""
    multiline: bool = False
    """Whether a quoted cell holds a line break."""
    rows: int = 0
    """How many rows there are, if the quoting is regular."""


def scan(source: UserFile, delimiter: str, offset: int) -> Quoting:
    """Look at the text from this byte on."""
    # If no cell spans lines, every line starts outside quotes, and parts can be scanned apart.
    cuts = [offset]
    with source.open() as stream:
        for _ in range(THREADS):
            stream.seek(cuts[-1] + source.size // THREADS + 1)
            cuts.append(stream.tell() + len(stream.readline()))
    with ThreadPoolExecutor(THREADS) as pool:
        parts = list(pool.map(functools.partial(_scan, source, delimiter), cuts, cuts[1:]))
    if all(part.regular and not part.multiline for part in parts):
        return Quoting(rows=sum(part.rows for part in parts))
    return _scan(source, delimiter, offset, source.size)


def _scan(source: UserFile, delimiter: str, start: int, stop: int) -> Quoting:
    """Regular quotes take turns to open and to close, each at the border of a cell or a quote."""
    borders = np.zeros(256, bool)
    borders[[_QUOTE, _LINE_FEED, _RETURN, ord(delimiter)]] = True
    found, inside = Quoting(), 0
    with source.open() as stream:
        stream.seek(start)
        while block := stream.read(min(_BLOCK, stop - stream.tell())):
            rest_of_line = stream.readline(stop - stream.tell())
            text = np.frombuffer(b"".join([b"\n", block, rest_of_line, b"\n"]), np.uint8)
            marks = np.flatnonzero(text <= _QUOTE)  # One pass finds the line breaks too.
            kinds = text.take(marks)
            quotes = marks[kinds == _QUOTE]
            breaks = marks[(kinds == _LINE_FEED) | (kinds == _RETURN)]
            before, after = text.take(quotes[inside::2] - 1), text.take(quotes[1 - inside :: 2] + 1)
            if not (borders.take(before).all() and borders.take(after).all()):
                return Quoting(regular=False)
            quoted = (quotes.searchsorted(breaks) & 1) != inside
            found.multiline |= bool(quoted.any())
            found.rows += int(np.count_nonzero((np.diff(breaks) > 1) & ~quoted[1:]))
            inside = (inside + len(quotes)) % 2
    found.regular = not inside
    return found


_DELIMITERS = ",;\t|"
_DECLARATION = re.compile(rb'(?:\xef\xbb\xbf)?"?sep=([^"\r\n\x80-\xff])"?[\r\n]', re.I)


def delimited_by_pandas(reading: Reading) -> pd.DataFrame:
    if reading.delimiter:  # We found the table, and in it no column is a row index.
        return read_cells(reading, pd.read_csv, sep=reading.delimiter, index_col=False)
    delimiter, start = _delimiter_and_start(reading)
    if reading.options.header_row is None:
        reading.options = replace(reading.options, header_row=start)
    width = _usual_width(_Parser(reading.source, delimiter).head(start))[0]
    reading.check_size(scan(reading.source, delimiter, 0).rows - HEAD_ROWS, width)
    return read_cells(reading, pd.read_csv, sep=delimiter)


def _delimiter_and_start(reading: Reading) -> tuple[str, int]:
    options = reading.options
    reading.allow(
        "delimited text", "encoding", "delimiter", "decimal", "thousands", "header_row", "text",
        "missing",
    )  # fmt: skip
    declared = _DECLARATION.match(reading.source.read(16))
    start = options.header_row or (2 if declared else 1)
    delimiter = options.delimiter or (declared[1].decode() if declared else _sniff(reading, start))
    return delimiter, start


def read_delimited(reading: Reading) -> pd.DataFrame:
    options = reading.options
    delimiter, start = _delimiter_and_start(reading)
    reading.delimiter = delimiter
    text_cells = _split(reading, delimiter, start)
    named = tidy(reading, text_cells)
    if len(named) == 1 and not options.delimiter and re.search(r"\s", name := next(iter(named))):
        reading.note(f"this is the only column. If there are more, give {OPTION.delimiter}.", name)
    # Software that separates cells with commas writes decimal points.
    marks = dict.fromkeys(named if delimiter == "," else (), ".")
    columns = infer(reading, text_cells, named, options.text_columns(named), marks)
    return frame_of(list(columns), list(columns.values()))


@dataclass(frozen=True)
class _Parser:
    """`padded` allows spaces before an opening quote, as in `1, "a, b"`."""

    source: UserFile
    delimiter: str
    padded: bool = True

    def rows(self, start: int, *, strict: bool = True) -> Generator[Row, None, None]:
        """Every row from this line on, except those of empty lines."""
        with _lines(self.source, "utf-8-sig") as lines:
            reader = csv.reader(
                itertools.islice(lines, start - 1, None),
                delimiter=self.delimiter,
                skipinitialspace=self.padded and self.delimiter != " ",
                strict=strict,
            )
            number = start
            try:
                for cells in reader:
                    if cells:
                        yield Row(number, cells)
                    number = start + reader.line_num
            except csv.Error as error:
                if strict:
                    raise self.source.error_at(f"line {number:,}", _explain(error)) from None

    def head(self, start: int, *, strict: bool = False) -> list[Row]:
        with contextlib.closing(self.rows(start, strict=strict)) as rows:
            return list(itertools.islice((row for row in rows if not row.blank), HEAD_ROWS))

    def place(self, start: int, index: int) -> str:
        with contextlib.closing(self.rows(start)) as rows:
            filled = (row for row in rows if not row.blank)
            return f"line {next(itertools.islice(filled, index, None)).number:,}"


@contextlib.contextmanager
def _lines(source: UserFile, encoding: str) -> Iterator[Iterator[str]]:
    with source.open() as stream, io.TextIOWrapper(stream, encoding, newline="") as lines:
        yield lines


def _explain(error: csv.Error) -> str:
    if "field limit" in str(error):
        return f"a quote is never closed, or a cell is over {csv.field_size_limit():,} characters."
    return (
        "a quoted cell is not closed where the cell ends. Put quotes around the whole cell, and "
        'write a quote inside it as "".'
    )


def _usual_width(rows: Sequence[Row]) -> tuple[int, int]:
    """The commonest number of cells, the larger in a tie, and how many rows have it."""
    widths = Counter(len(row.cells) for row in rows)
    return max(widths.items(), key=lambda item: item[::-1], default=(0, 0))


def _sniff(reading: Reading, start: int) -> str:
    """The delimiter that gives the most rows the same number of cells."""
    support = {}
    for delimiter in _DELIMITERS:
        head = _Parser(reading.source, delimiter).head(start)
        _, rows = _usual_width([row for row in head if len(row.cells) > 1])
        # In a table of one column, a few values may well hold a comma.
        if rows and (len(head[0].cells) > 1 or 2 * rows >= len(head)):
            support[delimiter] = rows
    best = [delimiter for delimiter, rows in support.items() if rows == max(support.values())]
    if reading.source.suffix == ".tsv" and ("\t" in best or not best):
        return "\t"
    if len(best) > 1:
        raise reading.source.error(
            f"could have {best[0]!r} or {best[1]!r} between its cells. Say which with "
            f"{OPTION.delimiter}."
        )
    return best[0] if best else ","


def _split(reading: Reading, delimiter: str, start: int) -> TextCells:
    source = reading.source
    quoting = scan(source, delimiter, _offset(source, start))
    parser = _Parser(source, delimiter, padded=not quoting.regular)
    # A lenient reading that finds nothing has met an error, which a strict one reports.
    head = parser.head(start) or parser.head(start, strict=True)
    header = find_header(reading, head, "line")
    reading.header_row = header.number
    if header.number:
        start = header.number + 1 + count_breaks(delimiter.join(header.cells))
        next(parser.rows(header.number))  # Strictly, since an open quote would swallow rows.
    width = _width(header, [row for row in head if row.number >= start])
    reading.check_size(quoting.rows - HEAD_ROWS, width)
    columns = _split_by_arrow(parser, start, width, quoting) if quoting.regular else None
    if columns is None:
        columns = to_columns(reading, _even_rows(parser, start, width), width)
    reading.check_size(len(columns[0]), width)
    return TextCells(header.cells, columns, lambda index: parser.place(start, index))


def _width(header: Row, body: Sequence[Row]) -> int:
    """Some programs end every row with a delimiter but not the header, or the other way round."""
    if any(row.extent > header.extent for row in body if len(row.cells) > len(header.cells)):
        return len(header.cells)
    return max(header.extent, _usual_width(body)[0])


def _offset(source: UserFile, line: int) -> int:
    """The byte at which this line's text starts."""
    if line == 1:
        return len(codecs.BOM_UTF8) if source.read(3) == codecs.BOM_UTF8 else 0
    with _lines(source, "utf-8") as lines:
        return sum(len(text.encode()) for text in itertools.islice(lines, line - 1))


def _split_by_arrow(
    parser: _Parser, start: int, width: int, quoting: Quoting
) -> list[Cells] | None:
    """The columns from this line on, or None if some row has another width."""
    names = [str(at) for at in range(width)]
    stream = arrow_file(parser.source)
    stream.seek(_offset(parser.source, start))
    try:
        table = pyarrow.csv.read_csv(
            stream,
            pyarrow.csv.ReadOptions(column_names=names, block_size=4 * MIB),
            pyarrow.csv.ParseOptions(
                delimiter=parser.delimiter, newlines_in_values=quoting.multiline
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    return list(table.columns)


def _even_rows(parser: _Parser, start: int, width: int) -> Iterator[Sequence[str]]:
    with contextlib.closing(parser.rows(start)) as rows:
        for row in rows:
            if len(row.cells) == width:
                yield row.cells
            elif not row.blank:
                raise parser.source.error_at(
                    f"line {row.number:,}",
                    f"{quote(parser.delimiter.join(row.cells))} has "
                    f"{count(len(row.cells), 'cell')}, but the table has {width:,}. Mend or "
                    f"remove the line, or give {OPTION.delimiter} or {OPTION.header_row} if the "
                    "table was misjudged.",
                )
