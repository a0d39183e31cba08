"""The features of a string of bits."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from asyncjunta.core.text import shorten
from asyncjunta.core.types import Input, Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.offsets import OffsetSpace

_BITS_SHOWN = 200


class BitSpace(OffsetSpace):
    """Features named by their offset from 0. A code is the bit itself."""

    kind = "bits"
    forms = frozenset({"file", "row"})

    def packed(self, inputs: Inputs) -> Iterable[bytes]:
        return map(np.ndarray.tobytes, np.packbits(inputs.view(np.uint8), axis=1))

    def name(self, feature: int) -> str:
        return str(feature)

    def index(self, name: str) -> int:
        if not name.isdecimal() or int(name) >= self.size:
            raise UsageError(f"There is no bit named {name!r}. They are 0 to {self.size - 1}.")
        return int(name)

    def value(self, x: Input) -> Input:
        return x.astype(np.int8)

    def code(self, value: Any) -> Input:
        return np.asarray(value, np.int8)

    def native(self, inputs: Inputs) -> Inputs:
        return inputs.astype(np.int8)

    def json(self, inputs: Inputs) -> list[Any]:
        return list(inputs.tolist())

    def row_types(self) -> Sequence[str]:
        return ["integer"] * self.size

    def as_file(self, value: Any) -> bytes:
        return bytes((value + ord("0")).tobytes()) + b"\n"

    def dump(self, value: Any) -> dict[str, str]:
        return {"hex": np.packbits(value).tobytes().hex()}

    def load(self, stored: Any) -> Input:
        packed = np.frombuffer(bytes.fromhex(stored["hex"]), np.uint8)
        if len(packed) != (self.size + 7) // 8:
            raise ValueError(f"an input does not have {self.size} bits")
        return np.unpackbits(packed, count=self.size).astype(np.int8)

    def show(self, value: Any, feature: int) -> str:
        return str(value[feature])

    def show_input(self, value: Any) -> str:
        return shorten("".join(map(str, value[: _BITS_SHOWN + 1])), _BITS_SHOWN)

    def describe(self) -> dict[str, Any]:
        return {"kind": self.kind, "size": self.size}
