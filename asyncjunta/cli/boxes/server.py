"""From options to a server as the box."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import asyncjunta_adapters as adapters
from asyncjunta.cli.alternatives import Values
from asyncjunta.cli.boxes.kind import BoxKind, stored
from asyncjunta.errors import UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta_adapters.http.options import IN_THE_COMMAND, CurlOptions, ServerOptions

if TYPE_CHECKING:
    from asyncjunta.reports.report import Report

_READING = ["output", "match", "model_version"]
_HARMLESS_HEADER = re.compile(r"[^:]*:\s*(Bearer |Basic )?\$\{\w+\}\s*")


def names_a_file(option: str, value: str) -> bool:
    """Whether the option takes a text or the name of its file, and this value is such a name."""
    if option == "curl":
        return os.path.isfile(value) or not re.search(r"\bcurl(\.exe)?\s.*[-/]|://", value, re.S)  # noqa: PTH113
    return option == "template" and not re.match(r"\s*[{\[]|[^=]+=.*\{\{", value)


def without_credentials(name: str, value: str) -> str:
    """An option's value as a report may show it, with ... where a credential could be."""
    from asyncjunta_adapters.http.credentials import public

    if name in ("url", "proxy"):
        return f"{public(value)}?..." if "?" in value else public(value)
    if name == "headers" and not _HARMLESS_HEADER.fullmatch(value):
        return f"{value.partition(':')[0]}: ..."
    if name in ("template", "curl") and not names_a_file(name, value):
        return "..." if _may_have_credentials(name, value) else value
    return value


def _may_have_credentials(option: str, text: str) -> bool:
    from asyncjunta_adapters.http.credentials import Secrets
    from asyncjunta_adapters.http.curl import Curl
    from asyncjunta_adapters.http.template import parse_json

    secrets = Secrets()
    try:
        if option == "curl":
            # Comments and later commands are not parsed, so they could hold anything.
            return bool(re.search(r"[#;|]|&&", text)) or Curl.parse(text).has_credentials()
        secrets.add_fields(parse_json(text))
    except ValueError:
        return True
    return secrets.any_spelt_out()


def _server(url: str, headers: Sequence[str] = (), **values: Any) -> "adapters.HttpOracle":
    from asyncjunta_adapters.http.credentials import read_unquoted

    if "template" in values and names_a_file("template", values["template"]):
        values["template"] = read_unquoted(values["template"])
    return adapters.HttpOracle(url, headers=_by_name(headers), **values)


def _from_curl(curl: str, headers: Sequence[str] = (), **values: Any) -> "adapters.HttpOracle":
    command = Path(curl) if names_a_file("curl", curl) else curl
    return adapters.HttpOracle.from_curl(command, headers=_by_name(headers), **values)


def _by_name(headers: Sequence[str]) -> dict[str, str]:
    if not all(":" in line for line in headers):
        raise UsageError(f"A {OPTION.headers} value must look like 'Name: value'.")
    parts = (line.partition(":") for line in headers)
    return {name.strip(): value.strip() for name, _, value in parts}


def _as_in(report: "Report", values: Values) -> Values:
    if report.box.get("kind") != "http":
        return {}
    protocol = report.box.get("protocol")
    if protocol == "curl":
        if not values.keys() & {"template", "protocol"}:
            raise UsageError(f"The report was made with {OPTION.curl}. Give it again.")
        return {}
    if protocol == "template":
        if "{{" in values["url"]:
            return stored(report, _READING)
        if not values.keys() & {"template", "protocol"}:
            raise UsageError(f"The report was made with a {OPTION.template}. Give it again.")
        return stored(report, _READING) if "template" in values else {}
    if "template" not in values and values.get("protocol") in (None, protocol):
        return stored(report, ["protocol", "layout", "output_name", *_READING])
    return {}


def _curl_as_in(report: "Report", values: Values) -> Values:
    return stored(report, _READING) if report.box.get("protocol") == "curl" else {}


_TITLE = "A server as the box"
CURL = BoxKind(
    CurlOptions.curl,
    [option for option in ServerOptions.declared() if option.name not in IN_THE_COMMAND],
    _from_curl,
    title=_TITLE,
    as_in=_curl_as_in,
)
SERVER = BoxKind(ServerOptions.url, ServerOptions.declared(), _server, title=_TITLE, as_in=_as_in)
