"""Values that JSON has no form for, as a tag and the simpler parts from which they are rebuilt."""

import base64
import datetime as dt
import enum
import uuid
import zoneinfo
from collections.abc import Callable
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


def tagged(value: Any) -> tuple[str, Any]:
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


def tagged_exactly(value: Any) -> tuple[str, Any] | None:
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
def builders() -> dict[str, Callable[[Any], Any]]:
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
