"""What a kind of input says for itself, and what the kinds that hold numbers share."""

import hashlib
import json
import re
import stat
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_128_digest

from asyncjunta.core import values
from asyncjunta.core.text import matching, unknown
from asyncjunta.core.types import Features, Input, Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.figures import Figure, Finding
from asyncjunta.inputs.released import ReleasedSpace

FILE_MODE, FOLDER_MODE = stat.S_IFREG | 0o666, stat.S_IFDIR | 0o777
YEAR_2000 = 946_684_800 * 10**9
"""The time of a member that has none of its own."""


@dataclass(frozen=True)
class Member:
    path: str
    """Relative to the folder, with / between its parts."""
    mode: int
    """The type and the permissions, as `os.stat` gives them."""
    modified: int
    """In nanoseconds. Builds go by it."""
    content: bytes = b""
    """A file's bytes, or where a symbolic link points."""


HELD = -1
"""The owner of a cell that is sent to the box but never tested."""
LINES_SHOWN = 60
SPACES: dict[str, type["Space"]] = {}
"""The subclasses of `Space` that have been imported, by their `kind`."""


def short_hash(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()[:16]


class Space(ReleasedSpace, ABC):
    """Names the features of a kind of input, and turns codes into real values and back.

    Testers see an input as a vector of integer codes, one for each cell. A feature owns one cell
    or, for a group, several. `owner` gives each cell's feature, and is None when they are the same
    thing. A subclass sets `kind` and implements the five abstract methods. The other methods are
    built on those, and it overrides the ones that it can do better.

    A class outside the package may rely on every public member here: each keeps its name and its
    meaning in later releases. What few kinds need is in `hooks.py`, and may change.
    """

    kind: ClassVar[str]
    """The name under which reports store this kind."""
    labels: list[str] | None = None
    """The names under which the box knows the values of `json_rows`, if they have any."""
    held: Sequence[str] = ()
    """The parts of an input that are sent as they are in each sample, and not tested."""
    media_type: str | None = None
    """The format of `as_file`, if it is always one, such as "image/png"."""
    tensor: tuple[tuple[int, ...], np.dtype[Any]] | None = None
    """If an input is one array, its shape and type. `native` then gives a batch as one array."""

    def __init__(
        self, size: int, cells: int | None = None, owner: NDArray[np.int32] | None = None
    ) -> None:
        self.size = size
        self.cells = size if cells is None else cells
        self.owner = owner

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            SPACES[cls.kind] = cls

    @abstractmethod
    def name(self, feature: int) -> str:
        """What users call the feature. Features are numbered from 0 to `size` - 1."""

    @abstractmethod
    def value(self, x: Input) -> Any:
        """The real input, as a witness holds it. Different codes give different values."""

    @abstractmethod
    def code(self, value: Any) -> Input:
        """The inverse of `value`."""

    @abstractmethod
    def show(self, value: Any, feature: int) -> str:
        """One feature of a real input, for people to read."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """JSON with the `kind`, from which `restore` rebuilds this space. Journals hash it."""

    # Mixing and comparing codes. Testers do so only through these methods.

    def splice(self, base: Inputs, donor: Inputs, features: NDArray[Any] | list[int]) -> Inputs:
        """`base`, one input or several, with `features` (numbers or a mask) from `donor`."""
        chosen = np.zeros(self.size, np.bool_)
        chosen[features] = True
        return np.where(self._per_cell(chosen, False), donor, base)

    def steps(self, a: Input, b: Input, features: Features, counts: NDArray[Any]) -> Inputs:
        """For each of `counts`, the input `a` with that many of the first `features` from `b`."""
        never = len(features)
        turn = np.full(self.size, never, np.int32)
        turn[features] = np.arange(never, dtype=np.int32)
        return np.where(self._per_cell(turn, never) < counts.astype(np.int32)[:, None], b, a)

    def differing(self, a: Input, b: Input) -> Features:
        """The features on which two inputs differ, in order."""
        cells = np.flatnonzero(a != b)
        if self.owner is None:
            return cells
        differs = np.zeros(self.size + 1, np.bool_)
        differs[self.owner[cells]] = True
        return np.flatnonzero(differs[:HELD])

    def keys(self, inputs: Inputs) -> list[bytes]:
        """For each input, a key that within one run is equal exactly when the real values are."""
        return list(map(xxh3_128_digest, self.packed(inputs)))

    def packed(self, inputs: Inputs) -> Iterable[bytes]:
        """For each input, bytes that are equal exactly when the real values are."""
        return (self.as_file(self.value(x)) for x in inputs)

    def _per_cell(self, per_feature: NDArray[Any], held: Any) -> NDArray[Any]:
        """Spread one value for each feature over the cells. Held cells get `held`."""
        if self.owner is None:
            return per_feature
        return np.append(per_feature, np.array(held, per_feature.dtype))[self.owner]

    # Finding features by name.

    def index(self, name: str) -> int:
        """The inverse of `name`."""
        if name not in self._numbers:
            raise UsageError(unknown("feature", name, self._numbers))
        return self._numbers[name]

    def select(self, name: str) -> Sequence[int]:
        """The features that a user means by a name. One that ends in * is a prefix."""
        return [self.index(each) for each in matching(name, self._numbers) or [name]]

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {self.name(feature): feature for feature in range(self.size)}

    # Forms for a function and for a server.

    def native(self, inputs: Inputs) -> Any:
        """A batch as a Python function takes it."""
        return [self.value(x) for x in inputs]

    def native_one(self, x: Input) -> Any:
        """One input as a Python function without batches takes it."""
        return self.value(x)

    def json(self, inputs: Inputs) -> list[Any]:
        """Each input as a box that reads JSON takes it."""
        return [values.wire(self.value(x)) for x in inputs]

    def json_rows(self, inputs: Inputs) -> list[list[Any]]:
        """Each input as a list of JSON values. One that is not a list is a row of one value."""
        return [each if isinstance(each, list) else [each] for each in self.json(inputs)]

    def row_types(self) -> Sequence[str] | None:
        """For a tensor, the type of each value of `json_rows`: "boolean", "integer", "nullable
        integer", "float", "text" or "other". None if the inputs do not fit a tensor."""
        return None

    # Forms for a program.

    def as_file(self, value: Any) -> bytes:
        """What a file or stdin holds: bytes and text as they are, and all else as JSON."""
        if isinstance(value, bytes):
            return value
        if isinstance(value, str):
            return value.encode(errors="surrogatepass")
        return json.dumps(values.wire(value)).encode() + b"\n"

    # Forms for a saved report.

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        """The inverse of `describe`. By default its entries are the constructor's keywords."""
        return cls(**{name: part for name, part in description.items() if name != "kind"})

    def store(self, inputs: Sequence[Any]) -> tuple[dict[str, Any], list[Any]]:
        """All the real inputs of a report as JSON, after a description for `restore`. A kind with
        large inputs can add what they share to the description, and store only differences."""
        return self.describe(), [self.dump(value) for value in inputs]

    def dump(self, value: Any) -> Any:
        """A real input as strict JSON."""
        return values.encode(value)

    def load(self, stored: Any) -> Any:
        """One real input, from what `store` or `dump` made of it."""
        return values.decode(stored)

    # Forms for people.

    def overview(self, findings: Sequence[Finding]) -> Sequence[Figure]:
        """Figures that show all of a report's features together."""
        return ()

    def illustrate(self, a: Any, b: Any, changed: Sequence[int]) -> Sequence[Figure]:
        """Figures that show one witness. If there are any, they replace `side_by_side`."""
        return ()


# A number's bit pattern is its code, so no list of the numbers is kept.

ROW_TYPES = {"b": "boolean", "i": "integer", "u": "integer", "f": "float"}
"""What `Space.row_types` calls each kind of NumPy number."""


def has_pattern(dtype: object) -> bool:
    """Whether this is a NumPy type of booleans or numbers whose bits fit a code."""
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf" and dtype.itemsize <= 8


def to_patterns(numbers: NDArray[Any]) -> NDArray[Any]:
    """Integers of the same width, equal exactly when the numbers are. All NaNs are alike, and
    -0.0 is not 0.0."""
    if numbers.dtype.kind == "f" and (missing := np.isnan(numbers)).any():
        numbers = numbers.copy()
        numbers[missing] = np.nan
    return numbers.view(f"i{numbers.dtype.itemsize}")


def from_patterns(codes: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    """The inverse of `to_patterns`, as a new array. The codes may have been widened."""
    return codes.astype(f"i{dtype.itemsize}").view(dtype)


def as_objects(numbers: NDArray[Any]) -> NDArray[Any]:
    """Python's own numbers, with None for NaN."""
    objects = numbers.astype(object)
    if numbers.dtype.kind == "f":
        objects[np.isnan(numbers)] = None
    return objects


@dataclass(frozen=True)
class Torch:
    """The user's data was a PyTorch tensor, so a function gets one of the same type.

    PyTorch is used only where the user has imported it. A saved report keeps no device.
    """

    dtype: str
    device: str = "cpu"

    @classmethod
    def unwrap(cls, data: Any) -> tuple[Any, Self | None]:
        """A tensor, or a list of them, as NumPy's. Any other data comes back as it is."""
        torch = sys.modules.get("torch")
        if torch and isinstance(data, list | tuple) and data and all(map(torch.is_tensor, data)):
            if len({each.shape for each in data}) > 1:
                return [cls.unwrap(each)[0] for each in data], None
            data = torch.stack(tuple(data))
        if not (torch and torch.is_tensor(data)):
            return data, None
        kept = cls(str(data.dtype).removeprefix("torch."), str(data.device))
        if data.dtype == torch.bfloat16:  # NumPy lacks it, and float32 holds it exactly.
            data = data.float()
        return data.to_dense().numpy(force=True), kept

    def wrap(self, array: NDArray[Any]) -> Any:
        if not (torch := sys.modules.get("torch")):
            return array
        return torch.as_tensor(array, dtype=getattr(torch, self.dtype), device=self.device)

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self | None:
        dtype = description.get("torch")
        if dtype is not None and not re.fullmatch(r"bool|(b?float|u?int)\d+", dtype):
            raise ValueError("the type of its tensors is unknown")
        return None if dtype is None else cls(dtype)
