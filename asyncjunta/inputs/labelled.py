"""What the spaces of tables, flags and variables share: an input is a dict by label."""

import json
from typing import Any

from asyncjunta.core import values
from asyncjunta.core.types import Input, Inputs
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
        lines, left_out = self.side_by_side(value, value, [])
        shown = ", ".join(f"{line.name}={line.a}" for line in lines)
        return f"{shown} …" if left_out else shown
