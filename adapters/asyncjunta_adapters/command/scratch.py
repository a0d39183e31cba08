"""The folder in which one run of a program works."""

import os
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
        self.arguments = [self._anchored(argument) for argument in arguments]
        tops = {
            Path(path).parts[0]
            for argument in self.arguments
            for path in (argument, argument.partition("=")[2], argument[2:] * (argument[:1] == "-"))
            if Path(path).parts and not Path(path).is_absolute()
        }
        self.links = sorted(
            top for top in tops - {"..", *private} if os.path.lexists(self._home / top)
        )

    def _anchored(self, argument: str) -> str:
        option, equals, path = argument.rpartition("=")
        if path.startswith("../") and os.path.lexists(self._home / path):
            return f"{option}{equals}{self._home / path}"
        return argument

    def create(self) -> Path:
        scratch = Path(tempfile.mkdtemp(prefix=_PREFIX))
        try:
            for name in self.links:
                (scratch / name).symlink_to(self._home / name)
        except OSError:
            remove(scratch)
            raise
        return scratch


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
