"""Turning whatever holds a user's rows into a DataFrame, without changing a value."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from asyncjunta.core.values import is_missing
from asyncjunta.errors import UsageError

_EXACT_IN_FLOAT = 2**53


def as_frame(data: Any) -> tuple[pd.DataFrame, bool]:
    """The rows as a DataFrame, and whether they came as an array without column names."""
    frame, array = _convert(data)
    if 0 in frame.shape:
        raise UsageError(f"The table has no {'columns' if len(frame) else 'rows'}.")
    names = Counter(str(label) for label in frame.columns)
    if len(names) < frame.shape[1]:
        raise UsageError(f"Two columns are named {names.most_common(1)[0][0]!r}. Rename one.")
    return frame, array


def _convert(data: Any) -> tuple[pd.DataFrame, bool]:
    if isinstance(data, pd.DataFrame):
        return data, False
    if type(data).__module__.partition(".")[0] in ("polars", "pyarrow"):
        from asyncjunta.readers.tables import from_arrow

        data = data.collect() if hasattr(data, "collect") else data
        return from_arrow(data.to_arrow() if hasattr(data, "to_arrow") else data), False
    if isinstance(data, np.ndarray):
        if data.ndim != (1 if data.dtype.names else 2):
            raise UsageError(f"A table needs a 2-D array, not one of the shape {data.shape}.")
        return pd.DataFrame(data), not data.dtype.names
    if isinstance(data, Mapping):
        return _from_columns(data), False
    if isinstance(data, Iterable) and not isinstance(data, str | bytes):
        rows = list(data)
        if all(isinstance(row, Mapping) for row in rows):
            labels = dict.fromkeys(label for row in rows for label in row)
            return _from_columns({at: [row.get(at) for row in rows] for at in labels}), False
        if all(isinstance(row, list | tuple | np.ndarray) for row in rows):
            if len({len(row) for row in rows}) > 1:
                raise UsageError("The table's rows differ in length.")
            return _from_columns(dict(enumerate(zip(*rows, strict=True)))), True
    raise UsageError(
        f"Cannot make a table of a {type(data).__name__}. Give a DataFrame, a 2-D array or a list "
        "of dicts, or read a file with Table.read(path)."
    )


def _from_columns(columns: Mapping[Any, Any]) -> pd.DataFrame:
    if not all(pd.api.types.is_list_like(cells) for cells in columns.values()):
        raise UsageError("A dict of columns needs a list of values for each.")
    if len({len(cells) for cells in columns.values()}) > 1:
        raise UsageError("The table's columns differ in length.")
    return pd.DataFrame({label: _column(cells) for label, cells in columns.items()})


def _column(cells: Any) -> Any:
    """Left alone, pandas would turn integers into floats beside a gap or a float."""
    if hasattr(cells, "dtype"):
        return pd.Series(cells).reset_index(drop=True)
    exact = pd.Series(list(cells), dtype=object)
    present = [cell for cell in exact if not is_missing(cell)]
    integers = [int(cell) for cell in present if isinstance(cell, int | np.integer)]
    inferred = pd.Series(list(cells))
    if inferred.dtype.kind != "f" or not integers:
        return inferred
    if len(integers) == len(present) and all(abs(cell) < 2**63 for cell in integers):
        return pd.Series([None if is_missing(cell) else cell for cell in exact], dtype="Int64")
    return exact if any(abs(cell) > _EXACT_IN_FLOAT for cell in integers) else inferred
