"""Lists of names, as users type them."""

import numbers
from collections.abc import Callable, Collection, Iterable
from typing import TypeAlias, TypeVar

from asyncjunta.errors import UsageError

T = TypeVar("T")
Names: TypeAlias = str | int | Iterable[str | int]


def look_up(names: Names, find: Callable[[str], T]) -> list[T]:
    """Apply `find` to each name. One that it refuses is split at commas and tried again."""
    found = []
    for name in listed(names):
        try:
            found.append(find(name))
        except UsageError:
            parts = [part.strip() for part in name.split(",") if part.strip()]
            if parts in ([], [name]):
                raise
            found.extend(map(find, parts))
    return found


def matching(name: str, known: Collection[str]) -> list[str]:
    """The name if it is known. Otherwise, if it ends in *, all known ones with that prefix."""
    if name in known:
        return [name]
    return [each for each in known if each.startswith(name[:-1])] if name.endswith("*") else []


def listed(names: Names) -> list[str]:
    """One name, or any iterable of them, as a list of text. A number is a name too."""
    if isinstance(names, str | int | numbers.Real):
        return [str(names)]
    if isinstance(names, bytes) or not isinstance(names, Iterable):
        raise UsageError(f"Give a name or a list of names, not {type(names).__name__}.")
    return [str(name) for name in names]
