"""Small pieces of the sentences we show."""

import difflib
from collections.abc import Iterable, Sequence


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
