"""Inputs whose features each take one of a few values: flags, variables, lines and files."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core.text import count, listing
from asyncjunta.core.types import Input, Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.naming import LabelledSpace
from asyncjunta.inputs.source import Original, Source, TwoValued
from asyncjunta.inputs.space import Space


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

    def numbers(self, inputs: Inputs) -> NDArray[np.float64]:
        return inputs.astype(np.float64)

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
        off, *others, given = uniform_inputs(self._counts)
        return Original(
            given, self.as_given, [off, *others], others=[off], change=self.switched_off
        )

    def two_valued(self) -> TwoValued:
        zeros = np.zeros(self.space.size, np.int32)
        return TwoValued(self.space, zeros, zeros + 1, np.flatnonzero(self._counts > 2).tolist())

    def fingerprint(self) -> bytes:
        return repr(self._choices).encode()


def uniform_inputs(counts: NDArray[Any]) -> list[Input]:
    """For each n, the input in which every feature has its n-th choice, or else its last. `counts`
    has the number of each feature's choices."""
    last = (counts - 1).astype(np.int32)
    return [np.minimum(last, code) for code in range(counts.max())]


PRESENT, REMOVED = "present", "(removed)"


class PartSpace(Space):
    """A real input is a dict of the parts that are kept, by name. A code is 1 for those."""

    def __init__(
        self, parts: Mapping[str, Any], features: Mapping[str, Sequence[str]] | None = None
    ) -> None:
        """`features` has the parts that each feature stands for, unless each part is one."""
        self.parts = parts
        self._names = list(features or parts)
        self._first_parts = [each[0] for each in features.values()] if features else self._names
        self._feature_of: list[int] | slice = slice(None)
        """An index that takes an input to the code of each part."""
        if features:
            numbers = {part: at for at, each in enumerate(features.values()) for part in each}
            self._feature_of = [numbers[part] for part in parts]
        super().__init__(len(self._names))

    def name(self, feature: int) -> str:
        return self._names[feature]

    def value(self, x: Input) -> dict[str, Any]:
        flagged = zip(self.parts.items(), x[self._feature_of].tolist(), strict=True)
        return {name: part for (name, part), kept in flagged if kept}

    def code(self, value: Any) -> Input:
        return np.array([name in value for name in self._first_parts], np.int8)

    def show_change(self, a: Any, b: Any, feature: int) -> tuple[str, str]:
        """A part may matter only once others are gone, as a row does that becomes the header."""
        x, y = self.code(a), self.code(b)
        others = self.size - 1 - int(np.count_nonzero(x & y))
        removed = f"(removed, with {count(others, 'other')} gone)" if others else REMOVED
        return PRESENT if x[feature] else removed, PRESENT if y[feature] else removed

    def packed(self, inputs: Inputs) -> Iterable[bytes]:
        return [np.packbits(x).tobytes() for x in inputs]

    def dump(self, value: Any) -> dict[str, Sequence[str]]:
        """The names of the removed features, or of the kept ones if those are fewer."""
        x = self.code(value)
        few_kept = 2 * np.count_nonzero(x) < self.size
        names = [self.name(feature) for feature in np.flatnonzero(x == few_kept).tolist()]
        return {"only" if few_kept else "without": names}

    def load(self, stored: Any) -> dict[str, Any]:
        few_kept = "only" in stored
        x = np.full(self.size, not few_kept, np.int8)
        x[[self._numbers[name] for name in stored["only" if few_kept else "without"]]] = few_kept
        return self.value(x)

    def show_input(self, value: Any) -> str:
        ((word, names),) = self.dump(value).items()
        if names:
            return f"{word} {listing(names, 20)}"
        return "nothing" if word == "only" else "as it is"


class PartSource(Source):
    """The one sample is the whole. A donor keeps each part half of the time."""

    single = True
    mixing = "remove each of the others half of the time"
    whole: str
    """What a claim calls the whole, such as 'the file'."""

    async def sample(self, count: int, rng: Generator) -> Inputs:
        return np.ones((count, self.space.size), np.int8)

    async def donors(self, count: int, rng: Generator) -> Inputs:
        return rng.integers(2, size=(count, self.space.size), dtype=np.int8)

    def change_of(self, name: str) -> str:
        return f"remove {name} from {self.whole}"

    def scope(self, feature: int) -> str:
        return f"There is one sample, {self.whole} as it is, so this says nothing of any other."

    def original(self) -> Original:
        everything = np.ones(self.space.size, np.int8)
        return Original(everything, f"{self.whole} as it is", [1 - everything], change="removed")

    def two_valued(self) -> TwoValued:
        nothing = np.zeros(self.space.size, np.int8)
        caveat = f"The only sample is {self.whole} as it is, on which any box is close to constant."
        return TwoValued(self.space, nothing, nothing + 1, caveat=caveat)
