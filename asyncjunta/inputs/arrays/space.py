"""Arrays and pictures of one shape and type, whose features are patches."""

import base64
import io
import math
import zlib
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core import values
from asyncjunta.core.types import Input, Inputs
from asyncjunta.inputs.arrays.patches import MAX_VALUES, Patches, dimensions
from asyncjunta.inputs.arrays.showing import Showing, as_png, fits_png
from asyncjunta.inputs.figures import Figure, Finding
from asyncjunta.inputs.space import Space, Torch, has_pattern

MAX_BYTES = 2**31
_NUMBER = np.dtype("<u4")


def pooled(
    inputs: Sequence[Input], owner: NDArray[np.int32], stride: int
) -> tuple[dict[str, Any], list[str]]:
    """The distinct values of each feature, and for each input which of them it has.

    Each byte is stored as its difference from the one `stride` bytes before it. Where that is the
    same channel of the neighbouring pixel, the differences are small and compress well.
    """
    order, lengths = np.argsort(owner, kind="stable"), np.bincount(owner)
    spans = list(pairwise([0, *(np.cumsum(lengths) * inputs[0].itemsize).tolist()]))
    seen: list[dict[bytes, int]] = [{} for _ in spans]
    choices = []
    for x in inputs:
        data = x[order].tobytes()
        numbers = [
            known.setdefault(data[start:stop], len(known))
            for known, (start, stop) in zip(seen, spans, strict=True)
        ]
        choices.append(as_text(np.array(numbers, _NUMBER)))
    values = np.frombuffer(b"".join(value for known in seen for value in known), np.uint8)
    differences = values.copy()
    differences[stride:] -= values[:-stride]
    counts = np.array([len(known) for known in seen], _NUMBER)
    return {"counts": as_text(counts), "stride": stride, "values": as_text(differences)}, choices


class Pool:
    """Reads what `pooled` wrote. Raises `ValueError` if it is damaged."""

    def __init__(
        self, stored: dict[str, Any], owner: NDArray[np.int32], dtype: np.dtype[Any]
    ) -> None:
        self._owner = owner
        self._lengths = np.bincount(owner)
        self._counts = from_text(stored["counts"], len(self._lengths), _NUMBER)
        totals = self._counts * self._lengths
        size, stride = int(totals.sum()) * dtype.itemsize, stored["stride"]
        if not 0 < stride <= size <= MAX_BYTES:
            raise ValueError("the size of its patches is out of range")
        differences = from_text(stored["values"], size, np.dtype(np.uint8))
        lanes = np.pad(differences, (0, -size % stride)).reshape(-1, stride)
        self._values = np.cumsum(lanes, axis=0, dtype=np.uint8).ravel()[:size].view(dtype)
        # Where each cell of an input lies in the pool, if its feature has its first value there.
        shifts = np.cumsum(totals - self._lengths) - (totals - self._lengths)
        self._firsts = np.argsort(np.argsort(owner, kind="stable")) + shifts[owner]

    def input(self, choices: str) -> Input:
        numbers = from_text(choices, len(self._lengths), _NUMBER)
        if (numbers >= self._counts).any():
            raise ValueError("an input has a patch that is not stored")
        x: Input = self._values[self._firsts + (numbers * self._lengths)[self._owner]]
        return x


def as_text(array: NDArray[Any]) -> str:
    return base64.b64encode(zlib.compress(array.tobytes())).decode()


def from_text(text: str, length: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """The inverse of `as_text`. It never unpacks more than the `length` values that are due."""
    size = length * dtype.itemsize
    data = zlib.decompressobj().decompress(base64.b64decode(text), size + 1)
    if len(data) != size:
        raise ValueError("its patches do not fit the shape of its inputs")
    return np.frombuffer(data, dtype)


_VALUES_SHOWN = 4
_STORED = ("pool", "torch", "orientation")
"""What a report adds to the description that journals hash."""


class ArraySpace(Space):
    """A cell is one value of the array, and its code is that value's bits.

    So codes are equal exactly when the values are, NaN included, and no data is needed to turn
    one into the other. With `pictures`, an input's file is a PNG, and otherwise a .npy file.
    """

    kind = "arrays"

    def __init__(
        self,
        shape: Sequence[int],
        dtype: str,
        patch: Sequence[int],
        rectangles: Sequence[str] = (),
        pictures: bool = False,
    ) -> None:
        self.shape = tuple(shape)
        self.dtype = np.dtype(dtype)
        if min(*shape, *patch) < 1 or math.prod(shape) > MAX_VALUES:
            raise ValueError("the shape of its inputs or patches is out of range")
        if not has_pattern(self.dtype) or (pictures and not fits_png(self.shape, self.dtype)):
            raise ValueError(f"its inputs cannot have the type {self.dtype}")
        self.patches = Patches(self.shape, tuple(patch), rectangles)
        self.pictures = pictures
        by_channel = self.patches.are_channels()
        self.noun = ("channel", "channels") if by_channel else ("patch", "patches")
        self.tensor = self.shape, self.dtype
        self.media_type = "image/png" if pictures else "application/x-npy"
        self.suffix = ".png" if pictures else ".npy"
        self.backdrop: NDArray[Any] | None = None
        """A real sample to draw the heat map over. A report keeps it beside its witnesses."""
        self.torch: Torch | None = None
        self.orientation = 1
        """The EXIF tag that all the pictures had. Their files keep it."""
        self._bits = np.dtype(f"u{self.dtype.itemsize}")
        self._pool: Pool | None = None
        super().__init__(self.patches.count, math.prod(shape), self.patches.owner)

    def with_rectangles(self, rectangles: Sequence[str]) -> Self:
        space = self.restore(self.describe() | {"rectangles": rectangles})
        space.torch, space.orientation = self.torch, self.orientation
        return space

    def name(self, feature: int) -> str:
        return self.patches.name(feature)

    def index(self, name: str) -> int:
        return self.patches.index(name)

    def select(self, name: str) -> Sequence[int]:
        return super().select(name) if name.endswith("*") else [self.index(name)]

    def value(self, x: Input) -> NDArray[Any]:
        return self._arrays(x[None]).reshape(self.shape)

    def code(self, value: Any) -> Input:
        x: Input = self.codes(np.asarray(value)[None])[0]
        return x

    def codes(self, arrays: NDArray[Any]) -> Inputs:
        """The inverse of `_arrays`."""
        flat = np.ascontiguousarray(arrays, self.dtype).reshape(len(arrays), self.cells)
        return flat.view(self._bits)

    def cells_of(self, feature: int) -> NDArray[np.intp]:
        return np.flatnonzero(self.patches.owner == feature)

    def packed(self, inputs: Inputs) -> Iterable[bytes]:
        return (x.tobytes() for x in inputs)

    def native(self, inputs: Inputs) -> Any:
        return self.torch.wrap(self._arrays(inputs)) if self.torch else self._arrays(inputs)

    def native_one(self, x: Input) -> Any:
        return self.native(x[None])[0]

    def _arrays(self, inputs: Inputs) -> NDArray[Any]:
        """A copy, since a function may scale its argument in place."""
        return inputs.copy().view(self.dtype).reshape(len(inputs), *self.shape)

    def numbers(self, inputs: Inputs) -> NDArray[np.float64]:
        return inputs.view(self.dtype).astype(np.float64)

    def json(self, inputs: Inputs) -> list[Any]:
        arrays = self._arrays(inputs)
        # `wire` turns NaN into null, but is far slower than `tolist`.
        nested: list[Any] = values.wire(arrays) if np.isnan(arrays).any() else arrays.tolist()
        return nested

    def as_file(self, value: Any) -> bytes:
        if self.pictures:
            return as_png(value, self.orientation)
        file = io.BytesIO()
        np.save(file, value, allow_pickle=False)
        return file.getvalue()

    def describe(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "shape": list(self.shape),
            "dtype": self.dtype.str,
            "patch": list(self.patches.sizes),
            "rectangles": list(self.patches.rectangles),
            "pictures": self.pictures,
        }

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        space = super().restore({k: part for k, part in description.items() if k not in _STORED})
        space.torch = Torch.restore(description)
        space.orientation = description.get("orientation", 1)
        if space.orientation not in range(1, 9):
            raise ValueError("the orientation of its pictures is unknown")
        if pool := description.get("pool"):
            space._pool = Pool(pool, space.patches.owner, space._bits)
            space.backdrop = space.value(space._pool.input(pool["backdrop"]))
        return space

    def store(self, inputs: Sequence[Any]) -> tuple[dict[str, Any], list[Any]]:
        description = self.describe()
        if self.torch:
            description["torch"] = self.torch.dtype
        if self.orientation > 1:
            description["orientation"] = self.orientation
        if not inputs:
            return description, []
        channels_last = self.patches.channels == len(self.shape) - 1
        stride = self.dtype.itemsize * (self.shape[-1] if channels_last else 1)
        codes = [*map(self.code, [self._backdrop_or(inputs[0]), *inputs])]
        pool, (backdrop, *choices) = pooled(codes, self.patches.owner, stride)
        description["pool"] = pool | {"backdrop": backdrop}
        return description, [{"from_pool": each} for each in choices]

    def dump(self, value: Any) -> dict[str, str]:
        return {"zlib_base64": as_text(self.code(value))}

    def load(self, stored: Any) -> NDArray[Any]:
        if self._pool is None or "from_pool" not in stored:
            return self.value(from_text(stored["zlib_base64"], self.cells, self._bits))
        return self.value(self._pool.input(stored["from_pool"]))

    def show(self, value: Any, feature: int) -> str:
        """Contents that differ are told apart, also where their means are the same."""
        inside = self._inside(value, feature)
        if len(inside) <= _VALUES_SHOWN:
            return ", ".join(map(str, inside))
        return f"{_mean(inside)} on average, checksum {zlib.crc32(inside.tobytes()):08x}"

    def show_change(self, a: Any, b: Any, feature: int) -> tuple[str, str]:
        before, after = self._inside(a, feature), self._inside(b, feature)
        if len(before) <= _VALUES_SHOWN:
            return self.show(a, feature), self.show(b, feature)
        if _mean(before) != _mean(after):
            return f"mean {_mean(before)}", f"mean {_mean(after)}"
        at = self._first_difference(a, b)
        return f"{a[at]!s} at {list(at)}", f"{b[at]!s} at {list(at)}"

    def show_input(self, value: Any) -> str:
        return f"an array of {dimensions(self.shape)} {self.dtype.name}, kept in the JSON report"

    def overview(self, findings: Sequence[Finding]) -> Sequence[Figure]:
        if not findings:
            return []
        return [Showing(self.patches).heat_map(findings, self._backdrop_or(findings[0].a))]

    def illustrate(self, a: Any, b: Any, changed: Sequence[int]) -> Sequence[Figure]:
        return [Showing(self.patches).witness(a, b, changed, self._first_difference(a, b))]

    def _backdrop_or(self, value: Any) -> Any:
        return value if self.backdrop is None else self.backdrop

    def _inside(self, value: Any, feature: int) -> NDArray[Any]:
        return np.ravel(value)[self.cells_of(feature)]

    def _first_difference(self, a: Any, b: Any) -> tuple[int, ...]:
        cell = np.argmax(self.code(a) != self.code(b))
        return tuple(map(int, np.unravel_index(cell, self.shape)))


def _mean(numbers: NDArray[Any]) -> str:
    with np.errstate(all="ignore"):
        return f"{numbers.mean(dtype=np.float64):.4g}"
