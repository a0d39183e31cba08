"""Distributions over strings of bits."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from asyncjunta.errors import UsageError
from asyncjunta.inputs.base import Distribution, Source, TwoValued
from asyncjunta.inputs.drawing import draw
from asyncjunta.settings import whole
from asyncjunta.spaces import BitSpace, Inputs

MAX_BITS = 2**24


class Bits(Distribution, Source):
    """Strings of `n` bits, named "0" to "n-1". Donors are uniform.

    Each bit is 1 with probability `bias`, one number or one per bit. For any other distribution
    pass `sampler(count, rng)`, sync or async, returning a `count` by `n` array of 0 and 1.
    """

    donor = "uniformly random bits"

    def __init__(
        self,
        n: int,
        *,
        bias: ArrayLike = 0.5,
        sampler: Callable[[int, Generator], Any] | None = None,
    ) -> None:
        self.space = BitSpace(whole("bits", n, 1, MAX_BITS))
        self._sampler = sampler
        try:
            self._p = np.broadcast_to(np.asarray(bias, np.float64), n)
        except (TypeError, ValueError):
            raise UsageError(f"`bias` must be one number, or one for each of {n} bits.") from None
        if not ((self._p >= 0) & (self._p <= 1)).all():
            raise UsageError("`bias` must be between 0 and 1.")
        self._uniform = bool((self._p == 0.5).all())
        if sampler and not self._uniform:
            raise UsageError("Give `bias` or `sampler`, not both.")

    async def open(self, rng: Generator) -> Source:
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
