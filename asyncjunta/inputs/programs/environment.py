"""A program's environment variables."""

import numbers
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any, Self

from asyncjunta.core.text import count, listing, shorten
from asyncjunta.core.values import show
from asyncjunta.errors import UsageError
from asyncjunta.inputs.programs.choices import ChoiceSource, ChoiceSpace
from asyncjunta.inputs.programs.variables import KNOWN, NEVER_CHANGED, Candidates, find_names
from asyncjunta.inputs.source import Original
from asyncjunta.options.checks import TextList
from asyncjunta.readers.encodings import read_lines

_QUOTED_VALUE = re.compile(r"""^([^=]*=)(["'])(.*)\2$""")
_LONG_LIST = 100
"""With more variables than this, a saved witness lists only those that are set."""
_BARE = "1"


class EnvironmentSpace(ChoiceSpace):
    kind = "environment"
    dtype = "object"

    def show(self, value: Any, feature: int) -> str:
        text = value[self.name(feature)]
        return "(unset)" if text is None else show(text)

    def row_types(self) -> Sequence[str]:
        return ["text"] * self.size

    def dump(self, value: Any) -> dict[str, Any]:
        if self.size > _LONG_LIST:
            value = {name: text for name, text in value.items() if text is not None}
        return super().dump(value)

    def load(self, stored: Any) -> dict[str, Any]:
        unset = dict.fromkeys(self.cell_names) if self.size > _LONG_LIST else {}
        return super().load(unset | stored)

    def as_row(self, value: Any) -> Sequence[Any]:
        return list(value.values())

    def as_variables(self, value: Any) -> dict[str, str | None]:
        return dict(value)


class Environment(ChoiceSource):
    """Environment variables, each unset or set to one of its values, all equally likely.

    Give "NAME=value" strings, repeating a name for more values; a bare "NAME" is set to 1. A
    mapping from names to a value or a list of them also works.
    """

    donor = "variables set or unset at random"
    as_given = "the environment with every variable set"
    switched_off = "unset"

    def __init__(self, variables: Iterable[str] | Mapping[str, str | Sequence[str]]) -> None:
        if isinstance(variables, str):
            raise UsageError("Environment takes a list. For a file, use Environment.read(path).")
        if isinstance(variables, Mapping):
            variables = _entries(variables)
        choices: dict[str, list[str | None]] = {}
        valued = set()
        for entry in TextList()("variables", variables):
            name, equals, value = entry.partition("=")
            if name.split() != [name]:
                raise UsageError(f"{entry!r} is not NAME or NAME=value, with no space in the name.")
            values = choices.setdefault(name, [None])
            values += {value if equals else _BARE} - set(values)
            if equals:
                valued.add(name)
        super().__init__(EnvironmentSpace(choices), choices)
        self.caveats = ["Each variable was only unset or given its listed values."]
        if bare := [name for name in choices if name not in valued]:
            self.caveats = [
                f"The only value tried for {listing(bare)} was {_BARE}, since the list gives none."
            ]
            if known := [f"{name}={KNOWN[name][0]}" for name in bare if name in KNOWN]:
                self.warnings = [
                    f"To most programs the value {_BARE} means nothing for a variable such as "
                    f"{known[0].partition('=')[0]}. List real ones, such as {listing(known, 3)}."
                ]

    @classmethod
    def read(cls, path: str | os.PathLike[str], *, encoding: str | None = None) -> Self:
        """One variable per line, as in a .env file: `export`, quotes and comments are left out."""
        lines = (line.removeprefix("export ") for line in read_lines(path, encoding=encoding))
        return cls(_QUOTED_VALUE.sub(r"\1\3", line) for line in lines)

    @staticmethod
    def find(arguments: Sequence[str | os.PathLike[str]]) -> "Environment":
        """The variables that a program might read: well-known ones, with realistic values, and
        every likely name in the program, its libraries and its arguments, set to 1.

        No name or value comes from your own environment. Listing the libraries runs `ldd`.
        """
        return _FoundEnvironment(find_names(arguments))

    def scope(self, feature: int) -> str:
        name = self.space.name(feature)
        values = listing([shorten(show(value), 40) for value in self._choices[name][1:]])
        return f"Besides being unset, {name} was set to {values}."


class _FoundEnvironment(Environment):
    def __init__(self, found: Candidates) -> None:
        guessed = sorted(found.names - KNOWN.keys())
        super().__init__({**KNOWN, **dict.fromkeys(guessed, _BARE)})
        self.caveats = [
            f"{count(len(KNOWN), 'well-known variable')} had realistic values, and "
            f"{count(len(guessed), 'other name')} only the value {_BARE}."
        ]
        alike = groupby(KNOWN, KNOWN.__getitem__)
        tried = "; ".join(f"{', '.join(names)}: {' or '.join(each)}" for each, names in alike)
        self.warnings = [
            f"The names come from {listing(found.sources, 4)}. One that is built at run time, or "
            f"read by another program that this one starts, can be missed. {NEVER_CHANGED} were "
            "not tested.",
            f"The values tried were, for {tried}. A locale that is not installed changes nothing.",
        ]

    def original(self) -> Original:
        """Nobody asked for these variables, so the user's own case has none of them."""
        none, *values = self._uniform_inputs()
        name = "the environment with none of the variables set"
        return Original(none, name, values, others=values[:1], change="set")


def _entries(variables: Mapping[str, Any]) -> Iterator[str]:
    """The mapping as NAME=value strings. None means unset, which every variable can be anyway."""
    for name, given in variables.items():
        several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
        values = [value for value in (given if several else [given]) if value is not None]
        if not values:
            raise UsageError(f"The variable {name!r} needs a value to try besides being unset.")
        for value in sorted(values, key=str) if isinstance(given, set | frozenset) else values:
            if not isinstance(value, str | numbers.Real | os.PathLike):
                raise UsageError(f"A value of {name!r} must be text, not {type(value).__name__}.")
            yield f"{name}={value}"
