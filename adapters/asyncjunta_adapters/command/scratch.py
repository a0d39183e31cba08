"""The folder in which a program works, and which of the user's files are copied into it."""

import os
import re
import shutil
import stat
import tempfile
import threading
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, replace
from itertools import islice
from pathlib import Path
from typing import TypeAlias

from asyncjunta.inputs.space import Member
from asyncjunta.oracle import Trace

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
        """A folder, such as '.', that was too large to copy and is not linked either."""
        self.in_place: dict[Path, tuple[str, Limit]] = {}
        """What was too large to copy and is linked: its name as given, and the limit it broke."""
        paths = {os.path.normpath(path) for each in arguments for path in _paths_in(each)}
        climbs = max((Path(path).parts.count("..") for path in paths), default=0)
        root = [home, *home.parents][: climbs + 1][-1]
        for path in sorted(paths, key=self._absolute):  # A folder comes before what is in it.
            self._add(path)
        for file in self._written:
            self._make_way(file)
        self.work = os.fspath(home.relative_to(root))
        self.entries = {
            os.fspath(path.relative_to(root)): self._relinked(self._found[path])
            for path in sorted(self._found)
        }

    def note_limits(self, trace: Trace) -> None:
        """Note the signs for whatever was too large to copy."""
        if self.left_out:
            trace.notice("folder_left_out", folder=repr(self.left_out))
        if self.in_place:
            paths = [repr(path) for path, _ in self.in_place.values()]
            limit = min((limit for _, limit in self.in_place.values()), key=astuple)
            trace.notice("used_in_place", paths=paths, limit=str(limit))

    def _absolute(self, path: str) -> Path:
        return Path(os.path.normpath(self._home / path))

    def _add(self, path: str) -> None:
        """Take the widest folder on the way to `path` that is small enough, since programs also
        read the files beside those that they are given. The rest of a wider one is linked."""
        target = self._absolute(path)
        if self._home.is_relative_to(target):
            self._add_around_home(target, path)
            return
        for step in [*reversed(target.parents), target]:
            if self._home.is_relative_to(step):
                continue
            # Unlike `Path.exists`, this never raises.
            exists = os.path.exists(step)  # noqa: PTH110
            if not exists or step in self._written or step in self.in_place:
                return
            if self._copied(step, NAMED if step == target or step.is_file() else AROUND):
                return
            if step == target:
                self._found[step] = Entry(step, step.stat(), os.fspath(step))
                self.in_place[step] = path, NAMED
            elif step.is_dir():
                self._link_contents(step)

    def _add_around_home(self, target: Path, path: str) -> None:
        """Add the working folder, or one above it. The working folder's own files are never
        linked unless they are named, since that is where programs write."""
        if self._copied(target, AROUND):
            return
        if target == self._home:
            self.left_out = path
            return
        for folder in reversed(self._home.parents):
            if folder.is_relative_to(target):
                self._link_contents(folder)
        self._found[self._home] = Entry(self._home, self._home.stat())
        self.in_place[target] = path, AROUND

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
            elif not os.access(path, os.R_OK):  # A program that we may only execute, for instance.
                yield Entry(path, status, os.fspath(path))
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
        contents = list(islice(self._contents(folder), NAMED.entries + 1))
        if len(contents) > NAMED.entries:
            self.left_out = os.path.relpath(folder, self._home)
            return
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


_NOT_FOUND = re.compile(
    rb"(?i)no such file|not found|not exist|no module named|no rule to make"
    rb"|(cannot|can't|could not|couldn't|unable to|failed to) (open|find|locate|read|load|stat)"
)
_QUOTES = "'\"`\u2018\u2019"
_PATH = re.compile(rf"[{_QUOTES}]([^{_QUOTES}]+)[{_QUOTES}]|([^\s{_QUOTES}:,;()<>\[\]=]+)")
_LINES_SEARCHED, _LONGEST_LINE = 8, 500


@dataclass(frozen=True)
class Neighbours:
    """The user's files that a program could miss, since nothing names them and they are not copied.

    They lie in `home` or `beside` the input. A file with a name in `ignored` is missing on purpose.
    """

    home: Path
    beside: Path | None = None
    ignored: Collection[str] = ()

    def note_missed(self, complaint: bytes, work: str, trace: Trace) -> None:
        """Note a sign if the program says that it lacks one of them. It worked in `work`."""
        if not _NOT_FOUND.search(complaint):
            return
        for line in islice(filter(_NOT_FOUND.search, complaint.splitlines()), _LINES_SEARCHED):
            for name in _names_in(os.fsdecode(line[:_LONGEST_LINE]).replace(f"{work}/", "")):
                if Path(name).name in self.ignored or os.path.lexists(f"{work}/{name}"):
                    continue
                for folder in filter(None, (self.home, self.beside)):
                    if os.path.exists(folder / name):  # noqa: PTH110 (never raises)
                        yours = os.path.relpath(folder / name, self.home)
                        trace.notice("file_not_copied", name=repr(name), yours=repr(yours))
                        return


def _names_in(line: str) -> Iterator[str]:
    """What could be a relative path in a complaint. A bare word must be quoted or precede a colon,
    or else a folder called "test" would answer for every sentence about a test."""
    for found in _PATH.finditer(line):
        name = found[1] or found[2].rstrip(".")
        if not name or name.startswith("/") or "\0" in name:
            continue
        if found[1] or line[found.end() :].startswith(": ") or re.search("[./]", name):
            yield name
        if "module" in line.lower():
            yield f"{name.replace('.', '/')}.py"


_Stamp: TypeAlias = tuple[int, ...]
_NEW_FILE = os.O_WRONLY | os.O_CREAT | os.O_EXCL


class Scratch:
    """Holds private copies of the named files. It is reused, but every invocation finds it as new.
    All its methods block.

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
        self._busy = threading.RLock()
        """Keeps one thread from removing the folder while another is still copying into it."""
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
        with self._busy:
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
        with self._busy:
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
