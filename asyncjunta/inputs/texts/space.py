"""The words of texts."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.text import shorten
from asyncjunta.core.types import Features, Input, Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.figures import Figure, MarkedText
from asyncjunta.inputs.space import Space
from asyncjunta.inputs.texts import alignment
from asyncjunta.inputs.texts.splitting import Splitter
from asyncjunta.inputs.texts.variants import Variant, Vocabulary, as_inputs


class TextSpace(Space):
    """A feature is a word or a term, which is removed, or a group of words, which are swapped.

    `tokenizer` names the user's function, if there was one. A saved report does without it.
    `whole_words` says that every word is one by our own rule and stays so when others are removed,
    which lets `differ_only_in` refuse a change inside a longer word.
    """

    kind = "texts"

    def __init__(
        self,
        vocabulary: Vocabulary,
        splitter: Splitter,
        size: int,
        tokenizer: str | None,
        whole_words: bool,
    ) -> None:
        super().__init__(size, cells=1)
        self.vocabulary = vocabulary
        self.splitter = splitter
        self._groups = len(vocabulary.groups)
        self.tokenizer = tokenizer
        self.whole_words = whole_words
        only_words = not (self._groups or tokenizer or splitter.terms)
        self.noun = ("word", "words") if only_words else ("feature", "features")

    def is_group(self, feature: int) -> bool:
        return feature < self._groups

    def name(self, feature: int) -> str:
        return self.vocabulary.names[feature]

    def index(self, name: str) -> int:
        if (feature := self.vocabulary.named(name)) is None:
            raise UsageError(self.vocabulary.why_unknown(name))
        return feature

    def select(self, name: str) -> Sequence[int]:
        if name.endswith("*") and self.vocabulary.named(name) is None:
            return self.vocabulary.starting_with(name[:-1]) or [self.index(name)]
        return [self.index(name)]

    def value(self, x: Input) -> Any:
        return x[0].text

    def text_of(self, value: Any) -> str:
        """The text in a real input."""
        return str(value)

    def code(self, value: Any) -> Input:
        """The result can be sent and compared, but not mixed with other inputs."""
        return as_inputs([Variant.literal(value)]).ravel()

    def splice(self, base: Inputs, donor: Inputs, features: NDArray[Any] | list[int]) -> Inputs:
        """A word cannot be put into a text that never had it, so only the features of the base's
        own text are taken. A base that is itself a donor is filled from the other side's text."""
        chosen = np.asarray(features)
        bases, donors = np.broadcast_arrays(base, donor)
        spliced = []
        for a, b in zip(bases.flat, donors.flat, strict=True):
            home, kept, given = self._compared(a, b)
            taken = (
                chosen[home.features] if chosen.dtype == bool else np.isin(home.features, chosen)
            )
            spliced.append(home.with_states(np.where(taken, given, kept)))
        return as_inputs(spliced).reshape(bases.shape)

    def steps(self, a: Input, b: Input, features: Features, counts: NDArray[Any]) -> Inputs:
        return as_inputs(self.splice(a, b, features[:count])[0] for count in counts)

    def differing(self, a: Input, b: Input) -> Features:
        if not (a[0].parsed or b[0].parsed) and a[0] != b[0]:
            return self._explaining(a[0].text, b[0].text)
        home, in_a, in_b = self._compared(a[0], b[0])
        return home.features[np.flatnonzero(in_a != in_b)]

    def _compared(self, a: Variant, b: Variant) -> tuple[Variant, NDArray[Any], NDArray[Any]]:
        """The variant whose features count, and their states in each of the two."""
        home = b if b.parsed and not a.parsed else a
        features = home.features
        return home, a.states_of(features, self._groups), b.states_of(features, self._groups)

    def _explaining(self, a: str, b: str) -> Features:
        """The feature of a witness that has come back as two strings, as from a journal. If no
        one feature explains how they differ, any might."""
        place = next(at for at, (x, y) in enumerate(zip_longest(a, b)) if x != y)
        for feature in self.vocabulary.near(max(a, b, key=len), place):
            if self._edits(a, b, feature) is not None:
                return np.array([feature])
        return np.arange(self.size)

    def differ_only_in(self, a: Any, b: Any, features: list[int]) -> bool:
        return self._edits(self.text_of(a), self.text_of(b), *features) is not None

    def _edits(self, a: str, b: str, *features: int) -> alignment.Edits | None:
        vocabulary = self.vocabulary
        groups = [vocabulary.groups[each] for each in features if self.is_group(each)]
        words = [
            vocabulary.word_in(self.name(each)) for each in features if not self.is_group(each)
        ]
        return alignment.edits(a, b, words, groups, self.whole_words)

    def packed(self, inputs: Inputs) -> Iterable[bytes]:
        return map(self.as_file, self.json(inputs))

    def portable(self, inputs: Inputs) -> tuple[Space, Inputs]:
        return self.restore(self.describe()), as_inputs(map(Variant.literal, self.json(inputs)))

    def json(self, inputs: Inputs) -> list[Any]:
        return [variant.text for variant in inputs[:, 0]]

    def row_types(self) -> Sequence[str]:
        return ["text"]

    def as_row(self, value: Any) -> Sequence[Any]:
        return [value]

    def describe(self) -> dict[str, Any]:
        """The words are left out, since they could outweigh all the rest of a report."""
        return {
            "kind": self.kind,
            "size": self.size,
            "groups": dict(zip(self.vocabulary.names, self.vocabulary.groups, strict=False)),
            "tokenizer": self.tokenizer,
            "whole_words": self.whole_words,
        } | ({"terms": self.splitter.terms} if self.splitter.terms else {})

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        stored = msgspec.convert(description, _Description)
        vocabulary = _OpenVocabulary(stored.groups)
        members = [] if stored.tokenizer else vocabulary.members
        splitter = Splitter(None, members, stored.terms)
        return cls(vocabulary, splitter, stored.size, stored.tokenizer, stored.whole_words)

    def dump(self, value: Any) -> Any:
        return value

    def load(self, stored: Any) -> Any:
        if not isinstance(stored, str):
            raise ValueError("an input is not text")
        return stored

    def show(self, value: Any, feature: int) -> str:
        """The word, or the first of a group's alternatives, if the text has it."""
        for spelling in self.splitter.spellings(self.text_of(value)):
            if self.vocabulary.feature_of(spelling) == feature:
                return self.vocabulary.usual_spelling(spelling)
        return "(absent)"

    def show_input(self, value: Any) -> str:
        return shorten(repr(value))

    def show_change(self, a: Any, b: Any, feature: int) -> tuple[str, str]:
        texts = self.text_of(a), self.text_of(b)
        if not (edits := self._edits(*texts, feature)):
            return self.show(a, feature), self.show(b, feature)
        before, after = (
            "(removed)" if span[0] == span[1] else alignment.in_a_line(text, span)
            for text, span in zip(texts, edits[0], strict=True)
        )
        return before, after

    def illustrate(self, a: Any, b: Any, changed: Sequence[int]) -> Sequence[Figure]:
        a, b = self.text_of(a), self.text_of(b)
        edits = self._edits(a, b, *changed) or []
        return [
            MarkedText("Input A", alignment.marked(a, [in_a for in_a, _ in edits])),
            MarkedText("Input B", alignment.marked(b, [in_b for _, in_b in edits])),
        ]


class _Description(msgspec.Struct):
    size: int
    groups: dict[str, list[str]]
    tokenizer: str | None
    whole_words: bool
    terms: list[str] = []


class _OpenVocabulary(Vocabulary):
    """That of a saved report, which has no list of words. It learns each name that it is asked."""

    def named(self, name: str) -> int | None:
        known = super().named(name)
        return self.add(self.word_in(name)) if known is None and name else known
