"""`HttpOracle`."""

import hashlib
import json
import math
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, Self, TypeVar

import anyio
import anyio.to_thread
from yarl import URL

from asyncjunta.errors import BatchTooLargeError, BoxError, RefusalError, ResendError, UsageError
from asyncjunta.gate.traffic import Versioned
from asyncjunta.inputs.space import Space
from asyncjunta.options.checks import OneOf
from asyncjunta.options.spelling import OPTION
from asyncjunta.oracle import Batch, Oracle
from asyncjunta.outputs.selection import Selection
from asyncjunta_adapters.http.credentials import (
    VARIABLE,
    AuthRequest,
    is_credential,
    keys_in_path,
    public,
    read_unquoted,
)
from asyncjunta_adapters.http.curl import Curl
from asyncjunta_adapters.http.endpoint import Endpoint, valid_url
from asyncjunta_adapters.http.example import matched
from asyncjunta_adapters.http.failures import MissingFieldsError, UnparsedError, error_inside
from asyncjunta_adapters.http.messages import Reply, Request, places
from asyncjunta_adapters.http.missing import MissingFloats
from asyncjunta_adapters.http.openapi import unknown_columns
from asyncjunta_adapters.http.options import IN_THE_COMMAND, CurlOptions, ServerOptions
from asyncjunta_adapters.http.protocols import Csv, Instances, Mlflow, Protocol, Raw, Rows
from asyncjunta_adapters.http.reading import Reader, Versions
from asyncjunta_adapters.http.template import (
    PLACEHOLDER,
    Template,
    Upload,
    columns_of,
    folded,
    from_options,
    parse_json,
    parse_url,
)
from asyncjunta_adapters.http.v2 import V2

T = TypeVar("T")
_LIGHT = 100_000
"""Up to about this many bytes are encoded or read on the event loop, and more in a thread."""
_BYTES_OF_A_VALUE = 8
_SCHEMA_SECONDS = 5


class HttpOracle(Oracle):
    """Sends inputs to a model server. The easiest way to make one is `from_curl`.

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
        keywords = {name: value for name, value in locals().items() if name != "self"}
        # The first release took an empty value of these for none.
        keywords |= {
            name: keywords[name] or None for name in ("protocol", "layout", "headers", "auth")
        }
        keywords |= {"url": str(url), "proxy": str(proxy) if isinstance(proxy, URL) else proxy}
        self._options = options = ServerOptions(**keywords)
        if options.client_key and not options.client_cert:
            raise UsageError(f"A {OPTION.client_key} needs its {OPTION.client_cert}.")
        self._selection = Selection(output, match)
        self._command: Curl | None = None
        self._wirings: dict[object, _Wiring] = {}
        self._set_request(str(url))

    @classmethod
    def from_curl(cls, text: str | os.PathLike[str], **options: Any) -> Self:
        """The server that a curl command calls. The command is parsed, and never run.

        Its body is an example, in which each run finds the places for its inputs. Without `output`
        or `match`, the run also finds the decision in the replies. `options` are the keywords of
        `HttpOracle`, and outrank the command's flags. A path object names a file with the command.
        """
        for name in IN_THE_COMMAND:
            if options.pop(name, None) is not None:
                raise UsageError(f"Give {OPTION.curl} or {OPTION[name]}, not both.")
        text = read_unquoted(text) if isinstance(text, os.PathLike) else text
        command = Curl.parse(CurlOptions.curl.check("curl", text))
        given = ServerOptions(**options).given
        more = {name.lower(): value for name, value in given.get("headers", {}).items()}
        keywords = command.options | given | {"headers": command.headers | more}
        oracle = cls(parse_url(command.url)[0].partition("?")[0], **keywords)
        oracle._command = command
        oracle._set_request(command.url)
        oracle.finds_decision = not (given.keys() & {"output", "match"})
        return oracle

    def _set_request(self, url: str) -> None:
        options, command = self._options, self._command
        self._url, self._in_url = parse_url(url)
        if not VARIABLE.search(url):
            valid_url("url", self._url)
        query, template, address = url.partition("?")[2], options.template, public(url)
        if command:
            self._method, name = command.method, "curl"
            request = [command.method, *_without_credentials([self._in_url, command.body])]
            for key in keys_in_path(url):
                request.append(key)  # It may as well be a model's id.
                address = address.replace(key, "...")
        else:
            self._protocol = _protocol(options, self._in_url)
            self.batch_size = type(self).batch_size if self._protocol.batched else 1
            is_template = isinstance(self._protocol, Template)
            self._method = "GET" if is_template and template is None else "POST"
            name = "template" if is_template else options.protocol or "instances"
            with suppress(ValueError):
                template = parse_json(template) if isinstance(template, str) else template
            request = [query, template] if query or template else []
        reading = ("layout", "output", "output_name", "match", "model_version")
        self._description = {
            "kind": "http",
            "url": address,
            "protocol": name,
            **{option: options.given[option] for option in reading if option in options.given},
            # These tell one box from another, but may hold a key.
            **({"query_and_template": _digest(request)} if request else {}),
        }

    def describe(self) -> dict[str, Any]:
        return dict(self._description)

    def accepts(self, space: Space) -> None:
        protocol = self._wiring(space).protocol
        protocol.accepts(space)
        if self._command:
            self.batch_size = type(self).batch_size if protocol.batched else 1

    def is_failure(self, output: Any) -> bool:
        return super().is_failure(output) or error_inside(output) is not None

    async def open(self) -> None:
        make = partial(Endpoint, self._options, self._url, self._method, self._command)
        self._thread = anyio.CapacityLimiter(1)
        loads_certificates = bool(self._options.ca_file or self._options.client_cert)
        self._endpoint = await self._run(make, heavy=loads_certificates)
        self._missing = MissingFloats()
        self._looking_up = anyio.Lock(fast_acquire=True)
        self._opened: set[Protocol] = set()
        self._largest_input = 0

    async def close(self) -> None:
        await self._endpoint.close()

    async def ask(self, batch: Batch) -> Sequence[Any]:
        wiring = self._wiring(batch.space)
        protocol = wiring.protocol
        if len(batch) > 1 and not protocol.batched:
            raise BatchTooLargeError("A request holds one input.", limit=1, sent=False)
        if protocol not in self._opened:
            protocol.open(self._endpoint.secrets)
            self._opened.add(protocol)
        batch.trace.signs |= protocol.signs
        if fixed := self._fixed_namesakes(protocol, batch.space):
            batch.trace.notice("column_also_fixed", columns=fixed)
        async with self._looking_up:
            while url := protocol.next_look_up(self._endpoint.url, batch.space):
                protocol.learn((await self._endpoint.look_up(url)).json)
        encode, send = partial(self._encode, protocol), partial(self._send, protocol, batch)
        reply = replace(await self._missing.send(batch, encode, send), of_a_batch=protocol.batched)
        read = partial(self._read, wiring, reply, batch)
        return await self._run(read, heavy=len(reply.body) > _LIGHT)

    async def unknown_fields(self, space: Space) -> Collection[str]:
        """The columns for which the server's own /openapi.json has no field."""
        if not (fields := list(self._wiring(space).protocol.fields(space))):
            return ()
        url = self._endpoint.url
        with suppress(BoxError), anyio.move_on_after(_SCHEMA_SECONDS):
            reply = await self._endpoint.look_up(url.with_path("/openapi.json"))
            path = url.path + "/".join(self._in_url["path"])
            return await self._run(
                lambda: unknown_columns(reply.json, self._method, path, fields),
                heavy=len(reply.body) > _LIGHT,
            )
        return ()

    def _fixed_namesakes(self, protocol: Protocol, space: Space) -> list[str]:
        """The constant fields that a server could take for columns, as loanTerm for loan_term."""
        constants = self._in_url["query"] if protocol.constants is None else protocol.constants
        if not constants:
            return []
        columns = {folded(name) for name in space.labels or ()}
        return sorted(name for name in constants if folded(name) in columns)

    def _wiring(self, space: Space) -> "_Wiring":
        """An example is matched anew for each form of input, since runs can share an oracle."""
        form = None
        if self._command:
            names = space.labels or columns_of(space)
            form = type(space), *names, space.tensor, space.media_type, *(space.row_types() or ())
        if form not in self._wirings:
            command, options = self._command, self._options
            protocol = matched(command, self._in_url, space) if command else self._protocol
            guesses = command is not None and options.output is None
            self._wirings[form] = _Wiring(
                protocol,
                Reader(protocol, self._selection, guesses=guesses),
                Versions(options.model_version, options.output, batched=protocol.batched),
            )
        return self._wirings[form]

    async def _run(self, work: Callable[[], T], *, heavy: bool) -> T:
        """Heavy work gets a thread of the oracle's own, so the application keeps all of its own."""
        if not heavy:
            return work()
        return await anyio.to_thread.run_sync(work, abandon_on_cancel=True, limiter=self._thread)

    async def _encode(self, protocol: Protocol, rows: Rows) -> Request:
        space, most = rows.space, self._options.max_request_bytes
        values = math.prod(space.tensor[0]) if space.tensor else space.cells
        heavy = len(rows) * max(values * _BYTES_OF_A_VALUE, self._largest_input) > _LIGHT

        def too_large(size: int) -> BatchTooLargeError:
            fitting = max(1, len(rows) * most // size)
            return BatchTooLargeError(
                f"Over {OPTION.max_request_bytes}.", limit=fitting, sent=False
            )

        def encode() -> Request:
            # Arrays are all of one size, so the first shows if the batch is far too large.
            if space.tensor and len(rows) > 1 and len(rows) * values > most:
                first = protocol.request(replace(rows, codes=rows.codes[:1]))
                if (size := len(rows) * len(first.body)) > 2 * most:
                    raise too_large(size)
            request = protocol.request(rows)
            if len(request.body) > most and len(rows) > 1:
                raise too_large(len(request.body))
            return request

        request = await self._run(encode, heavy=heavy)
        self._largest_input = max(self._largest_input, len(request.body) // len(rows))
        return request

    async def _send(self, protocol: Protocol, batch: Batch, request: Request) -> Reply:
        try:
            return await self._endpoint.send(request, batch.trace)
        except (UnparsedError, RefusalError) as error:
            if protocol.adapt(request, str(error)):
                raise ResendError(str(error), turned_away=True) from None
            if isinstance(error, MissingFieldsError):
                _notice_envelope(error.fields, protocol, batch)
            raise

    def _read(self, wiring: "_Wiring", reply: Reply, batch: Batch) -> Versioned:
        secrets, trace = self._endpoint.secrets, batch.trace
        echoes_a_secret = trace.reply is not None and trace.reply() != reply.text
        try:
            outputs = wiring.reader.outputs(reply, batch, secrets.hide)
        finally:
            if echoes_a_secret:
                trace.whole = secrets.hide_in_outputs(trace.whole)
        version = wiring.versions.named(reply, batch.space.labels or (), secrets.hide)
        return Versioned(secrets.hide_in_outputs(outputs) if echoes_a_secret else outputs, version)


@dataclass(frozen=True)
class _Wiring:
    """How one form of input is sent, and how the replies to it are read."""

    protocol: Protocol
    reader: Reader
    versions: Versions


def _protocol(options: ServerOptions, in_url: dict[str, Any]) -> Protocol:
    name, layout, tensor = options.protocol, options.layout, options.output_name
    if tensor and name != "v2":
        raise UsageError(
            f"{OPTION.output_name} is for the {OPTION.protocol} v2. Others take {OPTION.output}."
        )
    varies = any(isinstance(node, str) and PLACEHOLDER.search(node) for _, node in places(in_url))
    if varies and (name or layout):
        raise UsageError(f"A {OPTION.url} with placeholders takes no {OPTION.protocol}.")
    if varies or options.template is not None:
        headers = {name.lower(): value for name, value in (options.headers or {}).items()}
        return from_options(in_url, options.template, headers.get("content-type", ""))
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


def _notice_envelope(missing: Sequence[str], protocol: Protocol, batch: Batch) -> None:
    """From the fields that a server misses in the body, say which request it would take."""
    columns = {path[0] for path in columns_of(batch.space).values()}
    if protocol.option == "curl":
        return
    if columns.intersection(missing) and protocol.batched:
        batch.trace.notice("other_request", template="{{row}}")
    elif len(missing) == 1 and protocol.option == "protocol":
        placeholder = "{{rows}}" if missing[0].endswith("s") else "{{row}}"
        batch.trace.notice("other_request", template=f"{{{json.dumps(missing[0])}: {placeholder}}}")


def _without_credentials(tree: Any) -> list[Any]:
    """The leaves of a request. A journal should go on after a key has been replaced."""
    leaves = [
        (place, repr(node) if isinstance(node, bytes | Upload) else node)
        for place, node in places(tree)
        if not isinstance(node, dict | list)
    ]
    return [each for each in leaves if not is_credential([*map(str, each[0])], "")]


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
