"""A report's inputs, stored so that a patch which several of them share is there only once."""

import base64
import zlib
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.types import Input

MAX_BYTES = 2**31
_NUMBER = np.dtype("<u4")


def pooled(
    inputs: Sequence[Input], owner: NDArray[np.int32], stride: int
) -> tuple[dict[str, Any], list[str]]:
    """The distinct values of each feature, and for each input which of them it has.

    Each byte is stored as its difference from the one `stride` bytes before it. Where that is the
    same channel of the neighbouring pixel, the differences are small and compress well.
    """
    order, lengths = np.argsort(owner, kind="stable"), np.bincount(owner)
    spans = list(pairwise([0, *(np.cumsum(lengths) * inputs[0].itemsize).tolist()]))
    seen: list[dict[bytes, int]] = [{} for _ in spans]
    choices = []
    for x in inputs:
        data = x[order].tobytes()
        numbers = [
            known.setdefault(data[start:stop], len(known))
            for known, (start, stop) in zip(seen, spans, strict=True)
        ]
        choices.append(as_text(np.array(numbers, _NUMBER)))
    values = np.frombuffer(b"".join(value for known in seen for value in known), np.uint8)
    differences = values.copy()
    differences[stride:] -= values[:-stride]
    counts = np.array([len(known) for known in seen], _NUMBER)
    return {"counts": as_text(counts), "stride": stride, "values": as_text(differences)}, choices


class Pool:
    """Reads what `pooled` wrote. Raises `ValueError` if it is damaged."""

    def __init__(
        self, stored: dict[str, Any], owner: NDArray[np.int32], dtype: np.dtype[Any]
    ) -> None:
        self._owner = owner
        self._lengths = np.bincount(owner)
        self._counts = from_text(stored["counts"], len(self._lengths), _NUMBER)
        totals = self._counts * self._lengths
        size, stride = int(totals.sum()) * dtype.itemsize, stored["stride"]
        if not 0 < stride <= size <= MAX_BYTES:
            raise ValueError("the size of its patches is out of range")
        differences = from_text(stored["values"], size, np.dtype(np.uint8))
        lanes = np.pad(differences, (0, -size % stride)).reshape(-1, stride)
        self._values = np.cumsum(lanes, axis=0, dtype=np.uint8).ravel()[:size].view(dtype)
        # Where each cell of an input lies in the pool, if its feature has its first value there.
        shifts = np.cumsum(totals - self._lengths) - (totals - self._lengths)
        self._firsts = np.argsort(np.argsort(owner, kind="stable")) + shifts[owner]

    def input(self, choices: str) -> Input:
        numbers = from_text(choices, len(self._lengths), _NUMBER)
        if (numbers >= self._counts).any():
            raise ValueError("an input has a patch that is not stored")
        x: Input = self._values[self._firsts + (numbers * self._lengths)[self._owner]]
        return x


def as_text(array: NDArray[Any]) -> str:
    return base64.b64encode(zlib.compress(array.tobytes())).decode()


def from_text(text: str, length: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """The inverse of `as_text`. It never unpacks more than the `length` values that are due."""
    size = length * dtype.itemsize
    data = zlib.decompressobj().decompress(base64.b64decode(text), size + 1)
    if len(data) != size:
        raise ValueError("its patches do not fit the shape of its inputs")
    return np.frombuffer(data, dtype)
