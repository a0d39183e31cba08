"""From columns of text to numbers, exactly."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from asyncjunta.readers.arrays import EXACT_IN_FLOAT, Cells, Column, from_cells, from_values
from asyncjunta.readers.shapes import MINUS, SPACERS, bytes_of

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
