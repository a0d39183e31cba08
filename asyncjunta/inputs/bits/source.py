"""Distributions over strings of bits."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from asyncjunta.core.spelling import OPTION
from asyncjunta.core.types import Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.bits.options import BitOptions
from asyncjunta.inputs.bits.space import BitSpace
from asyncjunta.inputs.drawing import PILOT, draw, repeated_cells, repetition_error
from asyncjunta.inputs.source import Source, TwoValued

_BITS_IN_A_PILOT = 2**22


class Bits(Source):
    """Strings of `n` bits, named "0" to "n-1". Donors are uniform.

    Each bit is 1 with probability `bias`, one number or one per bit. For any other distribution
    pass `sampler(count, rng)`, sync or async, returning a `count` by `n` array of 0 and 1. One
    that repeats itself, as with a fixed seed, is refused.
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
        if sampler and not self._uniform:
            raise UsageError(f"Give {OPTION.bias} or {OPTION.sampler}, not both.")

    async def open(self, rng: Generator) -> Source:
        if self._sampler:
            count = min(PILOT, max(4, _BITS_IN_A_PILOT // self.space.size))
            first = await self.sample(count, rng)
            if (await repeated_cells(first, lambda: self.sample(count, rng))).any():
                raise repetition_error("bits")
        return self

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
