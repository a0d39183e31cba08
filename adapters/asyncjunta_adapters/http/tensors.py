"""Fitting values to the shape and the type of a V2 tensor, without changing any of them."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from asyncjunta.core.spelling import OPTION
from asyncjunta.core.text import shorten
from asyncjunta.core.values import show
from asyncjunta.errors import BatchTooLargeError, BoxError

_EXACT_IN_FLOAT = 2**53
_INTEGERS = {
    f"{sign}INT{bits}": np.iinfo(f"{sign.lower()}int{bits}")
    for sign in ("", "U")
    for bits in (8, 16, 32, 64)
}
_FLOATS = ("FP16", "BF16", "FP32", "FP64")


@dataclass
class Tensor:
    """An input or output as the model's metadata declares it. -1 in a shape stands for any size."""

    name: str
    datatype: str
    shape: list[int]
    optional: bool = False


def datatype_of(dtype: np.dtype[Any]) -> str:
    return "BOOL" if dtype.kind == "b" else dtype.name.upper().replace("FLOAT", "FP")


def shape_for(tensor: Tensor, rows: int, sample: tuple[int, ...]) -> list[int]:
    """The declared shape, filled in for this many inputs of the shape `sample`. The rank is kept.

    A first size of -1 is the batch, unless one input needs every dimension, as it does for Triton
    with max_batch_size 0 and dims [-1].
    """
    declared, cells = tensor.shape, math.prod(sample)
    batched = declared[:1] == [-1] and (len(declared) > 1 or cells == 1)
    if len(declared) == len(sample) and math.prod(sample[1:]) == math.prod(declared[1:]) < cells:
        batched = False
    if not batched and rows > 1:
        raise BatchTooLargeError("The model takes one row at a time.", limit=1, sent=False)
    inner = declared[1:] if batched else declared
    if len(inner) == len(sample) and inner.count(-1) > 1:
        inner = [own if size == -1 else size for size, own in zip(inner, sample, strict=True)]
    fixed = math.prod(size for size in inner if size != -1) or 1
    inner = [cells // fixed if size == -1 else size for size in inner]
    # The same cells in another order of axes, as channels first for last, would be another input.
    ours, theirs = ([size for size in each if size > 1] for each in (sample, inner))
    if math.prod(inner) != cells or (len(ours) > 1 and len(theirs) > 1 and ours != theirs):
        what = f"inputs of the shape {list(sample)}."
        if len(sample) == 1:
            what = f"the {cells} columns of the data. Use {OPTION.drop} on those it does not take."
        raise BoxError(
            f"The model's input {tensor.name!r} has the shape {declared}, which does not fit "
            f"{what}",
            sent=False,
        )
    return [rows, *inner] if batched else inner


def cast(cells: list[Any], tensor: Tensor, missing: float | None) -> list[Any]:
    """The cells as the tensor's type takes them, with `missing` for a missing float.

    Servers silently cut 30.7 to 30, which would test another input than the witness shows. Nor is
    such a value a refusal, since the model has no say in it. So it ends the run.
    """
    convert = _converter(tensor.datatype, missing)
    converted = []
    for cell in cells:
        try:
            converted.append(convert(None if cell != cell else cell))
        except (ValueError, TypeError, OverflowError):
            raise BoxError(
                f"The model's {tensor.datatype} input {tensor.name!r} cannot hold "
                f"{shorten(show(cell))}. Change such values, or leave those rows out.",
                sent=False,
            ) from None
    return converted


def _converter(datatype: str, missing: float | None) -> Callable[[Any], Any]:
    if datatype in _INTEGERS:
        low, high = _INTEGERS[datatype].min, _INTEGERS[datatype].max
        return lambda cell: _whole(cell, low, high)
    if datatype in _FLOATS:
        return lambda cell: missing if cell is None else _float(cell)
    if datatype == "BOOL":
        return lambda cell: None if cell is None else bool(_whole(cell, 0, 1))
    return lambda cell: json.dumps(cell) if isinstance(cell, int | float) else cell


def _whole(cell: Any, low: int, high: int) -> int:
    if int(cell) != cell or not low <= cell <= high:
        raise ValueError
    return int(cell)


def _float(cell: Any) -> float:
    if isinstance(cell, int) and abs(cell) > _EXACT_IN_FLOAT:
        raise ValueError
    return float(cell)
