"""Reading secrets from the environment, and keeping them out of everything we show."""

import base64
import html
import itertools
import json
import os
import re
from collections import deque
from collections.abc import Callable
from typing import Any
from urllib.parse import unquote, unquote_plus

from yarl import URL

from asyncjunta.errors import UsageError

VARIABLE = re.compile(r"\$\{([A-Za-z_][A-Za-z0-9_]*)\}")
_SCHEMES = frozenset({"bearer", "basic", "token"})
_SHORTEST = 4
_SHORTEST_IN_OUTPUTS = 8
_PASSING_KEPT = 1024
_DECODINGS: list[Callable[[str], str]] = [
    str,
    unquote,
    unquote_plus,
    html.unescape,
    lambda text: text.replace("\\/", "/"),
]


class Secrets:
    """Anything that could be a credential: servers echo headers and URLs in their errors."""

    def __init__(self) -> None:
        self._marks: dict[str, str] = {}
        self._passing: deque[str] = deque()
        self._numbers = itertools.count(1)

    def expand(self, text: str) -> str:
        """The text with each ${NAME} replaced by that environment variable, now a secret."""

        def read(match: re.Match[str]) -> str:
            if not (value := os.environ.get(match[1], "").strip()):
                raise UsageError(f"The environment variable {match[1]} is not set, or is empty.")
            self.add(value)
            return value

        return VARIABLE.sub(read, text)

    def add(self, value: str, *, passing: bool = False) -> None:
        """A `passing` secret, such as a signature, is forgotten once many newer ones have come."""
        for secret in _parts(value):
            if secret not in self._marks:
                self._marks[secret] = f"[hidden {next(self._numbers)}]"
                if passing:
                    self._passing.append(secret)
            elif secret in self._passing:  # Still in use, so it goes to the back of the queue.
                self._passing.remove(secret)
                self._passing.append(secret)
        while len(self._passing) > _PASSING_KEPT:
            del self._marks[self._passing.popleft()]

    def add_url(self, url: URL) -> None:
        for value in url.query.values():
            self.add(value)
        if url.user or url.password:
            self.add(url.password or url.user or "")
            self.add(base64.b64encode(f"{url.user or ''}:{url.password or ''}".encode()).decode())

    def hide(self, text: str, shortest: int = _SHORTEST) -> str:
        """Each secret gets a mark of its own, so that texts that differ still do."""
        for decode in _DECODINGS:
            decoded = decode(text)
            found = [each for each in self._marks if len(each) >= shortest and each in decoded]
            for secret in sorted(found, key=len, reverse=True):
                text = decoded = decoded.replace(secret, self._marks[secret])
        return text

    def hide_in_outputs(self, outputs: list[Any], reply: str) -> list[Any]:
        def clean(value: Any) -> Any:
            if isinstance(value, list):
                return [clean(item) for item in value]
            if isinstance(value, dict):
                return {clean(key): clean(item) for key, item in value.items()}
            return self.hide(value, _SHORTEST_IN_OUTPUTS) if isinstance(value, str) else value

        echoed = self._marks and self.hide(reply, _SHORTEST_IN_OUTPUTS) != reply
        return list(clean(outputs)) if echoed else outputs


def public(url: URL | str) -> str:
    """The URL without its user, password and query. It need not be valid."""
    return re.sub(r"(?<=//)[^/?#]*@|[?#].*", "", str(url), flags=re.DOTALL)


def _parts(value: str) -> list[str]:
    """The value, its words, and how JSON would write each."""
    words = [value, *(word for word in re.split(r"[\s,;]+", value) if word.lower() not in _SCHEMES)]
    return [form for word in words if word for form in (word, json.dumps(word)[1:-1])]
