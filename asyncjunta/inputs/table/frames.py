"""Taking in whatever holds a user's rows, without changing a value."""

import json
import sys
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from asyncjunta.core.text import listing, matching
from asyncjunta.core.types import Inputs
from asyncjunta.core.values import encode, is_missing
from asyncjunta.errors import UsageError
from asyncjunta.inputs.space import Torch
from asyncjunta.inputs.table.columns import Codec, Level, can_store, cells_of, columns_of
from asyncjunta.inputs.table.rows import Rows
from asyncjunta.inputs.table.space import RowSpace
from asyncjunta.inputs.table.sparse import SparseRows
from asyncjunta.options.spelling import OPTION

_CELLS_COMPARED_AT_ONCE = 2_000_000


class FrameRows(Rows[RowSpace]):
    """The other arguments are those of `RowSpace`. The frame's own index is not looked at."""

    def __init__(
        self,
        frame: pd.DataFrame,
        array: bool,
        levels: Sequence[Level] = (),
        torch: Torch | None = None,
    ) -> None:
        self.torch = torch
        self.frame = frame
        self.array = array
        self.columns = columns_of(frame)
        self.names = [column.name for column in self.columns]
        self.levels = [level for level in levels if level.column in self.names]

    def __len__(self) -> int:
        return len(self.frame)

    def column(self, name: str) -> "pd.Series[Any]":
        return self.frame.iloc[:, self.names.index(name)]

    def take(self, positions: NDArray[np.intp]) -> Self:
        return type(self)(self.frame.iloc[positions], self.array, self.levels, self.torch)

    def without(self, dropped: Collection[str]) -> Self:
        kept = [at for at, name in enumerate(self.names) if name not in dropped]
        return type(self)(self.frame.iloc[:, kept], self.array, self.levels, self.torch)

    def space(self, groups: Mapping[str, Sequence[str]], held: Sequence[str]) -> RowSpace:
        return RowSpace(
            self.columns,
            groups=groups,
            held=held,
            array=self.array,
            levels=self.levels,
            torch=self.torch,
        )

    def codes(self, space: RowSpace, positions: NDArray[np.intp]) -> Inputs:
        return space.codec.code_frame(self.frame.iloc[positions])

    def code_others(self, space: RowSpace, rows: Rows[Any]) -> Inputs:
        """Records may lack a column, and a dtype may differ as long as the values fit."""
        if not (isinstance(rows, FrameRows) and set(rows.names) <= set(self.names)):
            return super().code_others(space, rows)
        frame = rows.frame
        if rows.names != self.names:
            frame = frame.set_axis(rows.names, axis=1).reindex(columns=self.names)
        pairs = list(zip(self.columns, frame.dtypes, strict=True))
        if all(column.dtype == dtype for column, dtype in pairs):
            return space.codec.code_frame(frame)
        objects = cells_of(frame)
        for cells, (column, dtype) in zip(objects.T, pairs, strict=True):
            if dtype != column.dtype and not can_store(column, cells):
                raise UsageError(
                    f"The sampler's column {column.name!r} changed from {column.dtype} to "
                    f"{dtype}. Return a DataFrame with the same dtypes every time."
                )
        return space.codec.code_objects(objects)

    def comparable(self, cells: Sequence[int]) -> NDArray[Any]:
        return Codec([self.columns[at] for at in cells]).code_frame(self.frame.iloc[:, list(cells)])

    def constant(self, cells: NDArray[np.intp]) -> NDArray[np.bool_]:
        left, start = cells, 0
        while len(left) and start < len(self) - 1:
            # Each slice of rows starts with the last one of the slice before.
            stop = start + max(2, _CELLS_COMPARED_AT_ONCE // len(left))
            codec = Codec([self.columns[at] for at in left])
            codes = codec.code_frame(self.frame.iloc[start:stop].iloc[:, left])
            left, start = left[(codes == codes[0]).all(axis=0)], stop - 1
        return np.isin(cells, left)

    def numbers(self, cell: int) -> NDArray[np.float64] | None:
        if self.columns[cell].kind not in ("integer", "float"):
            return None
        return self.frame.iloc[:, cell].to_numpy(np.float64, na_value=np.nan)

    def notes(self) -> list[str]:
        if not (names := [repr(level.column) for level in self.levels if not level.kept]):
            return []
        return [
            f"The frame's index is sent to the box, and tested as {listing(names)}. If the box "
            f"does not expect it, name it in {OPTION.drop}."
        ]

    def digest(self) -> list[bytes]:
        pieces = []
        for at, column in enumerate(self.columns):
            cells = self.frame.iloc[:, at]
            cells = cells.astype(object).map(_spelt) if column.kind == "other" else cells
            pieces.append(pd.util.hash_pandas_object(cells, index=False).to_numpy().tobytes())
        return pieces


def _spelt(cell: Any) -> str:
    """The cell's repr, unless it holds a set, whose order differs from one process to the next."""
    text = repr(cell)
    stored = json.dumps(encode(cell)) if "{" in text else ""
    return stored if '{"$set": [' in stored or '{"$frozenset": [' in stored else text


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
    data, torch = Torch.unwrap(data)
    frame, array = as_frame(data)
    if not _is_storable(frame.index):
        rows = FrameRows(frame.reset_index(drop=True), array)
        rows.left_out = ["The frame's index was not sent, since no report could hold its values."]
        return rows
    frame, levels = _index_as_columns(frame, list(map(str, frame.columns)))
    return FrameRows(frame, array, levels, torch)


def _is_storable(index: "pd.Index[Any]") -> bool:
    if index.dtype == object and index.inferred_type != "string":
        try:
            encode(list({type(label): label for label in index}.values()))
        except UsageError:
            return False
    return True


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
        from asyncjunta.readers.reading import from_arrow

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
