"""Unpacking a table that was compressed, or put in a zip archive by itself."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import PurePosixPath
from typing import IO, Any

from asyncjunta.core.text import listing, shorten
from asyncjunta.errors import UsageError
from asyncjunta.readers.user_file import MIB, UserFile, in_units, quote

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
