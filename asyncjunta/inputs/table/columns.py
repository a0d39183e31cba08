"""A table's columns: their labels and types, and the codes that stand for their values."""

from __future__ import annotations

import base64
import copy
import datetime as dt
import json
import zlib
from collections import defaultdict
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from asyncjunta.core.types import Inputs
from asyncjunta.core.values import decode, encode, identity, is_missing
from asyncjunta.errors import UsageError
from asyncjunta.inputs.space import (
    ROW_TYPES,
    as_objects,
    from_patterns,
    has_pattern,
    to_patterns,
)


@dataclass(frozen=True)
class Column:
    """A DataFrame's label and dtype for one column."""

    label: Hashable
    dtype: Any

    @property
    def name(self) -> str:
        return str(self.label)

    @property
    def mixed(self) -> bool:
        """Whether cells can be of any type. Only then do None, NaN and NA stay distinct."""
        return isinstance(self.dtype, np.dtype) and self.dtype.kind == "O"

    @cached_property
    def kind(self) -> str:
        """'boolean', 'integer', 'float', 'text', or 'other' for dates and mixed columns."""
        dtype = self.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            dtype = dtype.categories.dtype
        if dtype.kind in ROW_TYPES:
            return ROW_TYPES[dtype.kind]
        is_text = not pd.api.types.is_object_dtype(dtype) and pd.api.types.is_string_dtype(dtype)
        return "text" if is_text and dtype.type is not bytes else "other"

    @property
    def row_type(self) -> str:
        """The kind, which for integers also says whether the dtype allows gaps."""
        if self.kind == "integer" and not isinstance(self.dtype, np.dtype):
            return "nullable integer"
        return self.kind

    def describe(self) -> dict[str, Any]:
        stored: dict[str, Any] = {"name": self.name, "dtype": str(self.dtype)}
        if not isinstance(self.label, str):
            stored["label"] = encode(self.label)
        if isinstance(self.dtype, pd.CategoricalDtype):
            stored["categories"] = encode(self.dtype.categories.tolist())
            stored["ordered"] = bool(self.dtype.ordered)
        return stored

    def store(self) -> dict[str, Any]:
        """`describe`, which journals hash, and what the name of the dtype leaves unsaid."""
        if isinstance(self.dtype, pd.CategoricalDtype):
            return self.describe() | {"of": _store_dtype(self.dtype.categories.dtype)}
        return self.describe() | _store_dtype(self.dtype)

    @classmethod
    def load(cls, stored: dict[str, Any]) -> Column:
        label = decode(stored.get("label", stored["name"]))
        if "categories" not in stored:
            return cls(label, _load_dtype(stored))
        categories = decode(stored["categories"])
        if "of" in stored:
            categories = pd.Index(categories, dtype=_load_dtype(stored["of"]), tupleize_cols=False)
        return cls(label, pd.CategoricalDtype(categories, stored["ordered"]))


@dataclass(frozen=True)
class Level:
    """One level of a frame's index. It is tested as the column `column`, and a function gets it
    as an index called `label`. `kept` says that the frame has it as a column too."""

    column: str
    label: Hashable
    kept: bool = False


def columns_of(frame: pd.DataFrame) -> list[Column]:
    return [Column(label, dtype) for label, dtype in frame.dtypes.items()]


def _store_dtype(dtype: Any) -> dict[str, Any]:
    stored = {"dtype": str(dtype)}
    if isinstance(dtype, pd.ArrowDtype):
        import pyarrow as pa

        schema = pa.schema([("", dtype.pyarrow_dtype)]).serialize()
        stored["arrow"] = base64.b64encode(schema).decode()
    elif isinstance(dtype, pd.StringDtype) and stored["dtype"] == "string":
        stored["storage"] = str(dtype.storage)
    elif isinstance(dtype, pd.SparseDtype):
        stored["sparse"] = encode([str(dtype.subtype), dtype.fill_value])
    return stored


def _load_dtype(stored: dict[str, Any]) -> Any:
    if "arrow" in stored:
        import pyarrow as pa

        schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(stored["arrow"])))
        return pd.ArrowDtype(schema.types[0])
    if "storage" in stored:
        return pd.StringDtype(stored["storage"])
    if "sparse" in stored:
        return pd.SparseDtype(*decode(stored["sparse"]))
    try:
        dtype = pd.api.types.pandas_dtype(stored["dtype"])
    except (TypeError, NotImplementedError):
        return np.dtype(object)  # pandas cannot parse every name it prints; the values hold.
    # Before pandas 3, "str" names a numpy type that would write missing values as text.
    return np.dtype(object) if isinstance(dtype, np.dtype) and dtype.kind == "U" else dtype


_MAY_CHANGE = (list, dict, set, tuple, bytearray, np.ndarray)


class Codec:
    """Codes for rows with these columns.

    A NumPy number's code is its bit pattern, which costs no memory. Any other value joins a pool
    that all columns share when it is first seen, and its code is its place there. Values that
    can be changed in place are copied on the way in and on the way out.
    """

    def __init__(self, columns: Sequence[Column]) -> None:
        self._columns = columns
        self._labels = pd.Index([column.label for column in columns])
        numeric: dict[np.dtype[Any], list[int]] = defaultdict(list)
        self._pooled: list[int] = []
        for at, column in enumerate(columns):
            (numeric[column.dtype] if has_pattern(column.dtype) else self._pooled).append(at)
        self._numeric = {dtype: np.array(at) for dtype, at in numeric.items()}
        self.code_type = np.int64 if any(each.itemsize > 4 for each in numeric) else np.int32
        self._unusual = [at for at in self._pooled if columns[at].kind == "other"]
        self._known: dict[str, dict[Hashable, int]] = defaultdict(dict)
        self._pool = np.empty(64, object)
        self._filled = 0

    def code_frame(self, frame: pd.DataFrame) -> Inputs:
        """The codes of a frame that has exactly these columns and dtypes."""
        codes = np.empty(frame.shape, self.code_type)
        for dtype, numeric in self._numeric.items():
            part = frame if len(numeric) == frame.shape[1] else frame.iloc[:, numeric]
            codes[:, numeric] = to_patterns(part.to_numpy(dtype))
        if self._pooled:
            objects = cells_of(frame.iloc[:, self._pooled])
            for at, cells in zip(self._pooled, objects.T, strict=True):
                codes[:, at] = self._code_column(self._columns[at], cells)
        return codes

    def code_objects(self, objects: NDArray[Any]) -> Inputs:
        """The codes of rows of Python values."""
        codes = np.empty(objects.shape, self.code_type)
        for dtype, numeric in self._numeric.items():
            codes[:, numeric] = to_patterns(objects[:, numeric].astype(dtype))
        for at in self._pooled:
            codes[:, at] = self._code_column(self._columns[at], objects[:, at])
        return codes

    def objects(self, codes: Inputs) -> NDArray[Any]:
        """The inverse of `code_objects`."""
        objects = np.empty(codes.shape, object)
        for dtype, numeric in self._numeric.items():
            objects[:, numeric] = as_objects(from_patterns(codes[:, numeric], dtype))
        objects[:, self._pooled] = self._pool[codes[:, self._pooled]]
        for at in self._unusual:
            objects[:, at] = _copies(objects[:, at])
        return objects

    def numbers(self, codes: Inputs) -> NDArray[np.float64]:
        """A number for each cell, as `Learning.numbers` defines it."""
        numbers = np.empty(codes.shape)
        for dtype, numeric in self._numeric.items():
            numbers[:, numeric] = from_patterns(codes[:, numeric], dtype)
        for at in self._pooled:
            distinct, places = np.unique(codes[:, at], return_inverse=True)
            numbers[:, at] = np.array([_as_number(cell) for cell in self._pool[distinct]])[places]
        return numbers

    def frame(self, codes: Inputs) -> pd.DataFrame:
        """The inverse of `code_frame`."""
        parts = [
            pd.DataFrame(from_patterns(codes.take(at, axis=1), dtype), columns=at, copy=False)
            for dtype, at in self._numeric.items()
        ]
        if self._pooled:
            series = {at: self._series(self._columns[at], codes[:, at]) for at in self._pooled}
            parts.append(pd.DataFrame(series, copy=False))
        frame = parts[0] if len(parts) == 1 else pd.concat(parts, axis=1).sort_index(axis=1)
        frame.columns = self._labels.copy()
        return frame

    def _series(self, column: Column, codes: Inputs) -> pd.Series[Any]:
        cells = self._pool[codes]
        return series_of(_copies(cells) if column.kind == "other" else cells, column.dtype)

    def _code_column(self, column: Column, cells: NDArray[Any]) -> list[int]:
        known, keys = self._known[column.kind], _keys(column, cells)
        for key, cell in zip(keys, cells, strict=True):
            if key not in known:
                if self._filled == len(self._pool):
                    self._pool = np.concatenate([self._pool, np.empty_like(self._pool)])
                self._pool[self._filled] = _copy(cell)
                known[key] = self._filled
                self._filled += 1
        return [known[key] for key in keys]


def cells_of(frame: pd.DataFrame) -> NDArray[Any]:
    """The frame's cells, with None for what is missing from a typed column."""
    objects = np.array(frame.astype(object), dtype=object)
    typed = np.array([not Column(None, dtype).mixed for dtype in frame.dtypes])
    objects[pd.isna(objects) & typed] = None
    return objects


def series_of(cells: NDArray[Any], dtype: Any) -> pd.Series[Any]:
    """The inverse of `cells_of`, for one column."""
    if isinstance(dtype, pd.CategoricalDtype):
        # pandas would take None among intervals, and tuples, for something else.
        present = ~pd.isna(cells)
        found = pd.Index(cells[present], dtype=dtype.categories.dtype, tupleize_cols=False)
        positions = np.full(len(cells), -1)
        positions[present] = dtype.categories.get_indexer_for(found)
        return pd.Series(pd.Categorical.from_codes(positions, dtype=dtype))
    if isinstance(dtype, pd.SparseDtype):
        return pd.Series(cells.astype(dtype.subtype)).astype(dtype)
    series: pd.Series[Any] = pd.Series(cells, dtype=dtype)
    return series


def can_store(column: Column, cells: NDArray[Any]) -> bool:
    """Whether these values would come through the column's dtype unchanged."""
    if column.mixed:
        return True
    try:
        return bool((cells == cells_of(series_of(cells, column.dtype).to_frame()).T).all())
    except (TypeError, ValueError, OverflowError):
        return False


def _keys(column: Column, cells: NDArray[Any]) -> list[Hashable]:
    """For each cell a key, equal exactly when a box could not tell the values apart."""
    if column.kind == "float":
        return list(to_patterns(cells.astype(np.float64)).tolist())
    if column.kind != "other":
        return list(cells.tolist())
    try:
        return list(map(identity, cells))
    except UsageError as error:
        raise UsageError(f"In the column {column.name!r}: {error}") from None


def _as_number(cell: Any) -> float:
    if is_missing(cell):
        return np.nan
    if isinstance(cell, dt.date):
        return cell.toordinal()
    if isinstance(cell, Real | Decimal | np.bool_):
        with suppress(OverflowError, ValueError):
            return float(cell)
    return zlib.crc32(json.dumps(encode(cell)).encode())


def _copy(cell: Any) -> Any:
    return copy.deepcopy(cell) if isinstance(cell, _MAY_CHANGE) else cell


def _copies(cells: NDArray[Any]) -> NDArray[Any]:
    return np.fromiter(map(_copy, cells), object, len(cells))
