"""Small pieces of the sentences we show, and lists of names as users type them."""

import difflib
import numbers
from collections.abc import Callable, Collection, Iterable, Sequence
from typing import TypeAlias, TypeVar

from asyncjunta.errors import UsageError


def count(number: int, noun: str, plural: str | None = None) -> str:
    """'1 query', '1,200 queries'."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def percent(share: float) -> str:
    """A share that the user chose, such as ε, in full: 0.001 is '0.1%'."""
    return f"{share * 100:.10g}%"


def listing(names: Sequence[str], most: int = 8) -> str:
    """'a, b and c', or the first few and how many more."""
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most:,} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def shorten(text: str, most: int = 200) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def printable(text: str) -> str:
    """Escape what could steer a terminal or reorder a line: controls and direction marks."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """The message for a name that does not exist, with the nearest one that does."""
    folded = {candidate.casefold(): candidate for candidate in known}
    close = difflib.get_close_matches(name.casefold(), folded, n=1)
    hint = (
        f"Did you mean {folded[close[0]]!r}?"
        if close
        else f"The choices are {listing([repr(choice) for choice in folded.values()]) or 'none'}."
    )
    return f"There is no {kind} named {name!r}. {hint}"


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
