"""Secrets from the environment and the user's `auth` hook, kept out of everything we show."""

import base64
import html
import itertools
import json
import os
import re
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote, unquote_plus

import anyio
from yarl import URL

from asyncjunta.core.calling import call
from asyncjunta.errors import BoxError, ResendError, TransientError, UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta.readers.encodings import read_text
from asyncjunta_adapters.http.messages import Place, places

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
_HARMLESS = re.compile(
    "accept.*|content-.*|sec-(ch|fetch|gpc).*|user-agent|origin|host|cache-control|pragma|priority"
    "|dnt|x-requested-with|(.*[-_])?(version|model|model-name|deployment|variant)|alt|format",
    re.IGNORECASE,
)
"""Headers and fields that say how to answer, or which model should. Other headers are secret."""
_CREDENTIAL = re.compile(
    r"(\b|_)(token|secret|auth|pin|pwd|pass|sig|session|jwt|otp|authorization)(\b|_)"
    r"|(\b|api|access|app|client|licen[cs]e|private|service|subscription|user)_?key\b|accesstoken"
    r"|passw|passphrase|credential|signature|csrf|xsrf|sessionid"
)
_KEY_LIKE = re.compile(r"(?=[^\d]*\d)(?=[^A-Za-z]*[A-Za-z])[\w+/=.~-]{12,}", re.ASCII)
_LONG_WORD = re.compile("[A-Za-z0-9]{16,}")
_FOR_THE_MODEL = re.compile(
    "role|name|.*type|lang(uage)?|.*labels?|classes|columns|stop"
    "|content|texts?|prompt|system|instructions?|query|question|context",
    re.IGNORECASE,
)
"""Fields of a body that hold a prompt or describe the inputs. Any other may hold a secret."""
_SHORTEST_IN_CASE = 6


def is_harmless(header: str) -> bool:
    return bool(_HARMLESS.fullmatch(header))


def is_credential(keys: Sequence[str], value: str) -> bool:
    """Whether a field of a body is named like a credential, or is one word that looks like one."""
    in_words = re.sub("(?<=[a-z])(?=[A-Z])|-", "_", " ".join(keys)).lower()
    if _CREDENTIAL.search(in_words):
        return True
    return bool(_KEY_LIKE.fullmatch(value)) and not (keys and is_harmless(keys[-1]))


class Secrets:
    """Anything that could be a credential: servers echo headers and URLs in their errors."""

    def __init__(self) -> None:
        self._marks: dict[str, str] = {}
        self._passing: deque[str] = deque()
        self._numbers = itertools.count(1)
        self._possible_labels: dict[str, str] = {}
        """The plain words and numbers that are hidden only in case, each with its field's name."""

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
            self._possible_labels.pop(secret, None)
            if secret not in self._marks:
                self._mark(secret)
                if passing:
                    self._passing.append(secret)
            elif secret in self._passing:  # Still in use, so it goes to the back of the queue.
                self._passing.remove(secret)
                self._passing.append(secret)
        while len(self._passing) > _PASSING_KEPT:
            del self._marks[self._passing.popleft()]

    def _mark(self, secret: str) -> None:
        self._marks[secret] = f"[hidden {next(self._numbers)}]"

    def _add_in_case(self, text: str, field: str = "") -> None:
        """Nothing says that this text is a secret, so it is hidden only as a whole."""
        if len(text) < _SHORTEST_IN_CASE or VARIABLE.search(text):
            return
        for form in (text, json.dumps(text)[1:-1], json.dumps(text, ensure_ascii=False)[1:-1]):
            if form not in self._marks:
                self._mark(form)
                if field and text.replace("_", "").isalnum():
                    self._possible_labels[form] = field

    def add_header(self, name: str, value: str) -> None:
        if name == "referer":
            value = value.partition("?")[2]
        if not is_harmless(name):
            self.add(value)
        if name in ("cookie", "referer"):
            for each in re.findall(r'="?([^;&"]+)', value):
                self._add_in_case(unquote(each))
                self._add_in_case(each)
        if name.endswith("authorization") and value.lower().startswith("basic "):
            with suppress(ValueError):
                self.add_user(*base64.b64decode(value[6:]).decode().split(":", 1))

    def add_fields(self, body: Any) -> None:
        for place, node in places(body):
            if isinstance(node, str | int):
                self.add_field(place, node, in_query=False)

    def add_query(self, url: URL) -> None:
        for name, value in url.query.items():
            self.add_field((name,), value, in_query=True)

    def add_path(self, url: str) -> None:
        for key in keys_in_path(url):
            self.add(key)

    def add_field(self, place: Place, value: str | int, *, in_query: bool) -> None:
        """A constant part of a request. It is secret unless its name says what else it is."""
        keys, text = [step for step in place if isinstance(step, str)], str(value)
        name = keys[-1] if keys else ""
        if text.lower() in ("true", "false"):
            return
        if is_credential(keys, text) or (in_query and not is_harmless(name)):
            self.add(text)
            return
        for word in filter(_KEY_LIKE.fullmatch, text.split() if " " in text else ()):
            self.add(word)
        if not (is_harmless(name) or _FOR_THE_MODEL.fullmatch(name)):
            self._add_in_case(text, name)

    def add_user(self, name: str, password: str = "") -> str:
        """Returns the credentials as Basic authentication writes them."""
        self.add(password or name)
        self._add_in_case(name)  # Some APIs take the key as the name, with any password.
        self.add(encoded := base64.b64encode(f"{name}:{password}".encode()).decode())
        return encoded

    def any_spelt_out(self) -> bool:
        """Whether any that was added is more than a ${NAME} or a placeholder."""
        stand_ins = rf"{VARIABLE.pattern}|\{{\{{[^{{}}]*\}}\}}|(?i:{'|'.join(_SCHEMES)})\s"
        return any(re.sub(stand_ins, "", secret).strip() for secret in self._marks)

    def hide(self, text: str, shortest: int = _SHORTEST) -> str:
        """Each secret gets a mark of its own, so that texts that differ still do."""
        for decode in _DECODINGS:
            decoded = decode(text)
            found = [each for each in self._marks if len(each) >= shortest and each in decoded]
            for secret in sorted(found, key=len, reverse=True):
                text = decoded = decoded.replace(secret, self._marks[secret])
        return text

    def hide_in_outputs(self, value: Any, field: str = "") -> Any:
        """JSON without secrets. Short ones are left, since they are more likely to be labels. So
        is a plain word of the body that comes back alone, in another field than it was sent in."""
        if isinstance(value, list):
            return [self.hide_in_outputs(item, field) for item in value]
        if isinstance(value, dict):
            hide = self.hide_in_outputs
            return {hide(key): hide(item, key) for key, item in value.items()}
        text = str(value)
        if self._possible_labels.get(text, field) != field:
            return value
        if isinstance(value, str):
            return self.hide(value, _SHORTEST_IN_OUTPUTS)
        is_echoed = field and text in self._marks and len(text) >= _SHORTEST_IN_OUTPUTS
        return self._marks[text] if is_echoed else value


def read_unquoted(path: str | os.PathLike[str]) -> str:
    """The text of a file that may hold credentials, so that an error must not quote from it."""
    try:
        return read_text(path)
    except UsageError as error:
        if not (place := re.match(r"(.*?, line [\d,]+): ", str(error))):
            raise
    raise UsageError(f"{place[1]} cannot be read as text. Save the file again as UTF-8.")


def public(url: URL | str) -> str:
    """The URL without its user, password and query. It need not be valid."""
    return re.sub(r"(?<=//)[^/?#]*@|[?#].*", "", str(url), flags=re.DOTALL)


def keys_in_path(url: str) -> list[str]:
    """The long words of letters and digits in a URL's path, as a webhook has its key."""
    path = public(url).split("//")[-1].partition("/")[2]
    return [word for word in _LONG_WORD.findall(path) if _KEY_LIKE.fullmatch(word)]


def _parts(value: str) -> list[str]:
    """The value, its words, and how JSON would write each."""
    words = [value, *(word for word in re.split(r"[\s,;]+", value) if word.lower() not in _SCHEMES)]
    return [form for word in words if word for form in (word, json.dumps(word)[1:-1])]


_HEADER_NAME = re.compile(r"[!#$%&'*+.^_`|~0-9A-Za-z-]+")
_FRUITLESS_REFRESHES = 4


@dataclass(frozen=True)
class AuthRequest:
    """What an `auth` hook is asked to sign.

    `rejected` says that the hook's latest credentials got a 401 or a 403. It is true for one call,
    and later calls wait until that one has returned.
    """

    method: str
    url: str
    headers: Mapping[str, str]
    body: bytes
    rejected: bool


class Signer:
    """Numbers the hook's refreshes, so that the rejection of an older token starts no new one."""

    def __init__(self, hook: Callable[[AuthRequest], Any], secrets: Secrets) -> None:
        self._hook = hook
        self._secrets = secrets
        self._refreshes = 0
        self._fruitless = 0
        """The refreshes since a request was last let in."""
        self._rejected = False
        self._turn = anyio.Lock(fast_acquire=True)

    async def sign(
        self, method: str, url: str, headers: Mapping[str, str], body: bytes
    ) -> tuple[dict[str, str], int]:
        """All the headers for a request, and the number of the refresh that they follow."""
        async with self._turn:
            if self._rejected:
                signed = await self._call(AuthRequest(method, url, dict(headers), body, True))
                self._rejected = False
                self._refreshes += 1
                self._fruitless += 1
                return {**headers, **signed}, self._refreshes
            refresh = self._refreshes
        signed = await self._call(AuthRequest(method, url, dict(headers), body, False))
        return {**headers, **signed}, refresh

    def let_in(self) -> None:
        self._fruitless = 0

    def after_rejection(self, error: BoxError, refresh: int, *, alone: bool) -> BoxError:
        """What to raise for a 401 or 403. Unless the request was `alone`, one that is still on its
        way may yet show that the hook's tokens work."""
        if refresh < self._refreshes:
            return ResendError(str(error), turned_away=True)
        if self._fruitless >= _FRUITLESS_REFRESHES and alone:
            self._fruitless = 0
            return error
        self._rejected = self._rejected or self._fruitless < _FRUITLESS_REFRESHES
        kind = TransientError if self._fruitless else ResendError
        return kind(str(error), turned_away=True)

    async def _call(self, request: AuthRequest) -> dict[str, str]:
        before = dict(request.headers)
        try:
            extra = dict(await call(self._hook, request))
        except Exception as error:
            # Its message may hold a credential that we have never seen, so it is left out.
            kind = TransientError if isinstance(error, OSError) else BoxError
            raise kind(
                f"The {OPTION.auth} hook failed with {type(error).__name__}.", sent=False
            ) from None
        for name, value in (extra := checked(extra, f"the {OPTION.auth} hook")).items():
            if before.get(name) != value:
                self._secrets.add(value, passing=True)
        return extra


def checked(headers: Mapping[str, str], origin: str) -> dict[str, str]:
    """The headers by their names in lower case, if each can be sent as it is."""
    for name, value in headers.items():
        if not (isinstance(name, str) and _HEADER_NAME.fullmatch(name)):
            raise UsageError(f"A header name in {origin} has a space or a character not allowed.")
        if not (isinstance(value, str) and value.replace("\t", " ").isprintable()):
            raise UsageError(f"The header {name} in {origin} must be one line of text.")
    return {name.lower(): value for name, value in headers.items()}
