"""A program's environment variables."""

import numbers
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

from asyncjunta.core.checks import TextList
from asyncjunta.core.values import show
from asyncjunta.errors import UsageError
from asyncjunta.inputs.choices import ChoiceSource, ChoiceSpace
from asyncjunta.readers.text import read_lines

_QUOTED_VALUE = re.compile(r"""^([^=]*=)(["'])(.*)\2$""")


class EnvironmentSpace(ChoiceSpace):
    kind = "environment"
    forms = frozenset({"file", "row", "variables"})
    dtype = "object"

    def show(self, value: Any, feature: int) -> str:
        text = value[self.name(feature)]
        return "(unset)" if text is None else show(text)

    def row_types(self) -> Sequence[str]:
        return ["text"] * self.size

    def as_variables(self, value: Any) -> dict[str, str | None]:
        return dict(value)


class Environment(ChoiceSource):
    """Environment variables, each unset or set to one of its values, all equally likely.

    Give "NAME=value" strings, repeating a name for more values; a bare "NAME" is set to 1. A
    mapping from names to a value or a list of them also works.
    """

    donor = "variables set or unset at random"

    def __init__(self, variables: Iterable[str] | Mapping[str, str | Sequence[str]]) -> None:
        if isinstance(variables, str):
            raise UsageError("Environment takes a list. For a file, use Environment.read(path).")
        if isinstance(variables, Mapping):
            variables = _entries(variables)
        choices: dict[str, list[str | None]] = {}
        for entry in TextList()("variables", variables):
            name, equals, value = entry.partition("=")
            if name.split() != [name]:
                raise UsageError(f"{entry!r} is not NAME or NAME=value, with no space in the name.")
            values = choices.setdefault(name, [None])
            values += {value if equals else "1"} - set(values)
        super().__init__(EnvironmentSpace, choices)

    @classmethod
    def read(cls, path: str | os.PathLike[str], *, encoding: str | None = None) -> Self:
        """One variable per line, as in a .env file: `export`, quotes and comments are left out."""
        lines = (line.removeprefix("export ") for line in read_lines(path, encoding=encoding))
        return cls(_QUOTED_VALUE.sub(r"\1\3", line) for line in lines)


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
