"""A user's files as bytes: one that can be read again, those in a folder, one in an archive."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import re
import stat
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any, BinaryIO

from asyncjunta.core.text import count, listing, shorten
from asyncjunta.errors import UsageError

MIB = 2**20
GIB = 2**30
BLOCK = 2**17
"""How much of a large file to look at in one go: little enough to stay in the cache."""


@dataclass(frozen=True)
class UserFile:
    """A file on disk, or `content` in memory where it came from a pipe or had to be converted."""

    path: Path
    content: bytes | None = None
    inner_name: str | None = None
    """The name of the file that was unpacked from the one at `path`."""
    stamp: tuple[int, int] | None = None
    """The size and the time of the last change, for a file that will be read again later."""

    @classmethod
    def at(cls, path: str | os.PathLike[str], most: int) -> "UserFile":
        """The file at `path`, which must hold something, and at most `most` bytes."""
        if not isinstance(path, str | os.PathLike):
            raise UsageError(f"A file is named by its path, not by a {type(path).__name__}.")
        source = cls(Path(path))
        with source.open() as stream:
            if not stat.S_ISREG(os.fstat(stream.fileno()).st_mode):
                source = cls(source.path, _read_past(stream, most))
        if not source.read(1):
            raise source.error("is empty.")
        return source.within(most)

    @property
    def size(self) -> int:
        return self.path.stat().st_size if self.content is None else len(self.content)

    @property
    def suffix(self) -> str:
        return Path(self.inner_name or self.path).suffix.lower()

    def remembered(self, most: int) -> "UserFile":
        """The same file for later: in memory if it has at most `most` bytes, or else stamped."""
        if self.content is not None or self.size <= most:
            return replace(self, content=self.read())
        return replace(self, path=self.path.absolute(), stamp=self._stamp())

    def has_changed(self) -> bool:
        return self.stamp is not None and self.stamp != self._stamp()

    def _stamp(self) -> tuple[int, int] | None:
        try:
            status = self.path.stat()
        except OSError:
            return None
        return status.st_size, status.st_mtime_ns

    def within(self, most: int) -> "UserFile":
        """This source, if it has at most `most` bytes."""
        if self.size > most:
            raise self.error(f"is larger than the limit of {in_units(most)}.")
        return self

    @contextlib.contextmanager
    def open(self) -> Iterator[BinaryIO]:
        if self.content is not None:
            yield io.BytesIO(self.content)
            return
        if "\0" in str(self.path):
            raise self.error("is not a valid path.")
        try:
            stream = self.path.open("rb")
        except FileNotFoundError:
            raise self.error("does not exist.") from None
        except OSError as error:
            if os.path.isdir(self.path):  # noqa: PTH112 (Path.is_dir can itself raise)
                raise self.error("is a folder, not a file.") from None
            raise self.error(f"cannot be read: {error.strerror}.") from None
        with stream:
            yield stream

    def read(self, size: int = -1) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def error(self, predicate: str) -> UsageError:
        """An error whose sentence has the file as its subject."""
        return UsageError(f"{str(self.path)!r} {predicate}")

    def error_at(self, place: str, message: str) -> UsageError:
        """An error about one place in the file, such as 'line 3'."""
        return UsageError(f"{str(self.path)!r}, {place}: {message}")


def visible_files(root: Path, most: int) -> tuple[list[Path], list[str]]:
    """The files in a folder and below it, in the order of their paths, and a note on anything that
    could not be read as a file. Hidden files and all that is in hidden folders are no samples."""
    files: list[Path] = []
    skipped: list[Path] = []

    def skip(error: OSError) -> None:
        if Path(error.filename) == root:
            raise UsageError(f"Cannot read {error.filename!r}: {error.strerror}.")
        skipped.append(Path(error.filename))

    for folder, folders, names in os.walk(root, onerror=skip):
        folders[:] = [name for name in folders if not name.startswith(".")]
        skipped += filter(os.path.islink, (Path(folder, name) for name in folders))
        for path in (Path(folder, name) for name in names if not name.startswith(".")):
            (files if os.path.isfile(path) else skipped).append(path)  # noqa: PTH113 (never raises)
        if len(files) + len(skipped) > most:
            raise UsageError(f"The folder {str(root)!r} has more than {most:,} files.")
    notes = []
    if skipped:
        entries = count(len(skipped), "entry", "entries")
        notes.append(
            f"Left out {entries} ({file_names(sorted(skipped))}), since links to folders are not "
            "followed, and only ordinary, readable files are samples."
        )
    if not files:
        raise UsageError(" ".join([f"The folder {str(root)!r} has no files.", *notes]))
    return sorted(files), notes


def file_names(files: Sequence[Path]) -> str:
    return listing([repr(file.name) for file in files], 3)


def _read_past(stream: BinaryIO, most: int) -> bytes:
    """All of a stream of unknown length, or a little more than `most` bytes of it."""
    content = io.BytesIO()
    while content.tell() <= most and (block := stream.read(BLOCK)):
        content.write(block)
    return content.getvalue()


def in_units(size: int) -> str:
    return f"{size / GIB:g} GiB" if size >= GIB else f"{size / MIB:g} MiB"


def quote(value: object) -> str:
    """A piece of the user's file, fit for a message."""
    return repr(shorten(value, 60)) if isinstance(value, str) else shorten(repr(value), 60)


_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_DAMAGE = (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)
_KEPT_ON_TRUST = 128 * MIB
_WORKBOOK_PART = re.compile(r"xl/|\[Content_Types\]\.xml$|mimetype$")


def unpacked(source: UserFile, most: int) -> UserFile:
    """The file inside, if it has at most `most` bytes. Any other file comes back as it is."""
    head = source.read(8)
    try:
        if head.startswith(b"PK\x03\x04"):
            return _from_zip(source, most)
        for signature, opener in _COMPRESSIONS.items():
            if re.match(signature, head):
                return _inside(source, opener, source.path.stem, most)
    except UsageError:
        raise
    except _DAMAGE as error:
        raise source.error(f"is compressed, and damaged: {shorten(str(error), 100)}.") from None
    return source


def _from_zip(source: UserFile, most: int) -> UserFile:
    with source.open() as stream:
        try:
            members = zipfile.ZipFile(stream).infolist()
        except zipfile.BadZipFile:
            if source.suffix == ".zip":
                raise
            return source
    if source.suffix == ".xlsx" or any(_WORKBOOK_PART.match(each.filename) for each in members):
        return source
    # macOS adds a hidden twin of each file.
    files = [
        each
        for each in members
        if not (each.is_dir() or PurePosixPath(each.filename).name.startswith("."))
    ]
    if len(files) != 1:
        names = listing([quote(each.filename) for each in files]) or "no file"
        raise source.error(f"is a zip archive with {names}. Unpack it, and name the table's file.")
    if files[0].file_size > most:
        raise source.error(f"unpacks to more than the limit of {in_units(most)}.")
    try:
        return _inside(
            source, lambda stream: zipfile.ZipFile(stream).open(files[0]), files[0].filename, most
        )
    except RuntimeError:
        raise source.error(
            "is a zip archive with a password or an unusual compression. Unpack it first."
        ) from None


def _inside(source: UserFile, opener: Callable[[IO[bytes]], Any], name: str, most: int) -> UserFile:
    """A large content is measured before it is kept, so that refusing it takes no memory."""
    with source.open() as stream, opener(stream) as inner:
        content = inner.read(_KEPT_ON_TRUST)
        size = len(content)
        while size <= most and (block := inner.read(MIB)):
            size += len(block)
        if size > most:
            raise source.error(f"unpacks to more than the limit of {in_units(most)}.")
        if size > len(content):
            inner.seek(0)
            content = inner.read(size)
    if not content:
        raise source.error("is empty.")
    if content[257:262] == b"ustar":
        raise source.error("is a tar archive. Unpack it, and name the table's file.")
    return replace(source, content=content, inner_name=name)
