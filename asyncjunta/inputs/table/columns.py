"""Typed columns, and the conversions between a DataFrame and an array of Python values."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from asyncjunta.core.values import decode, encode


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

    @property
    def kind(self) -> str:
        """'boolean', 'integer', 'float', 'text', or 'other' for dates and mixed columns."""
        dtype = self.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            dtype = dtype.categories.dtype
        if not pd.api.types.is_object_dtype(dtype) and pd.api.types.is_string_dtype(dtype):
            return "text"
        kinds = {"b": "boolean", "i": "integer", "u": "integer", "f": "float"}
        return kinds.get(dtype.kind, "other")

    @property
    def row_type(self) -> str:
        """The kind, which for integers also says whether the dtype allows gaps."""
        if self.kind == "integer" and not isinstance(self.dtype, np.dtype):
            return "nullable integer"
        return self.kind

    def can_store(self, cells: NDArray[Any]) -> bool:
        """Whether these values would come through this dtype unchanged."""
        layout = Layout([self])
        try:
            return self.mixed or bool(
                (cells == layout.to_objects(layout.frame(cells[:, None])).T).all()
            )
        except (TypeError, ValueError, OverflowError):
            return False

    def describe(self) -> dict[str, Any]:
        stored: dict[str, Any] = {"name": self.name, "dtype": str(self.dtype)}
        if not isinstance(self.label, str):
            stored["label"] = encode(self.label)
        if isinstance(self.dtype, pd.CategoricalDtype):
            stored["categories"] = encode(self.dtype.categories.tolist())
            stored["ordered"] = bool(self.dtype.ordered)
        return stored

    @classmethod
    def load(cls, stored: dict[str, Any]) -> Column:
        label = decode(stored.get("label", stored["name"]))
        if "categories" in stored:
            return cls(label, pd.CategoricalDtype(decode(stored["categories"]), stored["ordered"]))
        try:
            dtype = pd.api.types.pandas_dtype(stored["dtype"])
        except (TypeError, NotImplementedError):
            dtype = np.dtype(object)  # pandas cannot parse every name it prints; the values hold.
        # Before pandas 3, "str" names a numpy type that would write missing values as text.
        return cls(label, np.dtype(object) if dtype.kind == "U" else dtype)


def columns_of(frame: pd.DataFrame) -> list[Column]:
    return [Column(label, dtype) for label, dtype in frame.dtypes.items()]


class Layout:
    """Converts between DataFrames with these columns and arrays of Python values."""

    def __init__(self, columns: Sequence[Column]) -> None:
        self._labels = pd.Index([column.label for column in columns])
        self._typed = np.array([not column.mixed for column in columns])
        self._by_dtype: dict[Any, list[int]] = defaultdict(list)
        self._extended: dict[int, Any] = {}
        for at, column in enumerate(columns):
            if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
                self._by_dtype[column.dtype].append(at)
            else:
                self._extended[at] = column.dtype

    def to_objects(self, frame: pd.DataFrame) -> NDArray[Any]:
        """The frame's cells, with None for what is missing from a typed column."""
        objects = np.array(frame.astype(object), dtype=object)
        objects[pd.isna(objects) & self._typed] = None
        return objects

    def frame(self, objects: NDArray[Any]) -> pd.DataFrame:
        """The inverse of `to_objects`. Numbers convert a dtype at a time, for speed."""
        parts = [
            pd.DataFrame(objects[:, at].astype(dtype), columns=at, copy=False)
            for dtype, at in self._by_dtype.items()
        ]
        if self._extended:
            series = {at: pd.Series(objects[:, at], dtype=t) for at, t in self._extended.items()}
            parts.append(pd.DataFrame(series, copy=False))
        frame = parts[0] if len(parts) == 1 else pd.concat(parts, axis=1).sort_index(axis=1)
        frame.columns = self._labels
        return frame
