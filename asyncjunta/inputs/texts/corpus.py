"""Texts in memory, with the features that each one holds."""

import hashlib
from array import array
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.calling import name_of
from asyncjunta.core.spelling import OPTION
from asyncjunta.core.text import listing
from asyncjunta.errors import UsageError
from asyncjunta.inputs.texts.space import TextSpace
from asyncjunta.inputs.texts.splitting import Splitter, Tokenizer, has_unspaced_script
from asyncjunta.inputs.texts.variants import Parsed
from asyncjunta.inputs.texts.vocabulary import Vocabulary
from asyncjunta.readers.user_file import quote


class Corpus:
    """Beside the texts it keeps four bytes for each distinct word of each text. Where the words
    stand is worked out again when a text is drawn."""

    def __init__(
        self, texts: Sequence[str], groups: Mapping[str, Sequence[str]], tokenizer: Tokenizer | None
    ) -> None:
        self.texts = texts
        self._vocabulary = vocabulary = Vocabulary(groups)
        self._splitter = Splitter(tokenizer, vocabulary.members)
        features, ends = array("i"), array("q")
        numbers = _Numbers(vocabulary)
        for text in texts:
            features.extend(set(map(numbers.__getitem__, self._splitter.spellings(text))))
            ends.append(len(features))
        self._features, self._ends = np.asarray(features), np.asarray(ends)
        if not features:
            raise UsageError("There are no words to test: no text has any.")
        if absent := [name for at, name in enumerate(groups) if at not in self._features]:
            raise UsageError(
                f"{OPTION.groups}: no text holds any word of {listing(list(map(quote, absent)))}."
            )
        # Removing a character of a script without spaces can join the words on its two sides.
        whole_words = tokenizer is None and not any(map(has_unspaced_script, texts))
        called = name_of(tokenizer) if tokenizer else None
        self.space = TextSpace(
            vocabulary, self._splitter, len(vocabulary.names), called, whole_words
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_parsed"}

    @cached_property
    def _parsed(self) -> WeakValueDictionary[int, Parsed]:
        return WeakValueDictionary()

    def holders(self, feature: int) -> NDArray[np.intp]:
        """The positions of the texts that hold a feature."""
        return self._ends.searchsorted(np.flatnonzero(self._features == feature), side="right")

    def without_words(self) -> int:
        """How many texts hold no feature."""
        return int(np.count_nonzero(np.diff(self._ends, prepend=0) == 0))

    def parsed(self, position: int) -> Parsed:
        """Inputs that are in use at the same time share the result."""
        if found := self._parsed.get(position):
            return found
        text = self.texts[position]
        spans = self._splitter.spans(text)
        found_now = [self._vocabulary.feature_of(text[start:end]) for start, end in spans]
        held = self._features[self._ends[position - 1] if position else 0 : self._ends[position]]
        if set(found_now) != set(held.tolist()):
            raise UsageError(
                f"The {OPTION.tokenizer} split {quote(text)} in two ways. It must always give "
                "the same words for a text."
            )
        features = [feature for feature in found_now if feature is not None]
        self._parsed[position] = parsed = Parsed(text, spans, features, self._vocabulary)
        return parsed

    def fingerprint(self) -> bytes:
        digest = hashlib.sha256(self._ends.astype("<i8").tobytes())
        for text in (*self.texts, *self._vocabulary.names):
            digest.update(f"{len(text)}:{text}".encode(errors="surrogatepass"))
        return digest.digest()


class _Numbers(dict[str, int]):
    """The feature of each spelling that has been met, so that each is folded only once."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self._vocabulary = vocabulary

    def __missing__(self, spelling: str) -> int:
        self[spelling] = feature = self._vocabulary.add(spelling)
        return feature
