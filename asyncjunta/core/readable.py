"""Numbers at a length that people can read."""

from typing import Any

from asyncjunta.core.values import show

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
