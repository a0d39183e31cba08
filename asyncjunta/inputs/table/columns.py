"""A table's columns: their labels and types, and how a report describes them."""

from __future__ import annotations

import base64
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from asyncjunta.core.values import decode, encode
from asyncjunta.inputs.patterns import ROW_TYPES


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
