"""One HTTP request, with aiohttp's defaults undone where they would leak or lose something."""

import ipaddress
import math
import os
import socket
import ssl
import urllib.request
from collections.abc import Mapping
from typing import NoReturn

import aiohttp
from yarl import URL

from asyncjunta.core import clock
from asyncjunta.errors import (
    BatchTooLargeError,
    BoxError,
    TimedOutError,
    TransientError,
    UnavailableError,
    UsageError,
)
from asyncjunta.options.spelling import OPTION
from asyncjunta_adapters.http.credentials import Secrets, checked, public
from asyncjunta_adapters.http.messages import Reply
from asyncjunta_adapters.http.options import ServerOptions


def tls(ca_file: str | None, cert: str | None, key: str | None) -> ssl.SSLContext | bool:
    """What aiohttp takes as `ssl`. The key may be in the certificate's file."""
    if ca_file is None and cert is None:
        return True
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        why = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise UsageError(f"Cannot use the {OPTION.ca_file} {ca_file!r}: {why}.") from None
    if cert is not None:
        try:
            context.load_cert_chain(cert, key, password=_no_passphrase)
        except OSError as error:
            why = "that is no PEM certificate with its key"
            why = why if isinstance(error, ssl.SSLError) else error.strerror
            beside = (
                f"with the {OPTION.client_key} {key!r}" if key else f"with no {OPTION.client_key}"
            )
            raise UsageError(
                f"Cannot use the {OPTION.client_cert} {cert!r} {beside}: {why}."
            ) from None
    return context


def _no_passphrase() -> NoReturn:
    """Without this OpenSSL would prompt on the terminal, and block the event loop."""
    raise UsageError(
        f"The key of the {OPTION.client_cert} is encrypted. Give a copy without a passphrase."
    )


_CONNECT_SECONDS = 10
_KEEP_ALIVE_SECONDS = 4  # uvicorn closes idle connections after 5.
_WARY_SECONDS = 0.2
_NOT_SECRET = ("content-type", "accept")


class Transport:
    def __init__(self, options: ServerOptions) -> None:
        self._options = options
        self.secrets = Secrets()
        self.url = self._url("url", options.url or "")
        proxy = options.proxy or _proxy_from_environment(self.url)
        self._proxy = self._url("proxy", proxy) if proxy else None
        given = {name: self.secrets.expand(each) for name, each in (options.headers or {}).items()}
        self.headers = checked(given, f"{OPTION.headers}")
        for name, value in self.headers.items():
            if name not in _NOT_SECRET:
                self.secrets.add(value)
        if self.url.user and (options.auth or "authorization" in self.headers):
            raise UsageError(
                f"Give credentials in the {OPTION.url} or in {OPTION.headers} or {OPTION.auth}, "
                "not both."
            )
        self._tls = tls(options.ca_file, options.client_cert, options.client_key)
        self._sessions: dict[bool, aiohttp.ClientSession] = {}
        self._wary_until = -math.inf
        self._reached = False
        """Whether the server has ever replied. Until it has, the address may be mistyped."""

    async def close(self) -> None:
        for session in self._sessions.values():
            await session.close()

    async def request(
        self, method: str, url: URL, headers: Mapping[str, str], body: bytes
    ) -> Reply:
        """Any reply is returned, whatever its status. Redirects are not followed."""
        try:
            async with self._session().request(
                method,
                url,
                data=None if method == "GET" else aiohttp.BytesPayload(body),
                headers=headers,
                proxy=self._proxy,
                ssl=self._tls,
                allow_redirects=False,
            ) as response:
                reply = Reply.received(
                    response.status, response.headers, await self._read(response)
                )
        except (aiohttp.ClientError, OSError) as error:
            failure = self._translate(error)
        else:
            if reply.status == 500:
                # Some servers now drop the connection unannounced, losing the next request on it.
                self._wary_until = clock.now() + _WARY_SECONDS
            self._reached = True
            return reply
        raise failure  # Outside the handler: aiohttp's errors hold the request's headers.

    def _session(self) -> aiohttp.ClientSession:
        pooled = clock.now() >= self._wary_until
        if pooled not in self._sessions:
            # The gate bounds concurrency; a pool limit would let queued requests time out unsent.
            connector = (
                aiohttp.TCPConnector(limit=0, keepalive_timeout=_KEEP_ALIVE_SECONDS)
                if pooled
                else aiohttp.TCPConnector(limit=0, force_close=True)
            )
            timeout = aiohttp.ClientTimeout(
                self._options.timeout, sock_connect=_CONNECT_SECONDS, ceil_threshold=math.inf
            )
            self._sessions[pooled] = aiohttp.ClientSession(
                connector=connector, timeout=timeout, cookie_jar=aiohttp.DummyCookieJar()
            )
        return self._sessions[pooled]

    async def _read(self, response: aiohttp.ClientResponse) -> bytes:
        body, limit = bytearray(), self._options.max_reply_bytes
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
        passing: type[BoxError] = UnavailableError if self._reached else TransientError
        match error:
            case aiohttp.ClientConnectorCertificateError():
                why = getattr(error.certificate_error, "verify_message", "unknown cause")
                return BoxError(
                    f"The certificate of {where} is not trusted: {why}. For a private CA, give "
                    f"{OPTION.ca_file}.",
                    sent=False,
                )
            case aiohttp.ClientError() if _is_about_our_certificate(error):
                return BoxError(
                    f"{where} wants a client certificate that it trusts. Check the "
                    f"{OPTION.client_cert}.",
                    sent=False,
                )
            case aiohttp.ClientSSLError():
                return BoxError(f"No TLS connection to {where}. Is it http://?", sent=False)
            case aiohttp.ClientHttpProxyError():
                kind = passing if error.status >= 500 else BoxError
                return kind(f"The {OPTION.proxy} answered {error.status} for {where}.", sent=False)
            case aiohttp.ClientConnectorError() | aiohttp.ConnectionTimeoutError():
                code = getattr(error, "errno", None) or 0
                unknown = isinstance(getattr(error, "os_error", None), socket.gaierror)
                why = os.strerror(code) if code > 0 and not unknown else error.strerror
                via = f" through the proxy {public(self._proxy)}" if self._proxy else ""
                kind = BoxError if unknown and not self._reached else passing
                return kind(
                    f"Cannot reach {where}{via}: {why or 'no answer'}. Check the {OPTION.url} and "
                    "the server.",
                    sent=False,
                )
            case TimeoutError():
                limit = self._options.timeout
                return TimedOutError(
                    f"{where} did not answer within the {OPTION.timeout} of {limit:g} s."
                )
        said = f"The connection to {where} broke ({type(error).__name__})."
        if self.url.scheme == "https" and not self._reached:
            said += f" A server may do that for want of a {OPTION.client_cert} that it trusts."
        return passing(said)

    def _url(self, option: str, text: str) -> URL:
        url = parse_url(option, self.secrets.expand(text))
        self.secrets.add_url(url)
        return url


def _is_about_our_certificate(error: BaseException) -> bool:
    """Whether the server ended the TLS handshake with an alert about the client's certificate."""
    alerts = ("CERTIFICATE_REQUIRED", "ALERT_UNKNOWN_CA", "ALERT_BAD_CERTIFICATE")
    cause = error.__cause__
    return any(alert in str(each) for each in (error, cause) for alert in alerts)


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
