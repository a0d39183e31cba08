"""Arrays and pictures of one shape and type, whose features are patches."""

import io
import math
import zlib
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core import values
from asyncjunta.core.types import Input, Inputs
from asyncjunta.inputs.arrays.patches import MAX_VALUES, Patches, dimensions
from asyncjunta.inputs.arrays.png import as_png, fits_png
from asyncjunta.inputs.arrays.pool import Pool, as_text, from_text, pooled
from asyncjunta.inputs.arrays.showing import Showing
from asyncjunta.inputs.figures import Figure, Finding
from asyncjunta.inputs.patterns import has_pattern
from asyncjunta.inputs.space import Space

_VALUES_SHOWN = 4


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
        self.tensor = self.shape, self.dtype
        self.media_type = "image/png" if pictures else "application/x-npy"
        self.suffix = ".png" if pictures else ".npy"
        self.backdrop: NDArray[Any] | None = None
        """A real sample to draw the heat map over. A report keeps it beside its witnesses."""
        self._bits = np.dtype(f"u{self.dtype.itemsize}")
        self._pool: Pool | None = None
        super().__init__(self.patches.count, math.prod(shape), self.patches.owner)

    def name(self, feature: int) -> str:
        return self.patches.name(feature)

    def index(self, name: str) -> int:
        return self.patches.index(name)

    def select(self, name: str) -> Sequence[int]:
        return super().select(name) if name.endswith("*") else [self.index(name)]

    def value(self, x: Input) -> NDArray[Any]:
        return self.native(x[None]).reshape(self.shape)

    def code(self, value: Any) -> Input:
        x: Input = self.codes(np.asarray(value)[None])[0]
        return x

    def codes(self, arrays: NDArray[Any]) -> Inputs:
        """The inverse of `native`."""
        flat = np.ascontiguousarray(arrays, self.dtype).reshape(len(arrays), self.cells)
        return flat.view(self._bits)

    def cells_of(self, feature: int) -> NDArray[np.intp]:
        return np.flatnonzero(self.patches.owner == feature)

    def packed(self, inputs: Inputs) -> Iterable[bytes]:
        return (x.tobytes() for x in inputs)

    def native(self, inputs: Inputs) -> NDArray[Any]:
        """A copy, since a function may scale its argument in place."""
        return inputs.copy().view(self.dtype).reshape(len(inputs), *self.shape)

    def json(self, inputs: Inputs) -> list[Any]:
        arrays = self.native(inputs)
        # `wire` turns NaN into null, but is far slower than `tolist`.
        nested: list[Any] = values.wire(arrays) if np.isnan(arrays).any() else arrays.tolist()
        return nested

    def as_file(self, value: Any) -> bytes:
        if self.pictures:
            return as_png(value)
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
        space = super().restore({k: part for k, part in description.items() if k != "pool"})
        if pool := description.get("pool"):
            space._pool = Pool(pool, space.patches.owner, space._bits)
            space.backdrop = space.value(space._pool.input(pool["backdrop"]))
        return space

    def store(self, inputs: Sequence[Any]) -> tuple[dict[str, Any], list[Any]]:
        if not inputs:
            return self.describe(), []
        channels_last = self.patches.channels == len(self.shape) - 1
        stride = self.dtype.itemsize * (self.shape[-1] if channels_last else 1)
        codes = [*map(self.code, [self._backdrop_or(inputs[0]), *inputs])]
        pool, (backdrop, *choices) = pooled(codes, self.patches.owner, stride)
        description = self.describe() | {"pool": pool | {"backdrop": backdrop}}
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
            return super().show_change(a, b, feature)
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
