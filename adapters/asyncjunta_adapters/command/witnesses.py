"""Writing witnesses as files, with a shell script that reproduces them."""

import os
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from asyncjunta.core.text import listing, printable, shorten
from asyncjunta.core.values import show
from asyncjunta.errors import UsageError
from asyncjunta.inputs.space import FILE_MODE, Member
from asyncjunta.reports.report import Report
from asyncjunta_adapters.command import scratch
from asyncjunta_adapters.command.invocation import Plan
from asyncjunta_adapters.command.launcher import same_path
from asyncjunta_adapters.command.persistent import request_line

SCRIPT, COPIES, SMALL_INPUT = "reproduce.sh", "reproduce.files", "small-input"
_START = """\
#!/bin/sh
# Invokes the program on both inputs of each witness, as the audit did: in a new scratch folder,
# with a copy of {copies}, which holds the files that the arguments name. The output goes
# through cat, since many programs write other things to a terminal than to a pipe.
here=$(cd "$(dirname "$0")" && pwd) || exit
scratch={scratch}
work="$scratch"{work}

prepare() {{
    input=$1
    mkdir -p "$(dirname "$scratch")" && mkdir -m 700 "$scratch" || exit
    trap 'chmod -R u+rwX "$scratch"; rm -rf "$scratch"' EXIT
    trap 'exit 1' HUP INT PIPE TERM
    cp -RPp "$here/{copies}/." "$scratch" && cd "$work" || exit
    export TMPDIR="$work"
"""
_BUILT_INTO_SHELLS = {"[", "echo", "false", "kill", "printf", "pwd", "test", "time", "true"}


@dataclass(frozen=True)
class Script:
    """Every name and value in the script is quoted or inside a comment."""

    plan: Plan
    persistent: bool

    def write(self, report: Report, folder: Path) -> Path:
        """Returns the script's path."""
        folder = folder.absolute()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            scratch.remove(str(folder / COPIES))
            (folder / COPIES).mkdir(0o700)
            scratch.copy(self.plan.named, folder / COPIES)
            lines = [*self._functions(), *self._witnesses(report, folder), ""]
            (folder / SCRIPT).write_bytes("\n".join(lines).encode(errors="surrogateescape"))
        except OSError as error:
            raise UsageError(f"Cannot write {error.filename!r}: {error.strerror}.") from None
        return folder / SCRIPT

    def _functions(self) -> Iterator[str]:
        work = "" if self.plan.named.work == "." else shlex.quote(f"/{self.plan.named.work}")
        path = shlex.quote(same_path(self.plan.line.arguments))
        yield _START.format(copies=COPIES, scratch=path, work=work).rstrip()
        name = Path(self.plan.input_name)
        if self.plan.needs_file and not self.persistent:
            if len(name.parts) > 1:
                yield f"    mkdir -p {shlex.quote(f'./{name.parent}')}"
            yield f'    cp -RPp "$here/$input" {shlex.quote(f"./{name}")} || exit'
        yield from ("}", "", "finish() {")
        if self.plan.reader.output == "status":
            yield '    echo "$input: status $1"'
        else:
            yield '    [ "$1" = 0 ] || echo "$input: status $1" >&2'
        if self.plan.reader.output_file:
            written = shlex.quote(f"./{self.plan.reader.output_file}")
            kept = '"$here/output-of-$input"'
            yield f'    cp {written} {kept} && echo "$input: the output is in" {kept}'
        yield "}"

    def _witnesses(self, report: Report, folder: Path) -> Iterator[str]:
        """Writes each input as it comes to it."""
        if found := report.explanation:
            yield from ("", printable(f"# The small input gave {shorten(show(found.output))}"))
            yield from self._invocation(found.small, SMALL_INPUT, folder)
        for number, witness in enumerate(report.witnesses, 1):
            yield ""
            yield printable(f"# Witness {number} differs in {listing(witness.features)}.")
            sides = {"a": (witness.a, witness.output_a), "b": (witness.b, witness.output_b)}
            for side, (value, output) in sides.items():
                yield printable(f"# {side} gave {shorten(show(output))}")
                yield from self._invocation(value, f"witness-{number}-{side}", folder)

    def _invocation(self, value: Any, stem: str, folder: Path) -> Iterator[str]:
        name = f"{stem}{Path(self.plan.input_name).suffix}"
        scratch.remove(str(folder / name))
        members = self._members(value, name)
        if stem == SMALL_INPUT and self.plan.forms.as_variables and not self.plan.needs_file:
            members = [replace(members[0], content=_as_list(self.plan.forms.as_variables(value)))]
        scratch.write(members, str(folder))
        stdin = f'"$here"/{shlex.quote(name)}' if self.plan.reads_stdin else "/dev/null"
        yield f"( prepare {shlex.quote(name)}"
        yield f"{shlex.join(self._command(value))} < {stdin}"
        yield "finish $? ) | cat"

    def _members(self, value: Any, name: str) -> list[Member]:
        if not self.persistent:
            return self.plan.members(value, name)
        space = self.plan.space
        request = request_line(*space.json(space.code(value)[None]))
        return [Member(name, FILE_MODE, self.plan.modified, request)]

    def _command(self, value: Any) -> list[str]:
        invocation = self.plan.line.fill(self.plan.forms, value, self.plan.input_name)
        variables = invocation.environment.items()
        unset = [word for name, text in variables if text is None for word in ("-u", name)]
        assigned = [f"{name}={text}" for name, text in variables if text is not None]
        if not variables and invocation.arguments[0] not in _BUILT_INTO_SHELLS:
            return invocation.arguments
        return ["env", *unset, *assigned, *invocation.arguments]


def _as_list(variables: Mapping[str, str | None]) -> bytes:
    """The variables that are set, as `Environment.read` takes them: a line each, or as `env -0`
    writes them if a value would need quotes."""
    entries = [f"{name}={text}" for name, text in variables.items() if text is not None]
    ending = "\n" if all(shlex.quote(each) == each for each in entries) else "\0"
    return os.fsencode("".join(each + ending for each in entries))
