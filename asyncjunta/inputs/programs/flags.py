"""A program's command-line flags."""

import os
import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

from asyncjunta.core.text import listing
from asyncjunta.errors import UsageError
from asyncjunta.inputs.programs.choices import ChoiceSource, ChoiceSpace
from asyncjunta.options.checks import Switch, TextList
from asyncjunta.readers.encodings import read_lines

SPLIT = "[split]"
"""The first line with which a file of flags asks for `split`."""
_TWO_WORDS = re.compile(r"-[^=\s]*\s")
_ALTERNATIVE = re.compile(r"""(?:[^|'"\\]|\\.|'[^']*'|"(?:[^"\\]|\\.)*")*""", re.DOTALL)


class FlagSpace(ChoiceSpace):
    """A flag's value is true or false. That of several alternatives is one of them, or None."""

    kind = "flags"
    noun = "flag", "flags"
    dtype = "bool"

    def __init__(self, choices: Mapping[str, Sequence[Any]], *, split: bool = False) -> None:
        super().__init__(choices)
        self._split = split
        if split and any(len(_alternatives(name)) > 1 for name in choices):
            self.dtype = "object"

    def show(self, value: Any, feature: int) -> str:
        chosen = value[self.name(feature)]
        if isinstance(chosen, str):
            return chosen
        return "on" if chosen else "off"

    def show_input(self, value: Any) -> str:
        on = _switched_on(value)
        return f"with {listing(on, 20)}" if on else "with no flag on"

    def row_types(self) -> Sequence[str]:
        several = (self._split and len(_alternatives(name)) > 1 for name in self.cell_names)
        return ["text" if each else "boolean" for each in several]

    def as_flags(self, value: Any) -> Sequence[str]:
        return self._words(_switched_on(value))

    def all_flags(self) -> Sequence[str]:
        if not self._split:
            return self.cell_names
        return self._words(each for name in self.cell_names for each in _alternatives(name))

    def as_file(self, value: Any) -> bytes:
        return "".join(f"{flag}\n" for flag in _switched_on(value)).encode(errors="surrogateescape")

    def _words(self, flags: Iterable[str]) -> list[str]:
        if not self._split:
            return list(flags)
        return [word for flag in flags for word in shlex.split(flag)]

    def describe(self) -> dict[str, Any]:
        return super().describe() | ({"split": True} if self._split else {})

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        names = {column["name"]: () for column in description["columns"]}
        return cls(names, split=bool(description.get("split")))


class Flags(ChoiceSource):
    """Command-line flags, each on half of the time. Each is one argument, whatever it holds.

    With `split`, each is cut into words as a shell would, so "-k 2" is two arguments. And | then
    separates alternatives: "-O0 | -O2 | -O3" is one feature, which is off or one of the three.
    """

    donor = "flags switched on or off at random"
    mixing = "switch the others on or off at random"
    as_given = "the command with every flag on"
    switched_off = "switched off"

    def __init__(self, flags: Iterable[str], *, split: bool = False) -> None:
        if isinstance(flags, str):
            raise UsageError("Flags takes a list. For a file of flags, use Flags.read(path).")
        split = Switch()("split", split)
        choices: dict[str, Sequence[Any]] = {}
        for flag in TextList()("flags", flags):
            several = _alternatives(flag) if split else []
            choices[flag] = (None, *several) if len(several) > 1 else (False, True)
        super().__init__(FlagSpace(choices, split=split), choices)
        if not split and (spaced := [repr(flag) for flag in choices if _TWO_WORDS.match(flag)]):
            self.signs = {"flags_with_spaces": {"flags": spaced}}

    @classmethod
    def read(cls, path: str | os.PathLike[str], *, encoding: str | None = None) -> Self:
        """One flag per line. Blank lines and comments that start with # are skipped. A first line
        that reads [split] switches `split` on."""
        first, *rest = read_lines(path, encoding=encoding)
        return cls(rest, split=True) if first == SPLIT else cls([first, *rest])


def _switched_on(value: Mapping[str, Any]) -> list[str]:
    return [on if isinstance(on, str) else flag for flag, on in value.items() if on]


def _alternatives(flag: str) -> list[str]:
    """The parts between those bars that are not quoted."""
    parts, at = [], 0
    while at <= len(flag):
        part = _ALTERNATIVE.match(flag, at)
        assert part
        if flag[part.end() : part.end() + 1] not in ("|", ""):
            raise UsageError(f"The flag {flag!r} has a quote or a backslash that is not finished.")
        if not part[0].strip():
            raise UsageError(f"The flag {flag!r} has an empty alternative. Off is always tried.")
        parts.append(shlex.join(shlex.split(part[0])))
        at = part.end() + 1
    return list(dict.fromkeys(parts))
