"""The bytes of a file."""

import base64
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.text import count, shorten
from asyncjunta.core.types import Input, Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.figures import Figure, Finding, HeatMap, Listing, Spot
from asyncjunta.inputs.naming import OffsetSpace

_MOST_RUNS = 32
_ALWAYS_NEAR = 256
"""So many changed bytes never make a file far from its base."""


def _as_differences(
    sample: bytes, files: Sequence[bytes]
) -> tuple[list[bytes], list[dict[str, Any]]]:
    """A few whole files, the sample first, and each of `files` as a difference from one of them.

    A file that is far from the sample becomes a base, since the next is its witness's other side.
    """
    bases, stored = [sample], []
    for file in files:
        for number in dict.fromkeys([0, len(bases) - 1]):
            if (changes := _changes(bases[number], file)) is not None:
                break
        else:
            number, changes = len(bases), {}
            bases.append(file)
        length = {} if len(file) == len(bases[number]) else {"length": len(file)}
        stored.append({"base": number, **length, "changes": changes})
    return bases, stored


def _changes(base: bytes, file: bytes) -> dict[str, str] | None:
    """The new bytes in hex, by the offset of each run of them. None if there are many."""
    before = np.frombuffer(_resized(base, len(file)), np.uint8)
    edges = np.flatnonzero(
        np.diff(before != np.frombuffer(file, np.uint8), prepend=False, append=False)
    )
    changed = int((edges[1::2] - edges[::2]).sum())
    if len(edges) > 2 * _MOST_RUNS or changed > max(_ALWAYS_NEAR, len(file) // 8):
        return None
    return {str(start): file[start:end].hex() for start, end in edges.reshape(-1, 2).tolist()}


def _from_differences(bases: Sequence[bytes], stored: dict[str, Any], longest: int) -> bytes:
    """The file that one of those differences stands for."""
    base: bytes = bases[stored["base"]]
    length = stored.get("length", len(base))
    if not (0 <= length <= longest and isinstance(stored["changes"], dict)):
        raise ValueError("an input's difference is malformed")
    if length == len(base) and not stored["changes"]:
        return base
    data = bytearray(_resized(base, length))
    for offset, text in stored["changes"].items():
        start, new = int(offset), bytes.fromhex(text)
        if not 0 <= start <= length - len(new):
            raise ValueError("an input is changed past its end")
        data[start : start + len(new)] = new
    return bytes(data)


def _resized(data: bytes, length: int) -> bytes:
    return data[:length].ljust(length, b"\0")


_HEX_BYTES = 16
_TEXT_BYTES = 24
_MAP_ROWS = 32
_SHORTEST_ROW = 64
_STRENGTH_OF_A_FAILURE = 0.3


@dataclass
class _Range:
    start: int
    stop: int
    failure: bool

    @property
    def name(self) -> str:
        return f"{self.start}-{self.stop - 1}" if self.stop - self.start > 1 else str(self.start)


def _range_figures(
    spans: Iterable[tuple[slice, bool]], length: int, sample: bytes | None
) -> list[Figure]:
    """Each span comes with whether changing it only made the box fail. Those are listed last."""
    ranges: list[_Range] = []
    for start, stop, failure in sorted((span.start, span.stop, fails) for span, fails in spans):
        if ranges and (ranges[-1].stop, ranges[-1].failure) == (start, failure):
            ranges[-1].stop = stop
        else:
            ranges.append(_Range(start, stop, failure))
    if not ranges:
        return []
    drawn: list[Figure] = []
    for failure, header in ((False, "Bytes"), (True, "Failing bytes")):
        if some := [each for each in ranges if each.failure == failure]:
            drawn.append(_listing(header, some, sample))
    return drawn if length <= _SHORTEST_ROW else [*drawn, _map(ranges, length)]


def _listing(header: str, ranges: Sequence[_Range], sample: bytes | None) -> Listing:
    if sample is None:
        return Listing([header], [[each.name] for each in ranges])
    rows = [[each.name, *_excerpt(sample[each.start : each.stop])] for each in ranges]
    return Listing([header, "Hex", "Text"], rows)


def _excerpt(data: bytes) -> tuple[str, str]:
    in_hex = data[:_HEX_BYTES].hex(" ") + (" …" if len(data) > _HEX_BYTES else "")
    text = "".join(chr(byte) if 32 <= byte < 127 else "." for byte in data[:_TEXT_BYTES])
    return in_hex, text + (" …" if len(data) > _TEXT_BYTES else "")


def _map(ranges: Sequence[_Range], length: int) -> HeatMap:
    width = _SHORTEST_ROW
    while width * _MAP_ROWS < length:
        width *= 2
    named = sum(each.stop - each.start for each in ranges)
    caption = f"The {count(named, 'named byte')} among the file's {length:,}, {width:,} to a row."
    if len({each.failure for each in ranges}) > 1:
        caption += " Weak ones only made the box fail."
    spots = [spot for each in ranges for spot in _spots(each, width)]
    return HeatMap(caption, -(-length // width), width, spots, row_step=width)


def _spots(each: _Range, width: int) -> Iterator[Spot]:
    strength = _STRENGTH_OF_A_FAILURE if each.failure else 1
    for row in range(each.start // width, -(-each.stop // width)):
        start, stop = max(each.start, row * width), min(each.stop, (row + 1) * width)
        yield Spot(each.name, row, start - row * width, 1, stop - start, strength)


MAX_LENGTH = 16 * 2**20
LENGTH = "length"
_LENGTH_CELLS = 4
_INPUT_BYTES_SHOWN = 200


class ByteSpace(OffsetSpace):
    """Features are bytes, or chunks of them, named by offset.

    When `ragged`, files differ in length. An input then holds `length` bytes, padded with zeros,
    and one more feature, "length", says where the real file is cut off.
    """

    kind = "bytes"
    origin: Path | None = None

    def __init__(
        self, length: int, chunk: int = 1, ragged: bool = False, sample: bytes | None = None
    ) -> None:
        if not (0 < length <= MAX_LENGTH and chunk > 0):
            raise ValueError("the length or the chunk size is out of range")
        self.length = length
        self.chunk = chunk
        self.noun = ("chunk", "chunks") if chunk > 1 else ("byte", "bytes")
        self.ragged = ragged
        self.sample = sample
        """The longest of the user's files. Reports of format 1 do not have it."""
        self._bases: list[bytes] = []
        self.chunks = -(-length // chunk)
        size, cells = self.chunks, length
        if ragged:
            size, cells = size + 1, cells + _LENGTH_CELLS
        owner = None
        if chunk > 1 or ragged:
            owner = np.arange(cells, dtype=np.int32) // min(chunk, length)
            owner[length:] = self.chunks
        super().__init__(size, cells, owner)

    def span(self, feature: int) -> slice:
        """The bytes that a feature covers."""
        return slice(feature * self.chunk, min((feature + 1) * self.chunk, self.length))

    def splice(self, base: Inputs, donor: Inputs, features: NDArray[Any] | list[int]) -> Inputs:
        """With a mask of bits, which on a large file takes a tenth of the time of `np.where`."""
        chosen = np.zeros(self.size, np.uint8)
        chosen[features] = 0xFF
        mixed = base ^ donor
        mixed &= self._per_cell(chosen, 0)
        mixed ^= base
        return mixed

    def packed(self, inputs: Inputs) -> Iterable[Any]:
        """Views of the files' bytes, since copying them would take longer than hashing them."""
        return (np.ascontiguousarray(self._content(x)).data for x in inputs)

    def differ_only_in(self, a: Any, b: Any, features: list[int]) -> bool:
        if self.chunks in features:  # The length: what lies past the shorter file is part of it.
            a, b = a[: len(b)], b[: len(a)]
        x, y = self.code(a), self.code(b)
        return self.value(self.splice(x, y, features)) == self.value(y)

    def name(self, feature: int) -> str:
        if feature == self.chunks:
            return LENGTH
        span = self.span(feature)
        return str(span.start) if self.chunk == 1 else f"{span.start}-{span.stop - 1}"

    def index(self, name: str) -> int:
        if name == LENGTH and self.ragged:
            return self.chunks
        start = name.partition("-")[0]
        feature = int(start) // self.chunk if start.isdecimal() else self.chunks
        if feature >= self.chunks or self.name(feature) != name:
            raise UsageError(
                f"There is no feature named {name!r}. "
                f"They are {self.name(0)!r} to {self.name(self.chunks - 1)!r}."
            )
        return feature

    def select(self, name: str) -> Sequence[int]:
        features = super().select(name)
        ends = self.span(features[0]).start, self.span(features[-1]).stop - 1
        if "-" in name and name != "{}-{}".format(*ends):
            raise UsageError(
                f"{name!r} is not whole chunks of the samples. {ends[0]}-{ends[1]} is."
            )
        return features

    def at_offset(self, offset: int) -> int:
        return min(offset, self.length - 1) // self.chunk

    def value(self, x: Input) -> bytes:
        data = self._content(x).tobytes()
        return self.sample if self.sample and data == self.sample else data  # Witnesses share it.

    def _content(self, x: Input) -> Input:
        return x[: int.from_bytes(x[self.length :].tobytes())] if self.ragged else x

    def code(self, value: Any) -> Input:
        x = np.frombuffer(bytearray(value).ljust(self.cells, b"\0"), np.uint8)
        if self.ragged:
            self.set_length(x, len(value))
        return x

    def set_length(self, x: Input, length: int) -> None:
        x[self.length :] = list(length.to_bytes(_LENGTH_CELLS))

    def json(self, inputs: Inputs) -> list[Any]:
        return [{"b64": base64.b64encode(data).decode()} for data in self.native(inputs)]

    def json_rows(self, inputs: Inputs) -> list[list[Any]]:
        return [list(data) for data in self.native(inputs)]

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        space = cls(*(description[name] for name in ("length", "chunk", "ragged")))
        space._bases = [space.load(each) for each in description.get("bases", ())]
        space.sample = next(iter(space._bases), None)
        return space

    def store(self, inputs: Sequence[Any]) -> tuple[dict[str, Any], list[Any]]:
        """The description gains `bases`: the sample, and any input that is far from it. Every input
        is then stored as its difference from one of those."""
        if self.sample is None or not inputs:
            return super().store(inputs)
        bases, stored = _as_differences(self.sample, inputs)
        return self.describe() | {"bases": [self.dump(base) for base in bases]}, stored

    def dump(self, value: Any) -> dict[str, str]:
        return {"zlib_base64": base64.b64encode(zlib.compress(value)).decode()}

    def load(self, stored: Any) -> bytes:
        if "base" in stored:
            data = _from_differences(self._bases, stored, self.length)
        else:
            packed = base64.b64decode(stored["zlib_base64"])
            data = zlib.decompressobj().decompress(packed, self.length + 1)
        if len(data) > self.length or (len(data) < self.length and not self.ragged):
            raise ValueError(f"an input does not have {self.length} bytes")
        return data

    def show(self, value: Any, feature: int) -> str:
        if feature == self.chunks:
            return f"{len(value):,} bytes"
        return bytes(value[self.span(feature)]).hex(" ") or "(past the end)"

    def show_input(self, value: Any) -> str:
        return shorten(value[:_INPUT_BYTES_SHOWN].hex(" "))

    def overview(self, findings: Sequence[Finding]) -> Sequence[Figure]:
        spans = [(self.span(f.feature), f.failure) for f in findings if f.feature != self.chunks]
        return _range_figures(spans, self.length, self.sample)

    def portable(self, inputs: Inputs) -> tuple["ByteSpace", Inputs]:
        return ByteSpace(self.length, self.chunk, self.ragged), inputs

    def describe(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "length": self.length,
            "chunk": self.chunk,
            "ragged": self.ragged,
        }
