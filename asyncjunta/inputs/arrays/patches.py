"""How one sample is cut into patches, and what they are called."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import combinations
from typing import TypeAlias

import numpy as np

from asyncjunta.core.text import count, shorten
from asyncjunta.errors import UsageError
from asyncjunta.options.inputs import PatchSize
from asyncjunta.options.spelling import OPTION

Shape: TypeAlias = tuple[int, ...]
Region: TypeAlias = tuple[slice, ...]
"""A range on each axis of a sample."""

MAX_VALUES = 2**24
_DEFAULT_PATCHES = 100
_COLOURS = 4
_SENSORS = 16
_MOST_SENSORS = 256
_CORNER = re.compile(r"[0-9]{1,9}(:[0-9]{1,9})*")


def dimensions(shape: Iterable[int]) -> str:
    return "×".join(map(str, shape))


def channel_axis(shape: Shape) -> int | None:
    """The shorter of the first and last axes, if it is short enough to be colours or sensors."""
    axis = _shorter_end(shape)
    length, longest = shape[axis], max(shape)
    if length <= _COLOURS and (length < longest or len(shape) > 2):
        return axis
    return axis if length <= _SENSORS and longest > 4 * length else None


def doubtful_channels(shape: Shape, patch: PatchSize | None) -> int | None:
    """The axis that `patch_sizes` takes for the channels, if the other end could be them too."""
    guess, by_channel = _shorter_end(shape), patch == "channel"
    if len(shape) < 2 or (isinstance(patch, tuple) and len(patch) == len(shape)):
        return None
    if channel_axis(shape) is None:
        return guess if by_channel else None
    other, beside_it = (shape[-1], shape[-2]) if guess == 0 else shape[:2]
    if len(shape) > 2:  # Two equal axes side by side are a square picture.
        return guess if other <= _SENSORS and other != beside_it else None
    # A time series usually has its channels last.
    return guess if other <= (_MOST_SENSORS if guess == 0 else _SENSORS) else None


def _shorter_end(shape: Shape) -> int:
    return 0 if shape[0] < shape[-1] else len(shape) - 1


def patch_sizes(shape: Shape, patch: PatchSize | None) -> Shape:
    """A patch's size on each axis. The default is the smallest power of two that gives few
    enough patches to read a map of them, and to keep a witness for each in a small report."""
    channels = channel_axis(shape)
    if patch is None:
        candidates = (patch_sizes(shape, 2**power) for power in range(MAX_VALUES.bit_length()))
        return next(s for s in candidates if math.prod(_counts(shape, s)) <= _DEFAULT_PATCHES)
    sizes: list[int | None]
    if isinstance(patch, int):
        sizes = [None if axis == channels else patch for axis in range(len(shape))]
    elif isinstance(patch, str):
        sizes = [1 if axis == _shorter_end(shape) else None for axis in range(len(shape))]
    else:
        sizes = list(patch)
        if channels is not None and len(sizes) == len(shape) - 1:
            sizes.insert(channels, None)
    if len(sizes) != len(shape):
        raise UsageError(
            f"{OPTION.patch} has {count(len(sizes), 'size')}, but a sample has the shape "
            f"{dimensions(shape)}. Give one size for each axis."
        )
    return tuple(min(size or whole, whole) for size, whole in zip(sizes, shape, strict=True))


def _counts(shape: Shape, sizes: Shape) -> Shape:
    return tuple(-(-whole // size) for whole, size in zip(shape, sizes, strict=True))


def is_rectangle(name: str) -> bool:
    first, _, last = name.partition("-")
    return bool(_CORNER.fullmatch(first) and _CORNER.fullmatch(last))


class Patches:
    """A grid of patches, and `rectangles` that are cut out of it. Each is one feature.

    A patch is named by its first corner, as in "4:8", and a rectangle by its first and last, as
    in "0:0-2:2". A patch that a rectangle cuts keeps its name, and only its values outside the
    rectangle. Patches are numbered first, row by row.
    """

    def __init__(self, shape: Shape, sizes: Shape, rectangles: Iterable[str] = ()) -> None:
        self.shape = shape
        self.sizes = sizes
        self.channels = channel_axis(shape)
        if self.channels is not None and sizes[self.channels] < shape[self.channels]:
            unnamed = None
        else:
            unnamed = self.channels if len(shape) > 2 else None
        self.axes = [axis for axis in range(len(shape)) if axis != unnamed]
        """The axes that a name has a number for: all but a picture's undivided channels."""
        self._counts = _counts(shape, sizes)
        regions = {self._called(region): region for region in map(self._rectangle, rectangles)}
        _refuse_overlaps(regions)
        self.rectangles = {name: regions[name] for name in sorted(regions) if "-" in name}

        total = math.prod(self._counts)
        along = (np.arange(whole) // size for whole, size in zip(shape, sizes, strict=True))
        owner = np.arange(total, dtype=np.int32).reshape(self._counts)[np.ix_(*along)]
        for number, region in enumerate(self.rectangles.values(), total):
            owner[region] = number
        present = np.zeros(total + len(self.rectangles), np.bool_)
        present[owner] = True
        self._kept = np.flatnonzero(present[:total])
        """The places in the grid of the patches that no rectangle covers."""
        self.owner = (np.cumsum(present, dtype=np.int32) - 1)[owner.ravel()]
        """The feature of each value of a flattened sample."""
        self.count = len(self._kept) + len(self.rectangles)

    def are_channels(self) -> bool:
        """Whether each feature is all of one channel."""
        one_each = [1 if axis == self.channels else whole for axis, whole in enumerate(self.shape)]
        return self.channels is not None and list(self.sizes) == one_each and not self.rectangles

    def region(self, feature: int) -> Region:
        """The smallest region that holds the feature, or held it before a rectangle cut it."""
        if feature >= len(self._kept):
            return list(self.rectangles.values())[feature - len(self._kept)]
        return self._patch(np.unravel_index(self._kept[feature], self._counts))

    def name(self, feature: int) -> str:
        return self._called(self.region(feature))

    def index(self, name: str) -> int:
        if is_rectangle(name):
            name = self._called(self._rectangle(name))
        if name in self.rectangles:
            return len(self._kept) + list(self.rectangles).index(name)
        corner = self._corner(name)
        if corner is None or any(at % size for at, size in zip(corner, self.sizes, strict=True)):
            raise UsageError(f"There is no patch named {shorten(name)!r}. {self._how_to_name()}")
        place = np.ravel_multi_index(tuple(np.floor_divide(corner, self.sizes)), self._counts)
        feature = int(np.searchsorted(self._kept, place))
        if feature == len(self._kept) or self._kept[feature] != place:
            raise UsageError(f"The patch {name} lies inside a rectangle that is also named.")
        return feature

    def cut(self) -> list[int]:
        """The patches that have lost some of their values to a rectangle."""
        if not self.rectangles:
            return []
        whole = Patches(self.shape, self.sizes).owner
        return np.flatnonzero(
            np.bincount(self.owner)[: len(self._kept)] < np.bincount(whole)[self._kept]
        ).tolist()

    def summary(self) -> str:
        """A sentence on the size of the patches and on their names."""
        size = dimensions(self.sizes[axis] for axis in self.axes)
        naming = {1: "first position", 2: "top left, ROW:COLUMN"}.get(len(self.axes), "corner")
        return f"A patch has the size {size}, and is named by its {naming}."

    def _patch(self, place: Iterable[int | np.intp]) -> Region:
        return tuple(
            slice(int(at) * size, min((int(at) + 1) * size, whole))
            for at, size, whole in zip(place, self.sizes, self.shape, strict=True)
        )

    def _called(self, region: Region) -> str:
        """The name of a patch if the region is exactly one, and otherwise of a rectangle."""
        first = ":".join(str(region[axis].start) for axis in self.axes)
        place = (span.start // size for span, size in zip(region, self.sizes, strict=True))
        if region == self._patch(place):
            return first
        return f"{first}-{':'.join(str(region[axis].stop - 1) for axis in self.axes)}"

    def _corner(self, text: str) -> list[int] | None:
        """A position on every axis, or None if the text is not one inside a sample."""
        if not _CORNER.fullmatch(text) or text.count(":") + 1 != len(self.axes):
            return None
        given = dict(zip(self.axes, map(int, text.split(":")), strict=True))
        corner = [given.get(axis, 0) for axis in range(len(self.shape))]
        return corner if np.less(corner, self.shape).all() else None

    def _rectangle(self, name: str) -> Region:
        first, last = map(self._corner, name.split("-"))
        if first is None or last is None or np.greater(first, last).any():
            raise UsageError(
                f"{shorten(name)!r} is not a rectangle inside a sample. {self._how_to_name()}"
            )
        return tuple(
            slice(first[axis], last[axis] + 1 if axis in self.axes else whole)
            for axis, whole in enumerate(self.shape)
        )

    def _how_to_name(self) -> str:
        first = ":".join("0" for _ in self.axes)
        last = ":".join(str(self.shape[axis] - 1) for axis in self.axes)
        last_patch = self._called(self._patch(number - 1 for number in self._counts))
        return (
            f"{self.summary()} They are {first} to {last_patch}. A rectangle is named by its first "
            f"and last corners, which it includes: the whole sample is {first}-{last}."
        )


def _refuse_overlaps(regions: dict[str, Region]) -> None:
    for (one, a), (other, b) in combinations(regions.items(), 2):
        if _overlap(a, b):
            raise UsageError(
                f"The rectangles {one} and {other} overlap, but a value can belong to only one "
                "feature. Make one of them smaller."
            )


def _overlap(a: Sequence[slice], b: Sequence[slice]) -> bool:
    return all(x.start < y.stop and y.start < x.stop for x, y in zip(a, b, strict=True))
