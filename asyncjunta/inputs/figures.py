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
    share: float | None = None
    """Its share of the changes of decision, if the report ranks its features."""
    failure: bool = False
    """Whether one of the two inputs only made the box fail."""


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


@dataclass(frozen=True)
class MarkedText:
    """Running text, as pieces of which some are highlighted."""

    label: str
    pieces: Sequence[tuple[str, bool]]


@dataclass(frozen=True)
class Pictures:
    """PNG files in a row, each with a caption. Only the page shows them."""

    pictures: Sequence[tuple[str, bytes]]


@dataclass(frozen=True)
class HeatMap:
    """Rectangles with a strength from 0 to 1, on an area of `height` by `width` units."""

    caption: str
    height: int
    width: int
    spots: Sequence["Spot"]
    background: bytes | None = None
    """A PNG file that the page stretches over the whole area, under the rectangles."""


@dataclass(frozen=True)
class Spot:
    label: str
    top: int
    left: int
    height: int
    width: int
    strength: float


Figure: TypeAlias = Listing | MarkedText | Pictures | HeatMap
