"""Numbers as their own codes: a number's bit pattern stands for it, so no list of them is kept."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

ROW_TYPES = {"b": "boolean", "i": "integer", "u": "integer", "f": "float"}
"""What `Space.row_types` calls each kind of NumPy number."""


def has_pattern(dtype: object) -> bool:
    """Whether this is a NumPy type of booleans or numbers whose bits fit a code."""
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf" and dtype.itemsize <= 8


def to_patterns(numbers: NDArray[Any]) -> NDArray[Any]:
    """Integers of the same width, equal exactly when the numbers are. All NaNs are alike, and
    -0.0 is not 0.0."""
    if numbers.dtype.kind == "f" and (missing := np.isnan(numbers)).any():
        numbers = numbers.copy()
        numbers[missing] = np.nan
    return numbers.view(f"i{numbers.dtype.itemsize}")


def from_patterns(codes: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """The inverse of `to_patterns`, as a new array. The codes may have been widened."""
    return codes.astype(f"i{dtype.itemsize}").view(dtype)


def as_objects(numbers: NDArray[Any]) -> NDArray[Any]:
    """Python's own numbers, with None for NaN."""
    objects = numbers.astype(object)
    if numbers.dtype.kind == "f":
        objects[np.isnan(numbers)] = None
    return objects
