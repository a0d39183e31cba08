"""The named bytes of a file as ranges, in a table and on a map."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from asyncjunta.core.text import count
from asyncjunta.inputs.figures import Figure, HeatMap, Listing, Spot

_HEX_BYTES = 16
_TEXT_BYTES = 24
_MAP_ROWS = 32
_SHORTEST_ROW = 64
_STRENGTH_OF_A_FAILURE = 0.3


@dataclass
class _Range:
    start: int
    stop: int
    failure: bool

    @property
    def name(self) -> str:
        return f"{self.start}-{self.stop - 1}" if self.stop - self.start > 1 else str(self.start)


def figures(spans: Iterable[tuple[slice, bool]], length: int, sample: bytes | None) -> list[Figure]:
    """Each span comes with whether changing it only made the box fail. Those are listed last."""
    ranges: list[_Range] = []
    for start, stop, failure in sorted((span.start, span.stop, fails) for span, fails in spans):
        if ranges and (ranges[-1].stop, ranges[-1].failure) == (start, failure):
            ranges[-1].stop = stop
        else:
            ranges.append(_Range(start, stop, failure))
    if not ranges:
        return []
    drawn: list[Figure] = []
    for failure, header in ((False, "Bytes"), (True, "Failing bytes")):
        if some := [each for each in ranges if each.failure == failure]:
            drawn.append(_listing(header, some, sample))
    return drawn if length <= _SHORTEST_ROW else [*drawn, _map(ranges, length)]


def _listing(header: str, ranges: Sequence[_Range], sample: bytes | None) -> Listing:
    if sample is None:
        return Listing([header], [[each.name] for each in ranges])
    rows = [[each.name, *_excerpt(sample[each.start : each.stop])] for each in ranges]
    return Listing([header, "Hex", "Text"], rows)


def _excerpt(data: bytes) -> tuple[str, str]:
    in_hex = data[:_HEX_BYTES].hex(" ") + (" …" if len(data) > _HEX_BYTES else "")
    text = "".join(chr(byte) if 32 <= byte < 127 else "." for byte in data[:_TEXT_BYTES])
    return in_hex, text + (" …" if len(data) > _TEXT_BYTES else "")


def _map(ranges: Sequence[_Range], length: int) -> HeatMap:
    width = _SHORTEST_ROW
    while width * _MAP_ROWS < length:
        width *= 2
    named = sum(each.stop - each.start for each in ranges)
    caption = f"The {count(named, 'named byte')} among the file's {length:,}, {width:,} to a row."
    if len({each.failure for each in ranges}) > 1:
        caption += " Weak ones only made the box fail."
    spots = [spot for each in ranges for spot in _spots(each, width)]
    return HeatMap(caption, -(-length // width), width, spots, row_step=width)


def _spots(each: _Range, width: int) -> Iterator[Spot]:
    strength = _STRENGTH_OF_A_FAILURE if each.failure else 1
    for row in range(each.start // width, -(-each.stop // width)):
        start, stop = max(each.start, row * width), min(each.stop, (row + 1) * width)
        yield Spot(each.name, row, start - row * width, 1, stop - start, strength)
