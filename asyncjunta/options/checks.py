"""The kinds of value that an option can take. Each checks a value and returns it in plain form."""

import inspect
import math
import numbers
import os
import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

from asyncjunta.core.text import listed, shorten
from asyncjunta.errors import UsageError
from asyncjunta.options.spelling import OPTION

T = TypeVar("T")


class Check(ABC, Generic[T]):
    """Called with an option's name and its value. Raises `UsageError` if the value is unfit."""

    typed_as: ClassVar[type | None] = str
    """What the command line makes of the typed text, or None if only Python can give a value."""
    repeats: ClassVar[bool] = False
    """Whether the flag can be given several times."""

    @abstractmethod
    def __call__(self, name: str, value: Any) -> T: ...


def unfit(name: str, needs: str, value: Any) -> UsageError:
    return UsageError(f"{OPTION[name]} must be {needs}, not {shorten(repr(value))}.")


@dataclass(frozen=True)
class Whole(Check[int]):
    """A whole number from `least` to `most`."""

    least: int
    most: float = math.inf
    typed_as = int

    def __call__(self, name: str, value: Any) -> int:
        integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
        if integer and self.least <= value <= self.most:
            return int(value)
        if self.most == math.inf:
            raise unfit(name, f"a whole number of {self.least} or more", value)
        raise unfit(name, f"a whole number from {self.least} to {self.most:,}", value)


@dataclass(frozen=True)
class Number(Check[float]):
    """A number strictly between `low` and `high`."""

    low: float = 0
    high: float = math.inf
    typed_as = float

    def __call__(self, name: str, value: Any) -> float:
        real = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if real and self.low < value < self.high:
            return float(value)
        needs = "a finite number"
        if self.low > -math.inf:
            needs += f" above {self.low:g}"
        if self.high < math.inf:
            needs += f" and below {self.high:g}"
        raise unfit(name, needs, value)


_AS_MEANT = ("", "1", "true", "yes", "on")


class Switch(Check[bool]):
    """True or false, as Python or NumPy writes them, or 1 or 0. The text "false" is neither."""

    typed_as = bool

    def __call__(self, name: str, value: Any) -> bool:
        plain = value.item() if getattr(value, "shape", None) == () else value
        if isinstance(plain, int) and plain in (0, 1):
            return bool(plain)
        # The first release took any value by its truth, which was right for these.
        if isinstance(plain, int | float) or (
            isinstance(plain, str) and plain.lower() in _AS_MEANT
        ):
            advice = f"{OPTION[name]} should be True or False, not {value!r}."
            warnings.warn(advice, FutureWarning, stacklevel=2)
            return bool(plain)
        raise unfit(name, "true or false", value)


class Text(Check[str]):
    """A string. The error leaves the value out, since it may be a credential."""

    def __call__(self, name: str, value: Any) -> str:
        if not isinstance(value, str):
            raise UsageError(f"{OPTION[name]} must be text, not {type(value).__name__}.")
        return str(value)


class Pattern(Check[str]):
    """A regular expression, as text."""

    def __call__(self, name: str, value: Any) -> str:
        try:
            return re.compile(Text()(name, value)).pattern
        except re.error as error:
            raise UsageError(f"{OPTION[name]} is not a regular expression: {error}.") from None


class TextList(Check[list[str]]):
    """One string, or several."""

    repeats = True

    def __call__(self, name: str, value: Any) -> list[str]:
        several = isinstance(value, Iterable) and not isinstance(value, str | bytes)
        return [Text()(name, each) for each in (value if several else [value])]


class NameList(Check[list[str]]):
    """One name or number of a feature or a column, or several."""

    repeats = True

    def __call__(self, name: str, value: Any) -> list[str]:
        try:
            return listed(value)
        except UsageError:
            raise unfit(name, "a name or a list of names", value) from None


@dataclass(frozen=True)
class OneOf(Check[str]):
    choices: Collection[str]

    def __call__(self, name: str, value: Any) -> str:
        if isinstance(value, str) and value in self.choices:
            return str(value)
        raise unfit(name, f"one of {', '.join(self.choices)}", value)


class FilePath(Check[str]):
    """A path. In an options file it is relative to that file."""

    typed_as = Path

    def __call__(self, name: str, value: Any) -> str:
        if isinstance(value, str | os.PathLike) and "\0" not in os.fsdecode(value):
            return os.fsdecode(value)
        raise unfit(name, "a path", value)


class FilePaths(Check[list[str]]):
    typed_as = Path
    repeats = True

    def __call__(self, name: str, value: Any) -> list[str]:
        return [FilePath()(name, each) for each in value]


@dataclass(frozen=True)
class Function(Check[Callable[..., Any]]):
    """A function. The command line takes MODULE:NAME, and imports it."""

    may_be_async: bool = False

    def __call__(self, name: str, value: Any) -> Callable[..., Any]:
        if not callable(value):
            raise unfit(name, "a function", value)
        if inspect.iscoroutinefunction(value) and not self.may_be_async:
            raise unfit(name, "a function that is not async", value)
        function: Callable[..., Any] = value
        return function
