"""Where two texts differ in some features, and excerpts that show it.

This needs neither a corpus nor a tokenizer.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TypeAlias

from asyncjunta.core.text import shorten
from asyncjunta.inputs.texts.splitting import FoldedText, Span, as_whole_words

Edits: TypeAlias = list[tuple[Span, Span]]
"""Where two texts differ: for each place, its span in the first and its span in the second."""
_State: TypeAlias = tuple[int, int, int]
"""How many candidates of the first text are settled, and how far each text is accounted for."""
_Candidate: TypeAlias = tuple[Span, Mapping[int, Sequence[int]] | None]
"""A span that may have changed. For a position in the other text, the mapping says where a
replacement that starts there can end. If it is None, the span can only be deleted."""


def edits(
    a: str, b: str, words: Sequence[str], groups: Sequence[Sequence[str]], whole_words: bool
) -> Edits | None:
    """The places at which one text lacks one of `words`, or has another member of one of `groups`.
    None if the texts differ in any other way. With `whole_words`, a part of a longer word does not
    count."""
    if (found := _align(a, b, _candidates(a, b, words, groups, whole_words))) is not None:
        return found
    found = _align(b, a, _candidates(b, a, words, groups, whole_words)) if words else None
    return found and [(in_a, in_b) for in_b, in_a in found]


def _candidates(
    a: str, b: str, words: Sequence[str], groups: Sequence[Sequence[str]], whole_words: bool
) -> list[_Candidate]:
    candidates: list[_Candidate] = [(span, None) for span in _occurrences(a, words, whole_words)]
    for members in groups:
        # Capitals can turn a letter into one that folds differently, as I does the dotless i.
        forms = {each for m in members for each in (m, m.upper(), m.title(), m.capitalize())}
        ends: dict[int, list[int]] = defaultdict(list)
        for start, end in _occurrences(b, forms, whole_words):
            ends[start].append(end)
        candidates += [(span, ends) for span in _occurrences(a, forms, whole_words)]
    return sorted(candidates, key=lambda candidate: candidate[0])


def _occurrences(text: str, words: Iterable[str], whole_words: bool) -> list[Span]:
    folded = FoldedText(text)
    spans = sorted({span for word in words for span in folded.find(word)})
    return list(filter(as_whole_words(text), spans)) if whole_words else spans


def _align(a: str, b: str, candidates: Sequence[_Candidate]) -> Edits | None:
    """Search, depth first, for candidates in `a` whose replacement gives `b`.

    A wrong choice shows before the next candidate unless the text repeats itself, so the cost is
    normally linear.
    """

    def moves(settled: int, i: int, j: int) -> Iterator[_State]:
        (start, end), ends = candidates[settled]
        if start < i:  # It overlaps one that was replaced.
            yield settled + 1, i, j
        elif b.startswith(a[i:start], j):
            j += start - i
            yield settled + 1, start, j
            for after in [j] if ends is None else ends.get(j, ()):
                yield settled + 1, end, after

    came_from: dict[_State, _State] = {}
    stack: list[_State] = [(0, 0, 0)]
    while stack:
        state = settled, i, j = stack.pop()
        if settled < len(candidates):
            for move in moves(*state):
                if move not in came_from:
                    came_from[move] = state
                    stack.append(move)
        elif a[i:] == b[j:]:
            return _edits(state, came_from, [span for span, _ in candidates])
    return None


def _edits(state: _State, came_from: dict[_State, _State], candidates: Sequence[Span]) -> Edits:
    places = []
    while state in came_from:
        settled, i, j = before = came_from[state]
        start, end = candidates[settled]
        if start >= i and state[1] == end:
            places.append(((start, end), (j + start - i, state[2])))
        state = before
    return places[::-1]


GAP = "∅"
"""Marks the place of a removed word."""
_AROUND_IN_A_LINE = 14
_AROUND_IN_A_FIGURE = 400
_PLACES_IN_A_FIGURE = 20


def in_a_line(text: str, span: Span) -> str:
    """A word in brackets, with a little of what surrounds it."""
    start, end = span
    before = _squeezed(text[:start]).lstrip()
    after = _squeezed(text[end:]).rstrip()
    before = shorten(before[::-1], _AROUND_IN_A_LINE)[::-1]
    return f"{before}[{text[start:end]}]{shorten(after, _AROUND_IN_A_LINE)}"


def marked(text: str, spans: Sequence[Span]) -> list[tuple[str, bool]]:
    """The text in pieces, of which the spans are marked. Long stretches between them are cut."""
    pieces, position = [], 0
    for start, end in spans[:_PLACES_IN_A_FIGURE]:
        pieces += [(_abridged(text[position:start]), False), (text[start:end] or GAP, True)]
        position = end
    pieces.append((_abridged(text[position:]), False))
    return [piece for piece in pieces if piece[0]]


def _abridged(text: str) -> str:
    if len(text) <= 3 * _AROUND_IN_A_FIGURE:
        return text
    return f"{text[:_AROUND_IN_A_FIGURE]} […] {text[-_AROUND_IN_A_FIGURE:]}"


def _squeezed(text: str) -> str:
    return re.sub(r"\s+", " ", text)
