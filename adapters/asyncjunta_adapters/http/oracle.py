"""`HttpOracle`."""

import hashlib
import json
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Literal

import msgspec
from yarl import URL

from asyncjunta.core.checks import OneOf
from asyncjunta.core.spelling import OPTION
from asyncjunta.errors import (
    BatchTooLargeError,
    BoxError,
    RefusalError,
    TransientError,
    UsageError,
)
from asyncjunta.inputs.space import Space
from asyncjunta.oracle import Batch, Oracle
from asyncjunta_adapters.http.credentials import VARIABLE, public
from asyncjunta_adapters.http.failures import Reply, excerpt, failure
from asyncjunta_adapters.http.options import ServerOptions
from asyncjunta_adapters.http.protocols import Instances, Mlflow, Protocol, Unexpected
from asyncjunta_adapters.http.selection import NothingThere, Selection
from asyncjunta_adapters.http.template import Template
from asyncjunta_adapters.http.transport import (
    AuthRequest,
    Connection,
    Stalled,
    Transport,
    parse_url,
)
from asyncjunta_adapters.http.v2 import V2

_STALLS_BEFORE_SPLITTING = 3


class HttpOracle(Oracle):
    """Posts batches of inputs as JSON to a model server. docs/servers.md has recipes.

    `protocol` and `layout` choose the request's form, or `template` gives it for any other API.
    `output` is a JMESPath: into each prediction, or with a template into the whole reply.
    `output_name` asks a v2 model for one output tensor.

    ${NAME} in the URL, a header, the proxy or the template is read from the environment.
    `auth(request)`, sync or async, returns more headers for each request, to sign it or to
    refresh a token. No credential is shown in an error, a log or a report.
    """

    def __init__(
        self,
        url: str,
        *,
        protocol: Literal["instances", "mlflow", "v2"] | None = None,
        layout: Literal["objects", "lists", "columns", "tensor"] | None = None,
        template: str | Mapping[str, Any] | Sequence[Any] | None = None,
        output: str | None = None,
        output_name: str | None = None,
        match: str | None = None,
        headers: Mapping[str, str] | None = None,
        auth: Callable[[AuthRequest], Any] | None = None,
        proxy: str | None = None,
        ca_file: str | os.PathLike[str] | None = None,
        timeout: float = ServerOptions.timeout.default,
        max_request_bytes: int = ServerOptions.max_request_bytes.default,
        max_reply_bytes: int = ServerOptions.max_reply_bytes.default,
    ) -> None:
        options = ServerOptions(
            protocol=protocol,
            layout=layout,
            template=template,
            output=output,
            output_name=output_name,
            match=match,
            headers=headers,
            auth=auth,
            proxy=str(proxy) if isinstance(proxy, URL) else proxy,
            ca_file=ca_file,
            timeout=timeout,
            max_request_bytes=max_request_bytes,
            max_reply_bytes=max_reply_bytes,
        )
        self._connection = Connection(
            str(url),
            options.headers or {},
            options.auth,
            options.proxy,
            options.ca_file,
            options.timeout,
            options.max_reply_bytes,
        )
        self._max_request_bytes = options.max_request_bytes
        self._protocol = _protocol(protocol, layout, template, output_name)
        if not self._protocol.batched:
            self.batch_size = 1
        self._selection = Selection(output, options.match)
        if not VARIABLE.search(str(url)):
            parse_url("url", str(url))
        query = str(url).partition("?")[2]
        body = self._protocol.body
        self._description = {
            "kind": "http",
            "url": public(url),
            "protocol": "template" if template else protocol or "instances",
            "layout": layout,
            "output": output,
            "output_name": output_name,
            "match": match,
            # These tell one box from another, but may hold a key.
            "query_and_template": _digest([query, body]) if query or body else None,
        }

    def describe(self) -> dict[str, Any]:
        return {name: part for name, part in self._description.items() if part is not None}

    def accepts(self, space: Space) -> None:
        self._protocol.accepts(space)

    async def open(self) -> None:
        self._transport = Transport(self._connection)
        self._visited = [self._transport.url]
        self._unread_metadata = self._protocol.metadata_url(self._transport.url)
        self._stalls = 0
        self._protocol.open(self._transport.secrets.expand)

    async def close(self) -> None:
        await self._transport.close()

    async def ask(self, batch: Batch) -> Sequence[Any]:
        if self._unread_metadata:
            await self._read_metadata(self._unread_metadata)
        body = _encoded(self._protocol.request(batch))
        if len(body) > self._max_request_bytes and len(batch) > 1:
            fitting = max(1, len(batch) * self._max_request_bytes // len(body))
            raise BatchTooLargeError(f"Over {OPTION.max_request_bytes}.", limit=fitting, sent=False)
        reply = await self._post(body, len(batch))
        outputs = self._outputs(reply, len(batch))
        return self._transport.secrets.hide_in_outputs(outputs, reply.text)

    async def _post(self, body: bytes, rows: int) -> Reply:
        url = self._visited[-1]
        try:
            reply = await self._transport.request(url, body)
        except Stalled as stall:
            self._stalls += 1
            if self._stalls >= _STALLS_BEFORE_SPLITTING and rows > 1:
                raise BatchTooLargeError(str(stall)) from None
            raise
        self._stalls = 0
        if 300 <= reply.status < 400 and "Location" in reply.headers:
            raise self._redirected(reply, stale=url != self._visited[-1])
        if reply.status >= 300:
            raise self._failure(reply)
        return reply

    def _failure(self, reply: Reply) -> BoxError:
        error = failure(reply, self._transport.secrets.hide)
        if self._connection.auth and 0 < self._transport.rejections <= self.concurrency:
            return TransientError(str(error))  # The hook gets a chance to refresh its token.
        return error

    def _redirected(self, reply: Reply, stale: bool) -> BoxError:
        """Follow only what keeps the POST and the origin, as a retry, so that it is paced."""
        here = self._visited[-1]
        try:
            there = here.join(URL(reply.headers["Location"]))
            followed = reply.status in (307, 308) and there.origin() == here.origin()
        except ValueError:
            return BoxError(f"The server answered {reply.status} with a broken Location.")
        said = f"The server redirects to {self._transport.secrets.hide(public(there))}."
        if not (stale or (followed and there not in self._visited)):
            return BoxError(
                f"{said} Nothing was sent there. If you trust it, use it as the {OPTION.url}."
            )
        if not stale:
            self._visited.append(there)
        return TransientError(said)

    async def _read_metadata(self, url: URL) -> None:
        """A model without usable metadata is no error: most servers list no inputs."""
        try:
            reply = await self._transport.request(url, None)
            if reply.status >= 400 and isinstance(error := self._failure(reply), TransientError):
                raise error
        except TransientError as error:
            raise TransientError(str(error), retry_after=error.retry_after, sent=False) from None
        with suppress(ValueError):
            self._protocol.learn(json.loads(reply.body))
        self._unread_metadata = None

    def _outputs(self, reply: Reply, rows: int) -> list[Any]:
        def problem(what: str) -> str:
            return f"The reply {what}. It was: {excerpt(reply.text, self._transport.secrets.hide)}"

        try:
            parsed = json.loads(reply.body)
        except (ValueError, RecursionError):
            if reply.body.lstrip()[:1] in (b"", b"{", b"["):
                raise TransientError(problem("is empty or cut off")) from None
            raise BoxError(f"{problem('is not JSON')} Check the {OPTION.url}.") from None
        try:
            outputs = self._protocol.outputs(parsed, rows, self._selection.select)
            return [self._selection.label(output) for output in outputs]
        except Unexpected as error:
            raise BoxError(
                f"{problem(str(error))} Check {OPTION.protocol} and {OPTION.output}."
            ) from None
        except NothingThere as error:
            raise RefusalError(problem(str(error))) from None


def _protocol(name: str | None, layout: str | None, template: Any, tensor: str | None) -> Protocol:
    if tensor and name != "v2":
        raise UsageError(
            f"{OPTION.output_name} is for the {OPTION.protocol} v2. Others take {OPTION.output}."
        )
    if template is not None:
        if name or layout:
            raise UsageError(
                f"A {OPTION.template} gives the whole request: drop {OPTION.protocol} and "
                f"{OPTION.layout}."
            )
        return Template(template)
    protocols = {"instances": Instances(layout), "mlflow": Mlflow(layout), "v2": V2(layout, tensor)}
    chosen = protocols[name or "instances"]
    if layout:
        OneOf(chosen.layouts)("layout", layout)
    return chosen


def _encoded(body: Any) -> bytes:
    """msgspec is fast, but writes an infinity as null and refuses a lone surrogate."""
    with suppress(UnicodeError):
        if b"null" not in (encoded := msgspec.json.encode(body)):
            return encoded
    return json.dumps(body, separators=(",", ":")).encode()


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
