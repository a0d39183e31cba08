"""Samples as pictures: PNG files, a heat map of the features, and the two sides of a witness."""

import io
import struct
import zlib
from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

from asyncjunta.inputs.arrays.patches import Patches, Region
from asyncjunta.inputs.figures import Finding, HeatMap, Pictures, Spot
from asyncjunta.readers.arrays import ORIENTATION

_COLOUR_TYPES = {1: 0, 2: 4, 3: 2, 4: 6}
"""By the number of channels: grey, grey with alpha, RGB and RGBA."""
_FILTER_SUB = 1


def fits_png(shape: tuple[int, ...], dtype: np.dtype[Any]) -> bool:
    """Whether a PNG file can hold exactly these values, if the channels come last."""
    channels_fit = len(shape) == 2 or (len(shape) == 3 and shape[2] in _COLOUR_TYPES)
    return channels_fit and dtype.kind == "u" and dtype.itemsize <= 2


def as_png(pixels: NDArray[Any], orientation: int = 1) -> bytes:
    """Written by hand, so that a report on arrays can be shown and verified without Pillow."""
    height, width, channels = np.atleast_3d(pixels).shape
    big_endian = np.ascontiguousarray(pixels, pixels.dtype.newbyteorder(">"))
    rows = big_endian.reshape(height, -1).view(np.uint8)
    pixel = channels * pixels.itemsize
    lines = np.insert(rows, 0, _FILTER_SUB, axis=1)
    lines[:, 1 + pixel :] -= rows[:, :-pixel]
    depth = 8 * pixels.itemsize
    header = struct.pack(">IIBB3x", width, height, depth, _COLOUR_TYPES[channels])
    chunks = [b"IHDR" + header, b"IDAT" + zlib.compress(lines.tobytes(), 3), b"IEND"]
    if orientation > 1:  # A TIFF header, and a directory whose one entry is the EXIF tag.
        tag = struct.pack(">2sHIHHHIH2xI", b"MM", 42, 8, 1, ORIENTATION, 3, 1, orientation, 0)
        chunks.insert(1, b"eXIf" + tag)
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )


_LONGEST_SIDE = 448
_BYTES_OF_A_WITNESS = 12_000
"""For each of its pictures. A page shows up to 200 of them."""
_BYTES_OF_A_BACKGROUND = 200_000
_PLOT_WIDTH = 560
_PLOT_HEIGHT = 280
_DIM = 32
"""Bytes that all stay below this are counts or labels, and would look black as they are."""


class Showing:
    """Lays a sample out in two dimensions.

    A time series is plotted with a lane for each channel. Of a volume or a video, one slice
    through the last two axes is shown.
    """

    def __init__(self, patches: Patches) -> None:
        self._patches = patches
        shape, channels = patches.shape, patches.channels
        spatial = [axis for axis in range(len(shape)) if axis != channels] or [0]
        self._series = len(spatial) == 1
        self._across = spatial[-1]
        self._down = spatial[-2] if len(spatial) > 1 else None
        if self._series and len(shape) == 2:
            self._down = channels
        self._sliced = spatial[:-2]
        self._height = 1 if self._down is None else shape[self._down]
        self._width = shape[self._across]

    def heat_map(self, findings: Sequence[Finding], sample: NDArray[Any]) -> HeatMap:
        """The features over a sample, each as strong as its share if it has one."""
        strongest = max(finding.share or 0 for finding in findings)
        spots = []
        for finding in findings:
            label, strength = self._patches.name(finding.feature), 1.0
            if strongest and finding.share is not None:
                label, strength = f"{label} {finding.share:.0%}", finding.share / strongest
            spots.append(Spot(label, *self._place(self._patches.region(finding.feature)), strength))
        caption = f"Where the named features lie. {self._patches.summary()}"
        if self._series and self._height > 1:
            caption += " Each channel is a line of the map, with time from left to right."
        if self._sliced:
            caption += " The map looks through all slices at once."
        corner = [span.start for span in self._patches.region(findings[0].feature)]
        (background,) = self._pixels([sample], corner)
        picture = _preview(background, _BYTES_OF_A_BACKGROUND)
        aspect = background.shape[1] / background.shape[0]
        return HeatMap(caption, self._height, self._width, spots, picture, aspect=aspect)

    def witness(
        self, a: NDArray[Any], b: NDArray[Any], changed: Sequence[int], differs_at: Sequence[int]
    ) -> Pictures:
        """Both inputs with the changed features outlined, in the slice that has `differs_at`."""
        where = "".join(f", at {differs_at[axis]} on axis {axis}" for axis in self._sliced)
        pictures = [
            (f"Input {side}{where}", _preview(pixels, _BYTES_OF_A_WITNESS))
            for side, pixels in zip("AB", self._pixels([a, b], differs_at), strict=True)
        ]
        places = (self._place(self._patches.region(feature)) for feature in changed)
        height, width = self._height, self._width
        outlines = [(y / height, x / width, h / height, w / width) for y, x, h, w in places]
        return Pictures(pictures, outlines)

    def _place(self, region: Region) -> tuple[int, int, int, int]:
        down = slice(0, 1) if self._down is None else region[self._down]
        across = region[self._across]
        return down.start, across.start, down.stop - down.start, across.stop - across.start

    def _pixels(self, samples: Sequence[NDArray[Any]], at: Sequence[int]) -> list[NDArray[Any]]:
        """The samples as grey or RGB bytes, on one scale so that they can be compared."""
        stacked = np.stack(samples)
        if self._series:
            lanes = np.moveaxis(stacked, 1 + self._across, -1).reshape(
                len(samples), -1, self._width
            )
            return [_plot(each) for each in _scaled(lanes, axis=(0, 2))]
        if self._patches.channels is None:
            stacked = stacked[..., None]
        else:
            stacked = np.moveaxis(stacked, 1 + self._patches.channels, -1)
        step = -(-max(self._height, self._width) // _LONGEST_SIDE)
        for axis in self._sliced:
            stacked = stacked[:, at[axis]]
        planes = stacked[:, ::step, ::step]
        if planes.shape[-1] in (3, 4):
            planes = planes[..., :3]
        else:
            planes = planes[..., 0] if planes.shape[-1] == 1 else _scaled(planes).mean(axis=-1)
        if planes.dtype != np.uint8 or planes.max() < _DIM:
            planes = (255 * _scaled(planes)).astype(np.uint8)
        return list(planes)


def _scaled(values: NDArray[Any], axis: tuple[int, ...] | None = None) -> NDArray[np.float64]:
    """From 0 to 1. What is not a finite number becomes 0."""
    halves = np.ma.masked_invalid(values.astype(np.float64) / 2)  # A range could overflow.
    low, high = halves.min(axis, keepdims=True), halves.max(axis, keepdims=True)
    scaled: NDArray[np.float64] = np.ma.filled((halves - low) / (high - low), 0)
    return scaled


def _plot(lanes: NDArray[np.float64]) -> NDArray[np.uint8]:
    """A dark line on white for each row of values from 0 to 1."""
    height = max(_PLOT_HEIGHT // max(len(lanes), 2), 12)
    steps = lanes.shape[1]
    # Each column of pixels spans the values in it, and those on both of its edges.
    edges = np.linspace(0, steps - 1, _PLOT_WIDTH + 1)
    levels = 3 + (1 - lanes) * (height - 7)
    at_edges = np.array([np.interp(edges, np.arange(steps), lane) for lane in levels])
    spans = [at_edges[:, :-1], at_edges[:, 1:]]
    if steps > _PLOT_WIDTH:
        starts = edges[:-1].astype(np.intp)
        spans += [extreme.reduceat(levels, starts, axis=1) for extreme in (np.minimum, np.maximum)]
    tops, bottoms = np.min(spans, axis=0)[:, None], np.max(spans, axis=0)[:, None]
    y = np.arange(height)[:, None]
    drawn = (tops - 1 <= y) & (y <= bottoms + 1)
    return np.where(drawn, 40, 255).astype(np.uint8).reshape(-1, _PLOT_WIDTH)


def _preview(pixels: NDArray[np.uint8], most_bytes: int) -> bytes:
    """The picture as a PNG file if that is small, and otherwise as a JPEG or with fewer pixels."""
    picture, step = as_png(pixels), 1
    while len(picture) > most_bytes:
        picture, step = _compressed(pixels[::step, ::step]), step + 1
    return picture


def _compressed(pixels: NDArray[np.uint8]) -> bytes:
    if not find_spec("PIL"):
        return as_png(pixels)
    from PIL import Image

    file = io.BytesIO()
    Image.fromarray(pixels).save(file, "JPEG", quality=65)
    return file.getvalue()
