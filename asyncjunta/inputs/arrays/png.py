"""Writing PNG files, so that a report on arrays can be shown and verified without Pillow."""

import struct
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}
"""By the number of channels: grey, grey with alpha, RGB and RGBA."""
_FILTER_SUB = 1


def fits_png(shape: tuple[int, ...], dtype: np.dtype[Any]) -> bool:
    """Whether a PNG file can hold exactly these values, if the channels come last."""
    channels_fit = len(shape) == 2 or (len(shape) == 3 and shape[2] in _COLOUR_TYPES)
    return channels_fit and dtype.kind == "u" and dtype.itemsize <= 2


def as_png(pixels: NDArray[Any]) -> bytes:
    height, width, channels = np.atleast_3d(pixels).shape
    big_endian = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder(">"))
    rows = big_endian.reshape(height, -1).view(np.uint8)
    pixel = channels * pixels.itemsize
    lines = np.insert(rows, 0, _FILTER_SUB, axis=1)
    lines[:, 1 + pixel :] -= rows[:, :-pixel]
    depth = 8 * pixels.itemsize
    header = struct.pack(">IIBB3x", width, height, depth, _COLOUR_TYPES[channels])
    chunks = [b"IHDR" + header, b"IDAT" + zlib.compress(lines.tobytes(), 3), b"IEND"]
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )
