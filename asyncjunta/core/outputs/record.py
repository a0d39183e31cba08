"""One row of a frame that a box returned, and how a journal keeps it."""

from collections.abc import Iterable
from typing import Any

from asyncjunta.core.text import unknown
from asyncjunta.core.values import decode, encode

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
