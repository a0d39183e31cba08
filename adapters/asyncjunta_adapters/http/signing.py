"""The user's `auth` hook, and refreshing a token however many requests it fails at once."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import anyio

from asyncjunta.core.calling import call
from asyncjunta.core.spelling import OPTION
from asyncjunta.errors import BoxError, ResendError, TransientError, UsageError
from asyncjunta_adapters.http.credentials import Secrets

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
