"""Where two long outputs first differ."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

_BEFORE, _AFTER = 40, 120
"""How many bytes of a long line are kept on each side of the difference."""
_HEX_BYTES = 6
_END = "(the end)"


@dataclass(frozen=True)
class Difference:
    """A `place` such as 'line 3' or 'byte 40', and what each output has there, to be read."""

    place: str
    a: str
    b: str


def first_difference(a: Any, b: Any, in_full: Callable[[Any], bytes | None]) -> Difference | None:
    """None unless both outputs are known in full, and this says more than they do themselves."""
    one, other = in_full(a), in_full(b)
    if one is None or other is None or one == other:
        return None
    if _holds(a, one) and _holds(b, other):
        short = max(len(one), len(other)) <= _BEFORE or b"\n" not in one[:-1] + other[:-1]
        if short or _besides(a, one) != _besides(b, other):
            return None
    shared = min(len(one), len(other))
    unequal = np.frombuffer(one, np.uint8, shared) != np.frombuffer(other, np.uint8, shared)
    at = int(unequal.argmax()) if unequal.any() else shared
    if _is_text(one) and _is_text(other):
        line = one.count(b"\n", 0, at) + 1
        return Difference(f"line {line:,}", _line_at(one, at), _line_at(other, at))
    excerpts = (data[at : at + _HEX_BYTES].hex(" ") or _END for data in (one, other))
    return Difference(f"byte {at:,}", *excerpts)


def _holds(output: Any, content: bytes) -> bool:
    return len(_besides(output, content)) < len(_parts(output))


def _besides(output: Any, content: bytes) -> list[Any]:
    """The parts of an output that are not this text, such as an exit status."""
    return [part for part in _parts(output) if part != content.decode(errors="surrogateescape")]


def _parts(output: Any) -> list[Any]:
    return list(output.values()) if isinstance(output, dict) else [output]


def _is_text(data: bytes) -> bool:
    try:
        return "\0" not in data.decode()
    except UnicodeDecodeError:
        return False


def _line_at(data: bytes, at: int) -> str:
    start = data.rfind(b"\n", 0, at) + 1
    if start == len(data):
        return _END
    first, last = max(start, at - _BEFORE), at + _AFTER
    line, ending, _ = data[first:last].partition(b"\n")
    shown = json.dumps(line.decode(errors="ignore"), ensure_ascii=False)
    if first > start:
        shown = f"…{shown}"
    if ending:
        return shown
    return f"{shown}…" if last < len(data) else f"{shown} {_END}"
