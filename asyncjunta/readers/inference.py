"""Giving each column of text its type. Every cell has a say, not only the first few."""

import datetime as dt
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from asyncjunta.core.text import listing
from asyncjunta.errors import UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta.readers.cells import TextCells
from asyncjunta.readers.reading import THREADS, Cells, Column, Reading, from_cells, from_values
from asyncjunta.readers.shapes import (
    Kind,
    count_shapes,
    decimal_marks,
    grouping_marks,
    is_amount,
    kind_of,
    plain_numbers,
    shapes_of,
    to_numbers,
)
from asyncjunta.readers.user_file import quote

_SAMPLE = 2000
_WORTH_THREADS = 20_000
_TYPED = [{Kind.NUMBER}, {Kind.CODE}, {Kind.NUMBER, Kind.CODE}, {Kind.BOOLEAN}]
"""The columns in which NA and the like mean missing."""
_MARK_NAMES = {".": "point", ",": "comma"}


def infer(
    reading: Reading,
    text_cells: TextCells,
    named: Mapping[str, int],
    keep: Container[str],
    usual_marks: Mapping[str, str],
) -> dict[str, Column]:
    """Type these columns, emptying `text_cells` so that each one's text can be freed in turn.

    Those in `keep` stay text. `usual_marks` has the decimal mark of each column for which the
    format implies one.
    """
    drafts = [
        _Draft(reading, name, text_cells.columns[at], text_cells.place, usual_marks.get(name))
        for name, at in named.items()
    ]
    # A type that the user chose is given afterwards, and labels may be anything.
    lenient = {*reading.options.column_types(text_cells.names), *reading.options.labels}
    for draft in drafts:
        draft.lenient = draft.name in lenient
    is_long = len(text_cells.columns[0]) >= _WORTH_THREADS
    text_cells.columns.clear()
    with ThreadPoolExecutor(THREADS) as pool:
        each = pool.map if is_long else map
        list(each(lambda draft: draft.survey(keep=draft.name in keep), drafts))
        proved = {mark for draft in drafts for mark in draft.proved_marks()}
        columns = list(each(lambda draft: draft.finish(proved), drafts))
    for draft in drafts:
        for remark in draft.remarks:
            reading.note(remark, draft.name)
    return dict(zip(named, columns, strict=True))


def read_as_missing(spellings: Iterable[str]) -> str:
    return f"read {listing([quote(text) for text in sorted(spellings)])} as missing."


@dataclass
class _Draft:
    """A column on its way to a type. `numbers` has its shapes, if it is one of numbers."""

    reading: Reading
    name: str
    cells: Cells
    place: Callable[[int], str]
    usual_mark: str | None
    numbers: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    result: Column | None = None
    lenient: bool = False
    """Whether a column of numbers and words stays text without complaint."""

    def survey(self, *, keep: bool) -> None:
        """Clean the cells, and settle every type but that of numbers in doubtful notation."""
        options = self.reading.options
        if options.missing:
            self._blank_out(pc.utf8_trim_whitespace(self.cells), options.missing)
        if keep:
            return
        points = (options.decimal or self.usual_mark) == "."
        if (numbers := plain_numbers(self.cells, points=points)) is not None:
            self.result, self.cells = numbers, None
        else:
            self._judge(self._survey_shapes())

    def proved_marks(self) -> list[str]:
        """The decimal marks without which some cell would be no number."""
        if self.result is not None:
            return ["."] if self.result.dtype.kind == "f" else []
        return [min(marks) for marks in map(decimal_marks, self.numbers) if len(marks) == 1]

    def finish(self, proved_in_file: set[str]) -> Column:
        if self.result is None:
            self.result = (
                self._to_numbers(proved_in_file) if self.numbers else from_cells(self.cells)
            )
            self.cells = None
        return self.result

    def _blank_out(self, compared: Cells, spellings: Iterable[str]) -> None:
        absent = pc.is_in(compared, pa.array(list(spellings), pa.string()))
        self.cells = pc.if_else(absent, None, self.cells)

    def _judge(self, shapes: Mapping[str, int]) -> None:
        present = [shape for shape in shapes if kind_of(shape) is not Kind.MISSING]
        kinds = set(map(kind_of, present))
        if kinds in _TYPED and (spellings := shapes.keys() - present):
            self._blank_out(self.cells, spellings)
            self.remarks.append(read_as_missing(spellings))
        if kinds == {Kind.NUMBER}:
            self.numbers = present
        elif kinds == {Kind.BOOLEAN}:
            self.cells = pc.equal(pc.ascii_lower(self.cells), "true")
        elif self.lenient:
            return
        elif Kind.NUMBER in kinds and Kind.CODE not in kinds and not _mostly_words(shapes):
            raise self._stray_error(next(filter(_is_word, present)))
        elif doubtful := _nearly_numeric(present):
            value = quote(self.cells[self._first(doubtful)].as_py())
            self.remarks.append(f"kept as text, because {value} is not a plain number.")

    def _survey_shapes(self) -> dict[str, int]:
        """Count the shapes of the trimmed cells. Free text has too many, and a sample will do."""
        if len(self.cells) > _SAMPLE:
            rows = np.linspace(0, len(self.cells) - 1, _SAMPLE, dtype=np.int64)
            sample = count_shapes(pc.utf8_trim_whitespace(self.cells.take(rows)))
            if len(sample) > _SAMPLE // 20 and _mostly_words(sample):
                self._trim()
                return sample
        shapes = count_shapes(self.cells)
        if all(shape == shape.strip() for shape in shapes):
            return shapes
        self._trim()
        return count_shapes(self.cells)

    def _trim(self) -> None:
        trimmed = pc.utf8_trim_whitespace(self.cells)
        if not trimmed.equals(self.cells):
            self.cells = trimmed
            self._blank_out(trimmed, [""])
            self.remarks.append(f"removed spaces around values. {OPTION.text} keeps them.")

    def _decimal_mark(self, proved_in_file: set[str]) -> str:
        """The mark that the user gave, or else the format, the column or the other columns."""
        usual = self.usual_mark
        marked = [shape for shape in self.numbers if "." in shape or "," in shape]
        if not marked:
            return "."
        if given := self.reading.options.decimal:
            mark = given
        elif usual and any(usual in shape for shape in marked):
            mark = usual
        elif own := self.proved_marks():
            mark = usual or own[0]
        elif len(proved_in_file) == 1 and usual in (None, *proved_in_file):
            [mark] = proved_in_file
        else:
            raise self._error(
                self._first(marked[0]),
                f"could have a decimal mark or a thousands mark. Set {OPTION.decimal} to '.' or "
                "','.",
            )
        for shape in marked:
            if mark not in decimal_marks(shape):
                raise self._error(
                    self._first(shape),
                    f"is not a number with a decimal {_MARK_NAMES[mark]}. Give {OPTION.decimal}, "
                    f"mend the value, or name the column in {OPTION.text}.",
                )
        return mark

    def _to_numbers(self, proved_in_file: set[str]) -> Column:
        decimal = self._decimal_mark(proved_in_file)
        if not {"decimal", "thousands"} & set(self.reading.options.given):
            if decimal == "," and any("," in shape for shape in self.numbers):
                self.remarks.append("read the comma as the decimal mark.")
            for mark in grouping_marks(self.numbers, decimal):
                self.remarks.append(f"read {mark!r} as a mark between thousands.")
        numbers = to_numbers(self.cells, self.numbers, decimal)
        if numbers.dtype.kind == "f":
            for row in np.flatnonzero(np.isinf(numbers)).tolist():
                if self.cells[row].as_py()[-1].isdigit():
                    raise self._error(
                        row, f"is too large a number. If it is a code, use {OPTION.text}."
                    )
        return numbers

    def _first(self, shape: str) -> int:
        row: int = pc.index(shapes_of(self.cells), shape).as_py()
        return row

    def _stray_error(self, shape: str) -> UsageError:
        row = self._first(shape)
        hint = ""
        if row == 0:
            hint = f" If this row is part of the header, remove it or give {OPTION.header_row}."
        return self._error(
            row,
            f"is not a number, as most of the column is. Mend it, list it in {OPTION.missing}, or "
            f"name the column in {OPTION.text}.{hint}",
        )

    def _error(self, row: int, predicate: str) -> UsageError:
        value = quote(self.cells[row].as_py())
        message = f"{value} in column {quote(self.name)} {predicate}"
        return self.reading.source.error_at(self.place(row), message)


def _is_word(shape: str) -> bool:
    return kind_of(shape) in (Kind.WORD, Kind.BOOLEAN)


def _mostly_words(shapes: Mapping[str, int]) -> bool:
    words = sum(cells for shape, cells in shapes.items() if _is_word(shape))
    missing = sum(cells for shape, cells in shapes.items() if kind_of(shape) is Kind.MISSING)
    return 2 * words > sum(shapes.values()) - missing


def _nearly_numeric(shapes: list[str]) -> str | None:
    """The shape that makes text of a column which may have been meant as numbers."""
    words = list(filter(_is_word, shapes))
    has_numbers = any(kind_of(shape) is Kind.NUMBER for shape in shapes)
    if words:
        return words[0] if all(map(is_amount, words)) or (has_numbers and len(words) <= 3) else None
    # Codes of one pattern, like postcodes, raise no doubt.
    if has_numbers and len({shape.replace("0", "9") for shape in shapes}) > 1:
        return next(shape for shape in shapes if kind_of(shape) is Kind.CODE)
    return None


_PLURALS = {
    str: "text",
    int: "numbers",
    float: "numbers",
    bool: "booleans",
    list: "lists",
    dict: "objects",
    dt.datetime: "dates",
    dt.date: "dates",
    dt.time: "times",
    dt.timedelta: "durations",
}


def typed_column(reading: Reading, name: str, values: Sequence[Any]) -> Column:
    """Every cell keeps its type, except that NA and the like are missing among other types."""
    if missing := reading.options.missing:
        values = [None if str(value).strip() in missing else value for value in values]
    kinds = {_PLURALS[kind] for kind in set(map(type, values)) - {type(None)}}
    if "text" in kinds and len(kinds) > 1:
        texts = {value for value in values if isinstance(value, str)}
        if all(not text or kind_of(text) is Kind.MISSING for text in texts):
            reading.note(read_as_missing(texts), name)
            values = [None if isinstance(value, str) else value for value in values]
            kinds.remove("text")
    if len(kinds) > 1:
        reading.note(f"{listing(sorted(kinds))} are mixed, and each is sent as it is.", name)
    elif kinds & {"lists", "objects"}:
        reading.note(
            f"a nested value is sent whole, and counts as one feature. {OPTION.nested} tests "
            "its parts.",
            name,
        )
    return from_values(values)
