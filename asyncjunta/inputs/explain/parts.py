"""What the spaces share that put an input together from its own parts and those of another."""

from abc import abstractmethod
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from asyncjunta.core.types import Input, Inputs
from asyncjunta.inputs.space import Space

OTHER, OWN = 0, 1
"""The codes of a part: as the other input has it, which may be not at all, or as this one does."""
ABSENT = "(absent)"
_MOST_PARTS_TO_BUILD = 1024


class _Coded:
    """A real input that knows its code. Two lines of a text can be alike, so the text alone would
    not say which of them was kept."""

    code: Input


class _Text(_Coded, str):
    pass


class _Bytes(_Coded, bytes):
    pass


class _Object(_Coded, dict[Any, Any]):
    pass


class _List(_Coded, list[Any]):
    pass


_CODED: dict[type, Callable[[Any], _Coded]] = {
    str: _Text,
    bytes: _Bytes,
    dict: _Object,
    list: _List,
}


class PartsSpace(Space):
    """A feature is a place at which two inputs differ, and its code says whose part stands there.

    A subclass builds the real input from the codes. Its description is enough for a journal, and
    `contents` adds what a report needs in order to build any input again.
    """

    origin: Path | None = None

    @abstractmethod
    def build(self, x: Input) -> Any:
        """The real input, as a new text, bytes, dict or list."""

    @abstractmethod
    def contents(self) -> dict[str, Any]:
        """JSON for `restore`."""

    def uniform(self, code: int) -> Input:
        return np.full(self.size, code, np.int8)

    def other(self) -> Input:
        """The code of the other input."""
        return self.uniform(OTHER)

    def value(self, x: Input) -> Any:
        built = self.build(x)
        coded = _CODED[type(built)](built)
        coded.code = x
        return coded

    def code(self, value: Any) -> Input:
        x: Input = value.code
        return x

    def packed(self, inputs: Inputs) -> Iterable[bytes]:
        """Several codes can give one input, as when either of two equal bytes is cut out. Where
        building each input to find that out would hold up the event loop, it is asked again."""
        if self.size > _MOST_PARTS_TO_BUILD:
            return [x.tobytes() for x in inputs]
        return super().packed(inputs)

    def native(self, inputs: Inputs) -> list[Any]:
        return [self.build(x) for x in inputs]

    def native_one(self, x: Input) -> Any:
        return self.build(x)

    def describe(self) -> dict[str, Any]:
        return {"kind": self.kind, "size": self.size}

    def store(self, inputs: Sequence[Any]) -> tuple[dict[str, Any], list[Any]]:
        return self.describe() | self.contents(), [self.dump(value) for value in inputs]

    def dump(self, value: Any) -> list[list[int]]:
        """Each run of equal codes, as the code and the run's length."""
        x = self.code(value)
        starts = np.flatnonzero(np.diff(x, prepend=-1))
        runs: list[list[int]] = np.c_[x[starts], np.diff(starts, append=len(x))].tolist()
        return runs

    def load(self, stored: Any) -> Any:
        codes, lengths = np.array(stored, np.int64).T
        if lengths.min() < 1 or sum(lengths.tolist()) != self.size:
            raise ValueError("an input does not fit its parts")
        return self.value(np.repeat(codes.astype(np.int8), lengths))


Places: TypeAlias = tuple[int | None, int | None]
"""A position in each of two sequences, or None in one that has nothing there."""


def aligned(*views: tuple[Sequence[Hashable], Sequence[Hashable]]) -> Iterator[Places]:
    """All the positions of two sequences, in order and in pairs.

    Each view gives a key for every item of both. Items with equal keys in the first view are
    paired, then those between them by the next view, and what remains is paired in order.
    """
    own, other = views[0]
    return _aligned(range(len(own)), range(len(other)), [views[0], *views])


def _aligned(
    own: range, other: range, views: Sequence[tuple[Sequence[Hashable], Sequence[Hashable]]]
) -> Iterator[Places]:
    if not (own and other and views):
        yield from zip_longest(own, other)
        return
    (own_keys, other_keys), *later = views
    i, j = own.start, other.start
    for a, b in _common(own_keys[own.start : own.stop], other_keys[other.start : other.stop]):
        yield from _aligned(range(i, own[a]), range(j, other[b]), later)
        yield own[a], other[b]
        i, j = own[a] + 1, other[b] + 1
    yield from _aligned(range(i, own.stop), range(j, other.stop), later)


def _common(a: Sequence[Hashable], b: Sequence[Hashable]) -> list[tuple[int, int]]:
    """Positions of equal keys that rise on both sides: the common start and end, and between them
    a longest chain of the keys that each side has equally often. That takes n log n steps, where
    difflib takes n² for a long file with many changes."""
    shorter = min(len(a), len(b))
    start = next((at for at in range(shorter) if a[at] != b[at]), shorter)
    end = next((at for at in range(shorter - start) if a[~at] != b[~at]), shorter - start)
    inner_a, inner_b = range(start, len(a) - end), range(start, len(b) - end)
    unmatched = Counter(a[at] for at in inner_a)
    places: dict[Hashable, list[int]] = {}
    for at in reversed(inner_b):
        places.setdefault(b[at], []).append(at)
    places = {key: each for key, each in places.items() if len(each) == unmatched[key]}
    chain = _longest_rising([(at, places[a[at]].pop()) for at in inner_a if a[at] in places])
    tail = [(inner_a.stop + at, inner_b.stop + at) for at in range(end)]
    return [*((at, at) for at in range(start)), *chain, *tail]


def _longest_rising(pairs: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
    """A longest subsequence in which the second numbers rise, by patience sorting."""
    ends: list[int] = []
    before: list[int] = []
    for at, (_, number) in enumerate(pairs):
        length = bisect_left(ends, number, key=lambda end: pairs[end][1])
        before.append(ends[length - 1] if length else -1)
        ends[length : length + 1] = [at]
    chain, at = [], ends[-1] if ends else -1
    while at >= 0:
        chain.append(pairs[at])
        at = before[at]
    return chain[::-1]
