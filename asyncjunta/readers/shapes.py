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

from asyncjunta.readers.reading import EXACT_IN_FLOAT, Cells, Column, from_cells, from_values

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


_MINUS, _POINT, _ZERO, _NINE, _EXPONENT = b"-.09e"


def plain_numbers(cells: Cells, *, points: bool) -> Column | None:
    """A short cut for numbers as programs write them, or None if there is any room for doubt.

    `points` says whether a point is known to be the decimal mark.
    """
    fractions = False
    for chunk in cells.chunks:
        text, offsets = bytes_of(chunk.drop_null())  # A null may still have bytes.
        unusual = text[(text < _MINUS) | (text > _NINE)]
        starts = offsets[:-1][np.diff(offsets) > 1]
        after_zero = text.take(starts[text.take(starts) == _ZERO] + 1)
        if (unusual != _EXPONENT).any() or (after_zero != _POINT).any():
            return None
        fractions = fractions or len(unusual) > 0 or bool((text == _POINT).any())
    if cells.null_count == len(cells) or (fractions and not points):
        return None
    try:
        numbers = from_cells(cells.cast(pa.float64() if fractions else pa.int64()))
    except pa.ArrowInvalid:
        return None
    return None if fractions and (np.abs(numbers) >= EXACT_IN_FLOAT).any() else numbers


def grouping_marks(shapes: list[str], decimal: str) -> list[str]:
    """The marks that stand between thousands in these shapes."""
    return sorted(set("".join(shapes)) & {*SPACERS, ".", ","} - {decimal})


def to_numbers(cells: Cells, shapes: list[str], decimal: str) -> Column:
    """The numbers in cells of these shapes, all of which are valid with this decimal mark."""
    grouping = grouping_marks(shapes, decimal)
    rewrites = {**dict.fromkeys(grouping, ""), decimal: ".", MINUS: "-", "+": ""}
    for old, new in rewrites.items():
        if old != new and any(old in shape for shape in shapes):
            cells = pc.replace_substring(cells, old, new)
    whole = [shape for shape in shapes if set(shape) <= {*"09+-", MINUS, *grouping}]
    fractions = len(whole) < len(shapes)
    digits = max((shape.count("9") for shape in whole), default=0)
    if digits > (15 if fractions else 18):
        return from_values([text and _exact(text) for text in cells.to_pylist()])
    return from_cells(cells.cast(pa.float64() if fractions else pa.int64()))


def _exact(text: str) -> int | float:
    return int(text) if text.lstrip("-").isdigit() else float(text)
