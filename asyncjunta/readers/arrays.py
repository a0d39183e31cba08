"""Reading samples of one shape into one array: pictures, or a .npy file. Nothing is unpickled."""

import math
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError
from typing import Any, BinaryIO, Literal

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from asyncjunta.core.extras import extra
from asyncjunta.core.text import count, listing, shorten
from asyncjunta.errors import UsageError
from asyncjunta.readers.user_file import GIB, MIB, UserFile, file_names, in_units, visible_files

MAX_PIXELS = 2**22
MAX_TOTAL = 2 * GIB
MAX_FILES = 200_000
_MAX_FILE = 256 * MIB
_FORMATS = {"AVIF", "BMP", "GIF", "JPEG", "PNG", "PPM", "TIFF", "WEBP"}
"""Pillow knows more, but reads some of those by starting other programs."""
_ORIENTATION = 0x0112
_GREY_16 = "I;16"
_CHANNELS = {"L": (), _GREY_16: (), "RGB": (3,), "RGBA": (4,)}


@dataclass(frozen=True)
class _Header:
    source: UserFile
    size: tuple[int, int]
    mode: str
    """The one of `_CHANNELS` that loses nothing of the picture."""
    turned: bool
    animated: bool


def read_pictures(path: str) -> tuple[NDArray[Any], list[str]]:
    """One picture, or those in a folder and below it in the order of their names, and notes on
    anything that was left out or converted. The limits are checked before any is decoded."""
    pillow = extra("PIL.Image", "images", "Reading pictures")
    files = [Path(path)]
    notes: list[str] = []
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir can itself raise)
        endings = {end for end, form in pillow.registered_extensions().items() if form in _FORMATS}
        files, notes = _picture_files(Path(path), endings)
    headers = [_header(pillow, UserFile.at(file, _MAX_FILE)) for file in files]
    mode = _common_mode(headers)
    width, height = _common_size(headers)
    shape = (len(headers), height, width, *_CHANNELS[mode])
    dtype = np.dtype(np.uint16 if mode == _GREY_16 else np.uint8)
    if (total := int(np.prod(shape)) * dtype.itemsize) > MAX_TOTAL:
        raise UsageError(
            f"The {len(headers):,} pictures in {path!r} would take {total / GIB:.1f} GiB of "
            f"memory, and the limit is {in_units(MAX_TOTAL)}. A few hundred are usually enough."
        )
    pixels = np.empty(shape, dtype)
    for at, header in enumerate(headers):
        with _opened(pillow, header.source) as picture:
            pixels[at] = np.asarray(picture if mode == _GREY_16 else picture.convert(mode))
    remarks = {
        f"Converted to {mode}, like the other pictures": [h for h in headers if h.mode != mode],
        "Read as stored, and not turned as their EXIF tag asks": [h for h in headers if h.turned],
        "Only the first frame was read of": [h for h in headers if h.animated],
    }
    for remark, concerned in remarks.items():
        if concerned:
            notes.append(f"{remark}: {file_names([each.source.path for each in concerned])}.")
    return pixels, notes


def _picture_files(root: Path, endings: set[str]) -> tuple[list[Path], list[str]]:
    files, notes = visible_files(root, MAX_FILES)
    pictures = [file for file in files if file.suffix.lower() in endings]
    others = [file for file in files if file.suffix.lower() not in endings]
    if not pictures:
        raise UsageError(
            f"The folder {str(root)!r} has no PNG, JPEG or like pictures. It has "
            f"{file_names(others)}."
        )
    if others:
        left_out = f"{count(len(others), 'file')} ({file_names(others)})"
        notes.append(f"Left out, as not pictures: {left_out}.")
    return pictures, notes


@contextmanager
def _opened(pillow: Any, source: UserFile) -> Iterator[Any]:
    """The picture. Whatever goes wrong while it is read becomes an error about its file."""
    pillow.init()
    # Pillow warns of odd metadata, and of sizes that are far past our own limit.
    with source.open() as stream, warnings.catch_warnings(action="ignore"):
        try:
            yield pillow.open(stream, formats=sorted(_FORMATS & pillow.OPEN.keys()))
        except UsageError:
            raise
        except pillow.DecompressionBombError:
            raise source.error(f"has far more than the limit of {MAX_PIXELS:,} pixels.") from None
        except pillow.UnidentifiedImageError:
            formats = listing(sorted(_FORMATS))
            raise source.error(f"is not a picture. The formats read are {formats}.") from None
        except Exception as error:  # The decoders raise many kinds for a damaged file.
            raise source.error(f"is damaged: {shorten(str(error)).rstrip('.')}.") from None


def _header(pillow: Any, source: UserFile) -> _Header:
    with _opened(pillow, source) as picture:
        if picture.width * picture.height > MAX_PIXELS:
            raise source.error(
                f"is {picture.width:,} pixels wide and {picture.height:,} high, and the limit is "
                f"{MAX_PIXELS:,} in all. Scale it down to the size that the model takes."
            )
        if picture.mode.startswith(_GREY_16) or (picture.mode, picture.format) == ("I", "PPM"):
            mode = _GREY_16
        elif picture.mode in ("I", "F"):
            raise source.error("has 32-bit pixels. Save the pictures as one array in a .npy file.")
        elif picture.has_transparency_data:
            mode = "RGBA"
        else:
            mode = "L" if picture.mode in ("1", "L") else "RGB"
        # Asking a PNG file for a tag that its header lacks would decode all of it.
        turned = "exif" in picture.info and picture.getexif().get(_ORIENTATION, 1) > 1
        return _Header(source, picture.size, mode, turned, getattr(picture, "is_animated", False))


def _common_size(headers: Sequence[_Header]) -> tuple[int, int]:
    first = headers[0]
    for header in headers:
        if header.size != first.size:
            raise header.source.error(
                "is {} pixels wide and {} high, but {!r} is {} by {}. All pictures must have one "
                "size, so that a patch of one fits another. Scale them to the size that the "
                "model takes.".format(*header.size, str(first.source.path), *first.size)
            )
    return first.size


def _common_mode(headers: Sequence[_Header]) -> str:
    examples = {header.mode: header for header in headers}
    if _GREY_16 in examples and len(examples) > 1:
        raise examples[_GREY_16].source.error("has 16 bits for a pixel, but other pictures have 8.")
    return max(examples, key=list(_CHANNELS).index)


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
            shape, by_column, dtype = _npy_header(stream)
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


def _npy_header(stream: BinaryIO) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    first = npy.read_magic(stream) == (1, 0)
    with warnings.catch_warnings(action="ignore"):  # NumPy remarks on files from Python 2.
        return (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(stream)
