"""Small text files: options, request templates and lists of flags."""

import os
import re
import unicodedata

from asyncjunta.files.encodings import as_utf8
from asyncjunta.files.source import MIB, Source, quote

MAX_BYTES = 16 * MIB

_DASHES = r"\u2012-\u2015\u2212\ufe63\uff0d"
_QUOTES = r"\u00ab\u00bb\u2018-\u201f"
_INVISIBLE = r"\x00-\x08\x0b-\x1f\x7f-\x9f\xad\u200b-\u200f\u2028-\u202e\u2060-\u2069\ufeff"
_LOOKALIKES = r"\xa0\u2000-\u200a\u202f\u205f\u2010\u2011"  # Of the space and the hyphen.
# A dash or quote matters where a word or a value starts. Further in, it is ordinary writing.
_DAMAGE = re.compile(
    rf"(^|[\s=])-?([{_QUOTES}]|[{_DASHES}](?!\s))|^[{_DASHES}]|[{_INVISIBLE}{_LOOKALIKES}]"
)


def read_text(path: str | os.PathLike[str], *, encoding: str | None = None) -> str:
    """The file's text, without a byte-order mark and with LF for every line break."""
    return _text(as_utf8(Source.at(path, MAX_BYTES), encoding, has_option=False))


def read_lines(path: str | os.PathLike[str], *, encoding: str | None = None) -> list[str]:
    """One entry per line, trimmed, leaving out blank lines and those that start with #."""
    source = as_utf8(Source.at(path, MAX_BYTES), encoding)
    entries = []
    for number, line in enumerate(_text(source).split("\n"), 1):
        # Joining two marked files leaves a byte-order mark at the start of a line.
        entry = line.lstrip("\ufeff").strip()
        if not entry or entry.startswith("#"):
            continue
        if damage := _DAMAGE.search(entry):
            raise source.error_at(
                f"line {number:,}",
                f"{quote(entry)} has {_describe(damage[0][-1])}, as a word processor or a web "
                "page leaves behind. Type the line again in a plain text editor.",
            )
        entries.append(entry)
    if not entries:
        raise source.error("has only comments.")
    return entries


def _text(source: Source) -> str:
    text = source.read().decode().lstrip("\ufeff")
    if not text.strip():
        raise source.error("is empty.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _describe(character: str) -> str:
    return f"U+{ord(character):04X} ({unicodedata.name(character, 'a control character').lower()})"
