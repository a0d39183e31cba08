"""From options to the inputs that programs take."""

import os
from collections.abc import Sequence
from pathlib import Path

import asyncjunta
from asyncjunta.cli.alternatives import Alternative
from asyncjunta.cli.inputs.data import groups_from
from asyncjunta.errors import UsageError
from asyncjunta.options.checks import FilePath, Switch
from asyncjunta.options.declarations import Option, Options
from asyncjunta.options.inputs import ByteOptions, RoleOptions
from asyncjunta.options.spelling import OPTION
from asyncjunta.readers.options import ReadingOptions


class _Lists(Options):
    flags = Option(
        FilePath(),
        "FILE",
        "Flags to switch on and off, one on each line. After a first line [split], "
        "a flag can be several words, or alternatives such as -O0 | -O2.",
    )
    env = Option(
        FilePath(),
        "FILE",
        "Variables to set and unset: NAME=value on each line, or what env -0 wrote.",
    )
    find_env = Option(
        Switch(),
        None,
        "Variables that the program and its libraries name, starting from your own values.",
        default=False,
    )
    lines = Option(FilePath(), "FILE", "The lines of a file, each kept or removed.")
    files = Option(FilePath(), "FOLDER", "The files of a folder, each kept or removed.")


def _lines(path: str, program: Sequence[str] = ()) -> "asyncjunta.Lines":
    named = {os.path.realpath(word.rpartition("=")[2]) for word in program[1:] if "\0" not in word}
    if os.path.realpath(path) in named and not any("{}" in word for word in program):
        raise UsageError(
            f"The program would read {path!r} whole every time, so nothing would be tested. "
            "Write {} in its place."
        )
    return asyncjunta.Lines.read(path)


def _files(path: str, groups: Sequence[str] = ()) -> "asyncjunta.Files":
    """A subfolder's name alone is a group of its own, and no prefix: plug1 is not plug10."""

    def is_subfolder(name: str) -> bool:
        return os.path.isdir(Path(path, name))  # noqa: PTH112 (never raises)

    typed = [
        f"{each.rstrip('/')}={each}" if "=" not in each and is_subfolder(each) else each
        for each in groups
    ]
    return asyncjunta.Files.read(path, groups=groups_from(typed))


def _found(_: bool, program: Sequence[str] = ()) -> "asyncjunta.Environment":
    if not program:
        raise UsageError(f"{OPTION.find_env} searches a program, so the box must be one.")
    return asyncjunta.Environment.find(program)


def _shared_ending(path: str) -> str | None:
    from asyncjunta.inputs.programs.bytes import sample_files

    endings = {file.suffix for file in sample_files(Path(path))[0]}
    return f"input{endings.pop()}" if len(endings) == 1 else None


KINDS: list[Alternative] = [
    Alternative(
        ByteOptions.bytes,
        ByteOptions.declared(),
        lambda path, **values: asyncjunta.Bytes.read(path, **values),
        file_name=_shared_ending,
    ),
    Alternative(_Lists.lines, [], _lines, needs=["program"]),
    Alternative(
        _Lists.files,
        [RoleOptions.groups],
        _files,
        file_name=lambda path: Path(os.path.abspath(path)).name,  # noqa: PTH100
    ),
    Alternative(
        _Lists.flags,
        [ReadingOptions.encoding],
        lambda path, **values: asyncjunta.Flags.read(path, **values),
    ),
    Alternative(
        _Lists.env,
        [ReadingOptions.encoding],
        lambda path, **values: asyncjunta.Environment.read(path, **values),
    ),
    Alternative(_Lists.find_env, [], _found, needs=["program"]),
]
