"""The bytes of a file."""

import base64
import zlib
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.text import shorten
from asyncjunta.core.types import Input, Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.bytes import differences, ranges
from asyncjunta.inputs.figures import Figure, Finding
from asyncjunta.inputs.offsets import OffsetSpace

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

    def __init__(
        self, length: int, chunk: int = 1, ragged: bool = False, sample: bytes | None = None
    ) -> None:
        if not (0 < length <= MAX_LENGTH and chunk > 0):
            raise ValueError("the length or the chunk size is out of range")
        self.length = length
        self.chunk = chunk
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
        return super().differ_only_in(a, b, features)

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
        bases, stored = differences.of_all(self.sample, inputs)
        return self.describe() | {"bases": [self.dump(base) for base in bases]}, stored

    def dump(self, value: Any) -> dict[str, str]:
        return {"zlib_base64": base64.b64encode(zlib.compress(value)).decode()}

    def load(self, stored: Any) -> bytes:
        if "base" in stored:
            data = differences.applied(self._bases, stored, self.length)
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
        return ranges.figures(spans, self.length, self.sample)

    def portable(self, inputs: Inputs) -> tuple["ByteSpace", Inputs]:
        return ByteSpace(self.length, self.chunk, self.ragged), inputs

    def describe(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "length": self.length,
            "chunk": self.chunk,
            "ragged": self.ragged,
        }
