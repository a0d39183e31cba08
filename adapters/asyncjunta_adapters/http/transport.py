"""One HTTP request, with aiohttp's defaults undone where they would leak or lose something."""

import ipaddress
import math
import os
import re
import ssl
import time
import urllib.request
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import aiohttp
from yarl import URL

from asyncjunta.core.calling import call
from asyncjunta.core.spelling import OPTION
from asyncjunta.errors import BatchTooLargeError, BoxError, TransientError, UsageError
from asyncjunta_adapters.http.credentials import Secrets, public
from asyncjunta_adapters.http.failures import Reply

_CONNECT_SECONDS = 10
_KEEP_ALIVE_SECONDS = 4  # uvicorn closes idle connections after 5.
_WARY_SECONDS = 0.2
_HEADER_NAME = re.compile(r"[!#$%&'*+.^_`|~0-9A-Za-z-]+")


@dataclass(frozen=True)
class AuthRequest:
    """What an `auth` hook is asked to sign. `rejected`: the last reply was a 401 or a 403."""

    method: str
    url: str
    headers: Mapping[str, str]
    body: bytes
    rejected: bool


@dataclass(frozen=True, repr=False)
class Connection:
    """How to connect, as the user gave it."""

    url: str
    headers: Mapping[str, str]
    auth: Callable[[AuthRequest], Any] | None
    proxy: str | None
    ca_file: str | os.PathLike[str] | None
    timeout: float
    max_reply_bytes: int


class Stalled(TransientError):
    """No whole reply came in time."""


class Transport:
    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self.secrets = Secrets()
        self.url = self._url("url", connection.url)
        proxy = connection.proxy or _proxy_from_environment(self.url)
        self._proxy = self._url("proxy", proxy) if proxy else None
        headers = {name: self.secrets.expand(value) for name, value in connection.headers.items()}
        self._headers = _checked(headers, f"{OPTION.headers}")
        for value in headers.values():
            self.secrets.add(value)
        if self.url.user and (connection.auth or "authorization" in map(str.lower, headers)):
            raise UsageError(
                f"Give credentials in the {OPTION.url} or in {OPTION.headers} or {OPTION.auth}, "
                "not both."
            )
        self._tls = _tls(connection.ca_file)
        self._sessions: dict[bool, aiohttp.ClientSession] = {}
        self._wary_until = 0.0
        self.rejections = 0
        """How many replies in a row were a 401 or a 403."""

    async def close(self) -> None:
        for session in self._sessions.values():
            await session.close()

    async def request(self, url: URL, body: bytes | None) -> Reply:
        """POST the body, or GET without one. Redirects are not followed."""
        method = "GET" if body is None else "POST"
        headers = await self._signed(method, url, body or b"")
        try:
            async with self._session().request(
                method,
                url,
                data=None if body is None else aiohttp.BytesPayload(body),
                headers=headers,
                proxy=self._proxy,
                ssl=self._tls,
                allow_redirects=False,
            ) as response:
                reply = Reply(response.status, response.headers, await self._read(response))
        except (aiohttp.ClientError, OSError) as error:
            failure = self._translate(error)
        else:
            if reply.status == 500:
                # Some servers now drop the connection unannounced, losing the next request on it.
                self._wary_until = time.monotonic() + _WARY_SECONDS
            self.rejections = self.rejections + 1 if reply.status in (401, 403) else 0
            return reply
        raise failure  # Outside the handler: aiohttp's errors hold the request's headers.

    def _session(self) -> aiohttp.ClientSession:
        pooled = time.monotonic() >= self._wary_until
        if pooled not in self._sessions:
            # The gate bounds concurrency; a pool limit would let queued requests time out unsent.
            connector = (
                aiohttp.TCPConnector(limit=0, keepalive_timeout=_KEEP_ALIVE_SECONDS)
                if pooled
                else aiohttp.TCPConnector(limit=0, force_close=True)
            )
            timeout = aiohttp.ClientTimeout(
                self._connection.timeout, sock_connect=_CONNECT_SECONDS, ceil_threshold=math.inf
            )
            self._sessions[pooled] = aiohttp.ClientSession(
                connector=connector, timeout=timeout, cookie_jar=aiohttp.DummyCookieJar()
            )
        return self._sessions[pooled]

    async def _signed(self, method: str, url: URL, body: bytes) -> dict[str, str]:
        headers = {"content-type": "application/json"} | self._headers
        if not self._connection.auth:
            return headers
        request = AuthRequest(method, str(url), dict(headers), body, self.rejections > 0)
        try:
            extra = dict(await call(self._connection.auth, request))
        except Exception as error:
            # Its message may hold a credential that we have never seen, so it is left out.
            kind = TransientError if isinstance(error, OSError) else BoxError
            raise kind(
                f"The {OPTION.auth} hook failed with {type(error).__name__}.", sent=False
            ) from None
        for name, value in (extra := _checked(extra, f"the {OPTION.auth} hook")).items():
            if headers.get(name) != value:
                self.secrets.add(value, passing=True)
        return headers | extra

    async def _read(self, response: aiohttp.ClientResponse) -> bytes:
        body, limit = bytearray(), self._connection.max_reply_bytes
        async for chunk in response.content.iter_any():
            body += chunk
            if len(body) > limit and response.ok:
                raise BatchTooLargeError(
                    f"A reply is larger than {OPTION.max_reply_bytes}, {limit:,}."
                )
            if len(body) > limit:
                break
        return bytes(body)

    def _translate(self, error: Exception) -> BoxError:
        where = self.secrets.hide(public(self.url))
        match error:
            case aiohttp.ClientConnectorCertificateError():
                why = getattr(error.certificate_error, "verify_message", "unknown cause")
                return BoxError(
                    f"The certificate of {where} is not trusted: {why}. For a private CA, give "
                    f"{OPTION.ca_file}.",
                    sent=False,
                )
            case aiohttp.ClientSSLError():
                return BoxError(f"No TLS connection to {where}. Is it http://?", sent=False)
            case aiohttp.ClientHttpProxyError():
                kind = TransientError if error.status >= 500 else BoxError
                return kind(f"The {OPTION.proxy} answered {error.status} for {where}.", sent=False)
            case aiohttp.ClientConnectorError() | aiohttp.ConnectionTimeoutError():
                code = getattr(error, "errno", None) or 0
                why = os.strerror(code) if code > 0 else error.strerror or "no answer"
                via = f" through the proxy {public(self._proxy)}" if self._proxy else ""
                return TransientError(
                    f"Cannot reach {where}{via}: {why}. Check the {OPTION.url} and the server.",
                    sent=False,
                )
            case TimeoutError():
                limit = self._connection.timeout
                return Stalled(
                    f"{where} did not answer within the {OPTION.timeout} of {limit:g} s."
                )
        return TransientError(f"The connection to {where} broke ({type(error).__name__}).")

    def _url(self, option: str, text: str) -> URL:
        url = parse_url(option, self.secrets.expand(text))
        self.secrets.add_url(url)
        return url


def parse_url(option: str, text: str) -> URL:
    try:
        url = URL(text)
        if url.scheme in ("http", "https") and url.host and url.port:
            return url
    except (ValueError, TypeError):
        pass
    raise UsageError(
        f"The {OPTION[option]} must look like http://HOST:PORT/PATH or https://HOST/PATH."
    )


def _checked(headers: Mapping[str, str], origin: str) -> dict[str, str]:
    for name, value in headers.items():
        if not (isinstance(name, str) and _HEADER_NAME.fullmatch(name)):
            raise UsageError(f"A header name in {origin} has a space or a character not allowed.")
        if not (isinstance(value, str) and value.replace("\t", " ").isprintable()):
            raise UsageError(f"The header {name} in {origin} must be one line of text.")
    return {name.lower(): value for name, value in headers.items()}


def _proxy_from_environment(url: URL) -> str | None:
    """HTTP_PROXY, HTTPS_PROXY and NO_PROXY. aiohttp's own switch would also send netrc's keys."""
    host = url.host or ""
    try:
        local = ipaddress.ip_address(host).is_loopback
    except ValueError:
        local = host == "localhost"
    proxy = urllib.request.getproxies_environment().get(url.scheme)
    if not proxy or local or urllib.request.proxy_bypass(host):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def _tls(ca_file: str | os.PathLike[str] | None) -> ssl.SSLContext | bool:
    try:
        return True if ca_file is None else ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        why = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise UsageError(f"Cannot use the {OPTION.ca_file} {str(ca_file)!r}: {why}.") from None
