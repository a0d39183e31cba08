"""Reading samples of one shape into one array: pictures, or a .npy file. Nothing is unpickled."""

import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError
from typing import Any, BinaryIO, Literal, TypeAlias

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from asyncjunta.core.extras import extra
from asyncjunta.core.progress import Progress
from asyncjunta.core.text import count, listing, shorten
from asyncjunta.core.types import Signs
from asyncjunta.errors import UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta.readers.user_file import GIB, MIB, UserFile, file_names, in_units, visible_files

MAX_PIXELS = 2**22
MAX_TOTAL = 2 * GIB
MAX_FILES = 200_000
_MAX_FILE = 256 * MIB
_FORMATS = {"AVIF", "BMP", "GIF", "JPEG", "PNG", "PPM", "TIFF", "WEBP"}
"""Pillow knows more, but reads some of those by starting other programs."""
ORIENTATION = 0x0112
_TURNS = {
    2: "FLIP_LEFT_RIGHT",
    3: "ROTATE_180",
    4: "FLIP_TOP_BOTTOM",
    5: "TRANSPOSE",
    6: "ROTATE_270",
    7: "TRANSVERSE",
    8: "ROTATE_90",
}
"""What makes a picture upright, by its EXIF orientation."""
_ON_ITS_SIDE = 5
_GREY_16 = "I;16"
_CHANNELS = {"L": (), _GREY_16: (), "RGB": (3,), "RGBA": (4,)}


SEVERAL_ARRAYS = (
    "For a model with several input arrays, flatten each and join them side by side into one "
    "array with a row for each sample. Test that as a table, with a group of columns for each part "
    "to name, through a function that splits the rows again."
)
_OTHER_FORMATS = {
    ("DICOM scans", "pydicom"): (".dcm", ".dicom", ".ima"),
    ("recordings", "soundfile"): (".wav", ".flac", ".ogg", ".mp3"),
    ("NIfTI volumes", "nibabel"): (".nii", ".nii.gz"),
}

Size: TypeAlias = tuple[int, int]
"""A height and a width."""


@dataclass(frozen=True)
class _Header:
    source: UserFile
    size: Size
    mode: str
    """The one of `_CHANNELS` that loses nothing of the picture."""
    orientation: int
    """Its EXIF tag. 1 is upright, and from 5 on the picture lies on its side."""
    animated: bool
    turned_by_pillow: bool


@dataclass(frozen=True)
class PictureFiles:
    pixels: NDArray[Any]
    notes: list[str]
    """What was left out, turned or converted."""
    signs: Signs
    orientation: int
    """The EXIF tag that all the pictures have, and that was not applied to `pixels`."""


def read_pictures(
    path: str, resize: Size | None = None, progress: Callable[[Progress], None] | None = None
) -> PictureFiles:
    """One picture, or those in a folder and below it in the order of their names. The limits are
    checked before any is decoded, and only one is ever held at its full size."""
    pillow = extra("PIL.Image", "images", "Reading pictures")
    files = [Path(path)]
    notes: list[str] = []
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir can itself raise)
        endings = {end for end, form in pillow.registered_extensions().items() if form in _FORMATS}
        files, notes = _picture_files(Path(path), endings)
    headers = [_header(pillow, UserFile.at(file, _MAX_FILE), resize) for file in files]
    mode = _common_mode(headers)
    if resize and mode == "RGBA":
        mode = "RGB"
    pixels = _room_for(path, len(headers), resize or _common_size(headers), mode)
    turn = bool(resize) or _must_be_turned(headers)
    for at, header in enumerate(headers):
        if progress:
            stage = f"reading picture {at + 1:,} of {len(headers):,}"
            progress(Progress(stage, 0, 0, at, len(headers), 0))
        with _opened(pillow, header.source) as picture:
            pixels[at] = _decoded(picture, header.orientation if turn else 1, mode, resize)

    def names(concerned: Iterable[_Header]) -> str:
        return file_names([each.source.path for each in concerned])

    tagged = [each for each in headers if each.orientation > 1]
    converted = f"Converted to {mode}" + ("" if resize else ", like the other pictures")
    remarks = {
        converted: names(each for each in headers if each.mode != mode),
        "Turned as their EXIF tag asks": names(
            each for each in headers if each.turned_by_pillow or (turn and each.orientation > 1)
        ),
        "Only the first frame was read of": names(each for each in headers if each.animated),
    }
    notes += [f"{remark}: {listed}." for remark, listed in remarks.items() if listed]
    if resize:
        notes.append("Each picture was scaled, uncropped, to {} high and {} wide.".format(*resize))
    if turn or not tagged:
        return PictureFiles(pixels, notes, {}, 1)
    if len({each.orientation for each in headers}) > 1:
        return PictureFiles(pixels, notes, {"exif_lost": {"files": names(tagged)}}, 1)
    signs = {"exif_kept": {"files": names(tagged)}}
    return PictureFiles(pixels, notes, signs, tagged[0].orientation)


def _must_be_turned(headers: Sequence[_Header]) -> bool:
    """An input can carry only a tag that all the pictures share. Otherwise they are turned, if that
    keeps their size."""
    height, width = headers[0].size
    orientations = {each.orientation for each in headers}
    return len(orientations) > 1 and (height == width or max(orientations) < _ON_ITS_SIDE)


def _room_for(path: str, pictures: int, size: Size, mode: str) -> NDArray[Any]:
    if math.prod(size) > MAX_PIXELS:
        raise UsageError(f"{OPTION.resize} may give a picture at most {MAX_PIXELS:,} pixels.")
    shape = (pictures, *size, *_CHANNELS[mode])
    dtype = np.dtype(np.uint16 if mode == _GREY_16 else np.uint8)
    if (total := math.prod(shape) * dtype.itemsize) > MAX_TOTAL:
        raise UsageError(
            f"The {pictures:,} pictures in {path!r} would take {total / GIB:.1f} GiB of "
            f"memory, and the limit is {in_units(MAX_TOTAL)}. A few hundred are usually enough, "
            f"and {OPTION.resize} makes them smaller."
        )
    return np.empty(shape, dtype)


def _decoded(picture: Any, orientation: int, mode: str, resize: Size | None) -> NDArray[Any]:
    from PIL import Image

    if resize:  # A JPEG file can be decoded at a fraction of its size, which is far quicker.
        picture.draft(None, (2 * max(resize),) * 2)
    if mode == _GREY_16:
        picture = Image.fromarray(np.asarray(picture).astype(np.float32))
    else:
        picture = picture.convert(mode)
    if orientation > 1:
        picture = picture.transpose(Image.Transpose[_TURNS[orientation]])
    if resize:
        picture = picture.resize(resize[::-1], Image.Resampling.BILINEAR)
    return np.rint(picture) if mode == _GREY_16 else np.asarray(picture)


def _how_to_convert(files: Sequence[Path]) -> str:
    """A sentence, after a space, if some of these files are in a format that we do not read."""
    for (what, package), endings in _OTHER_FORMATS.items():
        if any(file.name.lower().endswith(endings) for file in files):
            return (
                f" To test {what}, load them as the model gets them, for instance with {package}. "
                "Save them with numpy.save as one .npy array with the samples first, and give "
                f"that as {OPTION.arrays}."
            )
    return ""


def _picture_files(root: Path, endings: set[str]) -> tuple[list[Path], list[str]]:
    files, notes = visible_files(root, MAX_FILES)
    pictures = [file for file in files if file.suffix.lower() in endings]
    others = [file for file in files if file.suffix.lower() not in endings]
    if not pictures:
        raise UsageError(
            f"The folder {str(root)!r} has no PNG, JPEG or like pictures. It has "
            f"{file_names(others)}.{_how_to_convert(others)}"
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
            formats, advice = listing(sorted(_FORMATS)), _how_to_convert([source.path])
            raise source.error(
                f"is not a picture. The formats read are {formats}.{advice}"
            ) from None
        except Exception as error:  # The decoders raise many kinds for a damaged file.
            raise source.error(f"is damaged: {shorten(str(error)).rstrip('.')}.") from None


def _header(pillow: Any, source: UserFile, resize: Size | None) -> _Header:
    with _opened(pillow, source) as picture:
        if picture.width * picture.height > MAX_PIXELS and not resize:
            raise source.error(
                f"is {picture.width:,} pixels wide and {picture.height:,} high, and the limit is "
                f"{MAX_PIXELS:,} in all. Give {OPTION.resize} the size that the model takes."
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
        is_tiff = picture.format == "TIFF"
        tag = picture.getexif().get(ORIENTATION) if is_tiff or "exif" in picture.info else None
        orientation = int(tag) if tag in _TURNS else 1
        return _Header(
            source,
            (picture.height, picture.width),
            mode,
            1 if is_tiff else orientation,
            getattr(picture, "is_animated", False),
            turned_by_pillow=is_tiff and orientation > 1,
        )


def _common_size(headers: Sequence[_Header]) -> Size:
    first = headers[0]
    for header in headers:
        if header.size != first.size:
            raise header.source.error(
                "is {} pixels wide and {} high, but {!r} is {} by {}. All pictures must have one "
                "size, so that a patch of one fits another. Give {} the size that the model "
                "takes.".format(
                    *header.size[::-1], str(first.source.path), *first.size[::-1], OPTION.resize
                )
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
    if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir can itself raise)
        advice = _how_to_convert(visible_files(Path(path), MAX_FILES)[0]) or (
            f" Save the samples as one array with numpy.save, or give pictures as {OPTION.images}."
        )
        raise UsageError(f"{path!r} is a folder, not a .npy file.{advice}")
    on_disk = os.path.isfile(path)  # noqa: PTH113 (Path.is_file can itself raise)
    source = UserFile.at(path, _MOST_MAPPED if on_disk else _MOST_FROM_A_PIPE)
    if source.read(2) == b"PK":
        raise source.error(
            f"is an archive, such as .npz. Save the one array with numpy.save. {SEVERAL_ARRAYS}"
        )
    if source.read(len(npy.MAGIC_PREFIX)) != npy.MAGIC_PREFIX:
        raise source.error(
            f"is not a .npy file, as numpy.save writes them.{_how_to_convert([source.path])}"
        )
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
