"""Which of the user's files a program's arguments name, and so must be in its scratch folder."""

import os
import re
import stat
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from asyncjunta.errors import UsageError

PREFIX = "asyncjunta-"
"""The start of every scratch folder's name."""


@dataclass(frozen=True)
class Limit:
    entries: int
    mebibytes: int

    def __str__(self) -> str:
        return f"{self.entries:,} files and {self.mebibytes:,} MiB"


NAMED = Limit(20_000, 1024)
"""For a file or a folder that an argument names."""
AROUND = Limit(2_000, 64)
"""For a folder that only lies on the way to one, and for '.', which is often not a path at all."""


@dataclass(frozen=True)
class Entry:
    source: Path
    status: os.stat_result
    link: str | None = None
    """If set, the copy is a symbolic link to this."""

    @property
    def is_folder(self) -> bool:
        return self.link is None and stat.S_ISDIR(self.status.st_mode)


class NamedFiles:
    """What a scratch folder must hold for the relative paths among `arguments` to work as typed.

    `entries` maps paths inside the scratch folder to their originals, folders first. `work` is the
    working folder in there, which lies as deep as any argument climbs with '..'. The paths in
    `written` are the program's input and output, and are left out.
    """

    def __init__(self, home: Path, arguments: Iterable[str], written: Collection[str]) -> None:
        self._home = home
        self._written = {home / path for path in written}
        self._found: dict[Path, Entry] = {}
        self.left_out: str | None = None
        """A folder such as '.' that was too large to copy."""
        paths = sorted({os.path.normpath(path) for each in arguments for path in _paths_in(each)})
        climbs = max((Path(path).parts.count("..") for path in paths), default=0)
        root = [home, *home.parents][: climbs + 1][-1]
        for path in paths:
            self._add(path)
        for file in self._written:
            self._make_way(file)
        self.work = os.fspath(home.relative_to(root))
        self.entries = {
            os.fspath(path.relative_to(root)): self._relinked(self._found[path])
            for path in sorted(self._found)
        }

    def _add(self, path: str) -> None:
        """Take the widest folder on the way to `path` that is small enough, since programs also
        read the files beside those that they are given. The rest of a wider one is linked."""
        target = Path(os.path.normpath(self._home / path))
        if self._home.is_relative_to(target):
            if not self._copied(target, AROUND):
                self.left_out = path
            return
        for step in [*reversed(target.parents), target]:
            if self._home.is_relative_to(step):
                continue
            if not os.path.exists(step) or step in self._written:  # noqa: PTH110 (never raises)
                return
            if self._copied(step, NAMED if step == target or step.is_file() else AROUND):
                return
            if step == target:
                raise UsageError(
                    f"Each invocation of the program gets its own copy of {path!r}, which may "
                    f"have at most {NAMED}. If the program only reads it, name it by its "
                    "absolute path, which is used in place."
                )
            self._link_contents(step)

    def _copied(self, top: Path, limit: Limit) -> bool:
        found, size = {}, 0
        for entry in self._walk(top, top.stat()):
            found[entry.source] = entry
            size += entry.status.st_size
            if len(found) > limit.entries or size > limit.mebibytes * 2**20:
                return False
        for path, entry in found.items():
            if entry.link is None or path not in self._found:  # A link never replaces a copy.
                self._found[path] = entry
        return True

    def _make_way(self, written: Path) -> None:
        """Have the user's folders above a written file, and never as links to the originals."""
        for folder in reversed(written.parents):
            if folder in self._written:
                return
            if self._home in folder.parents and os.path.isdir(folder):  # noqa: PTH112
                entry = self._found.setdefault(folder, Entry(folder, folder.stat()))
                if not entry.is_folder:
                    self._link_contents(folder)

    def _walk(self, top: Path, status: os.stat_result) -> Iterator[Entry]:
        waiting = [(top, status)]
        while waiting:
            path, status = waiting.pop()
            if stat.S_ISLNK(status.st_mode):
                yield Entry(path, status, os.fspath(path.readlink()))
            elif stat.S_ISDIR(status.st_mode):
                yield Entry(path, status)
                waiting += self._contents(path)
            elif stat.S_ISREG(status.st_mode):
                yield Entry(path, status)
            else:  # A pipe, a socket or a device cannot be copied.
                yield Entry(path, status, os.fspath(path))

    def _contents(self, folder: Path) -> Iterator[tuple[Path, os.stat_result]]:
        """What we cannot see, the program could not see by hand either."""
        with suppress(OSError):
            for path in folder.iterdir():
                if path not in self._written and not re.match(rf"{PREFIX}\w{{8}}\b", path.name):
                    with suppress(OSError):
                        yield path, path.lstat()

    def _link_contents(self, folder: Path) -> None:
        self._found[folder] = Entry(folder, folder.stat())
        contents = list(islice(self._contents(folder), AROUND.entries + 1))
        if len(contents) <= AROUND.entries:
            for path, status in contents:
                self._found.setdefault(path, Entry(path, status, os.fspath(path)))

    def _relinked(self, entry: Entry) -> Entry:
        """A link points at the copy of its target if there is one, and else at the original."""
        if entry.link is None:
            return entry
        folder = entry.source.parent
        target = Path(os.path.normpath(folder / entry.link))
        if target != entry.source and (target in self._found or target.parent in self._found):
            link = os.path.relpath(target, folder) if Path(entry.link).is_absolute() else entry.link
            return replace(entry, link=link)
        return replace(entry, link=os.fspath(folder / entry.link))


def _paths_in(argument: str) -> Iterator[str]:
    """A path can start at once, after = or @, or after any letter of -I or its like."""
    option = re.match(r"-[A-Za-z]+", argument)
    letters = range(2, option.end() + 1) if option else ()
    for at in {0, *letters, *(mark.end() for mark in re.finditer("[=@]", argument))}:
        if argument[at:] and argument[at] != "/" and "\0" not in argument:
            yield argument[at:]
