"""Drawing texts, and the donors that remove their words."""

import hashlib
from array import array
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core.calling import name_of
from asyncjunta.core.text import count, listing, unknown
from asyncjunta.core.types import Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.source import Original, Source
from asyncjunta.inputs.texts.space import TextSpace
from asyncjunta.inputs.texts.splitting import Splitter, Tokenizer, has_unspaced_script
from asyncjunta.inputs.texts.variants import AS_WRITTEN, Parsed, Variant, Vocabulary, as_inputs
from asyncjunta.options.spelling import OPTION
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


Columns = Mapping[str, Callable[[], Sequence[str]]]
"""The other columns of a table of texts, each as a function that gives a label for every text."""


class TextSource(Source):
    """The texts at `positions` in a corpus, each as likely as the others.

    A donor is an empty text, so that taking a word from it removes the word. For each group it
    has a random shift, which swaps every member for another and keeps distinct members distinct.
    """

    space: TextSpace

    def __init__(self, corpus: Corpus, positions: NDArray[np.intp], columns: Columns) -> None:
        self.space = corpus.space
        self._corpus = corpus
        self._positions = positions
        self._columns = columns
        self._group_sizes = [len(members) for members in self.space.vocabulary.groups]
        first = corpus.texts[positions[0]]
        self.single = all(corpus.texts[at] == first for at in positions)
        swapping = ", or swapping those of a group" if self._group_sizes else ""
        self.donor = f"an empty text (by removing words{swapping})"
        rest = "spaces, punctuation and emoji"
        if self.space.tokenizer:
            rest = f"whatever {self.space.tokenizer} does not list"
        self.caveats = [
            "A word is changed wherever it stands and in any letter case, but its plural is "
            f"another word. Left in every text, and not tested: {rest}."
        ]

    async def sample(self, count: int, rng: Generator) -> Inputs:
        return self._at(rng.integers(len(self._positions), size=count))

    def _at(self, chosen: NDArray[np.intp]) -> Inputs:
        return as_inputs(Variant.of(self._corpus.parsed(at)) for at in self._positions[chosen])

    async def donors(self, count: int, rng: Generator) -> Inputs:
        groups = np.arange(len(self._group_sizes))
        shifts = rng.integers(1, self._group_sizes, (count, len(groups)), np.int32)
        return as_inputs(Variant(None, groups, each) for each in shifts)

    async def change(self, inputs: Inputs, feature: int, rng: Generator) -> Inputs:
        """A text that does not hold the feature stays as it is."""
        return self.space.splice(inputs, await self.donors(len(inputs), rng), [feature])

    def holding(self, feature: int) -> Source:
        return TextSource(self._corpus, self._holders(feature), self._columns)

    def _holders(self, feature: int) -> NDArray[np.intp]:
        return np.intersect1d(self._corpus.holders(feature), self._positions, assume_unique=True)

    def scope(self, feature: int) -> str:
        holders, name = len(self._holders(feature)), self.space.name(feature)
        what = f"the word {name}"
        if self.space.is_group(feature):
            what = f"a word of {name} ({listing(self.space.vocabulary.groups[feature])})"
        return (
            f"The samples for {name} are the texts that hold {what}: {holders:,} of "
            f"{count(len(self._positions), 'text')}."
        )

    def change_of(self, name: str) -> str:
        feature = self.space.vocabulary.named(name)
        if feature is None:
            swap = " (or, for a group, swap its words)" if self._group_sizes else ""
            return f"remove {name} from a text that holds it{swap}"
        if self.space.is_group(feature):
            return f"swap each word of {name} for a random other one in a text that holds any"
        return f"remove the word {name} from a text that holds it"

    async def strata(self, column: str) -> Mapping[str, Source]:
        if not self._columns:
            raise UsageError(f"{OPTION.per} needs texts from a table that has another column.")
        if column not in self._columns:
            raise UsageError(f"{OPTION.per}: {unknown('column', column, self._columns)}")
        labels = self._columns[column]()
        members: dict[str, list[int]] = {}
        for position in self._positions.tolist():
            members.setdefault(labels[position], []).append(position)
        return {
            label: TextSource(self._corpus, np.array(members[label]), self._columns)
            for label in sorted(members)
        }

    def listed(self) -> tuple[int, Callable[[NDArray[np.intp]], Inputs], None]:
        return len(self._positions), self._at, None

    def blank(self, inputs: Inputs) -> NDArray[np.bool_]:
        return np.array([(each.states != AS_WRITTEN).all() for each in inputs[:, 0]], np.bool_)

    def distances(self, inputs: Inputs) -> NDArray[np.intp] | None:
        """Counted from the text that each input was made of."""
        if not all(each.parsed for each in inputs[:, 0]):
            return None
        return np.array([np.count_nonzero(each.states != AS_WRITTEN) for each in inputs[:, 0]])

    def original(self) -> Original | None:
        if not self.single:
            return None
        groups = np.arange(len(self._group_sizes))
        text = self._at(np.zeros(1, np.intp))[0]
        donor = as_inputs([Variant(None, groups, np.ones(len(groups), np.int32))])[0]
        emptied = self.space.splice(text, donor, np.ones(self.space.size, np.bool_))
        change = "removed or swapped" if self._group_sizes else "removed"
        return Original(text, "the text as it is", [emptied], change=change)

    def refusal_hint(self) -> str:
        return "A trial can remove all the words of a text, so the box must take one with none."

    def fingerprint(self) -> bytes:
        return self._corpus.fingerprint()
