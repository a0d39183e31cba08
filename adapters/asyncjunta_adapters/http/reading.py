"""From a successful reply to one output for each row, and the version of the model it names."""

import json
import re
from collections.abc import Callable, Collection
from typing import Any

from asyncjunta.core.text import shorten
from asyncjunta.errors import BoxError, RefusalError, TransientError
from asyncjunta.options.spelling import OPTION
from asyncjunta_adapters.http import delimited
from asyncjunta_adapters.http.failures import error_inside, excerpt, failure
from asyncjunta_adapters.http.messages import NOT_JSON, Reply
from asyncjunta_adapters.http.protocols import Protocol, Unexpected
from asyncjunta_adapters.http.selection import JsonPath, NothingThere, Selection, unwrapped

_PAGE = ("<!doctype", "<html", "<head", "<body")


class Reader:
    """Reads JSON, JSON inside a JSON string, CSV and plain text."""

    def __init__(self, protocol: Protocol, selection: Selection) -> None:
        self._protocol = protocol
        self._selection = selection
        self.saw_plain_text = False

    def outputs(self, reply: Reply, rows: int, hide: Callable[[str], str]) -> list[Any]:
        def problem(what: object) -> str:
            return f"The reply {what}. It was: {excerpt(reply.text, hide)}"

        reported = failure(reply, hide) if error_inside(unwrapped(reply.json)) else None
        if reported and not isinstance(reported, RefusalError):
            raise reported
        if reply.json is NOT_JSON and self._is_cut_off(reply):
            raise TransientError(problem("is empty or cut off"))
        try:
            return [self._selection.label(each) for each in self._outputs(reply, rows)]
        except NothingThere as error:
            raise RefusalError(problem(error), certain=not reported) from None
        except Unexpected as error:
            said = f"{problem(error)} Check {OPTION.url}, {OPTION.protocol} and {OPTION.output}."
            # An Azure ML script returns the text of an exception in place of its outputs.
            if reported or isinstance(unwrapped(reply.json), str):
                raise RefusalError(said, certain=False) from None
            raise BoxError(said) from None

    def _is_cut_off(self, reply: Reply) -> bool:
        start = reply.text.lstrip()[:1]
        if self._selection.pattern and not (self._selection.path or self._protocol.batched):
            return not start or (start in "{[" and reply.media_type.endswith("json"))
        return start in ("", "{", "[")

    def _outputs(self, reply: Reply, rows: int) -> list[Any]:
        protocol, select = self._protocol, self._selection.select
        if not self._is_text(reply):
            return protocol.outputs(reply, rows, select)
        text, is_csv = reply.text.strip(), reply.media_type == "text/csv"
        is_page = text.lower().startswith(_PAGE)
        if is_page or not protocol.takes_text or (self._selection.path and not is_csv):
            raise Unexpected("is not JSON")
        if not (protocol.batched or is_csv):
            self.saw_plain_text = True
            return [text]
        lines = delimited.read(text, rows, is_csv=is_csv)
        if len(lines) != rows:
            raise Unexpected(f"is not JSON, nor a line for each of {rows:,} rows")
        return [select(line) for line in lines]

    def _is_text(self, reply: Reply) -> bool:
        """The single line that answers a batch of one, such as 0.7, happens to be JSON too."""
        if reply.json is NOT_JSON:
            return True
        if not self._protocol.batched or isinstance(reply.json, dict | list):
            return False
        return reply.media_type == "text/csv" or not isinstance(reply.json, str)


_FIELDS = (
    *("deployedModelId", "modelVersionId", "modelVersion"),  # Vertex AI and Gemini
    *("model_name", "model_version"),  # V2
    *("model", "system_fingerprint"),  # Chat completions
    "version",
)
_HEADERS = (
    "x-amzn-invoked-production-variant",  # SageMaker
    "azureml-model-deployment",
    "x-vertex-ai-deployed-model-id",
    "served-model-name",  # Databricks
    "x-model-version",
)


class Versions:
    """Reads the user's `model_version` from a reply, or else the fields and headers above."""

    def __init__(self, model_version: str | None, output: str | None, *, batched: bool) -> None:
        self._path = None if model_version is None else JsonPath("model_version", model_version)
        self._in_output = set(re.findall(r"\w+", output or ""))
        if not (batched or output):  # The whole reply is the output.
            self._in_output = {"model", "version"}

    def named(
        self, reply: Reply, columns: Collection[str], hide: Callable[[str], str]
    ) -> dict[str, str]:
        """A field that has the name of a column or is the output says nothing of the model: one
        that rates cars may well take and return a "model"."""
        body = None if reply.json is NOT_JSON else unwrapped(reply.json)
        found: dict[str, Any] = {}
        if self._path:
            path = self._path.expression
            found[path] = reply.headers.get(path.strip('"').lower()) or self._path.search(body)
        else:
            found |= {name: reply.headers.get(name) for name in _HEADERS}
            fields = body if isinstance(body, dict) else {}
            for name in _FIELDS:
                is_data = name in self._in_output or name in columns
                if isinstance(fields.get(name), str | int | float) and not is_data:
                    found[name] = fields[name]
        return {
            name: shorten(hide(value if isinstance(value, str) else json.dumps(value)), 300)
            for name, value in found.items()
            if value not in (None, "")
        }
