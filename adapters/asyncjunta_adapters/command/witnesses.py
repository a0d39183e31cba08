"""Writing witnesses as files, with the command lines that reproduce them."""

import shlex
from pathlib import Path

from asyncjunta.core.text import listing, printable, shorten
from asyncjunta.core.values import show
from asyncjunta.errors import UsageError
from asyncjunta.reports.report import Report
from asyncjunta_adapters.command.invocation import CommandLine
from asyncjunta_adapters.command.pool import request_line

SCRIPT = "reproduce.sh"


def write(
    report: Report, folder: Path, line: CommandLine, suffix: str, home: Path, persistent: bool
) -> Path:
    """Returns the shell script. Every name and value in it is quoted or inside a comment."""
    folder = folder.absolute()
    script = ["#!/bin/sh", f"cd {shlex.quote(str(home))} || exit"]
    files = {}
    for number, witness in enumerate(report.witnesses, 1):
        script += ["", printable(f"# Witness {number} differs in {listing(witness.features)}.")]
        sides = {"a": (witness.a, witness.output_a), "b": (witness.b, witness.output_b)}
        for side, (value, output) in sides.items():
            path = folder / f"witness-{number}-{side}{suffix}"
            invocation = line.fill(report.space, value, str(path))
            files[path] = invocation.content
            if persistent:
                files[path] = request_line(*report.space.json(report.space.code(value)[None]))
            variables = invocation.environment.items()
            unset = [word for name, value in variables if value is None for word in ("-u", name)]
            assigned = [f"{name}={value}" for name, value in variables if value is not None]
            setting = ["env", *unset, *assigned] if variables else []
            command = shlex.join([*setting, *invocation.arguments])
            stdin = str(path) if line.reads_stdin(report.space) else "/dev/null"
            script += [
                printable(f"# {side} gave {shorten(show(output))}"),
                f"{command} < {shlex.quote(stdin)}",
            ]
    files[folder / SCRIPT] = "\n".join([*script, ""]).encode(errors="surrogateescape")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            path.write_bytes(content)
    except OSError as error:
        raise UsageError(f"Cannot write {error.filename!r}: {error.strerror}.") from None
    return folder / SCRIPT
