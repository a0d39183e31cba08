"""Any JSON API, through a request template. Values go into the parsed JSON, never its text."""

import base64
import json
import re
from collections.abc import Callable
from typing import Any

from asyncjunta.core.text import listing, unknown
from asyncjunta.errors import UsageError
from asyncjunta.inputs.space import Space
from asyncjunta.options.spelling import OPTION
from asyncjunta_adapters.http.credentials import VARIABLE
from asyncjunta_adapters.http.messages import Reply, Request
from asyncjunta_adapters.http.missing import Rows
from asyncjunta_adapters.http.protocols import Protocol, Unexpected
from asyncjunta_adapters.http.selection import unwrapped

_PLACEHOLDER = re.compile(r'\{\{\s*([^{}"]*?)\s*\}\}')
_STRING_OR_PLACEHOLDER = re.compile(rf'"(?:\\.|[^"\\])*"|{_PLACEHOLDER.pattern}', re.DOTALL)
_PLACEHOLDER_OR_VARIABLE = re.compile(f"{_PLACEHOLDER.pattern}|{VARIABLE.pattern}")
_CELL = "row."
_OF_A_BATCH = {"rows", "lists", "base64s"}
_OF_ONE_ROW = {"row", "list", "base64"}
_FILLERS: dict[str, Callable[[Rows], Any]] = {
    "rows": Rows.json,
    "lists": Rows.json_rows,
    "row": lambda batch: batch.json()[0],
    "list": lambda batch: batch.json_rows()[0],
    "base64s": lambda batch: _in_base64(batch),
    "base64": lambda batch: _in_base64(batch)[0],
    "columns": lambda batch: batch.space.labels,
}


class Template(Protocol):
    """A placeholder that is a whole string, or stands bare, becomes a JSON value. Inside a longer
    string it becomes text."""

    def __init__(self, template: Any) -> None:
        super().__init__(None)
        self.body = _parsed(template) if isinstance(template, str) else template
        self._used: set[str] = set()
        _walk(self.body, lambda text: self._used.update(_PLACEHOLDER.findall(text)))
        self._cells = {name.removeprefix(_CELL) for name in self._used if name.startswith(_CELL)}
        for name in self._used - _FILLERS.keys():
            if not name.startswith(_CELL):
                raise UsageError(
                    unknown(f"{OPTION.template} placeholder", name, [*_FILLERS, "row.NAME"])
                )
        self.batched = bool(self._used & _OF_A_BATCH)
        if self.batched == bool(self._cells or self._used & _OF_ONE_ROW):
            raise UsageError(
                f"The {OPTION.template} needs either {{{{rows}}}} or {{{{lists}}}}, for a batch, "
                "or else {{row}}, {{list}} or {{row.NAME}}, for one row in each request. For "
                "files and pictures there are {{base64s}} and {{base64}}."
            )
        self._expand: Callable[[str], str] = str

    def open(self, expand: Callable[[str], str]) -> None:
        self._expand = expand

    def accepts(self, space: Space) -> None:
        labels = space.labels or []
        for name in self._cells.difference(labels):
            raise UsageError(f"In the {OPTION.template}: {unknown('column', name, labels)}")
        unsent = [name for name in labels if name not in self._cells]
        if unsent and not self._used & (_OF_A_BATCH | _OF_ONE_ROW):
            raise UsageError(
                f"The {OPTION.template} never sends {listing(unsent)}, so a test would say "
                f"nothing of the model's use of them. Add them to it, or {OPTION.drop} them."
            )

    def request(self, batch: Rows) -> Request:
        values = {name: _FILLERS[name](batch) for name in self._used & _FILLERS.keys()}
        if self._cells:
            values |= {_CELL + name: cell for name, cell in batch.json()[0].items()}

        def as_text(match: re.Match[str]) -> str:
            value = self._expand(match[0]) if match[1] is None else values[match[1]]
            return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)

        def fill(text: str) -> Any:
            whole = _PLACEHOLDER.fullmatch(text)
            return values[whole[1]] if whole else _PLACEHOLDER_OR_VARIABLE.sub(as_text, text)

        return Request.of_json(_walk(self.body, fill))

    def outputs(self, reply: Reply, rows: int, select: Callable[[Any], Any]) -> list[Any]:
        if not self.batched:
            return [select(reply.json)]
        if not isinstance(outputs := unwrapped(select(reply.json)), list):
            raise Unexpected("is not a list with an output for each row")
        return outputs


def _in_base64(batch: Rows) -> list[str]:
    return [base64.b64encode(batch.space.as_file(value)).decode() for value in batch.values()]


def _parsed(text: str) -> Any:
    quoted = _STRING_OR_PLACEHOLDER.sub(lambda m: m[0] if m[1] is None else json.dumps(m[0]), text)
    try:
        return json.loads(quoted)
    except ValueError as error:
        raise UsageError(f"The {OPTION.template} is not JSON: {error}.") from None


def _walk(node: Any, on_string: Callable[[str], Any]) -> Any:
    if isinstance(node, dict):
        return {key: _walk(item, on_string) for key, item in node.items()}
    if isinstance(node, list):
        return [_walk(item, on_string) for item in node]
    return on_string(node) if isinstance(node, str) else node
