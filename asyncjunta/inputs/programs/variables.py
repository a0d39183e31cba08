"""Guessing which environment variables a program reads, and values that they really take."""

import os
import re
import shutil
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from asyncjunta.errors import UsageError

_LOCALES = ("de_DE.UTF-8", "C.UTF-8")

# The first value of each is the one that is likeliest to differ from having it unset.
KNOWN_IN_0_2: dict[str, tuple[str, ...]] = {
    "TZ": ("JST-9", "America/New_York"),
    "SOURCE_DATE_EPOCH": ("1000000000", "0"),
    "LC_ALL": (*_LOCALES, "C"),
    "LANG": _LOCALES,
    "LC_COLLATE": _LOCALES,
    "LC_CTYPE": _LOCALES,
    "LC_MESSAGES": _LOCALES,
    "LC_NUMERIC": _LOCALES,
    "LC_TIME": _LOCALES,
    "LANGUAGE": ("de",),
    "HOME": ("/nonexistent",),
    "XDG_CONFIG_HOME": ("/nonexistent",),
    "USER": ("nobody",),
    "LOGNAME": ("nobody",),
    "HOSTNAME": ("builder",),
    "SHELL": ("/bin/sh",),
    "TERM": ("xterm", "dumb"),
    "COLUMNS": ("20", "200"),
    "LINES": ("5",),
    "PAGER": ("cat",),
    "NO_COLOR": ("1",),
    "CLICOLOR_FORCE": ("1",),
    "POSIXLY_CORRECT": ("1",),
    "CI": ("true",),
    "TIME_STYLE": ("long-iso",),
    "QUOTING_STYLE": ("c",),
    "BLOCK_SIZE": ("1M",),
    "CC": ("gcc",),
    "CXX": ("g++",),
    "CFLAGS": ("-O2",),
    "CXXFLAGS": ("-O2",),
    "CPPFLAGS": ("-DNDEBUG",),
    "LDFLAGS": ("-s",),
    "MAKEFLAGS": ("-k",),
    "PYTHONHASHSEED": ("1", "2"),
}
"""Journals of release 0.2.0 depend on these and their order, so new ones go in `KNOWN`."""
KNOWN = KNOWN_IN_0_2 | {"CDPATH": (".",)}


MOST_NAMES = 20_000
MOST_BYTES = 256 * 2**20
"""Of one file. The rest of a larger one is not searched."""
NEVER_CHANGED = "PATH, PWD, TMPDIR, proxies and the loader's LD_ variables"

_LEFT_ALONE = re.compile(r"PATH|PWD|TMPDIR|(DY)?LD_.*|.*_PROXY")
_STRING = re.compile(rb"\0([A-Z0-9_]{3,64})(?![A-Za-z0-9_])")
"""In reversed bytes, so that the search can skip from one NUL to the next."""
_WORD = re.compile(rb"\b_*[A-Z][A-Z0-9_]{0,63}\b")
_INSIDE_TEXT = re.compile(rb"[A-Z][A-Z0-9]{1,20}(?:_[A-Z0-9]{1,20}){1,5}|(?<=\$)[A-Z]{2,20}")
"""For a help text, a shell command, or a language whose strings do not end in NUL."""
_COMFORTABLE = 5_000
_LIBRARY = re.compile(rb"=> (/.*) \(0x")
_LDD_SECONDS = 10


@dataclass(frozen=True)
class Candidates:
    names: set[str]
    sources: list[str]
    """The names of the files that were searched."""


def find_names(arguments: Sequence[str | os.PathLike[str]]) -> Candidates:
    """Search the arguments, the program and the files that the arguments name. For a script that
    includes its interpreter, and for a binary its libraries."""
    listed = isinstance(arguments, list | tuple) and arguments
    if not listed or not all(isinstance(word, str | os.PathLike) for word in arguments):
        raise UsageError("To find variables, give the program and its arguments as a list.")
    words = [os.fspath(word) for word in arguments]
    if "\0" in words[0] or not (program := shutil.which(words[0])):
        raise UsageError(f"Cannot find the program {words[0]!r} to search it for variables.")
    programs = [Path(program), *_interpreters(Path(program))]
    files = [*programs, *(path for word in words[1:] for path in _named_files(word))]
    files = list(dict.fromkeys([*files, *(each for path in programs for each in _libraries(path))]))
    found = set(_WORD.findall(os.fsencode(" ".join(words[1:]))))
    less_likely = set()
    for path in files:
        data = _start_of(path, MOST_BYTES)
        found.update(_names_in(data))
        less_likely.update(_INSIDE_TEXT.findall(data))
    if len(found | less_likely) <= _COMFORTABLE:
        found |= less_likely
    names = {name for name in map(bytes.decode, found) if not _LEFT_ALONE.fullmatch(name)}
    if len(names) > MOST_NAMES:
        raise UsageError(
            f"{words[0]!r} and its files have {len(names):,} likely names of variables, and at "
            f"most {MOST_NAMES:,} fit in an environment. List the variables to test instead."
        )
    return Candidates(names, [path.name for path in files])


def _names_in(data: bytes) -> Iterator[bytes]:
    if b"\0" not in data:
        yield from _WORD.findall(data)
        return
    for backwards in set(_STRING.findall(data[::-1])):
        # A linker stores BLOCK_SIZE as the end of LS_BLOCK_SIZE, so the endings count too.
        parts = backwards[::-1].split(b"_")
        endings = (b"_".join(parts[at:]) for at in range(len(parts)))
        yield from (name for name in endings if len(name) > 2 and _WORD.fullmatch(name))


def _named_files(argument: str) -> list[Path]:
    """The file that the argument names, or the makefile of a folder."""
    paths = [Path(argument), Path(argument, "Makefile")]
    return [path for path in paths if os.path.isfile(path)]  # noqa: PTH113 (never raises)


def _interpreters(program: Path) -> list[Path]:
    """The programs on a script's first line, which after `env` is a name in PATH."""
    line = _start_of(program, 256).partition(b"\n")[0]
    if not line.startswith(b"#!") or b"\0" in line:
        return []
    return [Path(found) for word in os.fsdecode(line[2:]).split() if (found := shutil.which(word))]


def _libraries(program: Path) -> list[Path]:
    """None where there is no `ldd`, as on macOS. The report lists what was searched."""
    with suppress(OSError, subprocess.TimeoutExpired):
        command = ["ldd", os.fspath(program.absolute())]
        said = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_LDD_SECONDS,
            check=False,
        )
        return [Path(os.fsdecode(path)) for path in _LIBRARY.findall(said.stdout)]
    return []


def _start_of(path: Path, most: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(min(most, path.stat().st_size))
    except OSError as error:
        raise UsageError(f"Cannot search {str(path)!r} for variables: {error.strerror}.") from None
