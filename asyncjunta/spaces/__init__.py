"""Feature spaces: the names of the features, and the real values behind the testers' codes."""

from typing import Any

from asyncjunta.spaces.base import Features, Input, Inputs, Space
from asyncjunta.spaces.bits import BitSpace
from asyncjunta.spaces.bytes import ByteSpace

__all__ = ["BitSpace", "ByteSpace", "Features", "Input", "Inputs", "Space", "load_space"]


def load_space(stored: dict[str, Any]) -> Space:
    """Rebuild a space from what its `describe` returned."""
    if stored["kind"] == BitSpace.kind:
        return BitSpace(stored["size"])
    if stored["kind"] == ByteSpace.kind:
        return ByteSpace(stored["length"], stored["chunk"], stored["ragged"])

    # Only rows need pandas, which is slow to import.
    from asyncjunta.spaces.columns import Column
    from asyncjunta.spaces.rows import RowSpace

    return RowSpace(
        [Column.load(column) for column in stored["columns"]],
        kind=stored["kind"],
        groups=stored["groups"],
        held=stored["held"],
        array=stored["array"],
    )
