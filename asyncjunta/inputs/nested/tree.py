"""Every place that some record has, and a record as what stands at each of those places."""

import enum
import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from asyncjunta.core.text import shorten
from asyncjunta.errors import UsageError

MAX_DEPTH = 32
MAX_PLACES = 50_000

Step: TypeAlias = str | int
"""A key of an object, or a position in a list."""
Path: TypeAlias = tuple[Step, ...]

_PLAIN_KEY = re.compile(r'[^\s.,*\[\]"]([^.,*\[\]"]*[^\s.,*\[\]"])?')


class Mark(enum.Enum):
    ABSENT = "(absent)"
    """The object that could have this key does not."""
    OBJECT = "(an object)"
    HIDDEN = "(no such place)"
    """The place is inside something that the record lacks, or past the end of a list."""


@dataclass(frozen=True)
class Length:
    """What stands at the place of a list."""

    items: int


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def entry_of(value: Any) -> Any:
    """What stands at a value's own place: a leaf itself, and otherwise only its shape."""
    if isinstance(value, Mapping):
        return Mark.OBJECT
    return Length(len(value)) if is_list(value) else value


def spell(path: Path) -> str:
    """applicant.age, items[0].price, or tags["a.b"] for a key that could be misread."""
    pieces = (
        f".{step}"
        if isinstance(step, str) and _PLAIN_KEY.fullmatch(step)
        else f"[{json.dumps(step, ensure_ascii=False)}]"
        for step in path
    )
    return "".join(pieces).removeprefix(".")


def beneath(name: str, known: Iterable[str]) -> list[str]:
    """Those of the known names that are the named place or inside it. [*] is any position."""
    place = re.escape(name).replace(r"\[\*\]", r"\[\d+\]")
    pattern = re.compile(rf"{place}($|[.\[])")
    return list(filter(pattern.match, known))


class Tree:
    """Places, each followed by all those inside it. The record itself is not one of them."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = list(paths)
        position: dict[Path, int] = {(): -1}
        self.parents: list[int] = []
        self._children: dict[int, dict[Step, int]] = {-1: {}}
        for at, path in enumerate(self.paths):
            position[path] = at
            self.parents.append(position[path[:-1]])
            self._children[at] = {}
            self._children[self.parents[at]][path[-1]] = at
        self.ends = list(range(1, len(self.paths) + 1))
        """For each place, the position after the last one inside it."""
        for at in reversed(range(len(self.paths))):
            if (parent := self.parents[at]) >= 0:
                self.ends[parent] = max(self.ends[parent], self.ends[at])

    @classmethod
    def of(cls, records: Sequence[Any]) -> "Tree":
        union: dict[Step, Any] = {}
        room = [MAX_PLACES]
        for number, record in enumerate(records, 1):
            if not isinstance(record, Mapping):
                raise UsageError(
                    f"Record {number:,} is not an object: {shorten(repr(record), 60)}."
                )
            _join(union, record, (), number, room)
        return cls(list(_paths(union, ())))

    def entries(self, record: Any) -> Iterator[tuple[int, Any]]:
        """What stands at each place that is not hidden. A place we lack is a `KeyError`."""
        waiting = [(-1, record)]
        while waiting:
            at, value = waiting.pop()
            children = self._children[at]
            if isinstance(value, Mapping):
                waiting += [(children[key], inner) for key, inner in value.items()]
                for key, child in children.items():
                    if isinstance(key, str) and key not in value:
                        yield child, Mark.ABSENT
            elif is_list(value):
                waiting += [(children[index], inner) for index, inner in enumerate(value)]
            if at >= 0:
                yield at, entry_of(value)

    def record(self, entries: Sequence[Any], at: int = -1) -> Any:
        """The inverse of `entries`. What stands at a hidden place makes no difference."""
        entry, children = Mark.OBJECT if at < 0 else entries[at], self._children[at]
        if entry is Mark.OBJECT:
            return {
                key: self.record(entries, child)
                for key, child in children.items()
                if isinstance(key, str) and entries[child] is not Mark.ABSENT
            }
        if isinstance(entry, Length):
            return [self.record(entries, children[index]) for index in range(entry.items)]
        return entry


def entry_at(record: Any, path: Path) -> Any:
    for depth, step in enumerate(path, 1):
        if isinstance(step, str) and isinstance(record, Mapping):
            if step not in record:
                return Mark.ABSENT if depth == len(path) else Mark.HIDDEN
        elif not (isinstance(step, int) and is_list(record) and step < len(record)):
            return Mark.HIDDEN
        record = record[step]
    return entry_of(record)


def _join(union: dict[Step, Any], value: Any, path: Path, number: int, room: list[int]) -> None:
    """Add the places inside `value`. `room` holds how many more there may be."""
    is_object = isinstance(value, Mapping)
    for step, inner in value.items() if is_object else enumerate(value):
        if is_object and not isinstance(step, str):
            raise UsageError(f"Record {number:,} has the key {step!r}, but keys must be text.")
        if step not in union:
            union[step] = {}
            room[0] -= 1
            if len(path) >= MAX_DEPTH:
                raise UsageError(
                    f"Record {number:,} is nested more deeply than the limit of {MAX_DEPTH} "
                    f"levels, under {shorten(spell(path[:3]), 60)}."
                )
            if room[0] < 0:
                raise UsageError(
                    f"The records have more than the limit of {MAX_PLACES:,} different places, "
                    f"such as {shorten(spell((*path, step)), 60)}. Leave out very long lists, and "
                    "objects whose keys are ids."
                )
        if isinstance(inner, Mapping) or is_list(inner):
            _join(union[step], inner, (*path, step), number, room)


def _paths(union: Mapping[Step, Any], path: Path) -> Iterator[Path]:
    for step, inner in union.items():
        yield (*path, step)
        yield from _paths(inner, (*path, step))
