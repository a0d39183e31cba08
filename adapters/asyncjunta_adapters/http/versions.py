"""Where a reply names the model that gave it."""

import json
import re
from collections.abc import Callable, Collection
from typing import Any

from asyncjunta.core.text import shorten
from asyncjunta_adapters.http.messages import NOT_JSON, Reply
from asyncjunta_adapters.http.selection import JsonPath, unwrapped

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
