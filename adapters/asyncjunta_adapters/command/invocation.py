"""How one input becomes a program's arguments, environment and input. No shell is involved."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from asyncjunta.errors import UsageError
from asyncjunta.spaces import Space
from asyncjunta.text import listing, unknown
from asyncjunta.values import wire

FILE, FLAGS, ROW = "{}", "{flags}", "{row}"
_INSIDE = re.compile(r"\{\}|\{row\.([^{}]+)\}")


@dataclass(frozen=True)
class Invocation:
    arguments: list[str]
    environment: dict[str, str | None]
    """The variables under test. None is unset."""
    content: bytes
    """The input as a file holds it."""


class CommandLine:
    """A program and its arguments, with placeholders."""

    def __init__(self, arguments: Sequence[str]) -> None:
        self.arguments = list(arguments)
        found = [match for each in arguments[1:] for match in _INSIDE.finditer(each)]
        self._cells = {match[1] for match in found if match[1]}
        self.takes_file = any(match[0] == FILE for match in found)
        self.has_placeholders = bool(found) or not {FLAGS, ROW}.isdisjoint(arguments)

    def accepts(self, space: Space) -> None:
        if FLAGS in self.arguments and space.kind != "flags":
            raise UsageError(f"{FLAGS} stands for switched-on flags, but the inputs are not flags.")
        if any(FLAGS in each != FLAGS or ROW in each != ROW for each in self.arguments):
            raise UsageError(
                f"{FLAGS} and {ROW} become several arguments, so each must stand alone."
            )
        if (self._cells or ROW in self.arguments) and space.kind in ("bytes", "flags"):
            raise UsageError(f"{ROW} is for tables and bits. Use {FILE} or {FLAGS}.")
        labels = space.labels or []
        for name in self._cells.difference(labels):
            raise UsageError(f"In the program's arguments: {unknown('column', name, labels)}")
        whole = self.takes_file or ROW in self.arguments or space.kind == "environment"
        if self._cells and not whole and (unsent := [n for n in labels if n not in self._cells]):
            raise UsageError(
                f"The program is never given {listing(unsent)}, so a test would say nothing of "
                "its use of them. Add them to its arguments, or `drop` them."
            )

    def reads_stdin(self, space: Space) -> bool:
        return not self.has_placeholders and space.kind != "environment"

    def fill(self, space: Space, value: Any, file: str) -> Invocation:
        """`value` is a real input, and `file` the path that stands for {}."""
        flags = [flag for flag, on in value.items() if on] if space.kind == "flags" else []
        arguments = self.arguments[:1]
        for each in self.arguments[1:]:
            if each == FLAGS:
                arguments += flags
            elif each == ROW:
                arguments += map(_text, value.values() if isinstance(value, dict) else value)
            else:
                arguments.append(_INSIDE.sub(lambda m: _text(value[m[1]]) if m[1] else file, each))
        environment = value if space.kind == "environment" else {}
        return Invocation(arguments, environment, _content(space, value, flags))


def _content(space: Space, value: Any, flags: list[str]) -> bytes:
    match space.kind:
        case "bytes":
            return bytes(value)
        case "bits":
            return bytes((value + ord("0")).tobytes()) + b"\n"
        case "flags":
            return "".join(f"{flag}\n" for flag in flags).encode()
    return json.dumps(wire(value if space.labels else list(value.values()))).encode() + b"\n"


def _text(cell: Any) -> str:
    cell = wire(cell)
    return "" if cell is None else cell if isinstance(cell, str) else json.dumps(cell)
