"""Lists of names, as users type them."""

from collections.abc import Callable, Iterable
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


def listed(names: Names) -> list[str]:
    if isinstance(names, str | int):
        return [str(names)]
    return [str(name) for name in names]
