"""Which part of a reply is the output: the user's JMESPath, and then their regular expression."""

import json
import re
from typing import Any

import jmespath
from jmespath import functions
from jmespath.exceptions import JMESPathError

from asyncjunta.errors import UsageError
from asyncjunta.options.spelling import OPTION


class NothingThere(Exception):
    """The reply lacks what the user selects. The message continues "The reply ..."."""


def unwrapped(value: Any) -> Any:
    """The object or list inside a string of JSON. Any other value stays as it is."""
    if isinstance(value, str) and value.lstrip().startswith(("{", "[")):
        try:
            return json.loads(value)
        except (ValueError, RecursionError):
            return value
    return value


class _Functions(functions.Functions):
    @functions.signature({"types": []})
    def _func_from_json(self, value: Any) -> Any:
        return unwrapped(value)


_WITH_FUNCTIONS = jmespath.Options(custom_functions=_Functions())


class JsonPath:
    """The JMESPath that an option gives. It may call `from_json` on a string that holds JSON."""

    def __init__(self, option: str, expression: str) -> None:
        self.expression = expression
        try:
            self._compiled = jmespath.compile(expression)
        except JMESPathError:
            raise UsageError(
                f"{OPTION[option]} is not a JMESPath expression: {expression!r}."
            ) from None

    def search(self, value: Any) -> Any:
        """What the path leads to, or None. Where it finds nothing in a string, it looks inside."""
        try:
            found = self._compiled.search(value, _WITH_FUNCTIONS)
        except JMESPathError:
            found = None
        if found is None and (inner := unwrapped(value)) is not value:
            return self.search(inner)
        return found


class Selection:
    def __init__(self, output: str | None, match: str | None) -> None:
        self.path = None if output is None else JsonPath("output", output)
        self.pattern = None if match is None else re.compile(match, re.MULTILINE)

    def select(self, value: Any) -> Any:
        """The part at the path. Taking null for it would make a wrong path look like a constant
        model, so that is an error."""
        if self.path is None:
            return value
        if (selected := self.path.search(value)) is None:
            raise NothingThere(f"has nothing at {OPTION.output}")
        return selected

    def label(self, output: Any) -> Any:
        """The first match in an output, or its group, or a list of its groups. An output that is
        not text is searched as JSON."""
        if self.pattern is None:
            return output
        text = output if isinstance(output, str) else json.dumps(output, ensure_ascii=False)
        found = None if output is None else self.pattern.search(text)
        parts = (found.groups() or (found[0],)) if found else ()
        if not any(parts):
            raise NothingThere(f"has no label that fits {OPTION.match}")
        return parts[0] if len(parts) == 1 else list(parts)
