"""How spaces name features: by label as columns are, by position, or by a path into a record."""

import json
import re
from collections.abc import Iterable, Sequence
from typing import Any

from asyncjunta.core import values
from asyncjunta.core.types import Input, Inputs
from asyncjunta.inputs.hooks import Display
from asyncjunta.inputs.space import Space, short_hash


class LabelledSpace(Space):
    """Each cell has a name. A code stands for one value of its cell, and no other code does."""

    cell_names: list[str]

    def packed(self, inputs: Inputs) -> list[bytes]:
        return [x.tobytes() for x in inputs]

    def digest(self, x: Input) -> bytes:
        return short_hash(json.dumps(values.encode(list(self.value(x).values()))).encode())

    def json(self, inputs: Inputs) -> list[Any]:
        rows = self.json_rows(inputs)
        if self.labels is None:
            return rows
        return [dict(zip(self.labels, row, strict=True)) for row in rows]

    def dump(self, value: Any) -> dict[str, Any]:
        return {name: values.encode(cell) for name, cell in value.items()}

    def load(self, stored: Any) -> dict[str, Any]:
        return {name: values.decode(stored[name]) for name in self.cell_names}

    def show_input(self, value: Any) -> str:
        lines, left_out = Display(self).side_by_side(value, value, [])
        shown = ", ".join(f"{line.name}={line.a}" for line in lines)
        return f"{shown} …" if left_out else shown


_NEIGHBOURS = 4


class OffsetSpace(Space):
    def select(self, name: str) -> Sequence[int]:
        """The feature of that name, or those that a range of offsets such as 0-15 covers."""
        first, dash, last = name.partition("-")
        if not (dash and first.isdecimal() and last.isdecimal() and int(first) <= int(last)):
            return [self.index(name)]
        return range(self.at_offset(int(first)), self.at_offset(int(last)) + 1)

    def at_offset(self, offset: int) -> int:
        return self.index(str(offset))

    def context_of(self, changed: Sequence[int]) -> Iterable[int]:
        start = max(0, min(changed, default=0) - _NEIGHBOURS)
        return range(start, min(self.size, start + 2 * _NEIGHBOURS + 1))


_PLAIN_KEY = re.compile(r'[^\s.,*\[\]"]([^.,*\[\]"]*[^\s.,*\[\]"])?')


def spell(path: Sequence[str | int]) -> str:
    """applicant.age, items[0].price, or tags["a.b"] for a key that could be misread."""
    pieces = (
        f".{step}"
        if isinstance(step, str) and _PLAIN_KEY.fullmatch(step)
        else f"[{json.dumps(step, ensure_ascii=False)}]"
        for step in path
    )
    return "".join(pieces).removeprefix(".")
