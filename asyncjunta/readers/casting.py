"""Giving columns the types that the user chose. A value that does not fit is an error."""

import warnings
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np
import pandas as pd

from asyncjunta.core.values import is_missing
from asyncjunta.options.spelling import OPTION
from asyncjunta.readers.arrays import from_values
from asyncjunta.readers.reading import Reading
from asyncjunta.readers.shapes import Kind, kind_of, shape_of
from asyncjunta.readers.user_file import quote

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
