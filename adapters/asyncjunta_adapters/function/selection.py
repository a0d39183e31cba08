"""Selecting the part of each output that is tested."""

from typing import Any

import jmespath
from jmespath.exceptions import JMESPathError

from asyncjunta.core.text import shorten, unknown
from asyncjunta.core.values import show
from asyncjunta.errors import BoxError
from asyncjunta.options.spelling import OPTION
from asyncjunta.outputs import is_failure
from asyncjunta.outputs.containers import Record


def select(path: str, output: Any) -> Any:
    """The column or key of this name, or else what the JMESPath finds by name or by position.

    Finding nothing is an error, since taking it for null would make a typing mistake look like a
    constant model.
    """
    by_name = output.by_name if isinstance(output, Record) else output
    if isinstance(by_name, dict):
        for name, value in by_name.items():
            if str(name) == path:
                return value
    for form in [by_name, list(output)] if isinstance(output, Record) else [output]:
        try:
            found = jmespath.search(path, form)
            if _is_whole(found) or _is_whole(jmespath.search(path, _without_gaps(form))):
                return found
        except (JMESPathError, TypeError):
            continue
    if is_failure(output):
        return output
    said = f"The box's output has nothing at {OPTION.output} {path!r}."
    if isinstance(by_name, dict):
        raise BoxError(f"{said} {unknown('column', path, map(str, by_name))}")
    raise BoxError(f"{said} It was: {shorten(show(output))}")


def _is_whole(found: Any) -> bool:
    """Whether the path led somewhere, and so did each part of one like [label, score]."""
    if isinstance(found, list | dict):
        return all(map(_is_whole, found.values() if isinstance(found, dict) else found))
    return found is not None


def _without_gaps(value: Any) -> Any:
    """The value with False for None, so that a search gives None only for what is not there."""
    if isinstance(value, dict):
        return {key: _without_gaps(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_gaps(item) for item in value]
    return False if value is None else value
