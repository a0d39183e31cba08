"""The parts of a text that are worth showing around the places where a witness changes it."""

import re
from collections.abc import Sequence

from asyncjunta.core.text import shorten
from asyncjunta.inputs.texts.splitting import Span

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
