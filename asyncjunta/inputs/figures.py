"""What a kind of input offers for people to read. The terminal and the page each draw these."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias


@dataclass(frozen=True)
class Finding:
    """A feature that a report names, with the two real inputs of its witness."""

    feature: int
    a: Any
    b: Any


@dataclass(frozen=True)
class Line:
    """One line of two inputs that are shown side by side."""

    name: str
    a: str
    b: str
    changed: bool


@dataclass(frozen=True)
class Listing:
    """A table of text."""

    headers: Sequence[str]
    rows: Sequence[Sequence[str]]


Figure: TypeAlias = Listing
