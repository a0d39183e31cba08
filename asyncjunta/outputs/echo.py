"""Noticing that a box repeats its input in its output."""

import json
import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any, Literal, TypeAlias

from asyncjunta.errors import UsageError
from asyncjunta.outputs.containers import Record
from asyncjunta.outputs.normalising import parsed, plain

Echo: TypeAlias = Literal["only", "partly"]
_Change: TypeAlias = tuple[Any, Any, Any]
"""A key or a position, and the value there on each side of a witness."""

_FEWEST_FOR_A_COPY = 3
_LONGEST_WORD = 100
_MOST_CHANGES = 64
"""A witness is compared by this many differences, in its inputs and in its outputs."""


def echo(
    inputs: tuple[Any, Any], outputs: tuple[Any, Any], rule: Callable[[Any], Any] = plain
) -> Echo | None:
    """Whether a witness's outputs differ "only" where they repeat its inputs, or "partly" there.

    An output that is a single value is the box's answer, even if it equals an input. Small whole
    numbers are equal too easily, so they count only under the input's own name or in a copy of
    the whole input. `rule` is what has turned the outputs into decisions.
    """
    first, second = (each if isinstance(each, Record) else parsed(each) for each in outputs)
    if not isinstance(first, list | dict | str | bytes):
        return None
    try:
        a, b = map(plain, inputs)
    except UsageError:
        return None
    given = list(islice(_changes(a, b), _MOST_CHANGES))
    copied = _has_copy(first, a) and _has_copy(second, b)
    compound = isinstance(first, list | dict) and len(first) > 1

    def repeats(output: _Change, source: _Change) -> bool:
        (name, x, y), (label, *values) = output, source
        telling = copied or not all(map(_is_small, values))
        if compound and isinstance(name, str) and name == label:
            return [x, y] in (values, [_decided(rule, each) for each in values])
        if [x, y] == values:
            return compound and telling
        return telling and _quotes(x, y, *values)

    changed = list(islice(_changes(first, second), _MOST_CHANGES + 1))
    found = [any(repeats(each, source) for source in given) for each in changed]
    if not any(found):
        return None
    return "only" if all(found) and len(found) <= _MOST_CHANGES else "partly"


def _changes(a: Any, b: Any, key: Any = None) -> Iterator[_Change]:
    """The smallest parts in which two values differ."""
    if a == b:
        return
    if isinstance(a, Record) and isinstance(b, Record) and len(a.by_name) == len(a):
        a, b = a.by_name, b.by_name
    if isinstance(a, dict) and isinstance(b, dict) and a.keys() == b.keys():
        for name in a:
            yield from _changes(a[name], b[name], name)
    elif isinstance(a, list) and isinstance(b, list) and len(a) == len(b):
        for at, (x, y) in enumerate(zip(a, b, strict=True)):
            yield from _changes(x, y, at)
    else:
        yield key, a, b


def _values(value: Any) -> Iterator[Any]:
    if isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _values(item)
    else:
        yield value


def _has_copy(output: Any, x: Any) -> bool:
    """Whether the output starts or ends with all the values of the input."""
    found = list(_values(output))
    whole = list(islice(_values(x), len(found) + 1))
    return len(whole) >= _FEWEST_FOR_A_COPY and whole in (found[: len(whole)], found[-len(whole) :])


def _is_small(value: Any) -> bool:
    return value is None or value in range(-1, 10)


def _decided(rule: Callable[[Any], Any], value: Any) -> Any:
    try:
        return rule(value)
    except UsageError:
        return value


def _quotes(x: Any, y: Any, a: Any, b: Any) -> bool:
    """Whether the text `x` becomes `y` when the value `a` in it is replaced by `b`."""
    if not (isinstance(x, str | bytes) and isinstance(y, str | bytes)):
        return False
    x, y, a, b = map(_text, (x, y, a, b))
    if x == a or not (a and b):
        return False
    pieces = _around(x, a)
    return len(pieces) > 1 and pieces == _around(y, b)


def _around(text: str, value: str) -> list[str]:
    """The pieces of the text between the places where the value stands as a word of its own."""
    if len(value) > _LONGEST_WORD:
        pieces = text.split(value)
    else:
        pieces = re.split(rf"(?<!\w){re.escape(value)}(?!\w)", text)
    return [piece.strip() for piece in pieces]


def _text(value: Any) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return value.strip() if isinstance(value, str) else json.dumps(value, default=str)
