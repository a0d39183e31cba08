"""Cell values and outputs: how they are compared, stored as strict JSON, sent and shown."""

import json
import math
import sys
from collections.abc import Hashable
from decimal import Decimal
from typing import Any

import numpy as np

from asyncjunta.core.tags import NoAnswer as NoAnswer
from asyncjunta.core.tags import builders, plain_item, tagged, tagged_exactly
from asyncjunta.errors import UsageError


def is_missing(value: object) -> bool:
    """True for None, NaN, and pandas' NA and NaT."""
    if isinstance(value, float):
        return math.isnan(value)
    pandas = sys.modules.get("pandas")
    return value is None or (pandas is not None and (value is pandas.NA or value is pandas.NaT))


def freeze(value: Any) -> Hashable:
    """A hashable stand-in, equal exactly when the built-in values are."""
    if isinstance(value, list):
        return tuple(map(freeze, value))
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
    if exact and (special := tagged_exactly(value)):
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
    tag, parts = tagged(value)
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
    return builders()[tag](decode(stored[tag]))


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
    _, parts = tagged(value)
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
