"""How one input becomes a program's arguments, environment and input. No shell is involved."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from asyncjunta.core.spelling import OPTION
from asyncjunta.core.text import listing, unknown
from asyncjunta.core.values import wire
from asyncjunta.errors import UsageError
from asyncjunta.inputs.space import Space

FILE, FLAGS, ROW = "{}", "{flags}", "{row}"
_INSIDE = re.compile(r"\{\}|\{row\.([^{}]+)\}")


@dataclass(frozen=True)
class Invocation:
    arguments: list[str]
    environment: dict[str, str | None]
    """The variables under test. None is unset."""


class CommandLine:
    """A program and its arguments, with placeholders."""

    def __init__(self, arguments: Sequence[str]) -> None:
        self.arguments = list(arguments)
        self.naming_files = self.arguments if "/" in arguments[0] else self.arguments[1:]
        """A program's name without a slash is looked up in PATH, and names no file of ours."""
        found = [match for each in arguments[1:] for match in _INSIDE.finditer(each)]
        self._cells = {match[1] for match in found if match[1]}
        self.takes_file = any(match[0] == FILE for match in found)
        self.has_placeholders = bool(found) or not {FLAGS, ROW}.isdisjoint(arguments)

    def accepts(self, space: Space) -> None:
        if FLAGS in self.arguments and "flags" not in space.forms:
            raise UsageError(f"{FLAGS} stands for switched-on flags, but the inputs are not flags.")
        if "folder" in space.forms and not self.takes_file:
            raise UsageError(
                f"The program is never given the folder under test. Write {FILE} for it among "
                f"the arguments, as in: make -C {FILE}"
            )
        if any(FLAGS in each != FLAGS or ROW in each != ROW for each in self.arguments):
            raise UsageError(
                f"{FLAGS} and {ROW} become several arguments, so each must stand alone."
            )
        if (self._cells or ROW in self.arguments) and "row" not in space.forms:
            raise UsageError(f"{ROW} is for tables and bits. Use {FILE} or {FLAGS}.")
        labels = space.labels or []
        for name in self._cells.difference(labels):
            raise UsageError(f"In the program's arguments: {unknown('column', name, labels)}")
        whole = self.takes_file or ROW in self.arguments or "variables" in space.forms
        if self._cells and not whole and (unsent := [n for n in labels if n not in self._cells]):
            raise UsageError(
                f"The program is never given {listing(unsent)}, so a test would say nothing of "
                f"its use of them. Add them to its arguments, or {OPTION.drop} them."
            )

    def reads_stdin(self, space: Space) -> bool:
        return not self.has_placeholders and "variables" not in space.forms

    def fill(self, space: Space, value: Any, file: str) -> Invocation:
        """`value` is a real input, and `file` the path that stands for {}."""
        arguments = self.arguments[:1]
        for each in self.arguments[1:]:
            if each == FLAGS:
                arguments += space.as_flags(value)
            elif each == ROW:
                arguments += map(_text, space.as_row(value))
            else:
                arguments.append(_INSIDE.sub(lambda m: _text(value[m[1]]) if m[1] else file, each))
        return Invocation(arguments, space.as_variables(value))


def _text(cell: Any) -> str:
    cell = wire(cell)
    return "" if cell is None else cell if isinstance(cell, str) else json.dumps(cell)
