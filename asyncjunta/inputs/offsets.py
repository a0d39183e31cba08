"""What the spaces of bits and of bytes share: features that are known by their position."""

from collections.abc import Iterable, Sequence

from asyncjunta.inputs.space import Space

_NEIGHBOURS = 4


class OffsetSpace(Space):
    def select(self, name: str) -> Sequence[int]:
        """The feature of that name, or those that a range of offsets such as 0-15 covers."""
        first, dash, last = name.partition("-")
        if not (dash and first.isdecimal() and last.isdecimal() and int(first) <= int(last)):
            return [self.index(name)]
        return range(self.at_offset(int(first)), self.at_offset(int(last)) + 1)

    def at_offset(self, offset: int) -> int:
        return self.index(str(offset))

    def context_of(self, changed: Sequence[int]) -> Iterable[int]:
        start = max(0, min(changed, default=0) - _NEIGHBOURS)
        return range(start, min(self.size, start + 2 * _NEIGHBOURS + 1))
