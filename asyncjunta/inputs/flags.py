"""A program's command-line flags."""

import os
import re
from collections.abc import Iterable, Sequence
from typing import Any, Self

from asyncjunta.core.checks import TextList
from asyncjunta.core.text import listing
from asyncjunta.errors import UsageError
from asyncjunta.inputs.choices import ChoiceSource, ChoiceSpace
from asyncjunta.readers.text import read_lines

_TWO_WORDS = re.compile(r"-[^=\s]*\s")


class FlagSpace(ChoiceSpace):
    kind = "flags"
    forms = frozenset({"file", "flags"})
    dtype = "bool"

    def show(self, value: Any, feature: int) -> str:
        return "on" if value[self.name(feature)] else "off"

    def row_types(self) -> Sequence[str]:
        return ["boolean"] * self.size

    def as_flags(self, value: Any) -> Sequence[str]:
        return [flag for flag, on in value.items() if on]

    def all_flags(self) -> Sequence[str]:
        return self.cell_names

    def as_file(self, value: Any) -> bytes:
        return "".join(f"{flag}\n" for flag in self.as_flags(value)).encode()


class Flags(ChoiceSource):
    """Command-line flags, each on half of the time. Each is one argument, whatever it holds."""

    donor = "flags switched on or off at random"

    def __init__(self, flags: Iterable[str]) -> None:
        if isinstance(flags, str):
            raise UsageError("Flags takes a list. For a file of flags, use Flags.read(path).")
        choices = dict.fromkeys(TextList()("flags", flags), (False, True))
        super().__init__(FlagSpace, choices)
        if spaced := [repr(flag) for flag in choices if _TWO_WORDS.match(flag)]:
            self.warnings = [
                f"Sent as one argument each, space included: {listing(spaced)}. Most programs "
                "need an option and its value joined, as in -Idir or --level=3."
            ]

    @classmethod
    def read(cls, path: str | os.PathLike[str], *, encoding: str | None = None) -> Self:
        """One flag per line. Blank lines and comments that start with # are skipped."""
        return cls(read_lines(path, encoding=encoding))
