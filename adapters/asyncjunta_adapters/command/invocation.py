"""How one input becomes a program's arguments, environment and input. No shell is involved."""

import json
import os
import re
import shlex
import stat
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from asyncjunta.core.text import count, listing, shorten, unknown
from asyncjunta.core.values import wire
from asyncjunta.errors import UsageError
from asyncjunta.inputs.hooks import ProgramForms
from asyncjunta.inputs.space import FILE_MODE, FOLDER_MODE, YEAR_2000, Member, Space
from asyncjunta.options.spelling import OPTION
from asyncjunta_adapters.command.options import CommandOptions
from asyncjunta_adapters.command.reading import CREDENTIAL, OutputReader, excerpt
from asyncjunta_adapters.command.scratch import NamedFiles, Neighbours

FILE, FLAGS, ROW = "{}", "{flags}", "{row}"
_INSIDE = re.compile(r"\{\}|\{row\.([^{}]+)\}")
_LONGEST_LINE = 600
_NAMES_SHOWN = 12


@dataclass(frozen=True)
class Invocation:
    arguments: list[str]
    environment: dict[str, str | None]
    """The variables under test. None is unset."""
    inherited: Sequence[str] = ()
    """The other variables under test, which keep the caller's own values."""

    def shown(self, members: Sequence[Member], stdin: str | None) -> str:
        """What the program gets, for people to read. `members` are the input, as files."""
        lines = [shorten(shlex.join(self.arguments), _LONGEST_LINE)]
        variables = self.environment.items()
        if assigned := [_assignment(name, text) for name, text in variables if text is not None]:
            lines.append(f"Set: {listing(assigned, _NAMES_SHOWN)}")
        if self.inherited:
            lines.append(f"With your own values: {listing(self.inherited, _NAMES_SHOWN)}")
        if unset := [name for name, text in variables if text is None]:
            lines.append(f"Unset: {listing(unset, _NAMES_SHOWN)}")
        if members and stat.S_ISDIR(members[0].mode):
            files = [each.path for each in members if not stat.S_ISDIR(each.mode)]
            lines.append(f"{count(len(files), 'file')}: {listing(files, _NAMES_SHOWN)}")
        elif members:
            place = "On stdin" if stdin else f"In {members[0].path}"
            lines.append(f"{place}:\n{excerpt(members[0].content) or '(nothing)'}")
        return "\n".join(lines)


def _assignment(name: str, text: str) -> str:
    return f"{name}=(hidden)" if CREDENTIAL.search(name) else f"{name}={shlex.quote(shorten(text))}"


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
        forms = ProgramForms(space)
        if FLAGS in self.arguments and not forms.as_flags:
            raise UsageError(f"{FLAGS} stands for switched-on flags, but the inputs are not flags.")
        if forms.as_folder and not self.takes_file:
            raise UsageError(
                f"The program is never given the folder under test. Write {FILE} for it among "
                f"the arguments, as in: make -C {FILE}"
            )
        if any(FLAGS in each != FLAGS or ROW in each != ROW for each in self.arguments):
            raise UsageError(
                f"{FLAGS} and {ROW} become several arguments, so each must stand alone."
            )
        if (self._cells or ROW in self.arguments) and not forms.as_row:
            raise UsageError(f"{ROW} is for tables and bits. Use {FILE} or {FLAGS}.")
        labels = space.labels or []
        for name in self._cells.difference(labels):
            raise UsageError(f"In the program's arguments: {unknown('column', name, labels)}")
        whole = self.takes_file or ROW in self.arguments or forms.as_variables
        if self._cells and not whole and (unsent := [n for n in labels if n not in self._cells]):
            raise UsageError(
                f"The program is never given {listing(unsent)}, so a test would say nothing of "
                f"its use of them. Add them to its arguments, or {OPTION.drop} them."
            )

    def reads_stdin(self, forms: ProgramForms) -> bool:
        return not self.has_placeholders and not forms.as_variables

    def fill(self, forms: ProgramForms, value: Any, file: str) -> Invocation:
        """`value` is a real input, and `file` the path that stands for {}."""
        arguments = self.arguments[:1]
        for each in self.arguments[1:]:
            if each == FLAGS and forms.as_flags:
                arguments += forms.as_flags(value)
            elif each == ROW and forms.as_row:
                arguments += map(_text, forms.as_row(value))
            else:
                arguments.append(_INSIDE.sub(lambda m: _text(value[m[1]]) if m[1] else file, each))
        variables = forms.as_variables(value) if forms.as_variables else {}
        inherited = [name for name in value if name not in variables] if forms.own_values else ()
        return Invocation(arguments, variables, inherited)


def _text(cell: Any) -> str:
    cell = wire(cell)
    return "" if cell is None else cell if isinstance(cell, str) else json.dumps(cell)


_MICROSECOND = 1000


class Plan:
    """A run's invocations and its reproduce.sh both follow this."""

    def __init__(
        self, line: CommandLine, reader: OutputReader, space: Space, input_name: str, home: Path
    ) -> None:
        self.line = line
        self.space = space
        self.forms = forms = ProgramForms(space)
        self.reads_stdin = line.reads_stdin(forms)
        self.needs_file = line.takes_file or self.reads_stdin
        if input_name == CommandOptions.input_name.default:
            input_name += forms.suffix
        self.input_name = input_name
        output_file = reader.output_file and reader.output_file.replace(FILE, input_name)
        self.reader = replace(reader, output_file=output_file)

        # What a flag names is there even while the flag is off. Otherwise the file's presence
        # would be taken for the flag's effect.
        arguments = [*line.naming_files, *forms.all_flags()]
        written = [output_file] if output_file else []
        if self.needs_file:
            if Path(input_name) in map(Path, arguments) and os.path.lexists(home / input_name):
                raise UsageError(
                    f"{input_name!r} is one of your own files, and also the name of the input "
                    f"under test. Write {FILE} for the input, or choose another "
                    f"{OPTION.input_name}."
                )
            written.append(input_name)
        self.named = NamedFiles(home, arguments, written)
        ignored = {Path(path).name for path in [*written, *self._paths_under_test()]}
        self.neighbours = Neighbours(home, forms.origin, ignored)

        copies = (each for each in self.named.entries.values() if not each.is_folder)
        self.modified = max([YEAR_2000, *(c.status.st_mtime_ns + _MICROSECOND for c in copies)])
        """When the input seems to have been written: always the same, since programs can print
        it, and after every copy, so that a build takes it for new."""

    def _paths_under_test(self) -> list[str]:
        """All that a folder under test can hold. Each of its features has the code 0 or 1."""
        if not (as_folder := self.forms.as_folder):
            return []
        both = (self.space.value(np.full(self.space.cells, code, np.int8)) for code in (0, 1))
        return [member.path for value in both for member in as_folder(value)]

    def members(self, value: Any, name: str) -> list[Member]:
        """A real input as the file or the folder `name`."""
        if not self.forms.as_folder:
            return [Member(name, FILE_MODE, self.modified, self.space.as_file(value))]
        inside = [replace(each, path=f"{name}/{each.path}") for each in self.forms.as_folder(value)]
        return [Member(name, FOLDER_MODE, self.modified), *inside]
