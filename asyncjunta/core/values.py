"""Cell values and outputs: how they are compared, stored as strict JSON, sent and shown."""

import base64
import datetime as dt
import enum
import json
import math
import sys
import uuid
import zoneinfo
from collections.abc import Callable, Hashable
from decimal import Decimal
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np

from asyncjunta.errors import UsageError


class NoAnswer(enum.Enum):
    """A failure that the user chose to count as an output of its own."""

    REFUSED = "refused"
    TIMED_OUT = "timed out"


def is_missing(value: object) -> bool:
    """True for None, NaN, and pandas' NA and NaT."""
    if isinstance(value, float):
        return math.isnan(value)
    pandas = sys.modules.get("pandas")
    return value is None or (pandas is not None and (value is pandas.NA or value is pandas.NaT))


def freeze(value: Any) -> Hashable:
    """A hashable stand-in, equal exactly when the built-in values are."""
    if isinstance(value, list):
        is_flat = set(map(type, value)) <= {float, int, str}  # Long lists of scores are.
        return tuple(value if is_flat else map(freeze, value))
    if isinstance(value, dict):
        return frozenset((key, freeze(item)) for key, item in value.items())
    frozen: Hashable = value
    return frozen


def encode(value: Any, *, exact: bool = False) -> Any:
    """Strict JSON from which `decode` rebuilds the value. Other types become {"$tag": ...}.

    Unless it is `exact`, NumPy's values come back as built-in ones, and time zones as offsets.
    """
    if type(value) in (str, int, bool, type(None)):
        return value
    if exact and (special := _tagged_exactly(value)):
        return {special[0]: encode(special[1], exact=True)}
    if isinstance(value, np.generic):
        return encode(plain_item(value))
    if isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {"$float": repr(value)}
    if isinstance(value, np.ndarray) and not value.ndim:
        return encode(value[()])
    if isinstance(value, list | np.ndarray):
        return [encode(item, exact=exact) for item in value]
    if isinstance(value, dict):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: encode(item, exact=exact) for key, item in value.items()}
        return {"$dict": encode([list(pair) for pair in value.items()], exact=exact)}
    if isinstance(value, tuple):
        return {"$tuple": encode(list(value), exact=exact)}
    if isinstance(value, set | frozenset):
        members = sorted(encode(list(value), exact=exact), key=json.dumps)
        return {"$set" if isinstance(value, set) else "$frozenset": members}
    tag, parts = _tagged(value)
    return {tag: encode(parts, exact=exact)}


def identity(cell: Any) -> Hashable:
    """A key that keeps 1, 1.0 and True apart, makes NaN equal NaN, and works for lists."""
    if type(cell) is str:
        return cell
    try:
        return (json.dumps(encode(cell, exact=not isinstance(cell, np.number | np.bool_))),)
    except RecursionError:
        raise UsageError("A value holds itself, or is nested too deeply to be stored.") from None


def decode(stored: Any) -> Any:
    """The inverse of `encode`."""
    if isinstance(stored, list):
        return [decode(item) for item in stored]
    if not isinstance(stored, dict):
        return stored
    tag = next(iter(stored), "")
    if not tag.startswith("$"):
        return {key: decode(item) for key, item in stored.items()}
    return _builders()[tag](decode(stored[tag]))


def wire(value: Any) -> Any:
    """A cell as a box that reads JSON expects it: missing as null, dates as ISO 8601 text.

    Infinities stay floats, since only the adapter knows whether its box can take them.
    """
    if is_missing(value):
        return None
    if isinstance(value, np.generic):
        return wire(plain_item(value))
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray) and not value.ndim:
        return wire(value[()])
    if isinstance(value, set | frozenset):
        return sorted(map(wire, value), key=json.dumps)
    if isinstance(value, list | tuple | np.ndarray):
        return [wire(item) for item in value]
    if isinstance(value, dict):
        return {str(key): wire(item) for key, item in value.items()}
    if isinstance(value, Decimal) and Decimal(repr(float(value))) == value:
        return float(value)
    _, parts = _tagged(value)
    return parts if isinstance(parts, str) else str(value)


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
    if isinstance(value, str | int | float | list | tuple | set | frozenset | np.ndarray):
        return json.dumps(wire(value), ensure_ascii=False)
    return str(wire(value))


_DIGITS = 4
_ALL_DIGITS = 17


def readable(a: Any, b: Any) -> tuple[str, str]:
    """Two values for people to compare. Floats keep four significant digits, and as many more as
    it takes to tell each from its counterpart. Whole parts and other values stay as they are."""
    short_a, short_b = _shortened(a, b)
    return show(short_a), show(short_b)


def _shortened(a: Any, b: Any) -> tuple[Any, Any]:
    if isinstance(a, list) and isinstance(b, list) and len(a) == len(b):
        pairs = list(map(_shortened, a, b))
        return [x for x, _ in pairs], [y for _, y in pairs]
    if isinstance(a, dict) and isinstance(b, dict) and a.keys() == b.keys():
        by_key = {key: _shortened(a[key], b[key]) for key in a}
        return {k: x for k, (x, _) in by_key.items()}, {k: y for k, (_, y) in by_key.items()}
    if not (isinstance(a, float) or isinstance(b, float)):
        return a, b
    for digits in range(_DIGITS, _ALL_DIGITS):
        x, y = _rounded(a, digits), _rounded(b, digits)
        if (show(x) == show(y)) == (show(a) == show(b)):
            return x, y
    return a, b


def _rounded(value: Any, digits: int) -> Any:
    if not isinstance(value, float):
        return value
    if 10 ** (digits - 1) <= abs(value) < 1e16:
        return round(value, 1)
    return float(f"{value:.{digits}g}")


# A value that JSON has no form for is stored as a tag, and simpler parts from which it is rebuilt.


def _tagged(value: Any) -> tuple[str, Any]:
    """The value's tag and its parts. Journals hash these, so a type's form never changes."""
    import pandas as pd

    if value is pd.NA or value is pd.NaT:
        return "$missing", "NA" if value is pd.NA else "NaT"
    match value:
        case NoAnswer():
            return "$no_answer", value.value
        case bytes():
            return "$bytes", base64.b64encode(value).decode()
        case bytearray():
            return "$bytearray", base64.b64encode(value).decode()
        case Decimal():
            return "$decimal", str(value)
        case Fraction():
            return "$fraction", str(value)
        case complex():
            return "$complex", str(value)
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
            try:
                return "$duration", pd.Timedelta(value).isoformat()
            except (ValueError, OverflowError):
                return "$timedelta", [value.days, value.seconds, value.microseconds]
        case pd.Period():
            return "$period", [value.ordinal, value.freqstr]
        case pd.Interval():
            return "$interval", [value.left, value.right, value.closed]
    raise UsageError(
        f"A value of type {type(value).__name__} cannot be stored in a report. "
        "Use text, numbers, dates or bytes, or lists and dicts of them."
    )


def _tagged_exactly(value: Any) -> tuple[str, Any] | None:
    """The tag and the parts of a value whose usual form would come back as another type."""
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.names:
        flat = np.asarray(value).ravel()
        items = flat.astype(np.int64) if flat.dtype.kind in "mM" else flat
        if isinstance(value, np.generic):
            return "$scalar", [str(value.dtype), plain_item(items[0])]
        cells = items.tolist() if items.dtype.kind != "f" else items.astype(float).tolist()
        return "$array", [str(value.dtype), list(value.shape), cells]
    if type(value) is dt.timedelta:
        return "$timedelta", [value.days, value.seconds, value.microseconds]
    if isinstance(value, dt.datetime):
        # zoneinfo calls a zone's name its key, and pytz its zone.
        zone = getattr(value.tzinfo, "key", None) or getattr(value.tzinfo, "zone", None)
        if zone:
            return "$zoned", [value.astimezone(dt.UTC), zone]
    return None


def plain_item(scalar: np.generic) -> Any:
    """A NumPy scalar as a built-in value. A long double's `item` is a long double again."""
    if isinstance(scalar, np.floating):
        return float(scalar)
    return complex(scalar) if isinstance(scalar, np.complexfloating) else scalar.item()


@cache
def _builders() -> dict[str, Callable[[Any], Any]]:
    """For each tag, the function from the parts to the value."""
    import pandas as pd

    return {
        "$float": float,
        "$dict": dict,
        "$tuple": tuple,
        "$set": set,
        "$frozenset": frozenset,
        "$missing": {"NA": pd.NA, "NaT": pd.NaT}.__getitem__,
        "$no_answer": NoAnswer,
        "$bytes": base64.b64decode,
        "$bytearray": lambda text: bytearray(base64.b64decode(text)),
        "$decimal": Decimal,
        "$fraction": Fraction,
        "$complex": complex,
        "$uuid": uuid.UUID,
        "$timestamp": pd.Timestamp,
        "$datetime": dt.datetime.fromisoformat,
        "$date": dt.date.fromisoformat,
        "$time": dt.time.fromisoformat,
        "$duration": pd.Timedelta,
        "$timedelta": lambda parts: dt.timedelta(*parts),
        "$zoned": lambda parts: _in_zone(*parts),
        "$period": lambda parts: pd.Period(ordinal=parts[0], freq=parts[1]),
        "$interval": lambda parts: pd.Interval(*parts),
        "$scalar": lambda parts: _array(parts[0], [], [parts[1]])[()],
        "$array": lambda parts: _array(*parts),
    }


def _in_zone(moment: Any, zone: str) -> Any:
    if not isinstance(moment, dt.datetime):
        raise ValueError("a time in a zone is not a time")
    return moment.astimezone(zoneinfo.ZoneInfo(zone))


def _array(dtype: str, shape: list[int], cells: list[Any]) -> Any:
    if dtype == "object":
        return np.fromiter(cells, object, len(cells)).reshape(shape)
    return np.array(cells, dtype).reshape(shape)
