"""The lines of a configuration file or a script."""

import codecs
import hashlib
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Self

from asyncjunta.core.text import shorten
from asyncjunta.core.types import Input, Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.naming import OffsetSpace
from asyncjunta.inputs.programs.choices import REMOVED, PartSource, PartSpace
from asyncjunta.options.checks import FilePath, TextList
from asyncjunta.options.spelling import OPTION
from asyncjunta.readers.user_file import MIB, UserFile

MOST_BYTES = 16 * MIB
MOST_LINES = 100_000
_MARKS = {
    "utf-8-sig": codecs.BOM_UTF8,
    "utf-16-le": codecs.BOM_UTF16_LE,
    "utf-16-be": codecs.BOM_UTF16_BE,
    "utf-8": b"",
}
"""The encodings by their byte-order mark. In the last, any other bytes are carried unchanged."""
_BREAK = re.compile("[\\r\\n]")
_LABEL_LENGTH = 70


class LineSpace(PartSpace, OffsetSpace):
    """A feature is a line, named by its number from 1. A function or a server gets the text."""

    kind = "lines"
    noun = "line", "lines"
    origin: Path | None = None

    def __init__(self, lines: Sequence[str], encoding: str, suffix: str) -> None:
        super().__init__({str(number): line for number, line in enumerate(lines, 1)})
        self.suffix = suffix
        self._encoding = encoding
        self._mark = _MARKS[encoding]

    def show(self, value: Any, feature: int) -> str:
        name = self.name(feature)
        if name not in value:
            return REMOVED
        line: bytes = value[name].rstrip("\r\n").encode(errors="surrogateescape")
        return line.decode(errors="backslashreplace") or "(blank)"

    def label(self, feature: int) -> str:
        text = " ".join(self.show(self.parts, feature).split())
        return shorten(f"{self.name(feature)}: {text}", _LABEL_LENGTH)

    def native(self, inputs: Inputs) -> list[str]:
        return [self.native_one(x) for x in inputs]

    def native_one(self, x: Input) -> str:
        return "".join(self.value(x).values())

    def json(self, inputs: Inputs) -> list[Any]:
        return self.native(inputs)

    def row_types(self) -> Sequence[str]:
        return ["text"]

    def as_file(self, value: Any) -> bytes:
        encoding = self._encoding.removesuffix("-sig")
        return self._mark + "".join(value.values()).encode(encoding, "surrogateescape")

    def describe(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "count": self.size,
            "encoding": self._encoding,
            "suffix": self.suffix,
        }

    def store(self, inputs: Sequence[Any]) -> tuple[dict[str, Any], list[Any]]:
        """A report holds the text only if it has a witness."""
        description, stored = super().store(inputs)
        return description | ({"lines": list(self.parts.values())} if inputs else {}), stored

    @classmethod
    def restore(cls, description: dict[str, Any]) -> Self:
        lines = description.get("lines") or [""] * min(description["count"], MOST_LINES)
        if not all(isinstance(line, str) for line in lines):
            raise ValueError("one of its lines is not text")
        if not re.fullmatch(r"(\.[^/\0]*)?", description["suffix"]):
            raise ValueError("its file's ending is malformed")
        return cls(lines, description["encoding"], description["suffix"])


class Lines(PartSource):
    """The lines of a text, each kept exactly as it is written or removed.

    Give the text, or a list of lines. Blank lines, comments and repeated lines all count.
    """

    space: LineSpace
    whole = "the file"
    donor = "a copy that keeps each line half of the time"

    def __init__(self, text: str | Iterable[str]) -> None:
        if isinstance(text, os.PathLike) or (isinstance(text, str) and not _BREAK.search(text)):
            raise UsageError("Lines takes the text itself. For a path, use Lines.read(path).")
        if not isinstance(text, str):
            text = "".join(line.removesuffix("\n") + "\n" for line in TextList()("lines", text))
        self._take(text, "utf-8", "")

    def _take(self, text: str, encoding: str, suffix: str) -> None:
        ending = "\n" if "\n" in text else "\r"
        if not 0 < len(text) <= MOST_BYTES or text.count(ending) > MOST_LINES:
            raise UsageError(
                f"The text to test must have from 1 to {MOST_LINES:,} lines, and at most "
                f"{MOST_BYTES // MIB} MiB."
            )
        try:
            self._digest = hashlib.sha256(text.encode(errors="surrogateescape")).digest()
        except UnicodeError:
            raise UsageError("The text has half of a surrogate pair, which no file can.") from None
        self.space = LineSpace(
            re.findall(f"[^{ending}]*{ending}|[^{ending}]+", text), encoding, suffix
        )

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """A program gets the lines byte for byte, in the file's own encoding and line endings."""
        file = UserFile.at(FilePath()("lines", path), MOST_BYTES)
        data = file.read()
        encoding = next(name for name, mark in _MARKS.items() if data.startswith(mark))
        errors = "surrogateescape" if encoding.startswith("utf-8") else "strict"
        try:
            text = data.removeprefix(_MARKS[encoding]).decode(encoding.removesuffix("-sig"), errors)
        except UnicodeError:
            text = None
        if text is None or "\0" in text:
            raise file.error(f"is not text. To test its bytes, use {OPTION.bytes}.")
        lines = cls.__new__(cls)
        lines._take(text, encoding, file.path.suffix)
        lines.space.origin = file.path.absolute().parent
        return lines

    def change_of(self, name: str) -> str:
        return super().change_of(re.sub(r"(?=\d)", "line ", name, count=1))

    def fingerprint(self) -> bytes:
        return self._digest
