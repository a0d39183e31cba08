"""A program's environment variables."""

import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import groupby
from typing import Any, Self

import numpy as np

from asyncjunta.core.text import count, listing, shorten
from asyncjunta.core.types import Input
from asyncjunta.core.values import show
from asyncjunta.errors import UsageError
from asyncjunta.inputs.programs.choices import ChoiceSource, ChoiceSpace, uniform_inputs
from asyncjunta.inputs.programs.variables import (
    KNOWN,
    KNOWN_IN_0_2,
    NEVER_CHANGED,
    Candidates,
    find_names,
)
from asyncjunta.inputs.source import Original, Source
from asyncjunta.options.checks import TextList
from asyncjunta.readers.encodings import MAX_BYTES, read_lines
from asyncjunta.readers.user_file import UserFile

OWN = "(your own value)"
"""Stands for the caller's value. The program inherits that, so no input ever holds it."""
_LONG_LIST = 100
"""With more variables than this, a saved witness lists only those that are set."""
_BARE = "1"


class EnvironmentSpace(ChoiceSpace):
    kind = "environment"
    noun = "variable", "variables"
    dtype = "object"

    def __init__(self, choices: Mapping[str, Sequence[Any]], *, own_values: bool = False) -> None:
        super().__init__(choices)
        self.own_values = own_values

    def show(self, value: Any, feature: int) -> str:
        return _shown(value[self.name(feature)])

    def show_input(self, value: Any) -> str:
        assigned = [
            f"{name}={shorten(_shown(text), 40)}"
            for name, text in value.items()
            if text is not None
        ]
        return f"with {listing(assigned, 12)}" if assigned else "with no variable set"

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
        return {name: text for name, text in value.items() if text != OWN}

    def describe(self) -> dict[str, Any]:
        return super().describe() | ({"own_values": True} if self.own_values else {})

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        names = {column["name"]: () for column in description["columns"]}
        return cls(names, own_values=bool(description.get("own_values")))


def _shown(text: str | None) -> str:
    if text is None:
        return "(unset)"
    return text if text == OWN else show(text)


class Environment(ChoiceSource):
    """Environment variables, each unset or set to one of its values, all equally likely.

    Give "NAME=value" strings, repeating a name for more values; a bare "NAME" is set to 1. A
    mapping from names to a value or a list of them also works.
    """

    space: EnvironmentSpace
    donor = "variables set or unset at random"
    mixing = "set or unset the others at random"
    as_given = "the environment with every variable set"
    switched_off = "unset"
    _as_released: Source | None = None

    def __init__(self, variables: Iterable[str] | Mapping[str, str | Sequence[str]]) -> None:
        if isinstance(variables, str):
            raise UsageError("Environment takes a list. For a file, use Environment.read(path).")
        if isinstance(variables, Mapping):
            variables, self.warnings = _entries(variables)
        choices: dict[str, list[str | None]] = {}
        valued = set()
        for entry in TextList()("variables", variables):
            name, equals, value = entry.partition("=")
            if name.split() != [name]:
                start = name + equals  # The value could be a credential.
                raise UsageError(f"{start!r} is not NAME or NAME=value, with no space in the name.")
            values = choices.setdefault(name, [None])
            values += {value if equals else _BARE} - set(values)
            if equals:
                valued.add(name)
        own_values = any(OWN in values for values in choices.values())
        super().__init__(EnvironmentSpace(choices, own_values=own_values), choices)
        self.caveats = ["Each variable was only unset or given its listed values."]
        if bare := [name for name in choices if name not in valued]:
            self.caveats = [
                f"The only value tried for {listing(bare)} was {_BARE}, since the list gives none."
            ]
            if known := [name for name in bare if name in KNOWN]:
                examples = [f"{name}={KNOWN[name][0]}" for name in known[:3]]
                self.signs = {"variables_without_values": {"name": known[0], "examples": examples}}

    @classmethod
    def read(cls, path: str | os.PathLike[str], *, encoding: str | None = None) -> Self:
        """What `env` or `env -0` wrote, unchanged. Or one variable on each line, as in a .env file,
        where `export`, quotes and comments are left out. If a file could be either, and that makes
        a difference to a value, both values are tried."""
        file = UserFile.at(path, MAX_BYTES)
        text = "" if encoding else os.fsdecode(file.read())
        if _WITH_NULS.fullmatch(text):
            return cls(text.rpartition("\0")[0].split("\0"))
        dumped = _as_env_writes(text)
        try:
            listed = [_unquoted(line) for line in read_lines(file, encoding=encoding)]
            as_list = cls(listed)
        except UsageError as error:
            if not dumped:
                raise
            if not _could_only_be_env(text, dumped):
                raise UsageError(f"{error} If env wrote this file, use env -0 instead.") from None
            return cls._dumped(dumped)
        if not dumped or dumped == listed or _is_by_hand(text, dumped):
            return as_list
        if _FROM_A_SHELL.search(text):
            source = cls._dumped(dumped)
        else:
            source = cls(dumped + listed)  # The last value of each is the one as given.
            differing = sorted(map(_name, set(dumped) - set(listed)))
            source.signs = {**source.signs, "values_read_both_ways": {"names": differing}}
        source._as_released = as_list
        return source

    @classmethod
    def _dumped(cls, entries: Sequence[str]) -> Self:
        source = cls(entries)
        if names := [_name(entry) for entry in entries if "\n" in entry]:
            source.signs = {"values_of_several_lines": {"names": names}}
        return source

    @staticmethod
    def find(arguments: Sequence[str | os.PathLike[str]]) -> "Environment":
        """The variables that a program might read: well-known ones, with realistic values, and
        every likely name in the program, its libraries and its arguments, set to 1.

        Those that are set in your own environment also keep that value. Only a program inherits
        it: inputs and reports have the words "(your own value)" in its place. Listing the libraries
        runs `ldd`.
        """
        found = find_names(arguments)
        source = _FoundEnvironment(found, KNOWN, own=os.environ.keys())
        source._as_released = _FoundEnvironment(found, KNOWN_IN_0_2, own=None)
        return source

    def as_released(self) -> Source | None:
        return self._as_released

    def scope(self, feature: int) -> str:
        name = self.space.name(feature)
        values = listing([shorten(_shown(value), 40) for value in self._choices[name][1:]])
        return f"Besides being unset, {name} was set to {values}."

    def steadying(self, x: Input) -> Sequence[Input]:
        """The well-known variables set, which include a seed and a date; all set; and none."""
        known = np.isin(self.space.cell_names, list(KNOWN))
        return [np.where(known, 1, x).astype(x.dtype), np.maximum(x, 1), np.zeros_like(x)]


class _FoundEnvironment(Environment):
    def __init__(
        self, found: Candidates, known: Mapping[str, Sequence[str]], own: Collection[str] | None
    ) -> None:
        """`own` has the names that are set in the caller's environment, if that is to be tried."""
        guessed = sorted(found.names - known.keys())
        tried = {**known, **dict.fromkeys(guessed, (_BARE,))}
        inherited = tried.keys() & (own or ())
        super().__init__(
            {name: [*each, OWN] if name in inherited else each for name, each in tried.items()}
        )
        self.space.own_values = own is not None
        self._has_own = np.array([name in inherited for name in tried])
        yours = f" A program also got your own value for {len(inherited):,} of them."
        self.caveats = [
            f"{count(len(known), 'well-known variable')} had realistic values, and "
            f"{count(len(guessed), 'other name')} the value {_BARE}.{yours if inherited else ''}",
            "The umask, the user, the host and the clock were not varied.",
        ]
        alike = groupby(known, known.__getitem__)
        values = "; ".join(f"{', '.join(names)} ({' or '.join(each)})" for each, names in alike)
        self.warnings = [
            f"The names come from {listing(found.sources, 4)}. One that is built at run time, or "
            f"read by another program that this one starts, can be missed. {NEVER_CHANGED} were "
            "not tested.",
            f"The values tried were these: {values}. A locale changes nothing unless installed.",
        ]

    def original(self) -> Original:
        """The caller's own environment, in which the other variables are unset."""
        none, *values = uniform_inputs(self._counts - self._has_own)
        if not self._has_own.any():
            name = "the environment with none of the variables set"
            return Original(none, name, values, others=values[:1], change="set")
        own = np.where(self._has_own, self._counts - 1, none).astype(none.dtype)
        opposite = np.where(self._has_own, none, values[0])
        return Original(
            own,
            "your own environment",
            [opposite, *values],
            others=[none, values[0]],
            change="set or unset",
        )


def _entries(variables: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """The mapping as NAME=value strings, and warnings. None means unset, which every variable can
    be anyway. Any other value becomes text."""
    entries, without_value = [], []
    for name, given in variables.items():
        several = isinstance(given, Iterable) and not isinstance(given, str | bytes)
        values = [value for value in (given if several else [given]) if value is not None]
        if not values:
            without_value.append(repr(name))
        for value in sorted(values, key=str) if isinstance(given, set | frozenset) else values:
            text = os.fsdecode(value) if isinstance(value, bytes | os.PathLike) else value
            entries.append(f"{name}={text}")
    if not without_value:
        return entries, []
    if not entries:
        raise UsageError(f"The variable {without_value[0]} needs a value besides being unset.")
    return entries, [f"Not tested, for lack of a value besides unset: {listing(without_value)}."]


# Telling what env wrote from a list that a person wrote.

_WITH_NULS = re.compile(r"(?:[^\0=]+=[^\0]*\0)++\s*")
_ASSIGNED = r"[^\W\d][\w.:%()-]*="
_QUOTED_VALUE = re.compile(r"""^([^=]*=)(["'])(.*)\2$""")
_FROM_A_SHELL = re.compile(r"^(_|SHLVL|PWD|OLDPWD|BASH_FUNC_\S+)=", re.MULTILINE)
_BY_HAND = re.compile(r"^(#|export |[A-Z_][A-Z0-9_]* *$|[ \t]+$)|\r$|\n\n\Z", re.MULTILINE)
"""A comment, an export, a name without a value, or what editors leave behind."""


def _as_env_writes(text: str) -> list[str]:
    """The entries, where a line that assigns nothing continues a value. There are none if env
    cannot have written the text."""
    if not re.match(_ASSIGNED, text) or "\0" in text or "\n" not in text:
        return []
    return re.split(rf"\n(?={_ASSIGNED})", text.removesuffix("\n"))


def _is_by_hand(text: str, dumped: Sequence[str]) -> bool:
    """Whether it shows a person's hand, as a repeated name and a blank line also do."""
    has_gaps = "\n\n" in text and not _FROM_A_SHELL.search(text)
    return has_gaps or bool(_BY_HAND.search(text)) or len({*map(_name, dumped)}) < len(dumped)


def _could_only_be_env(text: str, dumped: Sequence[str]) -> bool:
    """For a text that is no valid list: whether it is what env writes, and no mistyped list. That
    takes a shell's own variables, a colour code, or a value that goes on in a line of its own."""
    if _FROM_A_SHELL.search(text) or "\x1b" in text:
        return True
    going_on = (each for each in dumped if not re.match(rf"{_ASSIGNED}[\"']", each))
    later_lines = (line for each in going_on for line in each.split("\n")[1:])
    return not _BY_HAND.search(text) and any(
        " " in line and "=" not in line for line in later_lines
    )


def _unquoted(line: str) -> str:
    return _QUOTED_VALUE.sub(r"\1\3", line.removeprefix("export "))


def _name(entry: str) -> str:
    return entry.partition("=")[0]
