"""Letter case: when two spellings are one word, and how a replacement takes over capitals."""

import unicodedata
from collections.abc import Iterator
from functools import cache
from itertools import accumulate
from typing import TypeAlias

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
