"""Giving each column of text its type. Every cell has a say, not only the first few."""

from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from asyncjunta.errors import UsageError
from asyncjunta.files.arrays import Cells, Column, from_cells, from_values
from asyncjunta.files.grid import Grid
from asyncjunta.files.reading import Reading
from asyncjunta.files.shapes import (
    MINUS,
    SPACERS,
    Kind,
    count_shapes,
    decimal_marks,
    is_amount,
    kind_of,
    shapes_of,
)
from asyncjunta.files.source import quote
from asyncjunta.text import listing

_SAMPLE = 2000
_TYPED = [{Kind.NUMBER}, {Kind.CODE}, {Kind.NUMBER, Kind.CODE}, {Kind.BOOLEAN}]
"""The columns in which NA and the like mean missing."""
_MARK_NAMES = {".": "point", ",": "comma"}


def infer(
    reading: Reading,
    grid: Grid,
    named: Mapping[str, int],
    keep: Container[str],
    usual_marks: Mapping[str, str],
) -> dict[str, Column]:
    """Type these columns, taking them out of the grid so that their text can be freed.

    Those in `keep` stay text. `usual_marks` has the decimal mark of each column for which the
    format implies one.
    """
    drafts = []
    for name, at in named.items():
        drafts.append(_Draft(reading, name, grid.columns[at], grid.place))
        grid.columns[at] = None
        drafts[-1].survey(keep=name in keep)
    proved = set().union(*(draft.proved_marks() for draft in drafts))
    return {draft.name: draft.finish(proved, usual_marks.get(draft.name)) for draft in drafts}


def note_missing(reading: Reading, name: str, spellings: Iterable[str]) -> None:
    reading.note(f"read {listing([quote(text) for text in sorted(spellings)])} as missing.", name)


@dataclass
class _Draft:
    """A column on its way to a type. `numbers` has its shapes, if it is one of numbers."""

    reading: Reading
    name: str
    cells: Cells
    place: Callable[[int], str]
    numbers: list[str] = field(default_factory=list)

    def survey(self, *, keep: bool) -> None:
        """Clean the cells, and settle every type but that of numbers."""
        trimmed = pc.utf8_trim_whitespace(self.cells)
        padded = not trimmed.equals(self.cells)
        if padded and not keep:
            self.cells = trimmed
        if padded or self.reading.options.missing:
            self._blank_out(trimmed, ["", *self.reading.options.missing])
        if keep:
            return
        shapes = self._count_shapes()
        present = [shape for shape in shapes if kind_of(shape) is not Kind.MISSING]
        kinds = set(map(kind_of, present))
        if kinds in _TYPED and (spellings := shapes.keys() - present):
            self._blank_out(self.cells, spellings)
            note_missing(self.reading, self.name, spellings)
        if kinds == {Kind.NUMBER}:
            self.numbers = present
        elif kinds == {Kind.BOOLEAN}:
            self.cells = pc.equal(pc.ascii_lower(self.cells), "true")
        elif Kind.NUMBER in kinds and Kind.CODE not in kinds and not _mostly_words(shapes):
            raise self._stray_error(next(filter(_is_word, present)))
        else:
            if padded:
                self._note("removed spaces around values. `text` keeps them.")
            if doubtful := _nearly_numeric(present):
                value = quote(self.cells[self._first(doubtful)].as_py())
                self._note(f"kept as text, because {value} is not a plain number.")

    def proved_marks(self) -> list[str]:
        """The decimal marks without which some cell would be no number."""
        return [min(marks) for marks in map(decimal_marks, self.numbers) if len(marks) == 1]

    def finish(self, proved_in_file: set[str], usual: str | None) -> Column:
        if self.numbers:
            column = self._to_numbers(self._decimal_mark(proved_in_file, usual))
        else:
            column = from_cells(self.cells)
        self.cells = None
        return column

    def _blank_out(self, compared: Cells, spellings: Iterable[str]) -> None:
        absent = pc.is_in(compared, pa.array(list(spellings), pa.string()))
        self.cells = pc.if_else(absent, None, self.cells)

    def _count_shapes(self) -> dict[str, int]:
        """Every cell's, except in free text: there a sample shows enough, and all are too many."""
        if len(self.cells) > _SAMPLE:
            rows = np.linspace(0, len(self.cells) - 1, _SAMPLE, dtype=np.int64)
            sample = count_shapes(self.cells.take(rows))
            if len(sample) > _SAMPLE // 20 and _mostly_words(sample):
                return sample
        return count_shapes(self.cells)

    def _decimal_mark(self, proved_in_file: set[str], usual: str | None) -> str:
        """The mark that the user gave, or else the format, the column or the other columns."""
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
                "could have a decimal mark or a thousands mark. Set `decimal` to '.' or ','.",
            )
        for shape in marked:
            if mark not in decimal_marks(shape):
                raise self._error(
                    self._first(shape),
                    f"is not a number with a decimal {_MARK_NAMES[mark]}. Give `decimal`, mend "
                    "the value, or name the column in `text`.",
                )
        return mark

    def _to_numbers(self, decimal: str) -> Column:
        used = set("".join(self.numbers))
        grouping = used & {*SPACERS, ".", ","} - {decimal}
        rewrites = {**dict.fromkeys(grouping, ""), decimal: ".", MINUS: "-", "+": ""}
        plain = self.cells
        for old, new in rewrites.items():
            if old in used and old != new:
                plain = pc.replace_substring(plain, old, new)
        if not {"decimal", "thousands"} & set(self.reading.options.given):
            if decimal == "," and decimal in used:
                self._note("read the comma as the decimal mark.")
            for mark in sorted(grouping):
                self._note(f"read {mark!r} as a mark between thousands.")

        whole = [shape for shape in self.numbers if set(shape) <= {*"09+-", MINUS, *grouping}]
        fractions = len(whole) < len(self.numbers)
        longest = max((shape.count("9") for shape in whole), default=0)
        if longest > (15 if fractions else 18):
            return from_values([text and _exact(text) for text in plain.to_pylist()])
        numbers = plain.cast(pa.float64() if fractions else pa.int64())
        if used & {"e", "E"}:
            overflowed = pc.and_(pc.is_inf(numbers), pc.match_substring(pc.utf8_lower(plain), "e"))
            if (row := pc.index(overflowed, True).as_py()) >= 0:
                raise self._error(row, "is too large a number. If it is a code, use `text`.")
        return from_cells(numbers)

    def _first(self, shape: str) -> int:
        row: int = pc.index(shapes_of(self.cells), shape).as_py()
        return row

    def _note(self, remark: str) -> None:
        self.reading.note(remark, self.name)

    def _stray_error(self, shape: str) -> UsageError:
        row = self._first(shape)
        hint = " If this row is part of the header, remove it or give `header_row`." * (row == 0)
        return self._error(
            row,
            "is not a number, as most of the column is. Mend it, list it in `missing`, or name "
            f"the column in `text`.{hint}",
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
    # Codes of one length, like postcodes, raise no doubt.
    if has_numbers and len(set(map(len, shapes))) > 1:
        return next(shape for shape in shapes if kind_of(shape) is Kind.CODE)
    return None


def _exact(text: str) -> int | float:
    return int(text) if text.lstrip("-").isdigit() else float(text)
