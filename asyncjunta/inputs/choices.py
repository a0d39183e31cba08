"""What flags and variables share: each feature takes one of a few values, independently."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from asyncjunta.core.types import Input, Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.labelled import LabelledSpace
from asyncjunta.inputs.original import Original
from asyncjunta.inputs.source import Source, TwoValued


class ChoiceSpace(LabelledSpace):
    """A code is the position of a value among its feature's `choices`."""

    dtype: str
    """The type of each column in the DataFrame that a function is given."""

    def __init__(self, choices: Mapping[str, Sequence[Any]]) -> None:
        super().__init__(len(choices))
        self.labels = self.cell_names = list(choices)
        self.choices = [list(each) for each in choices.values()]

    def name(self, feature: int) -> str:
        return self.cell_names[feature]

    def value(self, x: Input) -> dict[str, Any]:
        return dict(zip(self.cell_names, *self.json_rows(x[None]), strict=True))

    def code(self, value: Any) -> Input:
        """A restored space knows only the names, so it learns each value when it first sees it."""
        codes = []
        for name, known in zip(self.cell_names, self.choices, strict=True):
            if value[name] not in known:
                known.append(value[name])
            codes.append(known.index(value[name]))
        return np.array(codes, np.int32)

    def json_rows(self, inputs: Inputs) -> list[list[Any]]:
        return [
            [known[code] for known, code in zip(self.choices, codes, strict=True)]
            for codes in inputs.tolist()
        ]

    def native(self, inputs: Inputs) -> Any:
        import pandas as pd

        return pd.DataFrame(self.json_rows(inputs), columns=self.labels, dtype=self.dtype)

    def describe(self) -> dict[str, Any]:
        columns = [{"name": name, "dtype": self.dtype} for name in self.cell_names]
        return {"kind": self.kind, "columns": columns, "groups": {}, "held": [], "array": False}

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        return cls({column["name"]: () for column in description["columns"]})


class ChoiceSource(Source):
    """Each feature takes each of its choices equally often. The first choice is off, or unset."""

    as_given: str
    """What a claim calls the input in which every feature has its last choice."""
    switched_off: str

    def __init__(self, space: ChoiceSpace, choices: Mapping[str, Sequence[Any]]) -> None:
        if not choices:
            raise UsageError(f"There is nothing to test: the list of {space.kind} is empty.")
        if any("\0" in f"{name}{value}" for name, values in choices.items() for value in values):
            raise UsageError(
                f"The list of {space.kind} has a NUL character, which no program can take."
            )
        self.space = space
        self._choices = choices
        self._counts = np.array([len(values) for values in choices.values()])

    async def sample(self, count: int, rng: Generator) -> Inputs:
        return rng.integers(self._counts, size=(count, self.space.size), dtype=np.int32)

    def original(self) -> Original:
        """Of several values the last counts, as it does in a shell or on a command line."""
        off, *others, given = self._uniform_inputs()
        return Original(
            given, self.as_given, [off, *others], others=[off], change=self.switched_off
        )

    def _uniform_inputs(self) -> list[Input]:
        """For each n, the input in which every feature has its n-th choice, or else its last."""
        last = (self._counts - 1).astype(np.int32)
        return [np.minimum(last, code) for code in range(self._counts.max())]

    def two_valued(self) -> TwoValued:
        zeros = np.zeros(self.space.size, np.int32)
        return TwoValued(self.space, zeros, zeros + 1, np.flatnonzero(self._counts > 2).tolist())

    def fingerprint(self) -> bytes:
        return repr(self._choices).encode()
