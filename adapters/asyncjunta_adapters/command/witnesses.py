"""Writing witnesses as files, with a shell script that reproduces them."""

import shlex
import stat
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asyncjunta.core.text import listing, printable, shorten
from asyncjunta.core.values import show
from asyncjunta.errors import UsageError
from asyncjunta.inputs.member import Member
from asyncjunta.inputs.space import Space
from asyncjunta.reports.report import Report
from asyncjunta_adapters.command import scratch
from asyncjunta_adapters.command.invocation import CommandLine, as_members
from asyncjunta_adapters.command.named import NamedFiles
from asyncjunta_adapters.command.pool import request_line
from asyncjunta_adapters.command.reading import OutputReader
from asyncjunta_adapters.command.same_path import same_path

SCRIPT, COPIES = "reproduce.sh", "reproduce.files"
_START = """\
#!/bin/sh
# Invokes the program on both inputs of each witness, as the audit did: in a new scratch folder,
# with a copy of {copies}, which holds the files that the arguments name.
here=$(cd "$(dirname "$0")" && pwd) || exit
scratch={scratch}
work="$scratch"{work}

# Takes the input's file or folder, and then the command.
invoke() (
    input=$1
    shift
    mkdir -p "$(dirname "$scratch")" && mkdir -m 700 "$scratch" || exit
    trap 'chmod -R u+rwX "$scratch"; rm -rf "$scratch"' EXIT
    trap 'exit 1' HUP INT TERM
    cp -RPp "$here/{copies}/." "$scratch" && cd "$work" || exit
    export TMPDIR="$work"
"""


@dataclass(frozen=True)
class Script:
    """Every name and value in the script is quoted or inside a comment."""

    line: CommandLine
    reader: OutputReader
    input_name: str
    named: NamedFiles
    persistent: bool

    def write(self, report: Report, folder: Path) -> Path:
        """Returns the script's path."""
        folder = folder.absolute()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            scratch.remove(str(folder / COPIES))
            (folder / COPIES).mkdir(0o700)
            scratch.copy(self.named, folder / COPIES)
            lines = [*self._function(report.space), *self._witnesses(report, folder), ""]
            (folder / SCRIPT).write_bytes("\n".join(lines).encode(errors="surrogateescape"))
        except OSError as error:
            raise UsageError(f"Cannot write {error.filename!r}: {error.strerror}.") from None
        return folder / SCRIPT

    def _function(self, space: Space) -> Iterator[str]:
        work = "" if self.named.work == "." else shlex.quote(f"/{self.named.work}")
        path = shlex.quote(same_path(self.line.arguments))
        yield _START.format(copies=COPIES, scratch=path, work=work).rstrip()
        name = Path(self.input_name)
        if self.line.needs_file(space) and not self.persistent:
            if len(name.parts) > 1:
                yield f"    mkdir -p {shlex.quote(f'./{name.parent}')}"
            yield f'    cp -RPp "$here/$input" {shlex.quote(f"./{name}")} || exit'
        stdin = '"$here/$input"' if self.line.reads_stdin(space) else "/dev/null"
        yield "    # Many programs write other things to a terminal than to a pipe."
        yield f'    {{ "$@" < {stdin}; echo "$input: status $?" >&2; }} | cat'
        if self.reader.output_file:
            written = shlex.quote(f"./{self.reader.output_file}")
            kept = '"$here/output-of-$input"'
            yield f'    cp {written} {kept} && echo "$input: the output is in" {kept} >&2'
        yield ")"

    def _witnesses(self, report: Report, folder: Path) -> Iterator[str]:
        """Writes each input as it comes to it."""
        modified = scratch.time_of_input(self.named)
        for number, witness in enumerate(report.witnesses, 1):
            yield ""
            yield printable(f"# Witness {number} differs in {listing(witness.features)}.")
            sides = {"a": (witness.a, witness.output_a), "b": (witness.b, witness.output_b)}
            for side, (value, output) in sides.items():
                name = f"witness-{number}-{side}{Path(self.input_name).suffix}"
                scratch.remove(str(folder / name))
                scratch.write(self._members(report.space, value, name, modified), str(folder))
                yield printable(f"# {side} gave {shorten(show(output))}")
                yield shlex.join(["invoke", name, *self._command(report.space, value)])

    def _members(self, space: Space, value: Any, name: str, modified: int) -> list[Member]:
        if not self.persistent:
            return as_members(space, value, name, modified)
        request = request_line(*space.json(space.code(value)[None]))
        return [Member(name, stat.S_IFREG | 0o666, modified, request)]

    def _command(self, space: Space, value: Any) -> list[str]:
        """`env` also keeps the shell from using a built-in command of the program's name."""
        invocation = self.line.fill(space, value, self.input_name)
        variables = invocation.environment.items()
        unset = [word for name, text in variables if text is None for word in ("-u", name)]
        assigned = [f"{name}={text}" for name, text in variables if text is not None]
        return ["env", *unset, *assigned, *invocation.arguments]
