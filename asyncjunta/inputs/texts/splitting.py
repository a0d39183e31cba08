"""Where the words of a text are, and when two spellings are one word."""

import numbers
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache
from itertools import accumulate
from typing import Any, TypeAlias

import regex

from asyncjunta.errors import UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta.readers.user_file import quote

Span: TypeAlias = tuple[int, int]
"""Where a piece of a text starts and ends, as in a slice."""


def fold(text: str) -> str:
    """The form that all spellings of a word share, whatever their case and however their accents
    are encoded. Each character is folded alone, so that positions can be traced back."""
    return text.lower() if text.isascii() else "".join(map(_fold_character, text))


def in_lower_case(word: str) -> str:
    """A spelling for people to read, which `fold` does not give: it turns ß into ss."""
    return word.replace("İ", "I").lower()


def with_capitals_of(original: str, replacement: str) -> str:
    """The replacement in lower case, in upper case or with a first capital, as the original is."""
    if original.islower():
        return in_lower_case(replacement)
    if original.isupper() and len(original) > 1:
        return replacement.upper()
    if not original[0].isupper():
        return replacement
    words = replacement.split(" ") if " " in original and original.istitle() else [replacement]
    return " ".join(word[:1].title() + word[1:] for word in words)


class FoldedText:
    """A text in which words can be looked for in any case."""

    def __init__(self, text: str) -> None:
        self._folded = fold(text)
        self._origins: dict[int, int] | None = None
        """Each character's position in the text, by its position after folding, if they differ."""
        if len(self._folded) != len(text):
            lengths = (len(_fold_character(character)) for character in text)
            self._origins = {at: origin for origin, at in enumerate(accumulate(lengths, initial=0))}
        self._positions = list(self._origins or ())

    def find(self, word: str, start: int = 0) -> Iterator[Span]:
        """Every place from `start` on that spells the word, in order, also inside longer words."""
        key, origins = fold(word), self._origins
        at = self._folded.find(key, self._positions[start] if origins else start)
        while at >= 0:
            end = at + len(key)
            if not origins:
                yield at, end
            elif at in origins and end in origins:
                yield origins[at], origins[end]
            at = self._folded.find(key, at + 1)


@cache
def _fold_character(character: str) -> str:
    # Unicode would fold the Turkish İ to an i with a second dot, which no one writes.
    return unicodedata.normalize("NFD", character.replace("İ", "I").casefold())


Tokenizer: TypeAlias = Callable[[str], Iterable[str] | Iterable[Span]]

_SCRIPTS = ("Han", "Hiragana", "Thai", "Lao", "Khmer", "Myanmar", "Tibetan")
_UNSPACED = "[" + "".join(rf"\p{{Script={script}}}" for script in _SCRIPTS) + "]"
"""These scripts put no spaces between words, so that each character has to count as one."""
_LETTER = rf"[[\p{{L}}\p{{N}}_]--{_UNSPACED}]"
_WORD = regex.compile(
    rf"{_LETTER}[{_LETTER}\p{{M}}\u200c\u200d]*|[{_UNSPACED}&&[\p{{L}}\p{{N}}]]\p{{M}}*", regex.V1
)
_ANY_UNSPACED = regex.compile(_UNSPACED, regex.V1)
_ASCII_WORD = re.compile(r"\w+", re.ASCII)
"""What `_WORD` comes to in ASCII text, where this is several times faster."""


def word_spans(text: str) -> list[Span]:
    """Our own rule: a word is a run of letters, digits and underscores, with their accents."""
    if text.isascii():
        return [match.span() for match in _ASCII_WORD.finditer(text)]
    return [match.span() for match in _WORD.finditer(text)]


def has_unspaced_script(text: str) -> bool:
    return not text.isascii() and _ANY_UNSPACED.search(text) is not None


def as_whole_words(text: str) -> Callable[[Span], bool]:
    """A test of whether a span of this text starts and ends where words do, by our own rule."""
    spans = word_spans(text)
    starts, ends = {start for start, _ in spans}, {end for _, end in spans}
    return lambda span: span[0] in starts and span[1] in ends


class Splitter:
    """Cuts texts into words. An alternative of several words, such as New York, stays in one.

    Each of `terms` is one piece wherever it stands as it is written, and not inside a longer word.
    """

    def __init__(
        self, tokenizer: Tokenizer | None, alternatives: Iterable[str], terms: Iterable[str] = ()
    ) -> None:
        self._tokenizer = tokenizer
        self.terms = sorted(set(terms), key=lambda term: (-len(term), term))
        self._phrases: set[str] = set()
        self._longest: dict[str, int] = {}
        """For each word that begins a phrase, the most words that such a phrase has."""
        for alternative in alternatives:
            spans = self._tokens(alternative)
            if not spans or (spans[0][0], spans[-1][1]) != (0, len(alternative)):
                raise UsageError(
                    f"{OPTION.groups}: {quote(alternative)} must begin and end with a word. "
                    "Punctuation around a word stays in the text, so leave it out."
                )
            if len(spans) > 1:
                first = fold(alternative[: spans[0][1]])
                self._phrases.add(fold(alternative))
                self._longest[first] = max(len(spans), self._longest.get(first, 0))

    def spellings(self, text: str) -> list[str]:
        """The words as they are written, in order."""
        if self._tokenizer or self._phrases or self.terms:
            return [text[start:end] for start, end in self.spans(text)]
        return _ASCII_WORD.findall(text) if text.isascii() else _WORD.findall(text)

    def spans(self, text: str) -> list[Span]:
        """Where the words are, in order. They do not overlap."""
        words = self._words_and_phrases(text)
        if not self.terms:
            return words
        folded = FoldedText(text)
        if not (places := [span for term in self.terms for span in folded.find(term)]):
            return words
        inside_words, taken, spans = _inside_words(text), set[int](), []
        for span in (*filter(inside_words.isdisjoint, places), *words):
            if taken.isdisjoint(range(*span)):
                taken.update(range(*span))
                spans.append(span)
        return sorted(spans)

    def _words_and_phrases(self, text: str) -> list[Span]:
        tokens = self._tokens(text)
        if not self._phrases:
            return tokens
        spans, at = [], 0
        while at < len(tokens):
            taken = self._phrase_length(text, tokens, at)
            spans.append((tokens[at][0], tokens[at + taken - 1][1]))
            at += taken
        return spans

    def _phrase_length(self, text: str, tokens: Sequence[Span], at: int) -> int:
        start, end = tokens[at]
        longest = min(self._longest.get(fold(text[start:end]), 1), len(tokens) - at)
        for length in range(longest, 1, -1):
            if fold(text[start : tokens[at + length - 1][1]]) in self._phrases:
                return length
        return 1

    def _tokens(self, text: str) -> list[Span]:
        if self._tokenizer is None:
            return word_spans(text)
        try:
            returned: Any = self._tokenizer(text)
            tokens = None if isinstance(returned, str | dict) else list(returned)
        except Exception as error:
            raise UsageError(
                f"The {OPTION.tokenizer} failed on {quote(text)} with {type(error).__name__}: "
                f"{error}"
            ) from error
        if tokens is not None and all(isinstance(token, str) for token in tokens):
            return _located(text, [token.strip() for token in tokens if token.strip()])
        if tokens is not None and all(map(_is_span, tokens)):
            return _checked(text, [(int(start), int(end)) for start, end in tokens if start != end])
        raise UsageError(
            f"The {OPTION.tokenizer} must return a list of words or of (start, end) positions, "
            f"not {quote(returned)}."
        )


def _inside_words(text: str) -> set[int]:
    """The positions at which a cut would go through a word, by our own rule."""
    return {at for start, end in word_spans(text) for at in range(start + 1, end)}


def _is_span(token: Any) -> bool:
    pair = isinstance(token, tuple | list) and len(token) == 2
    return pair and all(isinstance(each, numbers.Integral) for each in token)


def _checked(text: str, spans: list[Span]) -> list[Span]:
    position = 0
    for start, end in spans:
        if not position <= start < end <= len(text):
            raise UsageError(
                f"The {OPTION.tokenizer} gave the span {(start, end)} for {quote(text)}. Spans "
                "must lie in the text, in order, and must not overlap."
            )
        position = end
    return spans


def _located(text: str, tokens: Sequence[str]) -> list[Span]:
    """Where a tokenizer's words stand. It may have changed their case, and skipped others.

    A skipped word can contain the next token, as 'the' contains 'he'. So the tokens are first
    looked for as whole words, and only if that fails as pieces of words.
    """
    folded = FoldedText(text)
    for fits in (_inside_words(text).isdisjoint, lambda span: True):
        spans: list[Span] = []
        for token in tokens:
            found = next(filter(fits, folded.find(token, spans[-1][1] if spans else 0)), None)
            if found is None:
                break
            spans.append(found)
        else:
            return spans
    raise UsageError(
        f"The {OPTION.tokenizer} gave {quote(tokens[len(spans)])}, which does not come next in "
        f"{quote(text)}. If it rewrites words, have it return their (start, end) positions."
    )
