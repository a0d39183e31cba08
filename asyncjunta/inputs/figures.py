"""What a kind of input offers for people to read. The terminal and the page each draw these."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias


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

    kind: ClassVar[str] = "listing"
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class MarkedText:
    """Running text, as pieces of which some are highlighted."""

    kind: ClassVar[str] = "marked text"
    label: str
    pieces: Sequence[tuple[str, bool]]


@dataclass(frozen=True)
class Pictures:
    """PNG or JPEG files in a row, each after its caption. Only the page shows them."""

    kind: ClassVar[str] = "pictures"
    pictures: Sequence[tuple[str, bytes]]
    outlines: Sequence[tuple[float, float, float, float]] = ()
    """Rectangles to outline on each picture: top, left, height and width, as shares of its own."""

    def as_uris(self) -> list[tuple[str, str]]:
        return [(caption, _data_uri(picture)) for caption, picture in self.pictures]


@dataclass(frozen=True)
class Spot:
    label: str
    top: int
    left: int
    height: int
    width: int
    strength: float


@dataclass(frozen=True)
class HeatMap:
    """Rectangles with a strength from 0 to 1, on an area of `height` by `width` units."""

    kind: ClassVar[str] = "heat map"
    caption: str
    height: int
    width: int
    spots: Sequence[Spot]
    background: bytes | None = None
    """A PNG or JPEG file that the page stretches over the whole area, under the rectangles."""
    row_step: int = 1
    """The terminal labels each row with its top times this. For the map of a file, that is the
    number of bytes in a row."""
    aspect: float | None = None
    """The page's width for the area over its height, if the units are not square."""

    def background_uri(self) -> str | None:
        return None if self.background is None else _data_uri(self.background)


Figure: TypeAlias = Listing | MarkedText | Pictures | HeatMap


def _data_uri(picture: bytes) -> str:
    subtype = "jpeg" if picture.startswith(b"\xff\xd8") else "png"
    return f"data:image/{subtype};base64,{base64.b64encode(picture).decode()}"
