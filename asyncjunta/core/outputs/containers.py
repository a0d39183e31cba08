"""Taking apart the arrays and frames of other libraries, without importing those libraries."""

import math
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.outputs.record import Record
from asyncjunta.errors import UsageError

MOST_VALUES = 5_000_000
"""The most values in one output."""
_EXACT_IN_FLOAT = 2**53


def too_large() -> UsageError:
    return UsageError(
        f"The box gave an output of more than {MOST_VALUES:,} values. Have it return only the "
        "part that matters."
    )


def is_from(value: Any, *packages: str) -> bool:
    """Whether the value's class, or a base of it, belongs to one of these packages."""
    return any(base.__module__.partition(".")[0] in packages for base in type(value).__mro__)


def is_frame(value: Any) -> bool:
    """Whether it is a pandas, polars or Arrow table."""
    return hasattr(type(value), "columns") and is_from(value, "pandas", "polars", "pyarrow")


def is_array(value: Any) -> bool:
    """Whether it is a frame, a column, a tensor or a sparse matrix, or one of their scalars."""
    methods = ("tolist", "to_numpy", "toarray", "__array__")
    return not isinstance(value, type) and any(hasattr(value, name) for name in methods)


def unpacked(array: Any, outputs: int) -> Any:
    """Something for which `is_array` holds, as a list along its first axis, or as its one value.

    It holds this many outputs, which says how large it may be.
    """
    shape = getattr(array, "shape", ())
    if math.prod(shape) > MOST_VALUES * outputs:
        raise too_large()
    if is_from(array, "polars") and hasattr(getattr(array, "dtype", None), "fields"):
        array = array.struct.unnest()
    if is_frame(array):
        return _rows(array)
    if hasattr(array, "toarray"):
        array = array.toarray()
    elif hasattr(array, "to_pylist"):
        return _from_arrow(array)
    elif hasattr(array, "to_numpy"):
        array = array.to_numpy()
    elif not hasattr(array, "tolist"):
        array = np.asarray(array)
    if isinstance(array, np.ndarray) and array.dtype.names and array.ndim == 1:
        return [named(array.dtype.names, row) for row in array.tolist()]
    return array.tolist()


def named(names: Sequence[Any], values: Sequence[Any]) -> Record:
    """The values as a record. A name that two of them share is left out, as it selects neither."""
    return Record(values, {name: values[at] for name, at in _positions(names).items()})


def _positions(labels: Sequence[Any]) -> dict[str, int]:
    times = Counter(map(str, labels))
    return {name: at for at, name in enumerate(map(str, labels)) if times[name] == 1}


def _from_arrow(array: Any) -> list[Any]:
    """Journals hold the values that NumPy gives, where it can. It loses a dictionary's gaps."""
    if not hasattr(array.type, "index_type"):
        with suppress(ValueError):
            return list(array.to_numpy().tolist())
    return list(array.to_pylist())


def _rows(frame: Any) -> list[Record]:
    if is_from(frame, "pyarrow"):
        labels = frame.column_names
        exact = rows = list(zip(*(column.to_pylist() for column in frame.columns), strict=True))
    elif is_from(frame, "polars"):
        labels = frame.columns
        exact = rows = frame.rows()
        with suppress(Exception):  # Polars cannot make one array of all types.
            rows = _unless_rounded(frame.to_numpy(), exact)
    else:
        labels, array = list(frame.columns), frame.to_numpy()
        exact = rows = array.tolist()
        if array.dtype.kind != "O" and len(set(frame.dtypes)) > 1:
            exact = frame.to_numpy(object).tolist()
            rows = _unless_rounded(array, exact)
    positions = _positions(labels).items()
    return [
        Record(row, {name: cells[at] for name, at in positions})
        for row, cells in zip(rows, exact, strict=True)
    ]


def _unless_rounded(array: NDArray[Any], exact: list[Any]) -> list[Any]:
    """The rows of a frame's array, unless two large whole numbers could be one float there."""
    if array.dtype.kind == "f" and (abs(array) >= np.float64(_EXACT_IN_FLOAT)).any():
        return exact
    return list(array.tolist())
