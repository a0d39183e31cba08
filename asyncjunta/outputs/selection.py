"""Which part of a reply is the output: the user's JMESPath, and then their regular expression.

Every adapter selects with these, and says for itself what it means when nothing is found.
"""

import json
import re
from typing import Any

import jmespath
from jmespath import functions
from jmespath.exceptions import JMESPathError

from asyncjunta.errors import UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta.outputs.containers import Record
from asyncjunta.outputs.normalising import ResultObject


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
    """The JMESPath that an option gives. It may call `from_json` on a string that holds JSON.

    A key or a column that is named exactly like the expression comes first. Bad syntax is refused
    here, before any query. With `or_name`, text that can well be a column's name, such as
    "age band" or "P(y=1)", need not be a JMESPath.
    """

    def __init__(self, option: str, expression: str, *, or_name: bool = False) -> None:
        self.expression = expression
        try:
            self._compiled = jmespath.compile(expression)
        except JMESPathError:
            quoted = json.dumps(expression, ensure_ascii=False)
            if not or_name or _is_broken_path(expression):
                raise UsageError(
                    f"{OPTION[option]} is not a JMESPath expression: {expression!r}. If that is "
                    f"the name of one field, write it with its quotes, as {quoted}."
                ) from None
            self._compiled = jmespath.compile(quoted)

    def search(self, value: Any) -> Any:
        """What the path leads to, or None. Where it finds nothing in a string, it looks inside."""
        by_name = value.by_name if isinstance(value, Record) else value
        if isinstance(by_name, dict):
            for name, part in by_name.items():
                if str(name) == self.expression:
                    return part
        found = self._evaluated(by_name)
        if isinstance(value, Record) and not _is_whole(found):
            by_position = self._evaluated(list(value))
            if found is None or _is_whole(by_position):
                return by_position
        if found is None and (inner := unwrapped(value)) is not value:
            return self.search(inner)
        return found

    def exists_in(self, value: Any) -> bool:
        """Whether the path leads somewhere, if only to a null. So must each part of a path such as
        [label, score]."""
        return _is_whole(self.search(value)) or _is_whole(self.search(_without_nulls(value)))

    def _evaluated(self, value: Any) -> Any:
        try:
            return self._compiled.search(value, _WITH_FUNCTIONS)
        except (JMESPathError, TypeError):  # Comparing a text with a number is a TypeError.
            return None


def _is_broken_path(text: str) -> bool:
    """Whether it leaves a bracket open, or is a JSONPath. The name "(0, 5]" does neither."""
    return sum(map(text.count, "([{")) > sum(map(text.count, ")]}")) or text.startswith("$.")


def _is_whole(found: Any) -> bool:
    if isinstance(found, list | dict) and not isinstance(found, ResultObject):
        return all(map(_is_whole, found.values() if isinstance(found, dict) else found))
    return found is not None


def _without_nulls(value: Any) -> Any:
    """The value with False for None, so that a search gives None only for what is not there."""
    if isinstance(value, Record):
        return Record(map(_without_nulls, value), _without_nulls(value.by_name))
    if isinstance(value, dict):
        return {key: _without_nulls(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_without_nulls(item) for item in value]
    return False if value is None else value


class Selection:
    """The options `output` and `match`. Either may be None, and then it selects everything."""

    def __init__(self, output: str | None, match: str | None) -> None:
        self.path = None if output is None else JsonPath("output", output)
        self.pattern = None if match is None else re.compile(match, re.MULTILINE)

    def select(self, value: Any) -> Any:
        """The part at the path. Taking null for it would make a wrong path look like a constant
        model, so that raises `NothingThere`."""
        if self.path is None:
            return value
        if (selected := self.path.search(value)) is None:
            raise NothingThere(f"has nothing at {OPTION.output}")
        return selected

    def label(self, output: Any) -> Any:
        """The label in the pattern's first match. Raises `NothingThere` if it has no text."""
        if self.pattern is None:
            return output
        found = None if output is None else self.pattern.search(_as_text(output))
        if found is None or not any(_parts(found)):
            raise NothingThere(f"has no label that fits {OPTION.match}")
        return label_in(found)

    def labels(self, output: Any) -> list[Any]:
        """The labels in all matches, in order. Of those that differ only in their capitals, or not
        at all, the first is kept."""
        if self.pattern is None or output is None:
            return []
        distinct: dict[tuple[str, ...], Any] = {}
        for found in self.pattern.finditer(_as_text(output)):
            folded = tuple((part or "").casefold() for part in _parts(found))
            if any(folded):
                distinct.setdefault(folded, label_in(found))
        return list(distinct.values())


def label_in(found: re.Match[str]) -> Any:
    """A match's one group, or a list of its groups, or all of it if it has none."""
    parts = _parts(found)
    return parts[0] if len(parts) == 1 else list(parts)


def _parts(found: re.Match[str]) -> tuple[str | None, ...]:
    return found.groups() or (found[0],)


def _as_text(output: Any) -> str:
    """An output that is not text is searched as JSON."""
    return output if isinstance(output, str) else json.dumps(output, ensure_ascii=False)
