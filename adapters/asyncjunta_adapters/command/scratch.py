"""The folder in which a program works. It is reused, but every invocation finds it as new."""

import os
import shutil
import stat
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from asyncjunta.inputs.space import Member
from asyncjunta_adapters.command.named import PREFIX, Entry, NamedFiles

_Stamp: TypeAlias = tuple[int, ...]
_NEW_FILE = os.O_WRONLY | os.O_CREAT | os.O_EXCL


class Scratch:
    """Holds private copies of the named files. All its methods block.

    Between invocations it costs one `stat` for each copy. What a program added is removed, and
    only if it changed or removed a copy is everything copied again.
    """

    def __init__(self, named: NamedFiles) -> None:
        self._named = named
        self._parent = tempfile.gettempdir()
        self._root: str | None = None
        self._stamps: dict[str, dict[str, _Stamp]] = {}
        """For each folder, what it held when it was new."""
        self._own_stamp: _Stamp = ()
        self._dated = [(at, each.status) for at, each in named.entries.items() if each.is_folder]

    @property
    def root(self) -> str:
        assert self._root
        return self._root

    @property
    def work(self) -> str:
        """The program's working folder."""
        return self.root if self._named.work == "." else f"{self.root}/{self._named.work}"

    def prepare(self, members: Sequence[Member] = ()) -> None:
        """Make the folder as new, with these entries in the working folder."""
        if not (self._root and self._restored()):
            self.remove()
            self._root = tempfile.mkdtemp(prefix=PREFIX, dir=self._parent)
            copy(self._named, Path(self._root))
            self._take_stamps()
        write(members, self.work)
        for path, status in self._dated:
            os.utime(f"{self._root}/{path}", ns=(status.st_mtime_ns, status.st_mtime_ns))

    def move(self, path: str | None = None) -> None:
        """Rename the folder, by default to a new random name. A program whose output depends on
        the path then contradicts itself, where two steady paths could fake a witness."""
        path = path or f"{self._parent}/{PREFIX}{os.urandom(4).hex()}"
        os.rename(self.root, path)  # noqa: PTH104
        self._root = path

    def step_aside(self) -> None:
        """Free the folder's path, whatever the program did to the folder."""
        try:
            self.move()
        except OSError:
            self.remove()

    def remove(self) -> None:
        if self._root:
            remove(self._root)
            self._root = None

    def _take_stamps(self) -> None:
        self._own_stamp = _stamp(os.lstat(self.root))
        self._stamps, waiting = {}, ["."]
        while waiting:
            folder = waiting.pop()
            with os.scandir(f"{self.root}/{folder}") as scan:
                found = {each.name: each.stat(follow_symlinks=False) for each in scan}
            self._stamps[folder] = {name: _stamp(status) for name, status in found.items()}
            waiting += [f"{folder}/{n}" for n, each in found.items() if stat.S_ISDIR(each.st_mode)]

    def _restored(self) -> bool:
        """Remove what was added, and tell whether all else is as it was. A folder is entered only
        after its own stamp has been checked, so no link can lead the removal elsewhere."""
        try:
            if _stamp(os.lstat(self.root)) != self._own_stamp:
                return False
            for folder, stamps in self._stamps.items():
                names = os.listdir(inside := f"{self._root}/{folder}")  # noqa: PTH208
                for name, stamp in stamps.items():
                    if _stamp(os.lstat(f"{inside}/{name}")) != stamp:
                        return False
                for name in names:
                    if name not in stamps:
                        _remove_or_raise(f"{inside}/{name}")
        except OSError:
            return False
        return True


def _stamp(status: os.stat_result) -> _Stamp:
    """Changes whenever the entry does. A folder's times do not count, since they are set again."""
    same = (status.st_ino, status.st_mode, status.st_uid, status.st_gid, status.st_size)
    if stat.S_ISDIR(status.st_mode):
        return same
    return (*same, status.st_mtime_ns, status.st_ctime_ns)


def copy(named: NamedFiles, root: Path) -> None:
    """Copy the named files into an empty folder, with their owners, permissions and times."""
    (root / named.work).mkdir(parents=True, exist_ok=True)
    made: list[tuple[Path, Entry]] = []
    for inside, entry in named.entries.items():
        path = root / inside
        with suppress(FileNotFoundError, PermissionError):  # The original is gone or unreadable.
            if entry.is_folder:
                path.mkdir(exist_ok=True)
            elif entry.link is None:
                shutil.copyfile(entry.source, path)
            else:
                path.symlink_to(entry.link)
            made.append((path, entry))
    for path, entry in reversed(made):
        status = entry.status
        if path != root:  # Its own permissions keep other users away from all the copies.
            with suppress(OSError):  # Only root can give a file away.
                os.lchown(path, status.st_uid, status.st_gid)
            if entry.link is None:
                path.chmod(stat.S_IMODE(status.st_mode))
        os.utime(path, ns=(status.st_mtime_ns, status.st_mtime_ns), follow_symlinks=False)


def write(members: Sequence[Member], folder: str) -> None:
    for member in members:
        path = f"{folder}/{member.path}"
        if "/" in member.path:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
        if stat.S_ISDIR(member.mode):
            os.mkdir(path, stat.S_IMODE(member.mode) | stat.S_IRWXU)  # noqa: PTH102
        elif stat.S_ISLNK(member.mode):
            os.symlink(member.content, path)  # noqa: PTH211
        else:
            _create(path, member)
    for member in members:
        times = member.modified, member.modified
        os.utime(f"{folder}/{member.path}", ns=times, follow_symlinks=False)


def _create(path: str, member: Member) -> None:
    """A file object would make four more system calls, and let go of the GIL for each."""
    file = os.open(path, _NEW_FILE, stat.S_IMODE(member.mode))
    try:
        left = memoryview(member.content)
        while left:
            left = left[os.write(file, left) :]
    finally:
        os.close(file)


def anonymous(data: bytes, root: str) -> bytes:
    """The data without the random part of the scratch folder's name, which is not an output."""
    name = root.rpartition("/")[2]
    return data.replace(name.encode(), PREFIX.ljust(len(name), "X").encode())


def remove(path: str) -> None:
    """Remove it, even if the program took away our right to look into parts of it."""
    try:
        _remove_or_raise(path)
    except OSError:
        with suppress(OSError):
            _unlock(Path(path))
        shutil.rmtree(path, ignore_errors=True)


def _remove_or_raise(path: str) -> None:
    try:
        os.unlink(path)  # noqa: PTH108
    except (IsADirectoryError, PermissionError):  # macOS gives the second for a folder.
        shutil.rmtree(path)


def _unlock(folder: Path) -> None:
    if folder.is_dir() and not folder.is_symlink():
        folder.chmod(stat.S_IRWXU)
        for child in folder.iterdir():
            _unlock(child)
