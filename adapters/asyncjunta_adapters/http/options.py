"""The options of `HttpOracle`."""

from collections.abc import Mapping
from typing import Any

from asyncjunta.errors import UsageError
from asyncjunta.options.checks import Check, FilePath, Function, Number, OneOf, Pattern, Text, Whole
from asyncjunta.options.declarations import Option, Options
from asyncjunta.options.spelling import OPTION


class _Headers(Check[dict[str, str]]):
    """Errors here and below leave the value out, since it may hold a credential."""

    repeats = True

    def __call__(self, name: str, value: Any) -> dict[str, str]:
        if not (isinstance(value, Mapping) and all(isinstance(v, str) for v in value.values())):
            raise UsageError(
                f"{OPTION.headers} must be a dict from names to values, all of them text."
            )
        return dict(value)


class _Template(Check[Any]):
    def __call__(self, name: str, value: Any) -> Any:
        if not isinstance(value, str | Mapping | list | tuple):
            raise UsageError(f"{OPTION.template} must be JSON as text, a dict or a list.")
        return value


class ServerOptions(Options):
    url = Option(Text(), "URL", "A model server. ${VAR} is read from the environment.", common=True)
    protocol = Option(
        OneOf(["instances", "mlflow", "v2", "csv", "raw"]),
        "NAME",
        "One of instances, mlflow, v2, csv and raw. Default: instances.",
        common=True,
    )
    layout = Option(
        OneOf(["objects", "lists", "columns", "tensor", "header"]),
        "NAME",
        "How the protocol arranges rows: objects, lists, columns, tensor or header.",
        refines="protocol",
    )
    template = Option(
        _Template(),
        "FILE|JSON",
        "The request for any other API, with {{rows}} or {{row}}.",
        excludes=["protocol", "layout", "output_name"],
    )
    output = Option(Text(), "JMESPATH", "Selects from each prediction, or from a template's reply.")
    output_name = Option(
        Text(), "NAME", "The output tensor to ask a v2 model for.", refines="protocol"
    )
    match = Option(
        Pattern(), "REGEX", "The label in a reply's text. A reply with none is a refusal."
    )
    model_version = Option(
        Text(), "JMESPATH", "Where a reply names its model. Default: the usual fields and headers."
    )
    headers = Option(
        _Headers(), "'NAME: VALUE'", "${VAR} is read from the environment.", short="-H"
    )
    auth = Option(
        Function(may_be_async=True),
        "MODULE:NAME",
        "Your function(request), which returns headers for it.",
    )
    proxy = Option(Text(), "URL", "Default: HTTP_PROXY or HTTPS_PROXY.")
    ca_file = Option(FilePath(), "FILE", "The certificate of a private CA.")
    client_cert = Option(FilePath(), "FILE", "Your certificate, for a server that asks for one.")
    client_key = Option(FilePath(), "FILE", "Its key, unless that is in the same file.")
    timeout = Option(Number(), "SECONDS", "For one request.", default=60)
    max_request_bytes = Option(Whole(1), "N", "Split larger batches.", default=1_400_000)
    max_reply_bytes = Option(Whole(1), "N", "Split batches with larger replies.", default=2**26)


class CurlOptions(Options):
    curl = Option(
        Text(), "FILE|TEXT", "A curl command that gets one prediction from a server.", common=True
    )


IN_THE_COMMAND = ("url", "protocol", "layout", "template", "output_name")
"""The options of a server that a curl command settles."""
