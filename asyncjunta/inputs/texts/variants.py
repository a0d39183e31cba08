"""The code of a text: an original, and what has been done to each of its features.

An input is a row of one cell, which holds a `Variant`. So nothing here grows with the vocabulary,
and a long text costs only the trials that draw it.
"""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.types import Features, Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.texts.splitting import (
    Span,
    fold,
    in_lower_case,
    with_capitals_of,
    word_spans,
)
from asyncjunta.options.spelling import OPTION
from asyncjunta.readers.user_file import quote

_NOT_THE_GROUP = " (word)"
"""Ends the name of a word that is spelt like the name of a group to which it does not belong."""


class Vocabulary:
    def __init__(self, groups: Mapping[str, Sequence[str]]) -> None:
        self.names = list(groups)
        self.groups = [list(members) for members in groups.values()]
        """The alternatives of each group. A group's place here is also its feature number."""
        self.members = [member for members in self.groups for member in members]
        self._words: dict[str, int] = {}
        self._groups: dict[str, int] = {}
        self._places: dict[str, int] = {}
        for feature, (name, members) in enumerate(groups.items()):
            if self._groups.setdefault(fold(name), feature) != feature:
                raise UsageError(f"{OPTION.groups}: two groups are named {quote(name)}.")
            if len(members) < 2:
                raise UsageError(
                    f"{OPTION.groups}: {quote(name)} needs two or more words to swap for each "
                    "other, such as he,she."
                )
            for place, member in enumerate(members):
                if fold(member) in self._words:
                    raise UsageError(
                        f"{OPTION.groups}: {quote(member)} is listed twice. A word can be in one "
                        "group only, and its case does not matter."
                    )
                self._words[fold(member)] = feature
                self._places[fold(member)] = place

    def add(self, spelling: str) -> int:
        """The feature of a word, which becomes a new one if it is not known."""
        key = fold(spelling)
        if key not in self._words:
            self._words[key] = len(self.names)
            name = in_lower_case(spelling)
            name = key if name == key else name  # One string serves as both, to save memory.
            self.names.append(name + _NOT_THE_GROUP if key in self._groups else name)
        return self._words[key]

    def feature_of(self, spelling: str) -> int | None:
        """The feature of a word that stands in a text."""
        return self._words.get(fold(spelling))

    def named(self, name: str) -> int | None:
        """The feature that a user or a report means by a name. A member stands for its group."""
        key = fold(name)
        if key in self._groups:
            return self._groups[key]
        return self._words.get(fold(self.word_in(name)))

    def word_in(self, name: str) -> str:
        """The word that is called so."""
        word = name.removesuffix(_NOT_THE_GROUP)
        return word if fold(word) in self._groups else name

    def starting_with(self, prefix: str) -> list[int]:
        key = fold(prefix)
        known = (*self._groups.items(), *self._words.items())
        return sorted({feature for each, feature in known if each.startswith(key)})

    def near(self, text: str, place: int) -> list[int]:
        """The groups, and then the words that are spelt around a place in a text, longest first.
        It reads the whole vocabulary."""
        reach = max(map(len, self._words))
        window = fold(text[max(0, place - reach) : place + reach])
        found = sorted((key for key in self._words if key in window), key=len, reverse=True)
        return [*range(len(self.groups)), *(self._words[key] for key in found)]

    def usual_spelling(self, spelling: str) -> str:
        """One spelling for all those of a known word."""
        feature = self._words[fold(spelling)]
        if feature < len(self.groups):
            return self.alternative(feature, spelling, 0)
        return self.word_in(self.names[feature])

    def alternative(self, group: int, spelling: str, shift: int) -> str:
        """The member of a group that comes `shift` places after this one, counting in a circle."""
        members = self.groups[group]
        return members[(self._places[fold(spelling)] + shift) % len(members)]

    def why_unknown(self, name: str) -> str:
        """The message for a name that is no feature."""
        what = f"the word {quote(name)}"
        if word_spans(name) != [(0, len(name))]:
            what = f"{quote(name)} as it is written"
        problem, key = f"No text holds {what}.", fold(name)
        similar = [each for each in (*self._groups, *self._words) if each[:1] == key[:1]]
        for close in difflib.get_close_matches(key, similar, n=1, cutoff=0.8):
            feature = self._groups[close] if close in self._groups else self._words[close]
            return f"{problem} Did you mean {quote(self.names[feature])}?"
        return problem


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
    """A text as the box gets it. Two are equal if they read the same, and have the same codes for
    the columns `beside` them.

    One without a `parsed` text is a donor, or a witness that is being replayed. A feature that is
    not among `features` is absent, which for a word is the same as removed.
    """

    __slots__ = ("_text", "beside", "features", "parsed", "states")

    def __init__(
        self,
        parsed: Parsed | None,
        features: Features,
        states: NDArray[np.int32],
        text: str | None = None,
        beside: tuple[int, ...] = (),
    ) -> None:
        self.beside = beside
        self.parsed = parsed
        self.features = features
        self.states = states
        self._text = text

    @classmethod
    def of(cls, parsed: Parsed, beside: tuple[int, ...] = ()) -> "Variant":
        states = np.full(len(parsed.features), AS_WRITTEN, np.int32)
        return cls(parsed, parsed.features, states, parsed.text, beside)

    @classmethod
    def literal(cls, text: str, beside: tuple[int, ...] = ()) -> "Variant":
        return cls(None, np.empty(0, np.intp), np.empty(0, np.int32), text, beside)

    def with_states(self, states: NDArray[np.int32]) -> "Variant":
        return Variant(self.parsed, self.features, states, beside=self.beside)

    @property
    def wordless(self) -> bool:
        """Whether this is a text of the corpus in which no word is left."""
        return self.parsed is not None and bool((self.states == REMOVED).all())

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
        return isinstance(other, Variant) and (self.text, self.beside) == (other.text, other.beside)

    def __hash__(self) -> int:
        return hash(self.text)


def as_inputs(variants: Iterable[Variant]) -> Inputs:
    return np.fromiter(variants, object).reshape(-1, 1)
