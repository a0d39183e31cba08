"""Drawing samples from an array, and the donors or fills that replace their patches."""

import copy
import hashlib
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import anyio
import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from xxhash import xxh3_128_digest

from asyncjunta.core.calling import in_thread
from asyncjunta.core.text import listing
from asyncjunta.core.types import Inputs, Signs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.arrays.patches import Patches, is_rectangle
from asyncjunta.inputs.arrays.space import ArraySpace
from asyncjunta.inputs.source import MOST_ONE_BY_ONE, Ask, Original, Source
from asyncjunta.options.inputs import Fill
from asyncjunta.options.spelling import OPTION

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


def other_fills(sample: NDArray[Any], patches: Patches) -> list[Fill]:
    """Flat fills, which leave less of the sample than a blur does. The mildest comes first."""
    try:
        _colour(sample, "grey", patches.channels)
    except UsageError:
        values = _finite(sample)
        return ["mean", float(values.min()), float(values.max())]
    return ["grey", "black", "white"]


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


_BYTES_AT_ONCE = 2**24
_NAMED = 8
_PROBES = 1024
_SAMPLES_PROBED = 5000


def in_blocks(samples: NDArray[Any], space: ArraySpace) -> Iterator[Inputs]:
    """The codes of all the samples, a few at a time, since they may be larger than memory."""
    step = max(1, _BYTES_AT_ONCE // samples[0].nbytes)
    return (space.codes(samples[at : at + step]) for at in range(0, len(samples), step))


def varying_cells(samples: NDArray[Any], space: ArraySpace) -> NDArray[np.bool_]:
    """Which cells have more than one value. It stops reading once all of them are known to."""
    first, varying = space.code(samples[0]), np.zeros(space.cells, np.bool_)
    for block in in_blocks(samples, space):
        varying |= (block != first).any(axis=0)
        if varying.all():
            break
    return varying


class ArraySource(Source):
    """Each sample is as likely as the others, and a donor is another sample.

    `varying` says which cells can differ between a sample and a donor.
    """

    space: ArraySpace

    def __init__(
        self,
        space: ArraySpace,
        samples: NDArray[Any],
        varying: NDArray[np.bool_],
        notes: Sequence[str],
        signs: Signs,
    ) -> None:
        self.signs = signs
        self._samples = samples
        self._varying = varying
        self._notes = notes
        self.constant: list[int] = []
        self._adopt(space)

    def _adopt(self, space: ArraySpace) -> None:
        self.space = space
        space.backdrop = np.array(self._samples[0])
        self._distinct: dict[int, NDArray[np.intp]] = {}
        varied = np.zeros(space.size, np.bool_)
        varied[space.patches.owner[self._varying]] = True
        self._varied = varied
        self.constant[:] = np.flatnonzero(~varied).tolist()  # A run may already hold the list.
        self.warnings = list(self._notes)
        cut = dict.fromkeys(space.patches.cut())
        if cut:
            self.warnings.append(
                "A rectangle is one feature, with exactly the values inside it. A patch that it "
                f"cuts stands only for its values outside: {listing([*map(space.name, cut)])}."
            )
        if self.constant:
            why = "The same in the sample and its fill" if self.single else "Constant in the data"
            names = [
                f"the rest of {space.name(feature)}" if feature in cut else space.name(feature)
                for feature in self.constant[:_NAMED]
            ]
            if len(self.constant) > _NAMED:
                names.append(f"{len(self.constant) - _NAMED:,} more")
            self.warnings.append(
                f"{why}, and so never tested: {listing(names, len(names))}. The box may well "
                "depend on what is there."
            )

    def with_features(self, names: Sequence[str]) -> Source:
        parts = (part.strip() for name in names for part in name.split(","))
        rectangles = [part for part in parts if is_rectangle(part)]
        if not rectangles:
            return self
        source = copy.copy(self)
        source.constant = []
        source._adopt(self.space.with_rectangles(rectangles))
        return source

    def _at(self, positions: NDArray[np.intp]) -> Inputs:
        return self.space.codes(self._samples[positions])

    async def sample(self, count: int, rng: Generator) -> Inputs:
        return self._at(rng.integers(len(self._samples), size=count))

    def listed(self) -> tuple[int, Callable[[NDArray[np.intp]], Inputs], None]:
        return len(self._samples), self._at, None

    def varies(self, feature: int) -> bool:
        return bool(self._varied[feature])

    async def variety(self, feature: int, count: int, rng: Generator) -> Inputs:
        return self._at(rng.choice(self._with_distinct(feature), count))

    def _with_distinct(self, feature: int) -> NDArray[np.intp]:
        """For each value of the feature, one sample that has it."""
        if feature not in self._distinct:
            cells = self.space.cells_of(feature)
            blocks = (block[:, cells] for block in in_blocks(self._samples, self.space))
            keys = (xxh3_128_digest(values.tobytes()) for block in blocks for values in block)
            holders = {key: position for position, key in enumerate(keys)}
            self._distinct[feature] = np.fromiter(holders.values(), np.intp)
        return self._distinct[feature]

    def distances(self, inputs: Inputs) -> NDArray[np.intp]:
        """Exact distances from the samples that look nearest, so never less than the true ones."""
        cells, probed = self._probes
        nearest = np.array([(probed != x[cells]).sum(axis=1).argmin() for x in inputs])
        return np.array([*map(len, map(self.space.differing, inputs, self._at(nearest)))])

    @cached_property
    def _probes(self) -> tuple[NDArray[np.intp], Inputs]:
        """Some cells from all over a sample, and their codes in the first samples."""
        varying = np.flatnonzero(self._varying)
        cells = varying[np.linspace(0, len(varying) - 1, min(len(varying), _PROBES), dtype=np.intp)]
        blocks = in_blocks(self._samples[:_SAMPLES_PROBED], self.space)
        return cells, np.concatenate([block[:, cells] for block in blocks])

    def change_of(self, name: str) -> str:
        return (
            f"replace the contents of {name} in a sample by a random other that it has in the data"
        )

    def fingerprint(self) -> bytes:
        digest = hashlib.sha256()
        for block in in_blocks(self._samples, self.space):
            digest.update(block.data)
        return digest.digest()


class SingleSource(ArraySource):
    """One sample, whose only donor is a fill: the user's own, or else a blur. `donor` says what
    that is. A fill that leaves the box's answer as it was is followed by another."""

    single = True

    def __init__(
        self,
        space: ArraySpace,
        sample: NDArray[Any],
        fill: Fill | None,
        notes: Sequence[str],
        signs: Signs,
    ) -> None:
        self._given = fill
        values, self.donor = filled(sample, "blur" if fill is None else fill, space.patches)
        self._both = space.codes(np.stack([sample, values]))
        if not (varying := self._both[0] != self._both[1]).any():
            raise UsageError(
                f"There is nothing to test: the only sample is the same as {self.donor}. Choose "
                f"another {OPTION.fill}."
            )
        self.caveats = [
            "There is one sample, so this speaks only of that sample and that replacement. Another "
            f"{OPTION.fill} may change the output."
        ]
        if space.size > MOST_ONE_BY_ONE:
            signs = signs | {"not_one_by_one": {"features": space.size, "most": MOST_ONE_BY_ONE}}
        super().__init__(space, sample[None], varying, notes, signs)

    async def choose_donors(self, ask: Ask, features: Sequence[int]) -> bool:
        """The user's own fill is given up only if all of it gets the sample's answer."""
        space, x = self.space, self._both[0]
        taken = list(features if self._given is None else range(space.size))

        async def matters(donor: Inputs) -> bool:
            before, after = await ask(np.array([x, space.splice(x, donor, taken)]))
            return before != after

        if not taken or await matters(self._both[1]):
            return False
        sample, tried = self._samples[0], []
        for fill in await in_thread(other_fills, sample, space.patches):
            values, words = await in_thread(filled, sample, fill, space.patches)
            if await matters(donor := space.code(values)):
                with anyio.CancelScope(shield=True):  # A stopped run must not see half of it.
                    await in_thread(self._refill, donor, words)
                return True
            tried.append(words)
        kept = f"Replacing the tested features all at once by {listing(tried)} kept the output too."
        self.caveats = [*self.caveats, kept]
        return False

    def _refill(self, donor: Inputs, words: str) -> None:
        self.signs = {**self.signs, "fill_replaced": {"first": self.donor, "second": words}}
        self.donor, self._both = words, np.stack([self._both[0], donor])
        self._varying = self._both[0] != self._both[1]
        self._adopt(self.space)

    async def donors(self, count: int, rng: Generator) -> Inputs:
        return self._both[np.ones(count, np.intp)]

    async def variety(self, feature: int, count: int, rng: Generator) -> Inputs:
        return self._both[rng.integers(2, size=count)]

    async def change(self, inputs: Inputs, feature: int, rng: Generator) -> Inputs:
        """A feature has only two values, so it gets the one that it lacks."""
        cells = self.space.cells_of(feature)
        own, fill = self._both[:, cells]
        changed = inputs.copy()
        changed[:, cells] = np.where((inputs[:, cells] == own).all(axis=1)[:, None], fill, own)
        return changed

    def change_of(self, name: str) -> str:
        return f"replace {name} by the same part of {self.donor}"

    def original(self) -> Original:
        (x, fill), few = self._both, self.space.size <= MOST_ONE_BY_ONE
        return Original(x, "the sample as it is", [fill], change="replaced", one_by_one=few)

    def fingerprint(self) -> bytes:
        return hashlib.sha256(self._both.data).digest()
