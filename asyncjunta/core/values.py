"""Cell values and outputs: how they are compared, stored as strict JSON, sent and shown."""

import base64
import dataclasses
import datetime as dt
import enum
import json
import math
import sys
import uuid
from collections.abc import Callable, Hashable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from asyncjunta.errors import UsageError


class NoAnswer(enum.Enum):
    """A failure that the user chose to count as an output of its own."""

    REFUSED = "refused"
    TIMED_OUT = "timed out"


_SCALARS = frozenset({str, int, bool, bytes, type(None), NoAnswer})


def is_missing(value: object) -> bool:
    """True for None, NaN, and pandas' NA and NaT."""
    if isinstance(value, float):
        return math.isnan(value)
    pandas = sys.modules.get("pandas")
    return value is None or (pandas is not None and (value is pandas.NA or value is pandas.NaT))


def plain(output: Any) -> Any:
    """An output as built-in values, with None for every kind of missing."""
    if type(output) in _SCALARS:
        return output
    if is_missing(output):
        return None
    if isinstance(output, enum.Enum):
        return output.name
    if hasattr(output, "tolist"):
        return plain(_item(output) if isinstance(output, np.generic) else output.tolist())
    if isinstance(output, Mapping):
        return {freeze(plain(key)): plain(item) for key, item in output.items()}
    if isinstance(output, list | tuple):
        return [plain(item) for item in output]
    if isinstance(output, set | frozenset):
        return sorted(map(plain, output), key=repr)
    if dataclasses.is_dataclass(output) and not isinstance(output, type):
        return plain(dataclasses.asdict(output))
    encode(output)  # Refuse now what the report could not hold later.
    return output


def _item(scalar: np.generic) -> Any:
    """A long double's `item` is a long double again."""
    return float(scalar) if isinstance(scalar, np.floating) else scalar.item()


def freeze(value: Any) -> Hashable:
    """A hashable stand-in, equal exactly when the `plain` values are equal."""
    if isinstance(value, list):
        return tuple(map(freeze, value))
    if isinstance(value, dict):
        return frozenset((key, freeze(item)) for key, item in value.items())
    frozen: Hashable = value
    return frozen


def encode(value: Any) -> Any:
    """Strict JSON from which `decode` rebuilds the value. Other types become {"$tag": ...}."""
    if isinstance(value, np.generic):
        return encode(_item(value))
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {"$float": repr(value)}
    if isinstance(value, list | np.ndarray):
        return [encode(item) for item in value]
    if isinstance(value, dict):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: encode(item) for key, item in value.items()}
        return {"$dict": [[encode(key), encode(item)] for key, item in value.items()]}
    if isinstance(value, tuple):
        return {"$tuple": encode(list(value))}
    tag, text = _tagged(value)
    return {tag: text}


def _tagged(value: Any) -> tuple[str, str]:
    import pandas as pd

    if value is pd.NA or value is pd.NaT:
        return "$missing", "NA" if value is pd.NA else "NaT"
    match value:
        case NoAnswer():
            return "$no_answer", value.value
        case bytes():
            return "$bytes", base64.b64encode(value).decode()
        case Decimal():
            return "$decimal", str(value)
        case uuid.UUID():
            return "$uuid", str(value)
        case pd.Timestamp():
            return "$timestamp", value.isoformat()
        case dt.datetime():
            return "$datetime", value.isoformat()
        case dt.date():
            return "$date", value.isoformat()
        case dt.time():
            return "$time", value.isoformat()
        case dt.timedelta():
            return "$duration", pd.Timedelta(value).isoformat()
    raise UsageError(
        f"A value of type {type(value).__name__} cannot be stored in a report. "
        "Use text, numbers, dates or bytes, or lists and dicts of them."
    )


def decode(stored: Any) -> Any:
    """The inverse of `encode`."""
    if isinstance(stored, list):
        return [decode(item) for item in stored]
    if not isinstance(stored, dict):
        return stored
    tag = next(iter(stored), "")
    if not tag.startswith("$"):
        return {key: decode(item) for key, item in stored.items()}

    import pandas as pd

    readers: dict[str, Callable[[Any], Any]] = {
        "$float": float,
        "$dict": dict,
        "$tuple": tuple,
        "$missing": {"NA": pd.NA, "NaT": pd.NaT}.__getitem__,
        "$no_answer": NoAnswer,
        "$bytes": base64.b64decode,
        "$decimal": Decimal,
        "$uuid": uuid.UUID,
        "$timestamp": pd.Timestamp,
        "$datetime": dt.datetime.fromisoformat,
        "$date": dt.date.fromisoformat,
        "$time": dt.time.fromisoformat,
        "$duration": pd.Timedelta,
    }
    return readers[tag](decode(stored[tag]))


def wire(value: Any) -> Any:
    """A cell as a box that reads JSON expects it: missing as null, dates as ISO 8601 text.

    Infinities stay floats, since only the adapter knows whether its box can take them.
    """
    if is_missing(value):
        return None
    if isinstance(value, np.generic):
        return wire(_item(value))
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple | np.ndarray):
        return [wire(item) for item in value]
    if isinstance(value, dict):
        return {str(key): wire(item) for key, item in value.items()}
    if isinstance(value, Decimal) and Decimal(repr(float(value))) == value:
        return float(value)
    return _tagged(value)[1]


def show(value: Any) -> str:
    """A value for people to read. Text is quoted, so that "1" and 1 look different."""
    if isinstance(value, NoAnswer):
        return f"({value.value})"
    if is_missing(value):
        return "(missing)"
    if isinstance(value, dict):
        return ", ".join(f"{key} {show(item)}" for key, item in value.items())
    if isinstance(value, bytes):
        return repr(value)
    if isinstance(value, str | int | float | list | tuple):
        return json.dumps(wire(value), ensure_ascii=False)
    return str(wire(value))
