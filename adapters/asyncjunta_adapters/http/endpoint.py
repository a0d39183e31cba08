"""From a request to a successful reply or an error: connections, signing and redirects."""

import ipaddress
import math
import os
import re
import socket
import ssl
import urllib.request
import uuid
from collections.abc import Mapping
from functools import partial
from typing import NoReturn
from urllib.parse import quote

import aiohttp
from yarl import URL

from asyncjunta.core import clock
from asyncjunta.errors import (
    BatchTooLargeError,
    BoxError,
    ResendError,
    TimedOutError,
    TransientError,
    UnavailableError,
    UsageError,
)
from asyncjunta.options.spelling import OPTION
from asyncjunta.oracle import Trace
from asyncjunta_adapters.http.credentials import Secrets, Signer, checked, is_harmless, public
from asyncjunta_adapters.http.curl import Curl, is_gradio
from asyncjunta_adapters.http.failures import failure, grpc
from asyncjunta_adapters.http.messages import Reply, Request
from asyncjunta_adapters.http.options import ServerOptions

_MOST_REDIRECTS = 10


class Endpoint:
    """Each call makes one request. Where another would help, its error says so to the gate."""

    def __init__(self, options: ServerOptions, url: str, method: str, command: Curl | None) -> None:
        self._transport = Transport(options, url, command.user if command else None)
        self._ids = command.ids if command else []
        self.url = self._transport.url
        self.secrets = self._transport.secrets
        if command:
            self.secrets.add_path(command.url)
        self._failure = partial(failure, hide=self.secrets.hide, of_curl=command is not None)
        self.method = method
        self._signer = Signer(options.auth, self.secrets) if options.auth else None
        self._visited = [self.url]
        self._in_flight = 0

    async def close(self) -> None:
        await self._transport.close()

    async def send(self, request: Request, trace: Trace) -> Reply:
        base = self._visited[-1]
        url = _address(base, request)
        if request.query is None:
            self.secrets.add_query(url)
        trace.sent = partial(self._shown, url, request)
        reply = await self._exchange(self.method, url, request)
        if is_gradio(url.path) and isinstance(reply.json, dict) and "event_id" in reply.json:
            # Gradio's own command has a second request, which waits for the result.
            call = url.with_path(url.path.replace("/call/v2/", "/call/")).with_query(url.query)
            event = quote(str(reply.json["event_id"]), safe="")
            result = _address(call, Request(b"", path=f"/{event}"))
            reply = await self._exchange("GET", result, Request(b"", ""))
        # This cannot wait until it is shown, since a signature is not kept for long.
        text = self.secrets.hide(reply.text)
        trace.reply = lambda: text
        if 300 <= reply.status < 400 and "location" in reply.headers:
            raise self._redirected(reply, request, stale=base != self._visited[-1])
        if reply.status >= 300 or reply.status == 202:
            raise self._failure(reply)
        return reply

    async def look_up(self, url: URL) -> Reply:
        """GET a description of the model. Only a passing failure is raised, since most servers
        have none to give. It costs no queries, and no smaller batch would cure its timeout."""
        self.secrets.add_query(url)
        try:
            reply = await self._exchange("GET", url, Request(b""), is_look_up=True)
            error = self._failure(reply) if reply.status >= 400 else None
            if isinstance(error, TransientError):
                raise error
        except TimedOutError as timeout:
            raise UnavailableError(str(timeout), sent=False) from None
        except BoxError as unsent:
            unsent.sent = False
            raise
        return reply

    def _headers(self, request: Request) -> dict[str, str]:
        headers = {"content-type": request.media_type} if request.media_type else {}
        headers |= {name: str(uuid.uuid4()) for name in self._ids}
        return {**headers, **request.headers, **self._transport.headers}

    def _shown(self, url: URL, request: Request) -> str:
        hide = self.secrets.hide
        lines = [hide(f"{self.method} {url.with_user(None)}")]
        for name, value in self._headers(request).items():
            lines.append(f"{name}: {hide(value) if is_harmless(name) else '[hidden]'}")
        return "\n".join([*lines, "", hide(request.text)]).rstrip()

    async def _exchange(
        self, method: str, url: URL, request: Request, *, is_look_up: bool = False
    ) -> Reply:
        headers = self._headers(request)
        if not self._signer:
            return await self._transport.request(method, url, headers, request.body)
        headers, refresh = await self._signer.sign(method, str(url), headers, request.body)
        self._in_flight += 1
        try:
            reply = await self._transport.request(method, url, headers, request.body)
        finally:
            self._in_flight -= 1
        if reply.status not in (401, 403):
            self._signer.let_in()
            return reply
        error = self._failure(reply)
        error = self._signer.after_rejection(error, refresh, alone=not self._in_flight)
        # A token may be good for predictions and not for metadata.
        if is_look_up and not isinstance(error, TransientError):
            return reply
        raise error

    def _redirected(self, reply: Reply, request: Request, stale: bool) -> BoxError:
        """Follow only what keeps the method and the origin, and through the gate, which paces."""
        here = self._visited[-1]
        try:
            there = here.join(URL(reply.headers["location"]))
            followed = reply.status in (307, 308) and there.origin() == here.origin()
            followed = followed and not request.path
            there = there if request.query is None else there.with_query(here.query)
        except ValueError:
            return BoxError(f"The server answered {reply.status} with a broken Location.")
        said = f"The server redirects to {self.secrets.hide(public(there))}."
        if not stale:
            if not followed or there in self._visited or len(self._visited) > _MOST_REDIRECTS:
                return BoxError(
                    f"{said} Nothing was sent there. If you trust it, use it as the {OPTION.url}."
                )
            self._visited.append(there)
        return ResendError(said, turned_away=True)


def _address(base: URL, request: Request) -> URL:
    if not request.path and request.query is None:
        return base
    query = base.raw_query_string if request.query is None else request.query
    address = str(base.with_path(base.raw_path, encoded=True))
    return URL(address + request.path + (f"?{query}" if query else ""), encoded=True)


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
_HTTP_2_SETTINGS = re.compile(r"\\x00\\x00.{1,4}\\x04\\x00\\x00\\x00\\x00\\x00")
"""The first frame of an HTTP/2 server, as aiohttp quotes it."""


class Transport:
    """One HTTP request, with aiohttp's defaults undone where they would leak or lose something."""

    def __init__(self, options: ServerOptions, url: str, user: str | None) -> None:
        self._options = options
        self.secrets = Secrets()
        self.url = self._url("url", url)
        proxy = options.proxy or _proxy_from_environment(self.url)
        self._proxy = self._url("proxy", proxy) if proxy else None
        given = {name: self.secrets.expand(each) for name, each in (options.headers or {}).items()}
        self.headers = checked(given, f"{OPTION.headers}")
        for name, value in self.headers.items():
            self.secrets.add_header(name, value)
        if user is not None:
            basic = self.secrets.add_user(*self.secrets.expand(user).split(":", 1))
            self.headers.setdefault("authorization", f"Basic {basic}")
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
                data=None if method == "GET" and not body else aiohttp.BytesPayload(body),
                headers=headers,
                skip_auto_headers=["Content-Type"],
                proxy=self._proxy,
                ssl=self._tls,
                allow_redirects=False,
            ) as response:
                reply = Reply.received(
                    response.status, response.headers, await self._read(response)
                )
        except (aiohttp.ClientError, OSError) as error:
            translated = self._translate(error)
        else:
            if reply.status == 500:
                # Some servers now drop the connection unannounced, losing the next request on it.
                self._wary_until = clock.now() + _WARY_SECONDS
            self._reached = True
            return reply
        raise translated  # Outside the handler: aiohttp's errors hold the request's headers.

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
                    f"Cannot reach {where}{via}: {why or 'no answer'}. Check the URL and the "
                    "server.",
                    sent=False,
                )
            case aiohttp.ClientResponseError() if _HTTP_2_SETTINGS.search(error.message):
                return grpc(f"{where} does not answer in HTTP/1.1.")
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
        url = valid_url(option, self.secrets.expand(text))
        if url.user or url.password:
            self.secrets.add_user(url.user or "", url.password or "")
        return url


def _is_about_our_certificate(error: BaseException) -> bool:
    """Whether the server ended the TLS handshake with an alert about the client's certificate."""
    alerts = ("CERTIFICATE_REQUIRED", "ALERT_UNKNOWN_CA", "ALERT_BAD_CERTIFICATE")
    cause = error.__cause__
    return any(alert in str(each) for each in (error, cause) for alert in alerts)


def valid_url(option: str, text: str) -> URL:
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
