"""Telling an output that reports a failure from a real result."""

import re
from typing import Any

from asyncjunta.core.values import NoAnswer, is_missing
from asyncjunta.outputs.containers import Record
from asyncjunta.outputs.normalising import parsed

# Keys are compared in lower case, and without what separates their words.
_ERROR = re.compile(r"(err|errors?|exception)(message|msg|type|code|description)?|traceback")
_MESSAGE = re.compile(r"message|msg|details?|body")
_STATUS = re.compile(r"status|statuscode|code")
_RESULT = re.compile(
    r"(label|prediction|predicted\w*|class|score|prob|proba|probability|probabilities|result"
    r"|output|decision|verdict|value|valid|answer)s?"
)
_NO_ERROR = frozenset({"", "0", "false", "no", "no error", "none", "null", "ok", "success"})
_PRINTED_AS_MISSING = frozenset({"nan", "-nan", "NaN", "null"})
"""'None' and 'NA' are left out, since they are common labels too."""
_HTTP_ERRORS = range(400, 600)


def is_failure(output: Any) -> bool:
    """Whether a normalised output says that the box could not answer.

    That is a refusal, null, NaN or an error object, or a list or dict with nothing else in it,
    also when printed as JSON. An empty list, and a label such as "error", are real results.
    """
    if isinstance(output, str):
        if output.strip() in _PRINTED_AS_MISSING:
            return True
        if output.lstrip()[:1] not in ("{", "[", '"') or (inner := parsed(output)) == output:
            return False
        return is_failure(inner)
    if isinstance(output, Record) and _is_error(output.by_name):
        return True
    if isinstance(output, dict):
        return _is_error(output) or is_failure(list(output.values()))
    if isinstance(output, list):
        return bool(output) and all(map(is_failure, output))
    return isinstance(output, NoAnswer) or is_missing(output)


def _is_error(entries: dict[Any, Any]) -> bool:
    """Whether an object names an error, and has no result beside it."""
    fields = [
        (re.sub(r"[-_ ]", "", key.lower()), value)
        for key, value in entries.items()
        if isinstance(key, str) and value not in (None, "", [], {})
    ]

    def under(keys: re.Pattern[str]) -> list[Any]:
        return [value for key, value in fields if keys.fullmatch(key)]

    errors, statuses = under(_ERROR), under(_STATUS)
    if not (errors or statuses) or not all(map(is_failure, under(_RESULT))):
        return False
    if any(map(_describes_an_error, errors)):
        return True
    # Alone, a number or a flag under "error" can be the score of a class with that name.
    signalled = any(each is True or _is_error_status(each) for each in errors)
    signalled = signalled or any(map(_is_error_status, statuses))
    return signalled and any(isinstance(each, str | dict) for each in under(_MESSAGE))


def _describes_an_error(value: Any) -> bool:
    if isinstance(value, list):
        return any(map(_describes_an_error, value))
    if isinstance(value, dict):
        return any(map(_describes_an_error, value.values())) or _is_error_status(value.get("code"))
    return isinstance(value, str) and value.strip().lower() not in _NO_ERROR


def _is_error_status(value: Any) -> bool:
    if isinstance(value, str):
        return value.lower() == "error"
    return isinstance(value, int) and value in _HTTP_ERRORS
