"""Reading secrets from the environment, and keeping them out of everything we show."""

import base64
import json
import os
import re
from collections import deque
from typing import Any
from urllib.parse import quote, quote_plus

from yarl import URL

from asyncjunta.errors import UsageError

VARIABLE = re.compile(r"\$\{([A-Za-z_][A-Za-z0-9_]*)\}")
_SCHEMES = frozenset({"bearer", "basic", "token"})
_SHORTEST = 4
_SHORTEST_IN_OUTPUTS = 8
_PASSING_KEPT = 4096


class Secrets:
    """Anything that could be a credential: servers echo headers and URLs in their errors."""

    def __init__(self) -> None:
        self._lasting: dict[str, None] = {}
        self._passing: deque[str] = deque(maxlen=_PASSING_KEPT)

    def expand(self, text: str) -> str:
        """The text with each ${NAME} replaced by that environment variable, now a secret."""

        def read(match: re.Match[str]) -> str:
            if not (value := os.environ.get(match[1], "").strip()):
                raise UsageError(f"The environment variable {match[1]} is not set, or is empty.")
            self.add(value)
            return value

        return VARIABLE.sub(read, text)

    def add(self, value: str) -> None:
        self._lasting |= dict.fromkeys(_spellings(value))

    def add_passing(self, value: str) -> None:
        """For signatures, which are new in every request: only the recent ones are kept."""
        self._passing.extend(_spellings(value))

    def add_url(self, url: URL) -> None:
        for value in url.query.values():
            self.add(value)
        if url.user or url.password:
            self.add(url.password or url.user or "")
            self.add(base64.b64encode(f"{url.user or ''}:{url.password or ''}".encode()).decode())

    def hide(self, text: str) -> str:
        for secret in sorted({*self._lasting, *self._passing}, key=len, reverse=True):
            text = text.replace(secret, "[hidden]")
        return text

    def hide_in_outputs(self, outputs: list[Any], reply: bytes) -> list[Any]:
        """Each secret gets a mark of its own, so that outputs that differ still do."""
        echoed = {
            secret: f"[hidden {number}]"
            for number, secret in enumerate([*self._lasting, *self._passing], 1)
            if len(secret) >= _SHORTEST_IN_OUTPUTS and secret.encode() in reply
        }

        def clean(value: Any) -> Any:
            if isinstance(value, list):
                return [clean(item) for item in value]
            if isinstance(value, dict):
                return {clean(key): clean(item) for key, item in value.items()}
            for secret in sorted(echoed, key=len, reverse=True) if isinstance(value, str) else ():
                value = value.replace(secret, echoed[secret])
            return value

        return list(clean(outputs)) if echoed else outputs


def public(url: URL | str) -> str:
    """The URL without its user, password and query. It need not be valid."""
    return re.sub(r"(?<=//)[^/?#]*@|[?#].*", "", str(url), flags=re.DOTALL)


def _spellings(value: str) -> list[str]:
    parts = [value, *(part for part in re.split(r"[\s,;]+", value) if part.lower() not in _SCHEMES)]
    return [
        spelling
        for part in dict.fromkeys(parts)
        if len(part) >= _SHORTEST
        for spelling in dict.fromkeys(
            [part, quote(part, safe=""), quote_plus(part), json.dumps(part)[1:-1]]
        )
    ]
