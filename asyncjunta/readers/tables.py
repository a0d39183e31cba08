"""Reading a table from a file, and giving its columns the types that the user chose.

The file's first bytes, and then its name, say which format it has.
"""

import os
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from typing import Any, Unpack

import numpy as np
import pandas as pd

from asyncjunta.core.text import Names
from asyncjunta.core.values import is_missing
from asyncjunta.errors import UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta.readers.delimited import delimited_by_pandas, read_delimited
from asyncjunta.readers.encodings import CodePageError, as_utf8
from asyncjunta.readers.options import CheckedOptions, ReadOptions
from asyncjunta.readers.reading import MAX_BYTES, Reading, from_arrow, from_values
from asyncjunta.readers.records import LINES_SUFFIXES, json_by_pandas, json_records, read_json
from asyncjunta.readers.shapes import Kind, kind_of, shape_of
from asyncjunta.readers.user_file import MIB, UserFile, quote, unpacked

__all__ = ["ReadOptions", "TableFile", "from_arrow", "read_file", "read_records", "read_table"]

_OTHER_FORMATS = {
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "is compressed. Unpack it first.",
    rb"\xd0\xcf\x11\xe0": "is an old or password-protected workbook. Save it as plain xlsx.",
    rb"ARROW1": "is an Arrow file. Save it as Parquet.",
    rb"(?i)\s*<(!doctype|html|\?xml)": "is HTML or XML. Save the table as CSV or xlsx.",
    rb"version https://git-lfs": "is a Git LFS pointer. Fetch the data with 'git lfs pull'.",
}
_JSON_START = re.compile(r'[\s\ufeff]*(\{\s*["}]|\[\s*[{\[\]])')
_BYTES_REMEMBERED = 32 * MIB


@dataclass(frozen=True)
class _Format:
    read: Callable[[Reading], pd.DataFrame]
    by_pandas: Callable[[Reading], pd.DataFrame]
    pandas_name: str
    records: Callable[[Reading], list[Any]] | None = None


class TableFile:
    """A table that was read. It can be read again as pandas would, even if a small file is gone."""

    def __init__(self, reading: Reading, kind: _Format) -> None:
        self.like_pandas = reading.options.like_pandas
        self.pandas_name = kind.pandas_name
        self.frame = _finished(
            reading, (kind.by_pandas if self.like_pandas else kind.read)(reading)
        )
        self.notes = reading.notes()
        self.general_notes = reading.general_notes()
        self.unread = reading.unread
        """Columns to be dropped that could not be read, and stand empty in the frame."""
        self.renamed = reading.renamed
        self._reading, self._by_pandas = reading, kind.by_pandas
        reading.source = reading.source.remembered(0 if self.like_pandas else _BYTES_REMEMBERED)

    def chosen_columns(self) -> set[str]:
        """The columns whose values the user settled. A category keeps the values as read."""
        options, names = self._reading.options, list(map(str, self.frame.columns))
        types = options.column_types(names)
        return options.chosen_text(names) | {name for name in types if types[name] != "category"}

    def categories(self) -> set[str]:
        types = self._reading.options.column_types(map(str, self.frame.columns))
        return {name for name in types if types[name] == "category"}

    def has_changed(self) -> bool:
        """Whether the file is too large to be remembered, and is no longer what was read."""
        return not self.like_pandas and self._reading.source.has_changed()

    def by_pandas(self) -> pd.DataFrame | None:
        """What pandas makes of the table that we found, or None if it cannot read it."""
        if self.has_changed():
            return None
        try:
            return self._by_pandas(self._reading)
        except UsageError:
            return None


def read_table(
    path: str | os.PathLike[str],
    unused: Names = (),
    used: Names = (),
    /,
    **options: Unpack[ReadOptions],
) -> tuple[pd.DataFrame, list[str]]:
    """The table in a CSV, TSV, Parquet, JSON Lines, JSON or xlsx file, and notes on the reading.

    The notes say what was skipped or assumed; a clean file gives none. Where the file can be read
    in two ways, a UsageError names the place, the value and the option that settles it. An index
    that the file holds is a column if it has a name, and is otherwise left out. The `unused`
    columns stay text, except those among them that are `used` after all.
    """
    file = read_file(path, CheckedOptions.check(options, unused, used=used))
    frame = file.frame
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    return (frame.reset_index(named) if named else frame).reset_index(drop=True), file.notes


def read_file(path: str | os.PathLike[str], options: CheckedOptions) -> TableFile:
    source = unpacked(UserFile.at(path, MAX_BYTES), MAX_BYTES)
    try:
        return TableFile(*_recognised(source, options))
    except CodePageError as error:
        if options.unused and (file := _in_any_code_page(source, options, error.pages)):
            return file
        raise


def read_records(path: str | os.PathLike[str], options: Mapping[str, Any]) -> tuple[Any, list[str]]:
    """The records in a JSON, JSON Lines or Parquet file, as they are, and notes on the reading."""
    source = unpacked(UserFile.at(path, MAX_BYTES), MAX_BYTES)
    reading, kind = _recognised(source, CheckedOptions.check(options, ()))
    if kind.records is None:
        raise source.error(f"is a flat table, and {OPTION.nested} needs JSON or Parquet.")
    reading.allow("read as nested records", "encoding", typed=False)
    return kind.records(reading), reading.notes()


def _in_any_code_page(
    source: UserFile, options: CheckedOptions, pages: list[str]
) -> TableFile | None:
    """The table, if these code pages differ only in columns that will be dropped."""
    try:
        first, *others = (
            TableFile(*_recognised(source, replace(options, encoding=page))) for page in pages
        )
    except UsageError:
        return None
    unused = list(options.unused_columns(map(str, first.frame.columns)))
    sent = first.frame.drop(columns=unused, errors="ignore")
    if not all(sent.equals(each.frame.drop(columns=unused, errors="ignore")) for each in others):
        return None
    first.notes.append("The file is not UTF-8. Its code page only matters in dropped columns.")
    return first


def _finished(reading: Reading, frame: pd.DataFrame) -> pd.DataFrame:
    if frame.empty:
        raise reading.source.error("has no rows.")
    reading.check_size(*frame.shape)
    return with_types(reading, frame)


def _recognised(source: UserFile, options: CheckedOptions) -> tuple[Reading, _Format]:
    reading, head = Reading(source, options), source.read(64)
    if re.match(rb"PAR1[\x00-\x08\x15-\x1f]", head):
        from asyncjunta.readers.parquet import parquet_by_pandas, parquet_records, read_parquet

        return reading, _Format(read_parquet, parquet_by_pandas, "read_parquet", parquet_records)
    if head.startswith(b"PK\x03\x04"):
        from asyncjunta.readers.workbook import read_workbook, workbook_by_pandas

        return reading, _Format(read_workbook, workbook_by_pandas, "read_excel")
    for signature, complaint in _OTHER_FORMATS.items():
        if re.match(signature, head):
            raise source.error(complaint)
    if source.suffix in (".parquet", ".xlsx"):
        raise source.error(f"is damaged, or is not what its ending {source.suffix} says.")
    reading.source = as_utf8(source, options.encoding, note=reading.note)
    start = reading.source.read(4096).decode(errors="ignore")
    if source.suffix in (".json", *LINES_SUFFIXES) or _JSON_START.match(start):
        return reading, _Format(read_json, json_by_pandas, "read_json", json_records)
    return reading, _Format(read_delimited, delimited_by_pandas, "read_csv")


_TRUTHS = dict.fromkeys(["true", "t", "yes", "y", "1", "1.0"], True)
_TRUTHS |= dict.fromkeys(["false", "f", "no", "n", "0", "0.0"], False)
_MOST_DIGITS = 100


class _UnfitError(Exception):
    """Its arguments are the row, from 0, and what is wrong with the value there."""


def with_types(reading: Reading, frame: pd.DataFrame) -> pd.DataFrame:
    names = list(map(str, frame.columns))
    frame = frame.copy(deep=False)
    for name, wanted in reading.options.column_types(names).items():
        cells = frame.iloc[:, (at := names.index(name))]
        try:
            frame.isetitem(at, _CASTS[wanted](cells))
        except _UnfitError as error:
            row, problem = error.args
            raise reading.source.error_at(
                f"row {row + 1:,} of the data",
                f"{quote(cells.astype(object).iloc[row])} in column {quote(name)} {problem}. Mend "
                f"it, list it in {OPTION.missing}, or change {OPTION.types}.",
            ) from None
    return frame


def _each(cells: "pd.Series[Any]", convert: Callable[[str], Any], needs: str) -> list[Any]:
    """Every cell converted from its text, with None for the usual spellings of missing."""
    converted: list[Any] = []
    for row, cell in enumerate(cells.tolist()):
        text = "" if is_missing(cell) else str(cell).strip()
        try:
            absent = not text or kind_of(shape_of(text)) is Kind.MISSING
            converted.append(None if absent else convert(text))
        except (ValueError, KeyError, InvalidOperation):
            raise _UnfitError(row, f"is not {needs}") from None
    return converted


def _whole(text: str) -> int:
    number = Decimal(text)
    if not number.is_finite() or number.adjusted() > _MOST_DIGITS or number != int(number):
        raise ValueError(text)
    return int(number)


def _as_int(cells: "pd.Series[Any]") -> Any:
    if cells.dtype.kind in "iu":
        return cells
    if cells.dtype.kind == "b":
        cells = cells.astype("Int64")
    return from_values(_each(cells, _whole, "a whole number"))


def _as_float(cells: "pd.Series[Any]") -> Any:
    if cells.dtype.kind in "biuf":
        return cells.to_numpy(np.float64, na_value=np.nan)
    return np.array(_each(cells, float, "a number"), np.float64)


def _as_bool(cells: "pd.Series[Any]") -> Any:
    return from_values(_each(cells, lambda text: _TRUTHS[text.lower()], "true or false"))


def _as_text(cells: "pd.Series[Any]") -> Any:
    return from_values([None if is_missing(cell) else str(cell) for cell in cells.tolist()])


def _as_category(cells: "pd.Series[Any]") -> Any:
    for row, cell in enumerate(cells.tolist() if cells.dtype == object else ()):
        if isinstance(cell, list | dict | np.ndarray):
            raise _UnfitError(row, "is nested, and cannot be a category")
    return cells.astype("category")


def _as_datetime(cells: "pd.Series[Any]") -> Any:
    """ISO 8601, or else one format for the whole column, in which the order is not in doubt."""
    if cells.dtype.kind == "M":
        return cells
    texts = pd.Series(_each(cells, str, "a date"), dtype=object)
    present = texts.notna().to_numpy()
    readings = [_dates(texts, format="ISO8601")]
    if readings[0].isna().to_numpy()[present].any():
        readings += [_dates(texts, dayfirst=dayfirst) for dayfirst in (False, True)]
    failures = [np.flatnonzero(dates.isna().to_numpy() & present) for dates in readings]
    whole = [dates for dates, failed in zip(readings, failures, strict=True) if not len(failed)]
    if not whole:
        raise _UnfitError(int(min(failures, key=len)[0]), "is not a date like the others")
    if len(doubtful := np.flatnonzero((whole[0] != whole[-1]).to_numpy() & present)):
        raise _UnfitError(
            int(doubtful[0]), "could have the day or the month first, as 2024-01-31 cannot"
        )
    return whole[0].array


def _dates(texts: "pd.Series[Any]", **how: Any) -> Any:
    """NaT where a text does not fit. Times with several offsets from UTC are given in UTC."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return pd.to_datetime(texts, errors="coerce", **how)
        except ValueError:
            return pd.to_datetime(texts, errors="coerce", utc=True, **how)


_CASTS: dict[str, Callable[["pd.Series[Any]"], Any]] = {
    "int": _as_int,
    "float": _as_float,
    "text": _as_text,
    "bool": _as_bool,
    "category": _as_category,
    "datetime": _as_datetime,
}
