"""The folder in which one invocation of a program works."""

import os
import re
import shutil
import stat
import tempfile
from collections.abc import Collection, Sequence
from pathlib import Path

_PREFIX = "asyncjunta-"


class Workplace:
    """Makes scratch folders in which the relative paths among a program's arguments still work.

    What an argument names in `home` is linked into each scratch folder under the same name, so
    the arguments stay as they were typed. Only paths that climb out with .. are made absolute.
    """

    def __init__(self, home: Path, arguments: Sequence[str], private: Collection[str]) -> None:
        self._home = home
        self._absolute: dict[str, str] = {}
        tops = set()
        for argument in arguments:
            for at in _path_starts(argument):
                path = argument[at:]
                if path.startswith("../") and os.path.lexists(home / path):
                    self._absolute[argument] = f"{argument[:at]}{home / path}"
                elif Path(path).parts and not Path(path).is_absolute():
                    tops.add(Path(path).parts[0])
        self.links = sorted(top for top in tops - {"..", *private} if os.path.lexists(home / top))

    def anchored(self, arguments: Sequence[str]) -> list[str]:
        return [self._absolute.get(argument, argument) for argument in arguments]

    def create(self) -> Path:
        scratch = Path(tempfile.mkdtemp(prefix=_PREFIX))
        try:
            for name in self.links:
                (scratch / name).symlink_to(self._home / name)
        except OSError:
            remove(scratch)
            raise
        return scratch


def _path_starts(argument: str) -> set[int]:
    """Where a path could start: at once, after = or @, or after any letter of -I or its like."""
    option = re.match(r"-[A-Za-z]+", argument)
    letters = range(2, option.end() + 1) if option else ()
    return {0, *letters, *(mark.end() for mark in re.finditer("[=@]", argument))}


def anonymous(data: bytes, scratch: Path) -> bytes:
    """The data without the random part of the scratch folder's name, which is not an output."""
    fixed = _PREFIX.ljust(len(scratch.name), "X")
    return data.replace(os.fsencode(scratch.name), fixed.encode())


def remove(scratch: Path) -> None:
    """Remove the folder, even if the program took away our right to look into parts of it."""
    try:
        shutil.rmtree(scratch)
    except OSError:
        _unlock(scratch)
        shutil.rmtree(scratch, ignore_errors=True)


def _unlock(folder: Path) -> None:
    if folder.is_dir() and not folder.is_symlink():
        folder.chmod(stat.S_IRWXU)
        for child in folder.iterdir():
            _unlock(child)
