"""Taking apart the arrays and frames of other libraries, without importing those libraries."""

import math
import operator
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from asyncjunta.core.text import unknown
from asyncjunta.core.values import decode, encode
from asyncjunta.errors import UsageError

_TAG = "$record"


class Record(list[Any]):
    """A list of values that can also be looked up by their columns' names.

    It is compared, shown and reported as the list. There, a whole number beside a fraction is a
    float, as in the frame's array. In `by_name` it has its column's own type.
    """

    def __init__(self, values: Iterable[Any] = (), by_name: dict[str, Any] | None = None) -> None:
        super().__init__(values)
        self.by_name = by_name or {}

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return super().__getitem__(key)
        if key not in self.by_name:
            raise LookupError(unknown("column", key, self.by_name))
        return self.by_name[key]

    def __getattr__(self, name: str) -> Any:
        """It may have been a named tuple."""
        if name not in vars(self).get("by_name", ()):
            raise AttributeError(name)
        return self.by_name[name]


def dump_output(output: Any) -> Any:
    """An output as strict JSON. A record keeps its names, which a later rule may look up."""
    if isinstance(output, Record):
        return {_TAG: encode([list(output), output.by_name])}
    return encode(output)


def load_output(stored: Any) -> Any:
    """The inverse of `dump_output`."""
    if isinstance(stored, dict) and _TAG in stored:
        return Record(*decode(stored[_TAG]))
    return decode(stored)


MOST_VALUES = 100_000_000
"""The most values in one output. As built-in numbers, these take about 3 GB."""
MOST_GENERATED = 5_000_000
"""The most items that are taken from a generator, which may be endless."""
_EXACT_IN_FLOAT = 2**53


def too_large(limit: int = MOST_VALUES) -> UsageError:
    return UsageError(
        f"The box gave an output of more than {limit:,} values. Have it return only the part that "
        "matters."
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


def is_array_of(value: Any, rows: int) -> bool:
    """Whether it is an array, a tensor or a frame with this many rows."""
    return _shape(value)[:1] == (rows,)


def _shape(array: Any) -> tuple[Any, ...]:
    shape = getattr(array, "shape", None)
    return tuple(shape) if isinstance(shape, Iterable) else ()


def unpacked(array: Any, outputs: int) -> Any:
    """Something for which `is_array` holds, as a list along its first axis, or as its one value.

    It holds this many outputs, which says how large it may be.
    """
    if math.prod(_shape(array)) > MOST_VALUES * outputs:
        raise too_large()
    if is_from(array, "polars") and hasattr(getattr(array, "dtype", None), "fields"):
        array = array.struct.unnest()
    if is_frame(array):
        return _rows(array)
    if hasattr(array, "toarray"):
        array = array.toarray()
    elif hasattr(array, "to_pylist") or (
        is_from(array, "pandas", "polars") and hasattr(array, "to_list")
    ):
        return _column(array)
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


def _column(column: Any) -> list[Any]:
    """A pandas, polars or Arrow column. Journals hold the values that NumPy gives for one."""
    if not hasattr(column, "to_pylist"):
        array, exact = column.to_numpy(), column.to_list
    elif hasattr(column.type, "index_type"):  # NumPy would lose the gaps in a dictionary.
        return list(column.to_pylist())
    else:
        array, exact = column.to_numpy(zero_copy_only=False), column.to_pylist
    rounded = array.dtype.kind == "f" and (abs(array) >= np.float64(_EXACT_IN_FLOAT)).any()
    return list(exact() if rounded else array.tolist())


def _rows(frame: Any) -> list[Record]:
    if is_from(frame, "pyarrow"):
        labels = frame.column_names
        exact = rows = list(zip(*(column.to_pylist() for column in frame.columns), strict=True))
    elif is_from(frame, "polars"):
        labels, exact = frame.columns, frame.rows()
        rows = _polars_array(frame) or exact
    else:
        labels, array = list(frame.columns), frame.to_numpy()
        exact = rows = array.tolist()
        if any(dtype != array.dtype for dtype in frame.dtypes):
            exact = frame.astype(object).to_numpy().tolist()
    positions = _positions(labels).items()
    return [
        Record(cells if _is_long(cells) else row, {name: cells[at] for name, at in positions})
        for row, cells in zip(rows, exact, strict=True)
    ]


def _polars_array(frame: Any) -> list[Any] | None:
    """The rows of the frame's array, if there is one that does not depend on the batch's gaps."""
    temporal = [dtype.is_temporal() for dtype in frame.dtypes]
    whole = [dtype.is_integer() for dtype in frame.dtypes]
    if any(temporal) and any(whole) and all(map(operator.or_, temporal, whole)):
        return list(zip(*(column.to_physical().to_list() for column in frame), strict=True))
    try:
        return list(frame.to_numpy().tolist())
    except Exception:
        return None


def _is_long(cells: Sequence[Any]) -> bool:
    """Whether a whole number among them could lose digits in an array of floats."""
    return any(type(cell) is int and abs(cell) > _EXACT_IN_FLOAT for cell in cells)
