"""What every feature space offers."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_128_digest

Input: TypeAlias = NDArray[Any]
"""One input: a vector of integer codes, one per cell (a column, a bit or a byte)."""
Inputs: TypeAlias = NDArray[Any]
"""Several inputs, one per row."""
Features: TypeAlias = NDArray[np.intp]
"""Feature numbers."""

HELD = -1
"""The owner of a cell that is sent to the box but never tested."""


def short_hash(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()[:16]


class Space(ABC):
    """Names the features, and turns codes into real values and back.

    A feature owns one cell or, for a group, several. `owner` gives each cell's feature, and is
    None when they are the same thing.
    """

    kind: str
    """'bits', 'bytes', 'table', 'flags' or 'environment'."""
    labels: list[str] | None = None
    """The names under which the box knows the cells, if they have any."""

    def __init__(self, size: int, cells: int, owner: NDArray[np.int32] | None = None) -> None:
        self.size = size
        self.cells = cells
        self.owner = owner

    def per_cell(self, per_feature: NDArray[Any], held: Any) -> NDArray[Any]:
        """Spread one value per feature over the cells; held cells get `held`."""
        if self.owner is None:
            return per_feature
        return np.append(per_feature, np.array(held, per_feature.dtype))[self.owner]

    def splice(self, base: Inputs, donor: Inputs, features: NDArray[Any] | list[int]) -> Inputs:
        """`base`, one input or several, with `features` (numbers or a mask) from `donor`."""
        chosen = np.zeros(self.size, np.bool_)
        chosen[features] = True
        return np.where(self.per_cell(chosen, False), donor, base)

    def differing(self, a: Input, b: Input) -> Features:
        """The features on which two inputs differ, in order."""
        cells = np.flatnonzero(a != b)
        if self.owner is None:
            return cells
        differs = np.zeros(self.size + 1, np.bool_)
        differs[self.owner[cells]] = True
        return np.flatnonzero(differs[:HELD])

    def differ_only_in(self, a: Any, b: Any, features: list[int]) -> bool:
        """Whether two real values are the same outside `features`."""
        x, y = self.code(a), self.code(b)
        return self.digest(self.splice(x, y, features)) == self.digest(y)

    def keys(self, inputs: Inputs) -> list[bytes]:
        """For each input, a key that within one run is equal exactly when the real values are."""
        return list(map(xxh3_128_digest, self.packed(inputs)))

    def digest(self, x: Input) -> bytes:
        """Like a key, but the same in every run, and one-way."""
        return short_hash(*self.packed(x[None]))

    def packed(self, inputs: Inputs) -> Iterable[bytes]:
        """For each input, bytes that are equal exactly when the real values are."""
        return map(np.ndarray.tobytes, inputs)

    def portable(self, inputs: Inputs) -> tuple["Space", Inputs]:
        """The same inputs, in a space that holds no more than they need, for another process."""
        return self, inputs

    def select(self, name: str) -> Sequence[int]:
        """The feature of that name, or those that a range of offsets such as 0-15 covers."""
        first, dash, last = name.partition("-")
        if not (dash and first.isdecimal() and last.isdecimal() and int(first) <= int(last)):
            return [self.index(name)]
        return range(self.at_offset(int(first)), self.at_offset(int(last)) + 1)

    def at_offset(self, offset: int) -> int:
        return self.index(str(offset))

    @abstractmethod
    def name(self, feature: int) -> str: ...

    @abstractmethod
    def index(self, name: str) -> int: ...

    @abstractmethod
    def value(self, x: Input) -> Any:
        """The real input: a dict by column, an int8 array of bits, or bytes."""

    @abstractmethod
    def code(self, value: Any) -> Input:
        """The inverse of `value`."""

    @abstractmethod
    def native(self, inputs: Inputs) -> Any:
        """A batch as a Python function takes it."""

    @abstractmethod
    def json(self, inputs: Inputs) -> list[Any]:
        """Each input as a box that reads JSON takes it."""

    def json_rows(self, inputs: Inputs) -> list[list[Any]]:
        """Each input as a list of JSON values, one for each cell."""
        return [list(self.value(x)) for x in inputs]

    @abstractmethod
    def dump(self, value: Any) -> Any:
        """A real input as a report stores it."""

    @abstractmethod
    def load(self, stored: Any) -> Any:
        """The inverse of `dump`."""

    @abstractmethod
    def show(self, value: Any, feature: int) -> str:
        """One feature of a real input, for people to read."""

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """JSON from which `load_space` rebuilds this space."""
