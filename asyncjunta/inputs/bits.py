"""Strings of bits: their features, and distributions over them."""

import copy
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

from asyncjunta.core.text import shorten
from asyncjunta.core.types import Input, Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.naming import OffsetSpace
from asyncjunta.inputs.source import (
    PILOT,
    Source,
    TwoValued,
    draw,
    repetitions,
)
from asyncjunta.options.inputs import BitOptions
from asyncjunta.options.spelling import OPTION

_BITS_SHOWN = 200


class BitSpace(OffsetSpace):
    """Features named by their offset from 0. A code is the bit itself."""

    kind = "bits"
    noun = "bit", "bits"

    def packed(self, inputs: Inputs) -> Iterable[bytes]:
        return map(np.ndarray.tobytes, np.packbits(inputs.view(np.uint8), axis=1))

    def name(self, feature: int) -> str:
        return str(feature)

    def index(self, name: str) -> int:
        if not name.isdecimal() or int(name) >= self.size:
            raise UsageError(f"There is no bit named {name!r}. They are 0 to {self.size - 1}.")
        return int(name)

    def value(self, x: Input) -> Input:
        return x.astype(np.int8)

    def code(self, value: Any) -> Input:
        return np.asarray(value, np.int8)

    def native(self, inputs: Inputs) -> Inputs:
        return inputs.astype(np.int8)

    def numbers(self, inputs: Inputs) -> NDArray[np.float64]:
        return inputs.astype(np.float64)

    def json(self, inputs: Inputs) -> list[Any]:
        return list(inputs.tolist())

    def row_types(self) -> Sequence[str]:
        return ["integer"] * self.size

    def as_row(self, value: Any) -> Sequence[Any]:
        return list(value)

    def as_file(self, value: Any) -> bytes:
        return bytes((value + ord("0")).tobytes()) + b"\n"

    def dump(self, value: Any) -> dict[str, str]:
        return {"hex": np.packbits(value).tobytes().hex()}

    def load(self, stored: Any) -> Input:
        packed = np.frombuffer(bytes.fromhex(stored["hex"]), np.uint8)
        if len(packed) != (self.size + 7) // 8:
            raise ValueError(f"an input does not have {self.size} bits")
        return np.unpackbits(packed, count=self.size).astype(np.int8)

    def show(self, value: Any, feature: int) -> str:
        return str(value[feature])

    def show_input(self, value: Any) -> str:
        return shorten("".join(map(str, value[: _BITS_SHOWN + 1])), _BITS_SHOWN)

    def describe(self) -> dict[str, Any]:
        return {"kind": self.kind, "size": self.size}


_BITS_IN_A_PILOT = 2**22


class Bits(Source):
    """Strings of `n` bits, named "0" to "n-1". Donors are uniform.

    Each bit is 1 with probability `bias`, one number or one per bit. For any other distribution
    pass `sampler(count, rng)`, sync or async, returning a `count` by `n` array of 0 and 1. One
    that repeats itself, as with a fixed seed, gets no pass.
    """

    donor = "uniformly random bits"

    def __init__(
        self,
        n: int,
        *,
        bias: ArrayLike = BitOptions.bias.default,
        sampler: Callable[[int, Generator], Any] | None = None,
    ) -> None:
        options = BitOptions(bias=bias, sampler=sampler)
        self.space = BitSpace(BitOptions.bits.check("bits", n))
        self._sampler = options.sampler
        try:
            self._p = np.broadcast_to(options.bias, n)
        except ValueError:
            raise UsageError(
                f"{OPTION.bias} must be one number, or one for each of {n} bits."
            ) from None
        self._uniform = bool((self._p == 0.5).all())

    async def open(self, rng: Generator) -> Source:
        if not self._sampler:
            return self
        source, count = copy.copy(self), min(PILOT, max(4, _BITS_IN_A_PILOT // self.space.size))
        again = partial(self.sample, rng=rng)
        repeated, signs = await repetitions(await again(count), again)
        source.signs = {"sampler_repeats": {"what": "bits"}} if repeated.any() else signs
        return source

    async def sample(self, count: int, rng: Generator) -> Inputs:
        if self._sampler:
            bits = np.asarray(await draw(self._sampler, count, rng))
            if bits.shape != (count, self.space.size) or not ((bits == 0) | (bits == 1)).all():
                raise UsageError(
                    f"The sampler must return {count} rows of {self.space.size} bits, each 0 or "
                    f"1. It returned {bits.dtype} values in the shape {bits.shape}."
                )
            return bits.astype(np.int8)
        if self._uniform:
            return await self.donors(count, rng)
        return np.array([rng.random(self.space.size) < self._p for _ in range(count)], np.int8)

    async def donors(self, count: int, rng: Generator) -> Inputs:
        packed = rng.integers(256, size=(count, (self.space.size + 7) // 8), dtype=np.uint8)
        return np.unpackbits(packed, axis=1, count=self.space.size).view(np.int8)

    def two_valued(self) -> TwoValued:
        zeros = np.zeros(self.space.size, np.int8)
        return _AsTheyAre(self.space, zeros, zeros + 1)

    def fingerprint(self) -> bytes:
        return b"sampler" if self._sampler else self._p.tobytes()


class _AsTheyAre(TwoValued):
    def inputs(self, bits: Inputs) -> Inputs:
        return bits

    def bits(self, inputs: Inputs) -> Inputs:
        return inputs
