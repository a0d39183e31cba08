"""What a cell of text could be, judged by its shape.

A cell's shape is its text with every digit written as 9, except a zero at the very start. A million
numbers have only a few shapes, so every cell can be judged for the price of judging a few.
"""

import enum
import functools
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from asyncjunta.readers.arrays import Cells

MINUS = "\u2212"
SPACERS = " \xa0\u2009\u202f'’"
"""Marks that can only stand between groups of digits, unlike the point and the comma."""

_NINES = str.maketrans("012345678", "999999999")
_MISSING = re.compile(r"(?i:na|n/a|n\.a\.|-?nan|null|#n/a|<na>)|None|NaT|\\N|\?")
_CODE = re.compile(r"09+(\.9+)?|\+9{8,}|9{100,}")
_CURRENCY = r"[$€£¥₹%]|[A-Z]{3}"
_AMOUNT = re.compile(rf"[-(]?(({_CURRENCY})\s?)?-?[09][9.,\s]*({_CURRENCY})?[-)]?")


class Kind(enum.Enum):
    NUMBER = enum.auto()
    CODE = enum.auto()
    """Digits that a number would not keep: 02134, +4930123456."""
    BOOLEAN = enum.auto()
    MISSING = enum.auto()
    """NA and the like, which mean missing only among numbers, codes or booleans."""
    WORD = enum.auto()


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"9{{1,3}}(?P<mark>[{thousands}{SPACERS}])999((?P=mark)999)*"
    lakhs = rf"9{{1,2}}([{thousands}]99)+[{thousands}]999"
    digits = rf"(0|9+|{grouped}|{lakhs})([{decimal}]9*)?|[{decimal}]9+"
    return re.compile(rf"[-+{MINUS}]?(({digits})([eE][-+]?9{{1,3}})?|[Ii]nf|[Ii]nfinity)")


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


@functools.lru_cache(4096)
def decimal_marks(shape: str) -> frozenset[str]:
    """The decimal marks under which this is a number: both for 999 and 9.999, none for a word."""
    return frozenset(mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(shape))


@functools.lru_cache(4096)
def kind_of(shape: str) -> Kind:
    if _CODE.fullmatch(shape):
        return Kind.CODE
    if decimal_marks(shape):
        return Kind.NUMBER
    if shape.lower() in ("true", "false"):
        return Kind.BOOLEAN
    return Kind.MISSING if _MISSING.fullmatch(shape) else Kind.WORD


def is_amount(shape: str) -> bool:
    """Whether this is a number dressed for people to read: $9.99, 99%, (999)."""
    return bool(_AMOUNT.fullmatch(shape) and re.search(r"[$€£¥₹%)]|\s[A-Z]|[A-Z]\s|-$", shape))


def shape_of(cell: str) -> str:
    shape = cell.translate(_NINES)
    return "0" + shape[1:] if cell.startswith("0") else shape


def shapes_of(cells: Cells) -> Cells:
    """`shape_of` every cell of a column of strings."""
    return pa.chunked_array(map(_shapes_of_chunk, cells.chunks), pa.string())


def bytes_of(chunk: Cells) -> tuple[NDArray[np.uint8], NDArray[np.int32]]:
    """An Arrow array's strings end to end, and the offsets at which they start and end."""
    _, offsets, content = chunk.buffers()
    bounds = np.frombuffer(offsets, np.int32, len(chunk) + 1, 4 * chunk.offset)
    return np.frombuffer(content or b"", np.uint8, bounds[-1]), bounds


def _shapes_of_chunk(chunk: Cells) -> Cells:
    text, offsets = bytes_of(chunk)
    is_digit = text - np.uint8(ord("0")) < 10  # Smaller bytes wrap around.
    shaped = np.maximum(text, is_digit * np.uint8(ord("9")))
    starts = offsets[offsets < len(text)]
    shaped[starts[text.take(starts) == ord("0")]] = ord("0")
    buffers = [*chunk.buffers()[:2], pa.py_buffer(shaped)]
    return pa.Array.from_buffers(chunk.type, len(chunk), buffers, offset=chunk.offset)


def count_shapes(cells: Cells) -> dict[str, int]:
    """How many cells have each shape, in order of first appearance, leaving out empty ones."""
    shapes, counts = pc.value_counts(shapes_of(cells)).flatten()
    found = dict(zip(shapes.to_pylist(), counts.to_pylist(), strict=True))
    found.pop(None, None)
    found.pop("", None)
    return found
