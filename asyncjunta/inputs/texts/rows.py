"""Texts that reach the box in their rows, beside columns that are held."""

import json
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from asyncjunta.core import values
from asyncjunta.core.text import shorten
from asyncjunta.core.types import Input, Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.figures import Figure, Listing
from asyncjunta.inputs.space import Space, short_hash
from asyncjunta.inputs.table.columns import Column
from asyncjunta.inputs.table.space import RowSpace
from asyncjunta.inputs.texts.space import TextSpace
from asyncjunta.inputs.texts.variants import Variant, as_inputs
from asyncjunta.options.spelling import OPTION


class TextRowSpace(TextSpace):
    """The features are those of `words`, and a real input is a dict by column, as in a table.

    The text is the column `label`, at `position` among the columns of `others`. A variant carries
    the codes of those.
    """

    kind = "text rows"
    labels: list[str]

    def __init__(self, words: TextSpace, others: RowSpace, label: Any, position: int) -> None:
        super().__init__(
            words.vocabulary, words.splitter, words.size, words.tokenizer, words.whole_words
        )
        self.others = others
        self._words, self._position = words, position
        self._column = Column(label, np.dtype(object))
        self.held = others.cell_names
        self.labels = self._with_text(self.held, self._column.name)

    def _with_text(self, cells: Iterable[Any], text: Any) -> list[Any]:
        row = list(cells)
        row.insert(self._position, text)
        return row

    def _held_codes(self, inputs: Inputs) -> Inputs:
        codes = np.array([each.beside for each in inputs[:, 0]], self.others.codec.code_type)
        return codes.reshape(len(inputs), self.others.cells)

    def text_of(self, value: Any) -> str:
        text: str = value[self._column.name]
        return text

    def index(self, name: str) -> int:
        if name in self.held and self.vocabulary.named(name) is None:
            raise UsageError(f"The column {name!r} is in {OPTION.hold}, so it is not tested.")
        return super().index(name)

    def value(self, x: Input) -> dict[str, Any]:
        (cells,) = self.others.to_objects(self._held_codes(x[None])).tolist()
        return dict(zip(self.labels, self._with_text(cells, x[0].text), strict=True))

    def code(self, value: Any) -> Input:
        beside = tuple(self.others.code(value).tolist())
        return as_inputs([Variant.literal(self.text_of(value), beside)]).ravel()

    def packed(self, inputs: Inputs) -> Iterable[bytes]:
        pairs = zip(self._held_codes(inputs), self._words.packed(inputs), strict=True)
        return (codes.tobytes() + text for codes, text in pairs)

    def digest(self, x: Input) -> bytes:
        return short_hash(json.dumps(values.encode(self.value(x))).encode())

    def differ_only_in(self, a: Any, b: Any, features: list[int]) -> bool:
        same_row = np.array_equal(self.others.code(a), self.others.code(b))
        return same_row and super().differ_only_in(a, b, features)

    def portable(self, inputs: Inputs) -> tuple[Space, Inputs]:
        space = self.restore(self.store([])[0])
        return space, np.array([space.code(self.value(x)) for x in inputs])

    def native(self, inputs: Inputs) -> pd.DataFrame:
        frame: pd.DataFrame = self.others.native(self._held_codes(inputs))
        frame.insert(self._position, self._column.label, self._words.json(inputs))
        return frame

    def json(self, inputs: Inputs) -> list[Any]:
        return [dict(zip(self.labels, row, strict=True)) for row in self.json_rows(inputs)]

    def json_rows(self, inputs: Inputs) -> list[list[Any]]:
        rows = self.others.json_rows(self._held_codes(inputs))
        return list(map(self._with_text, rows, self._words.json(inputs)))

    def row_types(self) -> Sequence[str]:
        return self._with_text(self.others.row_types(), "text")

    def as_row(self, value: Any) -> Sequence[Any]:
        return list(value.values())

    def describe(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "words": self._words.describe(),
            "others": self.others.describe(),
            "column": self._column.describe(),
            "position": self._position,
        }

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        words, others = description["words"], description["others"]
        label, position = Column.load(description["column"]).label, int(description["position"])
        return cls(TextSpace.restore(words), RowSpace.restore(others), label, position)

    def store(self, inputs: Sequence[Any]) -> tuple[dict[str, Any], list[Any]]:
        others, stored = self.others.store(inputs)
        return self.describe() | {"others": others}, stored

    def dump(self, value: Any) -> Any:
        return self.others.dump(value)

    def load(self, stored: Any) -> Any:
        cells, text = self.others.load(stored), self._words.load(self.text_of(stored))
        return dict(zip(self.labels, self._with_text(cells.values(), text), strict=True))

    def show_input(self, value: Any) -> str:
        text = self._words.show_input(self.text_of(value))
        return f"{self._column.name}={text}, {self.others.show_input(value)}"

    def illustrate(self, a: Any, b: Any, changed: Sequence[int]) -> Sequence[Figure]:
        cells = [[name, shorten(values.show(a[name]))] for name in self.held]
        return [*super().illustrate(a, b, changed), Listing(["Held", "In both inputs"], cells)]
