"""Options of which a command takes one, such as its kind of input, and what goes with each."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

from asyncjunta.errors import UsageError
from asyncjunta.options.declarations import Option
from asyncjunta.options.spelling import OPTION

A = TypeVar("A", bound="Alternative")
Values: TypeAlias = dict[str, Any]
"""What the user gave, by each option's keyword."""


@dataclass(frozen=True)
class Alternative:
    """One kind of input or of box."""

    option: Option[Any]
    """The option that chooses it."""
    takes: Sequence[Option[Any]]
    make: Callable[..., Any]
    """Called with the choosing option's value, and the other options that were given as keywords.
    It imports what is slow to load only then."""
    needs: Sequence[str] = field(default=(), kw_only=True)
    """Options of other alternatives that `make` is also given, such as the box's program."""
    file_name: Callable[[Any], str | None] = field(default=lambda value: None, kw_only=True)
    """For a kind of input: from the choosing option's value, the name under which a program
    should get an input. Many programs go by a file's ending."""

    @property
    def options(self) -> list[Option[Any]]:
        return list(dict.fromkeys([self.option, *self.takes]))

    @property
    def names(self) -> set[str]:
        return {option.name for option in self.options}


def given(values: Values, options: Iterable[Option[Any]]) -> Values:
    """The values that the user gave for these options."""
    return {option.name: values[option.name] for option in options if option.name in values}


def chosen(alternatives: Sequence[A], values: Values, what: str) -> A:
    """The one alternative that was given. It must take every option given for any of them."""
    found = next((each for each in alternatives if each.option.name in values), None)
    if found is None:
        *first, last = (_called(each.option.name) for each in alternatives)
        raise UsageError(f"Name the {what}: {', '.join(first)} or {last}.")
    for name in sorted(values.keys() - found.names):
        if any(name in each.names for each in alternatives):
            problem = f"{_called(name)} does not go with {_called(found.option.name)}."
            raise UsageError(problem[0].upper() + problem[1:])
    return found


def _called(name: str) -> str:
    return "a program" if name == "program" else OPTION[name]
