"""Taking in whatever holds a user's rows, without changing a value."""

import sys
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from asyncjunta.core.names import matching
from asyncjunta.core.values import is_missing
from asyncjunta.errors import UsageError
from asyncjunta.inputs.table.columns import Level
from asyncjunta.inputs.table.frame_rows import FrameRows
from asyncjunta.inputs.table.rows import Rows
from asyncjunta.inputs.table.sparse_rows import SparseRows

_EXACT_IN_FLOAT = 2**53


def as_rows(data: Any, dropped: Collection[str] = ()) -> Rows[Any]:
    """The rows of a frame, an array, a sparse matrix, a list of rows or a dict of columns.
    Only columns that will be `dropped` may share a name."""
    if isinstance(data, pd.DataFrame) and not data.columns.is_unique:
        names = data.columns.map(str)
        unwanted = [
            name for each in dropped for part in each.split(",") for name in matching(part, names)
        ]
        data = data.loc[:, ~(names.duplicated() & names.isin(unwanted))]
    sparse = sys.modules.get("scipy.sparse")
    if sparse and sparse.issparse(data):
        return SparseRows(data)
    frame, array = as_frame(data)
    frame, levels = _index_as_columns(frame, list(map(str, frame.columns)))
    return FrameRows(frame, array, levels)


def as_frame(data: Any) -> tuple[pd.DataFrame, bool]:
    """The rows as a DataFrame, and whether they came as an array without column names."""
    frame, array = _convert(data)
    if 0 in frame.shape:
        raise UsageError(f"The table has no {'columns' if len(frame) else 'rows'}.")
    names = Counter(str(label) for label in frame.columns)
    if len(names) < frame.shape[1]:
        raise UsageError(f"Two columns are named {names.most_common(1)[0][0]!r}. Rename one.")
    return frame, array


def _index_as_columns(frame: pd.DataFrame, names: list[str]) -> tuple[pd.DataFrame, list[Level]]:
    """The frame with its index as last columns, unless that only numbers the rows."""
    index = frame.index
    parts = [pd.Series(index.get_level_values(at)) for at in range(index.nlevels)]
    frame = frame.copy(deep=False)
    frame.index = pd.RangeIndex(len(frame))
    if all(part.name is None and part.dtype.kind in "iu" for part in parts):
        return frame, []
    levels, added = [], {}
    for at, (label, part) in enumerate(zip(index.names, parts, strict=True)):
        name = ("index" if len(parts) == 1 else f"level_{at}") if label is None else str(label)
        kept = name in names and frame.iloc[:, names.index(name)].equals(part)
        if not kept:
            while name in names or name in added:
                name += "_index"
            added[name] = part
        levels.append(Level(name, label, kept))
    if added:
        labels = pd.Index([*frame.columns, *added], tupleize_cols=False)
        frame = pd.concat([frame, pd.DataFrame(added)], axis=1, ignore_index=True)
        frame.columns = labels
    return frame, levels


def _convert(data: Any) -> tuple[pd.DataFrame, bool]:
    if isinstance(data, pd.DataFrame):
        return data, False
    if type(data).__module__.partition(".")[0] in ("polars", "pyarrow"):
        from asyncjunta.readers.arrays import from_arrow

        data = data.collect() if hasattr(data, "collect") else data
        data = data.to_arrow() if hasattr(data, "to_arrow") else data
        if not hasattr(data, "column_names"):
            raise UsageError(f"A table needs named columns, which a {type(data).__name__} lacks.")
        return from_arrow(data), False
    if isinstance(data, np.ndarray):
        if data.ndim != (1 if data.dtype.names else 2):
            raise UsageError(f"A table needs a 2-D array, not one of the shape {data.shape}.")
        return pd.DataFrame(data, copy=False), not data.dtype.names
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
    if hasattr(cells, "dtype") and getattr(cells, "ndim", 1) == 1:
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
