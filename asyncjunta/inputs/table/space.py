"""The features of a table."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from asyncjunta.core import values
from asyncjunta.core.types import Input, Inputs
from asyncjunta.inputs.space import Space
from asyncjunta.inputs.table.columns import Codec, Column, Level
from asyncjunta.inputs.table.grouped import GroupedSpace


class RowSpace(GroupedSpace):
    """A feature is a column or a group of columns.

    `array` says that the rows came as an array without column names, and go to the box as one.
    `levels` are the columns that a function gets as its frame's index.
    """

    kind = "table"

    def __init__(
        self,
        columns: Sequence[Column],
        *,
        groups: Mapping[str, Sequence[str]] | None = None,
        held: Sequence[str] = (),
        array: bool = False,
        levels: Sequence[Level] = (),
    ) -> None:
        super().__init__([column.name for column in columns], groups, held)
        self.columns = tuple(columns)
        self.array = array
        self.levels = tuple(levels)
        self.labels = None if array else self.cell_names
        self.codec = Codec(self.columns)
        self.code_bytes = np.dtype(self.codec.code_type).itemsize
        self._unusual = [at for at, column in enumerate(columns) if column.kind == "other"]

    def portable(self, inputs: Inputs) -> tuple[Space, Inputs]:
        space = RowSpace(
            self.columns, groups=self.groups, held=self.held, array=self.array, levels=self.levels
        )
        return space, space.codec.code_objects(self.to_objects(inputs))

    def to_objects(self, inputs: Inputs) -> NDArray[Any]:
        return self.codec.objects(inputs)

    def json_rows(self, inputs: Inputs) -> list[list[Any]]:
        rows: list[list[Any]] = self.to_objects(inputs).tolist()
        for at in self._unusual:
            for row in rows:
                row[at] = values.wire(row[at])
        return rows

    def row_types(self) -> Sequence[str]:
        return [column.row_type for column in self.columns]

    def value(self, x: Input) -> dict[str, Any]:
        return dict(zip(self.cell_names, self.to_objects(x[None])[0].tolist(), strict=True))

    def code(self, value: Any) -> Input:
        row = np.fromiter((value[name] for name in self.cell_names), object, self.cells)
        coded: Input = self.codec.code_objects(row[None])[0]
        return coded

    def native(self, inputs: Inputs) -> Any:
        frame = self.codec.frame(inputs)
        if self.array:
            return frame.to_numpy(copy=True)
        return self._with_index(frame) if self.levels else frame

    def _with_index(self, frame: pd.DataFrame) -> pd.DataFrame:
        positions = [self.cell_names.index(level.column) for level in self.levels]
        moved = [at for at, level in zip(positions, self.levels, strict=True) if not level.kept]
        rest = frame.iloc[:, np.delete(np.arange(self.cells), moved)]
        # The labels lose their type beside those of the levels, as numbers do beside text.
        rest.columns = pd.Index(list(rest.columns))
        indexed = rest.set_index([frame.iloc[:, at] for at in positions])
        indexed.index.names = [level.label for level in self.levels]
        return indexed

    def native_one(self, x: Input) -> Any:
        return self.native(x[None])[0] if self.array else self.value(x)

    def as_row(self, value: Any) -> Sequence[Any]:
        return list(value.values())

    def as_file(self, value: Any) -> bytes:
        return super().as_file(self.as_row(value) if self.array else value)

    def dump(self, value: Any) -> dict[str, Any]:
        return {name: values.encode(cell, exact=True) for name, cell in value.items()}

    def load(self, stored: Any) -> dict[str, Any]:
        value = super().load(stored)
        self.code(value)  # A cell that does not fit its column is refused now, not in `verify`.
        return value

    def store(self, inputs: Sequence[Any]) -> tuple[dict[str, Any], list[Any]]:
        description, stored = super().store(inputs)
        return description | {"columns": [column.store() for column in self.columns]}, stored

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        return cls(
            [Column.load(column) for column in description["columns"]],
            groups=description["groups"],
            held=description["held"],
            array=description["array"],
            levels=[Level(**values.decode(level)) for level in description.get("index", ())],
        )

    def describe(self) -> dict[str, Any]:
        description = {
            "kind": self.kind,
            "columns": [column.describe() for column in self.columns],
            "groups": self.groups,
            "held": self.held,
            "array": self.array,
        }
        if self.levels:
            description["index"] = [values.encode(vars(level)) for level in self.levels]
        return description
