"""The files of a folder."""

import base64
import hashlib
import os
import stat
import zlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any, Self

from asyncjunta.core.text import Names, count, listing, look_up, matching, unknown
from asyncjunta.errors import UsageError
from asyncjunta.inputs.programs.choices import PRESENT, REMOVED, PartSource, PartSpace
from asyncjunta.inputs.space import FILE_MODE, FOLDER_MODE, YEAR_2000, Member
from asyncjunta.options.checks import FilePath
from asyncjunta.options.inputs import RoleOptions

MOST_BYTES = 64 * 2**20
MOST_ENTRIES = 10_000
_HISTORIES = {".git", ".hg", ".svn"}


class FileSpace(PartSpace):
    """A feature is a file or a link, named by its relative path, or a group of them. A subfolder
    stays, unless one group has all the files in it.

    A function gets a dict from the paths that are kept to their bytes.
    """

    kind = "files"

    def __init__(self, members: Sequence[Member], groups: Mapping[str, Sequence[str]]) -> None:
        """`groups` has the paths of each group's files. No member can lead out of the folder, since
        a report's members are written to disk."""
        folders, seen = {"."}, set()
        for each in members:
            path = PurePosixPath(each.path)
            plain = str(path) == each.path and path.name not in ("", "..") and "\0" not in each.path
            if not plain or str(path.parent) not in folders or each.path in seen:
                raise UsageError(f"{each.path!r} is not a path of its own inside a folder.")
            seen.add(each.path)
            if stat.S_ISDIR(each.mode):
                folders.add(each.path)
        parts = {each.path: each.content for each in members if each.path not in folders}
        group_of = {path: name for name, paths in groups.items() for path in paths}
        features: dict[str, list[str]] = {}
        for file in parts:
            features.setdefault(group_of.get(file, file), []).append(file)
        super().__init__(parts, features if groups else None)
        self.members = members
        self.groups = groups
        self._group_of = group_of
        self._goes_with = _grouped_folders(parts, group_of) if groups else {}
        self.noun = ("feature", "features") if groups else ("file", "files")

    def select(self, name: str) -> Sequence[int]:
        """A subfolder's name stands for all the files in it, and a file for its group."""
        if name in self._numbers or not (paths := _paths_named(name, self.parts)):
            return super().select(name)
        return sorted({self.index(self._group_of.get(path, path)) for path in paths})

    def show(self, value: Any, feature: int) -> str:
        return PRESENT if self._first_parts[feature] in value else REMOVED

    def as_folder(self, value: Any) -> Sequence[Member]:
        gone = tuple(f"{folder}/" for folder, file in self._goes_with.items() if file not in value)
        return [
            each
            for each in self.members
            if each.path in value
            or (stat.S_ISDIR(each.mode) and not f"{each.path}/".startswith(gone))
        ]

    def describe(self) -> dict[str, Any]:
        described = {
            "kind": self.kind,
            "members": [{"path": m.path, "mode": m.mode} for m in self.members],
        }
        return described | ({"groups": self.groups} if self.groups else {})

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
        return cls(members, dict(description.get("groups", {})))


def _paths_named(name: str, files: Collection[str]) -> list[str]:
    """The file of that name, those in that subfolder, or those with that prefix before a *."""
    name = name.removeprefix("./")
    return matching(name, files) or matching(f"{name.rstrip('/')}/*", files)


def _grouped_folders(files: Iterable[str], group_of: Mapping[str, str]) -> dict[str, str]:
    """For each subfolder whose files are all in one group, one of those files."""
    inside: dict[str, dict[str | None, str]] = {}
    for path in files:
        for folder in PurePosixPath(path).parents[:-1]:
            inside.setdefault(str(folder), {})[group_of.get(path)] = path
    return {
        folder: path
        for folder, by_group in inside.items()
        for group, path in by_group.items()
        if group is not None and len(by_group) == 1
    }


def _resolved(groups: Mapping[str, Names] | None, files: Collection[str]) -> dict[str, list[str]]:
    """The paths of each group's files, from the names that the user gave."""

    def find(name: str) -> list[str]:
        if not (paths := _paths_named(name, files)):
            raise UsageError(unknown("file or subfolder", name, files))
        return paths

    resolved: dict[str, list[str]] = {}
    group_of: dict[str, str] = {}
    for group, names in (RoleOptions(groups=groups).groups or {}).items():
        resolved[group] = paths = sorted({path for each in look_up(names, find) for path in each})
        if not paths:
            raise UsageError(f"The group {group!r} has no files.")
        if group in files and group not in paths:
            raise UsageError(f"The group {group!r} has the name of another file. Rename it.")
        for path in paths:
            if group_of.setdefault(path, group) != group:
                raise UsageError(f"The file {path!r} is in both {group_of[path]!r} and {group!r}.")
    return resolved


class Files(PartSource):
    """The files of a folder, each present or removed. Give their contents by relative path.

    `groups` maps a name to files, subfolders or prefixes such as "test_*", which are then kept or
    removed together, as one feature.
    """

    space: FileSpace
    whole = "the folder"
    donor = "a copy that keeps each file half of the time"

    def __init__(
        self, contents: Mapping[str, bytes | str], *, groups: Mapping[str, Names] | None = None
    ) -> None:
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
        self._take(members, groups)

    @classmethod
    def read(
        cls, folder: str | os.PathLike[str], *, groups: Mapping[str, Names] | None = None
    ) -> Self:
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
        files._take(members, groups)
        if left_out:
            files.warnings = [f"The box was never given {listing(left_out)}."]
        return files

    def _take(self, members: Sequence[Member], groups: Mapping[str, Names] | None) -> None:
        files = dict.fromkeys(each.path for each in members if not stat.S_ISDIR(each.mode))
        if not files:
            raise UsageError("There is nothing to test: the folder has no files.")
        self.space = FileSpace(members, _resolved(groups, files))
        if groups:
            self.donor = "a copy that keeps each group or single file half of the time"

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
