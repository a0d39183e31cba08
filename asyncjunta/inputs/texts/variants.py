"""The code of a text: an original, and what has been done to each of its features.

An input is a row of one cell, which holds a `Variant`. So nothing here grows with the vocabulary,
and a long text costs only the trials that draw it.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.types import Features, Inputs
from asyncjunta.inputs.texts.spelling import Span, with_capitals_of
from asyncjunta.inputs.texts.vocabulary import Vocabulary

AS_WRITTEN = 0
REMOVED = -1
"""The other state of a word. A group has shifts from 1 up: see `Vocabulary.alternative`."""
_FIXED_WIDTH = ("utf-32-le", "surrogatepass")


class Parsed:
    """A text of the corpus, with the place and the feature of each of its words."""

    def __init__(
        self, text: str, spans: list[Span], features: list[int], vocabulary: Vocabulary
    ) -> None:
        self.text = text
        self._spans = np.array(spans, np.int32).reshape(-1, 2)
        self._lengths = np.diff(self._spans.ravel(), prepend=0, append=len(text))
        """Those of what lies before the first word, of that word, of what follows it, and so on."""
        self._vocabulary = vocabulary
        self.features: Features
        """Its distinct features, in rising order."""
        self.features, self._slots = np.unique(np.array(features, np.intp), return_inverse=True)

    def edited(self, states: NDArray[np.int32]) -> str:
        """The text with each of `features` in the given state. All else stays as it is."""
        each_word = states[self._slots]
        kept = np.ones(len(self._lengths), np.bool_)
        kept[1::2] = each_word != REMOVED
        kept = np.repeat(kept, self._lengths)
        characters = np.frombuffer(self.text.encode(*_FIXED_WIDTH), np.uint32)

        def remaining(start: int, end: int) -> str:
            return characters[start:end][kept[start:end]].tobytes().decode(*_FIXED_WIDTH)

        pieces, position = [], 0
        for at in np.flatnonzero(each_word > AS_WRITTEN):
            start, end = self._spans[at]
            word, group = self.text[start:end], self.features[self._slots[at]]
            other = self._vocabulary.alternative(group, word, each_word[at])
            pieces += [remaining(position, start), with_capitals_of(word, other)]
            position = end
        return "".join([*pieces, remaining(position, len(self.text))])


class Variant:
    """A text as the box gets it. Two are equal if they read the same.

    One without a `parsed` text is a donor, or a witness that is being replayed. A feature that is
    not among `features` is absent, which for a word is the same as removed.
    """

    __slots__ = ("_text", "features", "parsed", "states")

    def __init__(
        self,
        parsed: Parsed | None,
        features: Features,
        states: NDArray[np.int32],
        text: str | None = None,
    ) -> None:
        self.parsed = parsed
        self.features = features
        self.states = states
        self._text = text

    @classmethod
    def of(cls, parsed: Parsed) -> "Variant":
        states = np.full(len(parsed.features), AS_WRITTEN, np.int32)
        return cls(parsed, parsed.features, states, parsed.text)

    @classmethod
    def literal(cls, text: str) -> "Variant":
        return cls(None, np.empty(0, np.intp), np.empty(0, np.int32), text)

    @property
    def text(self) -> str:
        if self._text is None:
            self._text = self.parsed.edited(self.states) if self.parsed else ""
        return self._text

    def states_of(self, features: Features, groups: int) -> NDArray[np.int32]:
        """The states of features that are given in rising order. The first `groups` of all
        features are groups, which cannot be removed."""
        if features is self.features:
            return self.states
        states = np.where(features < groups, AS_WRITTEN, REMOVED).astype(np.int32)
        if len(self.features):
            at = self.features.searchsorted(features).clip(max=len(self.features) - 1)
            present = self.features[at] == features
            states[present] = self.states[at[present]]
        return states

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Variant) and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)


def as_inputs(variants: Iterable[Variant]) -> Inputs:
    return np.fromiter(variants, object).reshape(-1, 1)
