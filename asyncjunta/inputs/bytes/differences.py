"""Storing files that are much alike as their differences."""

from collections.abc import Sequence
from typing import Any

import numpy as np

_MOST_RUNS = 32
_ALWAYS_NEAR = 256
"""So many changed bytes never make a file far from its base."""


def of_all(sample: bytes, files: Sequence[bytes]) -> tuple[list[bytes], list[dict[str, Any]]]:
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


def applied(bases: Sequence[bytes], stored: dict[str, Any], longest: int) -> bytes:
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
