"""What replaces the patches of a single sample, which has no other to borrow them from."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.spelling import OPTION
from asyncjunta.errors import UsageError
from asyncjunta.inputs.arrays.options import Fill
from asyncjunta.inputs.arrays.patches import Patches

_BRIGHTNESS = {"black": "#000000", "grey": "#808080", "white": "#ffffff"}
_BLURS_ACROSS = 16
"""A blur reaches at least this fraction of the longest side, since a smaller one hides nothing."""


def filled(sample: NDArray[Any], fill: Fill, patches: Patches) -> tuple[NDArray[Any], str]:
    """An array like `sample`, and words for it that can follow 'taking the rest from'."""
    spatial = tuple(axis for axis in range(sample.ndim) if axis != patches.channels)
    if fill == "blur":
        from scipy.ndimage import uniform_filter

        longest = max((sample.shape[axis] for axis in spatial), default=1)
        patch = min((patches.sizes[axis] for axis in spatial), default=1)
        width = 2 * max(patch, longest // _BLURS_ACROSS) + 1
        values = _finite(sample)
        for _ in range(2):
            values = uniform_filter(values, width, axes=spatial)
        words = f"a blur of the sample (two passes of a moving average {width} wide)"
    elif fill == "mean":
        values = _finite(sample).mean(axis=spatial, keepdims=True)
        words = "a flat fill with the sample's mean"
    elif isinstance(fill, str):
        values, words = _colour(sample, fill, patches.channels), f"a flat {fill} picture"
    else:
        values, words = _number(sample.dtype, fill), f"a flat fill with the value {fill:g}"
    if sample.dtype.kind != "f":
        values = np.rint(values)
    return np.broadcast_to(values, sample.shape).astype(sample.dtype), words


def _finite(sample: NDArray[Any]) -> NDArray[np.float64]:
    """The sample with its gaps closed, so that one NaN does not spread over all of it."""
    known = np.isfinite(sample)
    values = sample.astype(np.float64)
    values[~known] = values[known].mean() if known.any() else 0
    return values


def _colour(sample: NDArray[Any], name: str, channels: int | None) -> NDArray[np.float64]:
    if sample.dtype.kind in "ub" and sample.dtype.itemsize <= 2:
        white = 1 if sample.dtype.kind == "b" else np.iinfo(sample.dtype).max
    elif sample.dtype.kind == "f" and sample.min() >= 0 and sample.max() <= 1:
        white = 1
    else:
        raise UsageError(
            f"{OPTION.fill} cannot tell what {name} is among these {sample.dtype.name} values. "
            "Give a number."
        )
    red_green_blue = list(bytes.fromhex(_BRIGHTNESS.get(name, name)[1:]))
    if channels is not None and sample.ndim > 2 and sample.shape[channels] in (3, 4):
        opaque = np.array([*red_green_blue, 255][: sample.shape[channels]]) / 255 * white
        return opaque.reshape([-1 if axis == channels else 1 for axis in range(sample.ndim)])
    if len(set(red_green_blue)) > 1:
        raise UsageError(f"{OPTION.fill} {name} is a colour, but the sample has no RGB channels.")
    return np.array(red_green_blue[0] / 255 * white)


def _number(dtype: np.dtype[Any], number: float) -> NDArray[np.float64]:
    if dtype.kind == "f":
        fits = abs(number) <= float(np.finfo(dtype).max)
    elif dtype.kind == "b":
        fits = number in (0, 1)
    else:
        fits = number.is_integer() and np.iinfo(dtype).min <= number <= np.iinfo(dtype).max
    if not fits:
        raise UsageError(f"{OPTION.fill} {number:g} does not fit the type {dtype.name}.")
    return np.array(number)
