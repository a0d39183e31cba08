"""Which of the fields that we send a server does not know, by its own OpenAPI document.

FastAPI and others drop such a field without a word, so a model would seem to ignore it.
"""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from asyncjunta_adapters.http.messages import Place

_MOST_REFERENCES = 16


def unknown_columns(
    document: Any, method: str, path: str, fields: Iterable[tuple[str, Place]]
) -> list[str]:
    """The columns that are sent only in unknown fields. Where the document is silent, or is not
    what it should be, every field counts as known."""
    try:
        operation = _operation(document, method, path)
        known: dict[str, bool] = {}
        for column, place in fields:
            known[column] = known.get(column, False) or _has(document, operation, place)
    except (LookupError, TypeError, AttributeError, StopIteration):
        return []
    return [column for column, is_known in known.items() if not is_known]


def _operation(document: Any, method: str, path: str) -> Any:
    def fits(pattern: str) -> bool:
        parts = map(re.escape, re.split(r"\{[^/]*\}", pattern.rstrip("/")))
        return bool(re.fullmatch("[^/]+".join(parts), path.rstrip("/")))

    paths = document["paths"]
    item = paths.get(path) or paths[next(filter(fits, paths))]
    operation = item[method.lower()]
    return operation | {"parameters": item.get("parameters", []) + operation.get("parameters", [])}


def _has(document: Any, operation: Any, place: Place) -> bool:
    if place[0] == "query":
        listed = [each for one in operation["parameters"] for each in _forms(document, one)]
        names = {each.get("name") for each in listed if each.get("in") == "query"}
        return not names or place[1] in names
    if place[0] != "body" or "requestBody" not in operation:
        return True
    bodies = _forms(document, operation["requestBody"])
    schemas = [each["schema"] for body in bodies for each in body["content"].values()]
    for step in place[1:]:
        forms = [form for schema in schemas for form in _forms(document, schema)]
        if isinstance(step, int):
            schemas = [form["items"] for form in forms if "items" in form]
        else:
            schemas = [
                form["properties"][step] for form in forms if step in form.get("properties", ())
            ]
        if not schemas:
            objects = [form for form in forms if form.get("type", "object") == "object"]
            is_open = any(
                each.get("additionalProperties") or not each.get("properties") for each in objects
            )
            return isinstance(step, int) or not objects or is_open
    return True


def _forms(document: Any, schema: Any, depth: int = 0) -> Iterator[Any]:
    """The plain schemas that one stands for. Only references within the document are followed."""
    if depth > _MOST_REFERENCES:
        raise LookupError
    inner = [each for key in ("anyOf", "oneOf", "allOf") for each in schema.get(key, ())]
    if "$ref" in schema:
        target = document
        for step in schema["$ref"].removeprefix("#/").split("/"):
            target = target[step]
        inner.append(target)
    if "properties" in schema or not inner:
        yield schema
    for each in inner:
        yield from _forms(document, each, depth + 1)
