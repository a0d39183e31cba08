"""`HttpOracle`."""

import hashlib
import json
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Literal

import anyio
from yarl import URL

from asyncjunta.core.text import shorten
from asyncjunta.core.values import show
from asyncjunta.errors import BatchTooLargeError, ResendError, UsageError
from asyncjunta.gate.traffic import Versioned
from asyncjunta.inputs.space import Space
from asyncjunta.options.checks import OneOf
from asyncjunta.options.spelling import OPTION
from asyncjunta.oracle import Batch, Oracle
from asyncjunta_adapters.http.credentials import VARIABLE, AuthRequest, public
from asyncjunta_adapters.http.endpoint import Endpoint
from asyncjunta_adapters.http.failures import UnparsedError, error_inside
from asyncjunta_adapters.http.messages import Reply, Request
from asyncjunta_adapters.http.missing import MissingFloats
from asyncjunta_adapters.http.options import ServerOptions
from asyncjunta_adapters.http.protocols import Csv, Instances, Mlflow, Protocol, Raw
from asyncjunta_adapters.http.reading import Reader, Versions
from asyncjunta_adapters.http.selection import Selection
from asyncjunta_adapters.http.template import Template
from asyncjunta_adapters.http.transport import parse_url
from asyncjunta_adapters.http.v2 import V2


class HttpOracle(Oracle):
    """Posts batches of inputs to a model server. docs/guides/servers.md has recipes.

    `protocol` and `layout` choose the request's form, or `template` gives it for any other API.
    `output` is a JMESPath: into each prediction, or with a template into the whole reply.
    `output_name` asks a v2 model for one output tensor, and `match` finds the label in a text.
    `model_version` says where a reply names its model, if not in one of the usual places.

    ${NAME} in the URL, a header, the proxy or the template is read from the environment.
    `auth(request)`, sync or async, returns more headers for each request, to sign it or to
    refresh a token. No credential is shown in an error, a log or a report.
    """

    routed = True

    def __init__(
        self,
        url: str,
        *,
        protocol: Literal["instances", "mlflow", "v2", "csv", "raw"] | None = None,
        layout: Literal["objects", "lists", "columns", "tensor", "header"] | None = None,
        template: str | Mapping[str, Any] | Sequence[Any] | None = None,
        output: str | None = None,
        output_name: str | None = None,
        match: str | None = None,
        model_version: str | None = None,
        headers: Mapping[str, str] | None = None,
        auth: Callable[[AuthRequest], Any] | None = None,
        proxy: str | None = None,
        ca_file: str | os.PathLike[str] | None = None,
        client_cert: str | os.PathLike[str] | None = None,
        client_key: str | os.PathLike[str] | None = None,
        timeout: float = ServerOptions.timeout.default,
        max_request_bytes: int = ServerOptions.max_request_bytes.default,
        max_reply_bytes: int = ServerOptions.max_reply_bytes.default,
    ) -> None:
        options = ServerOptions(
            url=str(url),
            protocol=protocol,
            layout=layout,
            template=template,
            output=output,
            output_name=output_name,
            match=match,
            model_version=model_version,
            headers=headers,
            auth=auth,
            proxy=str(proxy) if isinstance(proxy, URL) else proxy,
            ca_file=ca_file,
            client_cert=client_cert,
            client_key=client_key,
            timeout=timeout,
            max_request_bytes=max_request_bytes,
            max_reply_bytes=max_reply_bytes,
        )
        if options.client_key and not options.client_cert:
            raise UsageError(f"A {OPTION.client_key} needs its {OPTION.client_cert}.")
        self._options = options
        self._protocol = _protocol(protocol, layout, template, output_name)
        if not self._protocol.batched:
            self.batch_size = 1
        self._reader = Reader(self._protocol, Selection(output, match))
        self._versions = Versions(model_version, output, batched=self._protocol.batched)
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
            "model_version": model_version,
            # These tell one box from another, but may hold a key.
            "query_and_template": _digest([query, body]) if query or body else None,
        }

    def describe(self) -> dict[str, Any]:
        return {name: part for name, part in self._description.items() if part is not None}

    def accepts(self, space: Space) -> None:
        self._protocol.accepts(space)

    def is_failure(self, output: Any) -> bool:
        return super().is_failure(output) or error_inside(output) is not None

    def diagnose(self, output: Any) -> str | None:
        if not self._reader.saw_plain_text or self._options.match is not None:
            return None
        return (
            f"Every reply was the plain text {shorten(show(output), 80)}, which may not come from "
            f"the model. Check the {OPTION.url}. If that is a real label, name the labels with "
            f"{OPTION.match}."
        )

    async def open(self) -> None:
        self._endpoint = Endpoint(self._options)
        self._missing = MissingFloats()
        self._looking_up = anyio.Lock(fast_acquire=True)
        self._protocol.open(self._endpoint.secrets.expand)

    async def close(self) -> None:
        await self._endpoint.close()

    async def ask(self, batch: Batch) -> Sequence[Any]:
        async with self._looking_up:
            while url := self._protocol.next_look_up(self._endpoint.url, batch.space):
                self._protocol.learn((await self._endpoint.look_up(url)).json)
        post = partial(self._post, rows=len(batch))
        reply = await self._missing.send(batch, self._protocol.request, post)
        secrets = self._endpoint.secrets
        outputs = self._reader.outputs(reply, len(batch), secrets.hide)
        version = self._versions.named(reply, batch.space.labels or (), secrets.hide)
        return Versioned(secrets.hide_in_outputs(outputs, reply.text), version)

    async def _post(self, request: Request, rows: int) -> Reply:
        size, most = len(request.body), self._options.max_request_bytes
        if size > most and rows > 1:
            fitting = max(1, rows * most // size)
            raise BatchTooLargeError(f"Over {OPTION.max_request_bytes}.", limit=fitting, sent=False)
        try:
            return await self._endpoint.post(request)
        except UnparsedError as error:
            if self._protocol.adapt(request, str(error)):
                raise ResendError(str(error), turned_away=True) from None
            raise


def _protocol(name: str | None, layout: str | None, template: Any, tensor: str | None) -> Protocol:
    if tensor and name != "v2":
        raise UsageError(
            f"{OPTION.output_name} is for the {OPTION.protocol} v2. Others take {OPTION.output}."
        )
    if template is not None:
        return Template(template)
    chosen = {
        "instances": Instances(layout),
        "mlflow": Mlflow(layout),
        "v2": V2(layout, tensor),
        "csv": Csv(layout),
        "raw": Raw(layout),
    }[name or "instances"]
    if layout and not chosen.layouts:
        raise UsageError(f"The {OPTION.protocol} {name} has no {OPTION.layout}.")
    if layout:
        OneOf(chosen.layouts)("layout", layout)
    return chosen


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
