"""How a message names an option: as a keyword in Python, and as a flag on the command line.

A message is spelt when it is made, as in f"Raise {OPTION.max_queries}.", and is never searched
afterwards. So whatever it quotes from a box, a file or a user stays exactly as it was.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_as_flags = ContextVar("as_flags", default=False)
_SINGULAR = {"groups": "group", "headers": "header", "types": "type"}


def flag(keyword: str) -> str:
    """The flag for a keyword. One that takes a dict in Python is repeated, and so is singular."""
    name = _SINGULAR.get(keyword, keyword).replace("_", "-")
    return f"-{name}" if len(name) == 1 else f"--{name}"


class _Speller:
    def __getitem__(self, keyword: str) -> str:
        return flag(keyword) if _as_flags.get() else f"`{keyword}`"

    def __getattr__(self, keyword: str) -> str:
        if keyword.startswith("_"):
            raise AttributeError(keyword)
        return self[keyword]


OPTION = _Speller()


@contextmanager
def spelling_flags() -> Iterator[None]:
    """Messages that are made inside name options by their flags."""
    token = _as_flags.set(True)
    try:
        yield
    finally:
        _as_flags.reset(token)
