"""Lists of names, as users type them."""

from collections.abc import Callable, Collection, Iterable
from typing import TypeAlias, TypeVar

from asyncjunta.errors import UsageError

T = TypeVar("T")
Names: TypeAlias = str | Iterable[str | int]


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
    if isinstance(names, str | int):
        return [str(names)]
    return [str(name) for name in names]
