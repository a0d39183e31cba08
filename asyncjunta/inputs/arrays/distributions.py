"""`Arrays` and `Images`."""

import os
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import anyio.to_thread
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core.text import count
from asyncjunta.errors import UsageError
from asyncjunta.inputs.arrays.patches import MAX_VALUES, dimensions, patch_sizes
from asyncjunta.inputs.arrays.showing import fits_png
from asyncjunta.inputs.arrays.source import ArraySource, SingleSource, filled, varying_cells
from asyncjunta.inputs.arrays.space import ArraySpace
from asyncjunta.inputs.source import Distribution, Source
from asyncjunta.inputs.space import has_pattern
from asyncjunta.options.checks import FilePath
from asyncjunta.options.inputs import ArrayOptions, Fill
from asyncjunta.options.spelling import OPTION
from asyncjunta.readers.arrays import read_npy, read_pictures

_SMALLEST_PICTURE = 16


class Arrays(Distribution):
    """Samples of any one shape, along the first axis of `array`. A feature is a patch.

    A patch is `patch` long on every axis but the channels, which it spans. They are the first or
    last axis of a sample, if that is short. So in a time series a patch is a window, or with
    `patch="channel"` a channel. A tuple gives a size for each axis, where None is the whole axis.
    By default there are at most 100 patches.

    A donor is another sample. For a single sample it is `fill`: "blur" (the default), "mean",
    "black", "grey", "white", "#rrggbb" or a number. The array is not copied.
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
        self._samples = _stacked(array)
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
        self._notes = _warnings(self._samples, self._space)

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
        return await anyio.to_thread.run_sync(self._source)

    def _source(self) -> Source:
        samples, space = self._samples, self._space
        varying = varying_cells(samples, space)
        if varying.any():
            if self._fill is not None:
                raise UsageError(
                    f"{OPTION.fill} is for a single sample. With {len(samples):,}, patches are "
                    "replaced by those of another sample."
                )
            return ArraySource(space, samples, varying, self._notes)
        fill, donor = filled(
            samples[0], "blur" if self._fill is None else self._fill, space.patches
        )
        if fill.tobytes() == samples[0].tobytes():
            raise UsageError(
                f"There is nothing to test: the only sample is the same as {donor}. Choose another "
                f"{OPTION.fill}."
            )
        return SingleSource(space, samples[0], fill, donor, self._notes)


class Images(Arrays):
    """Pictures, as `Arrays` of uint8 or uint16 with any channels last.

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
    ) -> Self:
        """The pictures in a folder and below it, one picture, or a .npy file of pictures.

        They must have one size. Reading any but a .npy file needs the 'images' extra.
        """
        path = FilePath()("images", path)
        ArrayOptions(patch=patch, fill=fill)  # A mistake should not wait for a large folder.
        pixels, notes = (read_npy(path), []) if path.endswith(".npy") else read_pictures(path)
        images = cls(pixels, patch=patch, fill=fill)
        images._notes += notes
        return images


def _stacked(array: Any) -> NDArray[Any]:
    """The user's samples as one array of numbers, of at least two axes."""
    if isinstance(array, str | os.PathLike):
        raise UsageError("Give the samples themselves. For a path, use Arrays.read or Images.read.")
    if np.ma.is_masked(array):
        raise UsageError("The array has masked values, which would reach the box unmasked.")
    try:
        samples = np.asarray(array)
    except (ValueError, TypeError, RuntimeError) as error:
        raise UsageError(f"The samples must be arrays of one shape: {error}") from None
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


def _warnings(samples: NDArray[Any], space: ArraySpace) -> list[str]:
    """Warnings of a shape or a patch size that is probably not what the user meant."""
    warnings = []
    shape = dimensions(space.shape)
    like_a_picture = samples.ndim == 3 and samples.dtype == np.uint8 and samples.shape[2] in (3, 4)
    if like_a_picture and min(samples.shape[:2]) >= _SMALLEST_PICTURE:
        warnings.append(
            f"The array was read as {len(samples):,} samples of {shape}. If it is one picture, "
            "give it a first axis of length 1, as array[None] does."
        )
    if space.size == 1:
        warnings.append(
            f"One patch covers all of a sample of {shape}, so there is only one feature. Choose a "
            f"smaller {OPTION.patch}."
        )
    return warnings
