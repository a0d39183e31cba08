"""`Arrays` and `Images`."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core.calling import in_thread
from asyncjunta.core.progress import Progress
from asyncjunta.core.text import count
from asyncjunta.core.types import Signs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.arrays.patches import MAX_VALUES, dimensions, doubtful_channels, patch_sizes
from asyncjunta.inputs.arrays.showing import fits_png
from asyncjunta.inputs.arrays.source import ArraySource, SingleSource, varying_cells
from asyncjunta.inputs.arrays.space import ArraySpace
from asyncjunta.inputs.source import Distribution, Source
from asyncjunta.inputs.space import Torch, has_pattern
from asyncjunta.options.checks import FilePath
from asyncjunta.options.inputs import ArrayOptions, Fill, PatchSize
from asyncjunta.options.spelling import OPTION
from asyncjunta.readers.arrays import SEVERAL_ARRAYS, read_npy, read_pictures

_SMALLEST_PICTURE = 16
_MOST_ARRAYS = 8
"""A longer list holds samples, and not an array for each of a model's inputs."""


class Arrays(Distribution):
    """Samples of any one shape, along the first axis of `array`. A feature is a patch.

    A patch is `patch` long on every axis but the channels, which it spans. They are the first or
    last axis of a sample, if that is short. So in a time series a patch is a window, or with
    `patch="channel"` a channel. A tuple gives a size for each axis, where None is the whole axis.
    By default there are at most 100 patches.

    A donor is another sample. For a single sample it is `fill`: "blur" (the default), "mean",
    "black", "grey", "white", "#rrggbb" or a number. The array is not copied. If it is a PyTorch
    tensor, a function gets tensors.
    """

    _pictures: ClassVar[bool] = False

    def __init__(
        self,
        array: Any,
        *,
        patch: int | str | Sequence[int | None] | None = None,
        fill: Fill | None = None,
    ) -> None:
        options = ArrayOptions(patch=patch, fill=fill)
        array, torch = Torch.unwrap(array)
        if hasattr(array, "getbands"):  # One picture of Pillow's.
            array = [array if array.mode in ("L", "I;16", "RGBA") else array.convert("RGB")]
        self._samples = _stacked(array)
        if self._pictures and _is_one_picture(self._samples):
            self._samples = self._samples[None]
        shape, dtype = self._samples.shape[1:], self._samples.dtype
        if self._pictures and not fits_png(shape, dtype):
            raise UsageError(
                "Pictures must be uint8 or uint16, of the shape samples × height × width, with up "
                f"to 4 channels after that. These are {dimensions(self._samples.shape)} "
                f"{dtype.name}, which can be tested as {OPTION.arrays}."
            )
        sizes = patch_sizes(shape, options.patch)
        self._space = ArraySpace(shape, dtype.str, sizes, pictures=self._pictures)
        self._fill = options.fill
        self._space.torch = torch
        self._notes: Sequence[str] = ()
        self._signs = _signs(self._samples, self._space, options.patch)

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        patch: int | str | Sequence[int | None] | None = None,
        fill: Fill | None = None,
    ) -> Self:
        """A .npy file. It is mapped into memory, so it may be larger than that."""
        return cls(read_npy(FilePath()("arrays", path)), patch=patch, fill=fill)

    def __repr__(self) -> str:
        samples, shape = count(len(self._samples), "sample"), dimensions(self._space.shape)
        patches = count(self._space.size, "patch", "patches")
        return f"<{type(self).__name__}: {samples} of {shape}, in {patches}>"

    async def open(self, rng: Generator) -> Source:
        return await in_thread(self._source)

    def _source(self) -> Source:
        samples, space = self._samples, self._space
        varying = varying_cells(samples, space)
        if not varying.any():
            return SingleSource(space, samples[0], self._fill, self._notes, self._signs)
        if self._fill is not None:
            raise UsageError(
                f"{OPTION.fill} is for a single sample. With {len(samples):,}, patches are "
                "replaced by those of another sample."
            )
        return ArraySource(space, samples, varying, self._notes, self._signs)


class Images(Arrays):
    """Pictures, as `Arrays` of uint8 or uint16 with any channels last, or one Pillow image.

    The difference is that a program, or a server that takes files, gets each input as a PNG file.
    """

    _pictures = True

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        *,
        patch: int | str | Sequence[int | None] | None = None,
        fill: Fill | None = None,
        resize: int | str | Sequence[int] | None = None,
        progress: Callable[[Progress], None] | None = None,
    ) -> Self:
        """The pictures in a folder and below it, one picture, or a .npy file of pictures.

        They must have one size, unless `resize` gives one: the side of a square, or a height and a
        width. `progress` is called for each picture. Any but a .npy file needs the 'images' extra.
        """
        path = FilePath()("images", path)
        # A mistake should not wait for a large folder.
        size = ArrayOptions(patch=patch, fill=fill, resize=resize).resize
        if path.endswith(".npy"):
            if size:
                raise UsageError(f"{OPTION.resize} is for picture files, and not for a .npy file.")
            return cls(read_npy(path), patch=patch, fill=fill)
        read = read_pictures(path, size, progress)
        images = cls(read.pixels, patch=patch, fill=fill)
        images._notes, images._space.orientation = read.notes, read.orientation
        images._signs |= read.signs
        return images


def unfilled(data: Distribution) -> Distribution:
    """For an input that is compared with another. A single sample then needs no fill, so it may be
    as flat as one. Any other kind of input comes back as it is."""
    if not isinstance(data, Arrays):
        return data
    varying = varying_cells(data._samples, data._space)
    source = ArraySource(data._space, data._samples, varying, data._notes, data._signs)
    source.single, source.warnings = not varying.any(), data._notes
    return source


def _stacked(array: Any) -> NDArray[Any]:
    """The user's samples as one array of numbers, of at least two axes."""
    if isinstance(array, str | os.PathLike):
        raise UsageError("Give the samples themselves. For a path, use Arrays.read or Images.read.")
    if isinstance(array, Mapping):
        raise UsageError(f"The samples must be one array, not a dict. {SEVERAL_ARRAYS}")
    if np.ma.is_masked(array):
        raise UsageError("The array has masked values, which would reach the box unmasked.")
    try:
        samples = np.asarray(array)
    except (ValueError, TypeError, RuntimeError) as error:
        several = isinstance(array, list | tuple) and len(array) <= _MOST_ARRAYS
        advice = f" {SEVERAL_ARRAYS}" if several else ""
        raise UsageError(f"The samples must be arrays of one shape: {error}{advice}") from None
    if not has_pattern(samples.dtype):
        raise UsageError(
            f"The samples must hold booleans, integers or floats, not {samples.dtype.name}."
        )
    if samples.ndim < 2 or not samples.size:
        raise UsageError(
            "The array needs an axis of samples and at least one more, and none of them empty. "
            f"Its shape is {samples.shape}. A single sample is given as array[None]."
        )
    if samples[0].size > MAX_VALUES:
        raise UsageError(
            f"A sample may have {MAX_VALUES:,} values, and these have {samples[0].size:,} "
            f"({dimensions(samples.shape[1:])})."
        )
    return samples


def _is_one_picture(array: NDArray[Any]) -> bool:
    """Whether these look like the rows of a colour picture, and not like samples."""
    in_colour = array.ndim == 3 and array.dtype == np.uint8 and array.shape[2] in (3, 4)
    return in_colour and min(array.shape[:2]) >= _SMALLEST_PICTURE


def _signs(samples: NDArray[Any], space: ArraySpace, patch: PatchSize | None) -> Signs:
    """Signs of a shape or a patch size that is not what the user meant."""
    signs: Signs = {}
    shape = dimensions(space.shape)
    if _is_one_picture(samples):
        signs["maybe_one_picture"] = {"samples": len(samples), "shape": shape}
    if space.size == 1:
        signs["one_patch"] = {"shape": shape}
    if not space.pictures and (axis := doubtful_channels(space.shape, patch)) is not None:
        other = len(space.shape) - 1 - axis
        sizes = ["1" if at == other else "all" for at in range(len(space.shape))]
        signs["channels_guessed"] = {
            "end": "last" if axis else "first",
            "channels": space.shape[axis],
            "shape": shape,
            "sizes": "x".join(sizes),
        }
    return signs
