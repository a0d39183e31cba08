"""Flags and environment variables: each feature takes one of a few values, independently."""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from asyncjunta.errors import UsageError
from asyncjunta.files.text import read_lines
from asyncjunta.inputs.base import Distribution, Source, TwoValued
from asyncjunta.spaces import Inputs
from asyncjunta.spaces.columns import Column
from asyncjunta.spaces.rows import RowSpace
from asyncjunta.text import listing

_TWO_WORDS = re.compile(r"-[^=\s]*\s")
_QUOTED_VALUE = re.compile(r"""^([^=]*=)(["'])(.*)\2$""")


class _Choices(Distribution, Source):
    def __init__(self, kind: str, choices: Mapping[str, Sequence[Any]], dtype: type) -> None:
        if not choices:
            raise UsageError(f"There is nothing to test: the list of {kind} is empty.")
        if any("\0" in f"{name}{value}" for name, values in choices.items() for value in values):
            raise UsageError(f"The list of {kind} has a NUL character, which no program can take.")
        self.space = RowSpace([Column(name, np.dtype(dtype)) for name in choices], kind=kind)
        for at, values in enumerate(choices.values()):
            self.space.code_column(at, np.array(values, object))
        self._choices = choices
        self._counts = np.array([len(values) for values in choices.values()])

    async def open(self, rng: Generator) -> Source:
        return self

    async def sample(self, count: int, rng: Generator) -> Inputs:
        return rng.integers(self._counts, size=(count, self.space.size), dtype=np.int32)

    def two_valued(self) -> TwoValued:
        zeros = np.zeros(self.space.size, np.int32)
        return TwoValued(self.space, zeros, zeros + 1, np.flatnonzero(self._counts > 2).tolist())

    def fingerprint(self) -> bytes:
        return repr(self._choices).encode()


class Flags(_Choices):
    """Command-line flags, each on half of the time. Each is one argument, whatever it holds."""

    donor = "flags switched on or off at random"

    def __init__(self, flags: Iterable[str]) -> None:
        if isinstance(flags, str):
            raise UsageError("Flags takes a list. For a file of flags, use Flags.read(path).")
        super().__init__("flags", choices := dict.fromkeys(flags, (False, True)), bool)
        if spaced := [repr(flag) for flag in choices if _TWO_WORDS.match(flag)]:
            self.warnings = [
                f"Sent as one argument each, space included: {listing(spaced)}. Most programs "
                "need an option and its value joined, as in -Idir or --level=3."
            ]

    @classmethod
    def read(cls, path: str | os.PathLike[str], *, encoding: str | None = None) -> Self:
        """One flag per line. Blank lines and comments that start with # are skipped."""
        return cls(read_lines(path, encoding=encoding))


class Environment(_Choices):
    """Environment variables, each unset or set to one of its values, all equally likely.

    Give "NAME=value" strings, repeating a name for more values; a bare "NAME" is set to 1. A
    mapping from names to a value or a list of them also works.
    """

    donor = "variables set or unset at random"

    def __init__(self, variables: Iterable[str] | Mapping[str, str | Sequence[str]]) -> None:
        if isinstance(variables, str):
            raise UsageError("Environment takes a list. For a file, use Environment.read(path).")
        if isinstance(variables, Mapping):
            variables = [
                f"{name}={value}"
                for name, values in variables.items()
                for value in (values if isinstance(values, list | tuple) else [values])
            ]
        choices: dict[str, list[str | None]] = {}
        for entry in dict.fromkeys(variables):
            name, equals, value = entry.partition("=")
            if name.split() != [name]:
                raise UsageError(f"{entry!r} is not NAME or NAME=value, with no space in the name.")
            values = choices.setdefault(name, [None])
            values += {value if equals else "1"} - set(values)
        super().__init__("environment", choices, object)

    @classmethod
    def read(cls, path: str | os.PathLike[str], *, encoding: str | None = None) -> Self:
        """One variable per line, as in a .env file: `export`, quotes and comments are left out."""
        lines = (line.removeprefix("export ") for line in read_lines(path, encoding=encoding))
        return cls(_QUOTED_VALUE.sub(r"\1\3", line) for line in lines)
