"""Which files a program gets when its inputs are of one space."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from asyncjunta.core.spelling import OPTION
from asyncjunta.errors import UsageError
from asyncjunta.inputs.member import FILE_MODE, FOLDER_MODE, YEAR_2000, Member
from asyncjunta.inputs.space import Space
from asyncjunta_adapters.command.invocation import FILE, CommandLine
from asyncjunta_adapters.command.named import NamedFiles
from asyncjunta_adapters.command.options import CommandOptions
from asyncjunta_adapters.command.reading import OutputReader

_MICROSECOND = 1000


class Plan:
    """A run's invocations and its reproduce.sh both follow this."""

    def __init__(
        self, line: CommandLine, reader: OutputReader, space: Space, input_name: str, home: Path
    ) -> None:
        self.line = line
        self.space = space
        self.reads_stdin = line.reads_stdin(space)
        self.needs_file = line.takes_file or self.reads_stdin
        if input_name == CommandOptions.input_name.default:
            input_name += space.suffix
        self.input_name = input_name
        output_file = reader.output_file and reader.output_file.replace(FILE, input_name)
        self.reader = replace(reader, output_file=output_file)

        # What a flag names is there even while the flag is off. Otherwise the file's presence
        # would be taken for the flag's effect.
        arguments = [*line.naming_files, *space.all_flags()]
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

        copies = (each for each in self.named.entries.values() if not each.is_folder)
        self.modified = max([YEAR_2000, *(c.status.st_mtime_ns + _MICROSECOND for c in copies)])
        """When the input seems to have been written: always the same, since programs can print
        it, and after every copy, so that a build takes it for new."""

    def members(self, value: Any, name: str) -> list[Member]:
        """A real input as the file or the folder `name`."""
        if "folder" not in self.space.forms:
            return [Member(name, FILE_MODE, self.modified, self.space.as_file(value))]
        inside = [replace(each, path=f"{name}/{each.path}") for each in self.space.as_folder(value)]
        return [Member(name, FOLDER_MODE, self.modified), *inside]
