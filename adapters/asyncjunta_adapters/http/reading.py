"""From a successful reply to one output for each row, and the version of the model it names."""

import csv
import io
import json
import re
from collections.abc import Callable, Collection
from typing import Any

from asyncjunta.core.text import count, shorten
from asyncjunta.errors import BoxError, RefusalError, TransientError
from asyncjunta.options.spelling import OPTION
from asyncjunta.oracle import Batch
from asyncjunta.outputs.selection import JsonPath, NothingThere, Selection, unwrapped
from asyncjunta_adapters.http.failures import error_inside, excerpt, failure, is_ticket, queued
from asyncjunta_adapters.http.messages import NOT_JSON, Reply
from asyncjunta_adapters.http.protocols import Protocol, Unexpected

_PAGE = ("<!doctype", "<html", "<head", "<body")
_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,30})(\.[0-9]+)?([eE][-+]?[0-9]+)?")
_CHAT_TEXT = JsonPath(
    "output",
    " || ".join(
        [
            "choices[0].message.content || choices[0].text",  # Chat completions
            "(output[?type == 'message'] | [-1].content[-1].text)",  # OpenAI's responses
            "(done && (message.content || response))",  # Ollama
            "(content[?type == 'text'] | [-1].text) || delta.text",  # Anthropic
            "candidates[0].content.parts[-1].text",  # Gemini
            "generated_text || [0].generated_text",  # Hugging Face
        ]
    ),
)


class Reader:
    """Reads JSON, JSON inside a JSON string, streams, CSV and plain text."""

    def __init__(self, protocol: Protocol, selection: Selection, *, guesses: bool) -> None:
        """If it `guesses`, the user has not said where in a reply the decision is."""
        self._protocol = protocol
        self._selection = selection
        self._guesses = guesses

    def outputs(self, reply: Reply, batch: Batch, hide: Callable[[str], str]) -> list[Any]:
        def problem(what: object) -> str:
            return f"The reply {what}. It was: {excerpt(reply.text, hide)}"

        of_curl = self._protocol.option == "curl"
        has_error = error_inside(unwrapped(reply.json))
        reported = failure(reply, hide, of_curl=of_curl) if has_error else None
        if reported and (self._guesses or not isinstance(reported, RefusalError)):
            raise reported
        if self._guesses and is_ticket(reply.json):
            raise queued(problem("is a ticket"))
        if reply.json is NOT_JSON and (reply.is_stream or self._is_cut_off(reply)):
            raise TransientError(problem("is empty or cut off"))
        try:
            outputs = self._outputs(reply, batch)
            if len(outputs) != len(batch):
                if self._protocol.option == "template":
                    batch.trace.notice("batch_not_taken")
                given = count(len(outputs), "output")
                raise Unexpected(f"has {given} for {count(len(batch), 'input')}")
            return [self._label(each, batch, hide) for each in outputs]
        except NothingThere as error:
            raise RefusalError(problem(error), certain=not reported) from None
        except Unexpected as error:
            chosen = OPTION.curl if of_curl else f"{OPTION.url}, {OPTION[self._protocol.option]}"
            said = f"{problem(error)} Check {chosen} and {OPTION.output}."
            # An Azure ML script returns the text of an exception in place of its outputs.
            if reported or isinstance(unwrapped(reply.json), str):
                raise RefusalError(said, certain=False) from None
            raise BoxError(said) from None

    def _label(self, output: Any, batch: Batch, hide: Callable[[str], str]) -> Any:
        if self._selection.pattern is None:
            return output
        if self._guesses:
            output = _CHAT_TEXT.search(output) or output
        if len(labels := self._selection.labels(output)) > 1:
            found = [shorten(hide(json.dumps(each, ensure_ascii=False)), 40) for each in labels]
            batch.trace.notice("several_labels", labels=found[:4])
        return _as_spelt_in(self._selection.pattern, self._selection.label(output))

    def _is_cut_off(self, reply: Reply) -> bool:
        start = reply.text.lstrip()[:1]
        if self._selection.pattern and not (self._selection.path or self._protocol.batched):
            return not start or (start in "{[" and reply.media_type.endswith("json"))
        return start in ("", "{", "[")

    def _outputs(self, reply: Reply, batch: Batch) -> list[Any]:
        protocol, rows, trace = self._protocol, len(batch), batch.trace
        if not self._is_text(reply):
            replies = protocol.replies(reply, rows)
            trace.whole = replies if len(replies) == rows else None
            return protocol.outputs(reply, replies, self._selection)
        text, is_csv = reply.text.strip(), reply.media_type == "text/csv"
        is_page = text.lower().startswith(_PAGE)
        if is_page or not protocol.takes_text or (self._selection.path and not is_csv):
            raise Unexpected("is not JSON")
        if not (protocol.batched or is_csv):
            if self._selection.pattern is None:
                trace.notice("plain_text")
            trace.whole = [text]
            return [text]
        lines = _lines(text, rows, is_csv=is_csv)
        if len(lines) != rows:
            raise Unexpected(f"is not JSON, nor a line for each of {rows:,} rows")
        trace.whole = lines
        return [self._selection.select(line) for line in lines]

    def _is_text(self, reply: Reply) -> bool:
        """The single line that answers a batch of one, such as 0.7, happens to be JSON too."""
        if reply.json is NOT_JSON:
            return True
        if not self._protocol.batched or isinstance(reply.json, dict | list):
            return False
        return reply.media_type == "text/csv" or not isinstance(reply.json, str)


def _as_spelt_in(pattern: re.Pattern[str], label: Any) -> Any:
    """If a pattern ignores capitals, then "Yes" and "YES" are both its own word "yes"."""
    if not (pattern.flags & re.IGNORECASE and isinstance(label, str)):
        return label
    words = re.sub(r"\\[a-zA-Z]|\(\?[a-zA-Z]+|\(\?P<\w+>|\[[^\]]*\]", "|", pattern.pattern)
    found = re.search(rf"(?<!\w){re.escape(label)}(?!\w)", words, re.IGNORECASE)
    return found[0] if found else label


def _lines(text: str, rows: int, *, is_csv: bool) -> list[Any]:
    """A value for each line, or a list where a line has several. What comes out for a row does
    not depend on how many `rows` were asked for together.

    Only a reply that `is_csv` by its own word may start with a header, which names the values.
    """
    try:
        lines = [line for line in csv.reader(io.StringIO(text.strip(), newline="")) if line]
    except csv.Error:
        return []
    if len(lines) == 1 and len(lines[0]) == rows:  # Older SageMaker containers answer in one line.
        lines = [[cell] for cell in lines[0]]
    names: list[str] = []
    if is_csv and len(lines) == rows + 1 and len({len(line) for line in lines}) == 1:
        names, *lines = lines
    values = [[_typed(cell.strip()) for cell in line] for line in lines]
    if len(names) > 1:
        return [dict(zip(names, each, strict=True)) for each in values]
    return [each[0] if len(each) == 1 else each for each in values]


def _typed(cell: str) -> Any:
    return json.loads(cell) if _NUMBER.fullmatch(cell) else cell


_FIELDS = (
    *("deployedModelId", "modelVersionId", "modelVersion"),  # Vertex AI and Gemini
    *("model_name", "model_version"),  # V2
    "model",  # Chat completions. One model has many values of system_fingerprint.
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
