"""The files of a folder."""

import base64
import hashlib
import os
import stat
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any, Self

from asyncjunta.core.text import count, listing
from asyncjunta.errors import UsageError
from asyncjunta.inputs.programs.choices import REMOVED, PartSource, PartSpace
from asyncjunta.inputs.space import FILE_MODE, FOLDER_MODE, YEAR_2000, Member
from asyncjunta.options.checks import FilePath

MOST_BYTES = 64 * 2**20
MOST_ENTRIES = 10_000
_HISTORIES = {".git", ".hg", ".svn"}


class FileSpace(PartSpace):
    """A feature is a file or a link, named by its relative path. Subfolders always stay.

    A function gets a dict from the paths that are kept to their bytes.
    """

    kind = "files"

    def __init__(self, members: Sequence[Member]) -> None:
        """No member can lead out of the folder, since a report's members are written to disk."""
        folders, seen = {"."}, set()
        for each in members:
            path = PurePosixPath(each.path)
            plain = str(path) == each.path and path.name not in ("", "..") and "\0" not in each.path
            if not plain or str(path.parent) not in folders or each.path in seen:
                raise UsageError(f"{each.path!r} is not a path of its own inside a folder.")
            seen.add(each.path)
            if stat.S_ISDIR(each.mode):
                folders.add(each.path)
        super().__init__({each.path: each.content for each in members if each.path not in folders})
        self.members = members

    def select(self, name: str) -> Sequence[int]:
        """A subfolder's name stands for all the files in it."""
        folder = f"{name.rstrip('/')}/"
        inside = any(path.startswith(folder) for path in self.parts)
        return super().select(f"{folder}*" if inside else name)

    def show(self, value: Any, feature: int) -> str:
        return "present" if self.name(feature) in value else REMOVED

    def as_folder(self, value: Any) -> Sequence[Member]:
        return [each for each in self.members if each.path in value or stat.S_ISDIR(each.mode)]

    def describe(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "members": [{"path": m.path, "mode": m.mode} for m in self.members],
        }

    def store(self, inputs: Sequence[Any]) -> tuple[dict[str, Any], list[Any]]:
        """A report holds the files' contents only if it has a witness."""
        description, stored = super().store(inputs)
        if inputs:
            for entry, member in zip(description["members"], self.members, strict=True):
                packed = base64.b64encode(zlib.compress(member.content)).decode()
                entry.update(modified=member.modified, zlib_base64=packed)
        return description, stored

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        members, room = [], MOST_BYTES
        for entry in description["members"]:
            packed = base64.b64decode(dict(entry).get("zlib_base64", ""))
            content = zlib.decompressobj().decompress(packed, room + 1)
            if (room := room - len(content)) < 0:
                raise ValueError("its files are larger than a folder under test can be")
            members.append(
                Member(entry["path"], entry["mode"], int(entry.get("modified", 0)), content)
            )
        return cls(members)


class Files(PartSource):
    """The files of a folder, each present or removed. Give their contents by relative path."""

    space: FileSpace
    whole = "the folder"
    donor = "a copy that keeps each file half of the time"

    def __init__(self, contents: Mapping[str, bytes | str]) -> None:
        if not isinstance(contents, Mapping) or not all(
            isinstance(path, str) and isinstance(content, bytes | str)
            for path, content in contents.items()
        ):
            raise UsageError(
                "Files takes a dict from paths to contents. For a folder, use Files.read(folder)."
            )
        folders = {str(above) for path in contents for above in PurePosixPath(path).parents}
        members = [Member(path, FOLDER_MODE, YEAR_2000) for path in sorted(folders - {"."})]
        for path, content in contents.items():
            data = content.encode(errors="surrogatepass") if isinstance(content, str) else content
            members.append(Member(path, FILE_MODE, YEAR_2000, data))
        _check_size(len(members), sum(len(each.content) for each in members))
        self._take(members)

    @classmethod
    def read(cls, folder: str | os.PathLike[str]) -> Self:
        """Every file below the folder, hidden ones included, with its permissions and its time.
        The history in a .git, .hg or .svn folder is left out."""
        root = Path(FilePath()("files", folder))
        left_out: list[str] = []
        try:
            found, size = [], 0
            for path, status in _walk(root, left_out):
                found.append((path, status))
                if not stat.S_ISDIR(status.st_mode):
                    size += status.st_size
                _check_size(len(found), size)
            members = [_member(root, path, status) for path, status in found]
        except OSError as error:
            raise UsageError(f"Cannot read {error.filename!r}: {error.strerror}.") from None
        files = cls.__new__(cls)
        files._take(members)
        if left_out:
            files.warnings = [f"The box was never given {listing(left_out)}."]
        return files

    def _take(self, members: Sequence[Member]) -> None:
        self.space = FileSpace(members)
        if not self.space.size:
            raise UsageError("There is nothing to test: the folder has no files.")

    def fingerprint(self) -> bytes:
        return b"".join(hashlib.sha256(each.content).digest() for each in self.space.members)


def _walk(root: Path, left_out: list[str]) -> Iterator[tuple[Path, os.stat_result]]:
    """Adds histories, pipes, sockets and devices to `left_out`."""
    folders = [root]
    for folder in folders:
        for path in sorted(folder.iterdir()):
            status = path.lstat()
            kind = stat.S_IFMT(status.st_mode)
            if path.name in _HISTORIES or kind not in (stat.S_IFDIR, stat.S_IFREG, stat.S_IFLNK):
                left_out.append(os.fspath(path.relative_to(root)))
                continue
            if kind == stat.S_IFDIR:
                folders.append(path)
            yield path, status


def _member(root: Path, path: Path, status: os.stat_result) -> Member:
    content = b""
    if stat.S_ISREG(status.st_mode):
        content = path.read_bytes()
    elif stat.S_ISLNK(status.st_mode):
        content = os.fsencode(_link(root.resolve(), path.parent.resolve(), path.readlink()))
    return Member(path.relative_to(root).as_posix(), status.st_mode, status.st_mtime_ns, content)


def _link(root: Path, folder: Path, link: Path) -> str:
    """A link within the folder must stay within each copy, and any other must still get out."""
    target = Path(os.path.normpath(folder / link))
    return os.path.relpath(target, folder) if target.is_relative_to(root) else os.fspath(target)


def _check_size(entries: int, size: int) -> None:
    if entries > MOST_ENTRIES or size > MOST_BYTES:
        raise UsageError(
            f"A folder under test is written anew for each input, so it may have at most "
            f"{count(MOST_ENTRIES, 'entry', 'entries')} and {MOST_BYTES >> 20} MiB."
        )
