"""What the readers of all formats share: the file, the options, the limits and the notes."""

from dataclasses import dataclass, field

import pyarrow as pa

from asyncjunta.core.spelling import OPTION
from asyncjunta.core.text import listing
from asyncjunta.readers.options import CheckedOptions
from asyncjunta.readers.user_file import GIB, MIB, UserFile, quote

MAX_BYTES = 2 * GIB
MAX_JSON_BYTES = 512 * MIB
MAX_UNPACKED_WORKBOOK_BYTES = 512 * MIB
MAX_ROWS = 20_000_000
MAX_COLUMNS = 50_000
MAX_CELLS = 250_000_000

THREADS = min(pa.cpu_count(), 8)


@dataclass
class Reading:
    """One reading of one file."""

    source: UserFile
    options: CheckedOptions
    header_row: int | None = None
    """The line or row on which our own reading found the names, or 0 if there are none."""
    delimiter: str | None = None
    unread: set[str] = field(default_factory=set)
    renamed: set[str] = field(default_factory=set)
    """The columns whose names had spaces around them."""
    _notes: dict[str, list[str]] = field(default_factory=dict)

    def note(self, remark: str, column: str | None = None) -> None:
        """Record what was skipped or assumed. Columns with the same remark share one note."""
        self._notes.setdefault(remark, []).extend([] if column is None else [quote(column)])

    def notes(self) -> list[str]:
        notes = []
        for remark, columns in self._notes.items():
            noun = "Column" if len(columns) == 1 else "Columns"
            notes.append(f"{noun} {listing(columns)}: {remark}" if columns else remark)
        return notes

    def general_notes(self) -> list[str]:
        """The notes that are about no column, and so hold for pandas' reading too."""
        return [remark for remark, columns in self._notes.items() if not columns]

    def allow(self, kind: str, *options: str, typed: bool = True) -> None:
        """Refuse an option that this kind of file would ignore. `typed` means it has columns."""
        if typed:
            options += ("types", "like_pandas")
        for name in self.options.given:
            if name not in options:
                raise self.source.error(f"is {kind}, to which {OPTION[name]} does not apply.")

    def check_size(self, rows: int, columns: int) -> None:
        for size, most, what, fix in (
            (columns, MAX_COLUMNS, "columns", "Keep only those that the box is sent."),
            (rows, MAX_ROWS, "rows", "Use a random sample of the rows."),
            (rows * columns, MAX_CELLS, "cells", "Use a random sample of the rows."),
        ):
            if size > most:
                raise self.source.error(f"has more than the limit of {most:,} {what}. {fix}")
