"""Reading NumPy's .npy files, without ever unpickling."""

import math
import os
import warnings
from tokenize import TokenError
from typing import Any, BinaryIO, Literal

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from asyncjunta.readers.user_file import GIB, UserFile

_MOST_MAPPED = 1024 * GIB
_MOST_FROM_A_PIPE = 2 * GIB


def read_npy(path: str) -> NDArray[Any]:
    """The array, read-only, and mapped into memory unless it comes from a pipe."""
    on_disk = os.path.isfile(path)  # noqa: PTH113 (Path.is_file can itself raise)
    source = UserFile.at(path, _MOST_MAPPED if on_disk else _MOST_FROM_A_PIPE)
    if source.read(2) == b"PK":
        raise source.error("is an archive, such as .npz. Save the one array with numpy.save.")
    if source.read(len(npy.MAGIC_PREFIX)) != npy.MAGIC_PREFIX:
        raise source.error("is not a .npy file, as numpy.save writes them.")
    with source.open() as stream:
        try:
            shape, by_column, dtype = _header(stream)
        except (ValueError, SyntaxError, TypeError, TokenError):
            raise source.error("has a damaged header.") from None
        start = stream.tell()
    if dtype.hasobject:
        raise source.error(
            "holds pickled Python objects, which are not loaded since that could run code. Save "
            "numbers of one shape, as numpy.save(path, numpy.stack(samples)) does."
        )
    size = math.prod(shape) * dtype.itemsize
    if size <= 0 or min(shape, default=1) < 0:
        raise source.error(f"holds no values: its shape is {shape}.")
    if source.size < start + size:
        raise source.error(f"is cut off: an array of the shape {shape} needs {size:,} bytes.")
    order: Literal["C", "F"] = "F" if by_column else "C"
    if source.content is not None:
        return np.ndarray(shape, dtype, source.content, start, order=order)
    try:
        return np.memmap(source.path, dtype, "r", start, shape, order)
    except OSError as error:
        raise source.error(f"cannot be read: {error.strerror}.") from None


def _header(stream: BinaryIO) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    first = npy.read_magic(stream) == (1, 0)
    with warnings.catch_warnings(action="ignore"):  # NumPy remarks on files from Python 2.
        return (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(stream)
