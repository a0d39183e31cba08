"""Drawing texts, and the donors that remove their words."""

import copy
import hashlib
import re
from array import array
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import repeat
from typing import TYPE_CHECKING, Any, Self
from weakref import WeakValueDictionary

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core.calling import name_of
from asyncjunta.core.text import count, listing, unknown
from asyncjunta.core.types import Answer, Input, Inputs, Signs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.source import MOST_ONE_BY_ONE, Ask, Original, Source
from asyncjunta.inputs.texts.space import TextSpace
from asyncjunta.inputs.texts.splitting import (
    Splitter,
    Tokenizer,
    as_whole_words,
    fold,
    has_unspaced_script,
    in_lower_case,
)
from asyncjunta.inputs.texts.variants import AS_WRITTEN, Parsed, Variant, Vocabulary, as_inputs
from asyncjunta.options.spelling import OPTION
from asyncjunta.readers.user_file import quote

if TYPE_CHECKING:
    from asyncjunta.inputs.table.frames import FrameRows


class Corpus:
    """Beside the texts it keeps four bytes for each distinct word of each text. Where the words
    stand is worked out again when a text is drawn."""

    def __init__(
        self,
        texts: Sequence[str],
        groups: Mapping[str, Sequence[str]],
        tokenizer: Tokenizer | None,
        terms: Sequence[str] = (),
    ) -> None:
        self.texts = texts
        self._groups, self._tokenizer = groups, tokenizer
        self._vocabulary = vocabulary = Vocabulary(groups)
        self._splitter = Splitter(tokenizer, vocabulary.members, terms)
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
        # Removing a character of a script without spaces can join the words on its two sides,
        # and so can removing a term such as an emoji.
        whole_words = tokenizer is None and not any(map(has_unspaced_script, texts))
        whole_words &= all(as_whole_words(term)((0, len(term))) for term in terms)
        called = name_of(tokenizer) if tokenizer else None
        self.space = TextSpace(
            vocabulary, self._splitter, len(vocabulary.names), called, whole_words
        )

    def with_terms(self, names: Sequence[str]) -> "Corpus":
        """The same texts, with a feature for each name that is no word but stands in a text."""
        vocabulary = self._vocabulary

        def is_known(name: str) -> bool:
            is_prefix = name.endswith("*") and bool(vocabulary.starting_with(name[:-1]))
            return is_prefix or vocabulary.named(name) is not None

        lists = (name.split(",") for name in names if not is_known(name))
        wanted = {fold(term): term for each in lists for term in map(str.strip, each) if term}
        keys = [key for key, term in wanted.items() if not is_known(term)]
        if not keys:
            return self
        found = {key for text in map(fold, self.texts) for key in keys if key in text}
        terms = [in_lower_case(wanted[key]) for key in found]
        return Corpus(self.texts, self._groups, self._tokenizer, terms) if terms else self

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


@dataclass(frozen=True)
class Held:
    """The columns that the box gets beside the text, with a row for each text. The text itself is
    the column `label`, at `position` among them."""

    rows: "FrameRows"
    label: Any
    position: int


@dataclass(frozen=True)
class Loaded:
    texts: list[str]
    columns: Columns = field(default_factory=dict)
    notes: Sequence[str] = ()
    held: Held | None = None


_WANTS_ROWS = re.compile(r"(?i)dataframe|2-?d\b|2-?dim|column|string indices|not subscriptable")


class TextSource(Source):
    """The texts of a corpus, each as likely as the others. A shallow copy can draw from fewer.

    A donor is an empty text, so that taking a word from it removes the word. For each group it
    has a random shift, which swaps every member for another and keeps distinct members distinct.
    """

    space: TextSpace

    def __init__(self, corpus: Corpus, loaded: Loaded) -> None:
        self.space = corpus.space
        self._corpus, self._loaded = corpus, loaded
        self._rows: Callable[[NDArray[np.intp]], Inputs] | None = None
        """Gives the codes of the held columns."""
        if held := loaded.held:
            from asyncjunta.inputs.texts.rows import TextRowSpace

            others = held.rows.space({}, ())
            self.space = TextRowSpace(corpus.space, others, held.label, held.position)
            self._rows = partial(held.rows.codes, others)
        self._draw_from(np.arange(len(corpus.texts)))
        self._group_sizes = [len(members) for members in self.space.vocabulary.groups]
        self._in_halves = False
        self._wordless: dict[Answer, str] = {}
        """For each of the first two answers to a text with no word left, one such text."""
        swapping = ", or swapping those of a group" if self._group_sizes else ""
        self.donor = f"an empty text (by removing words{swapping})"
        rest = "spaces, punctuation and emoji"
        if self.space.tokenizer:
            rest = f"whatever {self.space.tokenizer} does not list"
        if terms := self.space.splitter.terms:
            rest += f" outside {listing([quote(term) for term in terms])}"
        self.caveats = [f"Plurals count as other words, and {rest} stayed in every text, untested."]
        self.warnings = loaded.notes
        self.signs: Signs = {}
        if self.single:
            self.signs["one_text"] = {}
        if self.single and self.space.size > MOST_ONE_BY_ONE:
            self.signs["not_one_by_one"] = {"features": self.space.size, "most": MOST_ONE_BY_ONE}
        if wordless := corpus.without_words():
            self.signs["no_words"] = {"some": wordless, "texts": count(len(corpus.texts), "text")}

    def _draw_from(self, positions: NDArray[np.intp]) -> None:
        self._positions, texts = positions, self._corpus.texts
        self.single = all(texts[at] == texts[positions[0]] for at in positions)
        if self.single and self._rows:
            codes = self._rows(positions)
            self.single = bool((codes == codes[0]).all())

    def _within(self, positions: NDArray[np.intp]) -> Self:
        part = copy.copy(self)
        part._draw_from(positions)
        return part

    def with_features(self, names: Sequence[str]) -> Source:
        corpus = self._corpus.with_terms(names)
        return self if corpus is self._corpus else TextSource(corpus, self._loaded)

    async def sample(self, count: int, rng: Generator) -> Inputs:
        return self._at(rng.integers(len(self._positions), size=count))

    def _at(self, chosen: NDArray[np.intp]) -> Inputs:
        positions = self._positions[chosen]
        beside = map(tuple, self._rows(positions).tolist()) if self._rows else repeat(())
        return as_inputs(map(Variant.of, map(self._corpus.parsed, positions), beside))

    async def donors(self, count: int, rng: Generator) -> Inputs:
        donors = self._empty_texts(count, rng)
        if self._in_halves:
            (text,) = self._at(np.zeros(1, np.intp))
            for at, donor in enumerate(donors):
                donors[at] = self.space.splice(text, donor, rng.random(self.space.size) < 0.5)
        return donors

    def _empty_texts(self, count: int, rng: Generator) -> Inputs:
        groups = np.arange(len(self._group_sizes))
        shifts = rng.integers(1, self._group_sizes, (count, len(groups)), np.int32)
        return as_inputs(Variant(None, groups, each) for each in shifts)

    async def choose_donors(self, ask: Ask, features: Sequence[int]) -> bool:
        """If one text gets the answer of the empty text, no trial between the two can differ."""
        original = self.original()
        if not original or len(features) < self.space.size or self.space.size < 2:
            return False
        whole, emptied = await ask(np.array([original.x, *original.mild]))
        if whole == emptied:
            self._in_halves = True
            self.donor = "a copy of the text that keeps each word half of the time"
        return self._in_halves

    def observe(self, inputs: Inputs, answers: Sequence[Answer]) -> None:
        if self._rows or len(self._wordless) > 1:
            return
        for variant, answer in zip(inputs[:, 0], answers, strict=True):
            if answer not in self._wordless and variant.wordless:
                self._wordless[answer] = variant.text
        if len(self._wordless) > 1:
            first, second, *_ = map(quote, self._wordless.values())
            self.signs["not_only_words"] = {"first": first, "second": second}

    async def change(self, inputs: Inputs, feature: int, rng: Generator) -> Inputs:
        """A text that does not hold the feature stays as it is."""
        return self.space.splice(inputs, self._empty_texts(len(inputs), rng), [feature])

    def holding(self, feature: int) -> Source:
        return self._within(self._holders(feature))

    def _holders(self, feature: int) -> NDArray[np.intp]:
        return np.intersect1d(self._corpus.holders(feature), self._positions, assume_unique=True)

    def scope(self, feature: int) -> str:
        holders, name = len(self._holders(feature)), self.space.name(feature)
        what = self._called(name)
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
        return f"remove {self._called(name)} from a text that holds it"

    def _called(self, word: str) -> str:
        return f"the {'term' if word in self.space.splitter.terms else 'word'} {word}"

    async def strata(self, column: str) -> Mapping[str, Source]:
        if not (columns := self._loaded.columns):
            raise UsageError(f"{OPTION.per} needs texts from a table that has another column.")
        if column not in columns:
            raise UsageError(f"{OPTION.per}: {unknown('column', column, columns)}")
        labels = columns[column]()
        members: dict[str, list[int]] = {}
        for position in self._positions.tolist():
            members.setdefault(labels[position], []).append(position)
        return {label: self._within(np.array(members[label])) for label in sorted(members)}

    def listed(self) -> tuple[int, Callable[[NDArray[np.intp]], Inputs], None]:
        return len(self._positions), self._at, None

    def blank(self, inputs: Inputs) -> NDArray[np.bool_]:
        if self._rows:
            return np.zeros(len(inputs), np.bool_)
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
        few = self.space.size <= MOST_ONE_BY_ONE
        return Original(text, "the text as it is", [emptied], change=change, one_by_one=few)

    def signs_in_refusal(self, said: str, x: Input | None) -> Signs:
        if x is not None:
            return {"wordless_refused": {}} if x[0].wordless else {}
        unsent = [name for name in self._loaded.columns if name not in self.space.held]
        named = [name for name in unsent if repr(name) in said or f'"{name}"' in said]
        if named or (unsent and not self._rows and _WANTS_ROWS.search(said)):
            return {"columns_beside_text": {"columns": named or unsent}}
        return {}

    def fingerprint(self) -> bytes:
        held = self._loaded.held
        return b"".join([self._corpus.fingerprint(), *(held.rows.digest() if held else ())])
