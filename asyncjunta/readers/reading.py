"""What the readers of all formats share: the file, the options, the limits, the notes, and the
way from Arrow arrays and Python values to pandas columns that changes no value."""

import contextlib
import datetime as dt
import os
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from asyncjunta.core.text import listing, shorten
from asyncjunta.errors import UsageError
from asyncjunta.options.spelling import OPTION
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


@contextlib.contextmanager
def pandas_errors(reading: Reading) -> Iterator[None]:
    """Whatever goes wrong inside is the file's fault. pandas' warnings are not the user's."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (UsageError, MemoryError):
        raise
    except Exception as error:
        said = shorten(str(error).strip().rstrip("."))
        raise reading.source.error(f"cannot be read by pandas: {said}.") from error


def read_cells(reading: Reading, read: Callable[..., Any], **keywords: Any) -> pd.DataFrame:
    """Call `pandas.read_csv` or `read_excel` with our options in its words."""
    options = reading.options
    header_row = options.header_row if reading.header_row is None else reading.header_row
    keywords |= {"header": None} if header_row == 0 else {"skiprows": (header_row or 1) - 1}
    keywords |= {"decimal": options.decimal or ".", "thousands": options.thousands}
    keywords["na_values"] = sorted(options.missing) or None

    def call(**more: Any) -> pd.DataFrame:
        with reading.source.open() as stream, pandas_errors(reading):
            frame: pd.DataFrame = read(stream, **keywords, **more)
        return frame

    labels = call(nrows=1).columns
    reading.check_size(0, len(labels))
    # After our own reading, the options name columns as we do, without their spaces.
    ours = reading.header_row is not None
    named = {str(label).strip() if ours else str(label): label for label in labels}
    return call(dtype={named[name]: str for name in options.chosen_text(named)} or None)


Cells: TypeAlias = Any
"""An Arrow array, whole or in chunks."""
Column: TypeAlias = NDArray[Any] | pd.api.extensions.ExtensionArray

EXACT_IN_FLOAT = 2**53


def arrow_file(source: UserFile) -> pa.NativeFile:
    """A file of Arrow's own, since its threads read ahead and must not call back into Python."""
    if source.content is None:
        return pa.OSFile(os.fsencode(source.path))
    return pa.BufferReader(source.content)


def from_arrow(table: pa.Table) -> pd.DataFrame:
    """The same values as a DataFrame. Integers and booleans with gaps become nullable types."""
    return frame_of(table.column_names, [from_cells(cells) for cells in table.columns])


def frame_of(names: Sequence[str], columns: Sequence[Column]) -> pd.DataFrame:
    # Copying joins the columns of each dtype, which makes a wide table far quicker to slice.
    wide = len(columns) > 1000
    # A bare array of objects would have its type guessed again.
    held = [pd.Series(c, dtype=object) if c.dtype == object else c for c in columns]
    frame = pd.DataFrame(dict(enumerate(held)), copy=wide)
    frame.columns = pd.Index(names)
    return frame


def from_cells(cells: Cells) -> Column:
    kind, types = cells.type, pa.types
    if types.is_integer(kind) or types.is_boolean(kind):
        if not cells.null_count:
            return np.array(cells)
        values = np.array(cells.fill_null(pa.scalar(0).cast(kind)))
        nullable = pd.arrays.BooleanArray if types.is_boolean(kind) else pd.arrays.IntegerArray
        return nullable(values, np.array(cells.is_null()))
    if types.is_floating(kind):
        return np.array(cells)
    if types.is_string_view(kind):
        return from_cells(cells.cast(pa.large_string()))
    if types.is_dictionary(kind):
        # pandas takes neither unsigned codes nor, in every version, views of strings.
        labels = pa.large_string() if types.is_string_view(kind.value_type) else kind.value_type
        return _by_pandas(cells.cast(pa.dictionary(pa.int32(), labels, kind.ordered)))
    safe = (types.is_string, types.is_large_string, types.is_timestamp, types.is_duration)
    if any(is_safe(kind) for is_safe in safe):
        return _by_pandas(cells)
    # Dates, decimals, bytes and nested values. pandas would make floats of integers in a list.
    return _objects(cells.to_pylist())


def from_values(values: Sequence[Any]) -> Column:
    """The narrowest column that holds these exactly. None is missing."""
    kinds = set(map(type, values)) - {type(None)}
    candidates = []
    if kinds == {int}:
        candidates = [pa.int64(), pa.uint64()]
    elif kinds == {int, float}:
        exact = all(abs(value) <= EXACT_IN_FLOAT for value in values if type(value) is int)
        candidates = [pa.float64()] if exact else []
    elif kinds in ({float}, {bool}, {str}, {dt.datetime}):
        candidates = [None]
    for candidate in candidates:
        try:
            return from_cells(pa.array(values, candidate))
        except (OverflowError, pa.ArrowInvalid):
            continue
    return _objects(values)


def _by_pandas(cells: Cells) -> Column:
    series = cells.to_pandas()
    column: Column = series.to_numpy() if series.dtype == object else series.array
    return column


def _objects(values: Sequence[Any]) -> Column:
    return np.fromiter(values, dtype=object, count=len(values))
