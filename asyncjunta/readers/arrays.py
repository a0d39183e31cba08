"""From Arrow arrays and Python values to pandas columns, without changing a value."""

import datetime as dt
import os
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from asyncjunta.readers.user_file import UserFile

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
