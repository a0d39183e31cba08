"""Small text files: options, request templates and lists of flags."""

import os
import re
import unicodedata

from asyncjunta.readers.encodings import as_utf8
from asyncjunta.readers.user_file import MIB, UserFile, quote

MAX_BYTES = 16 * MIB

_DASHES = r"\u2012-\u2015\u2212\ufe63\uff0d"
_QUOTES = r"\u00ab\u00bb\u2018-\u201f"
_INVISIBLE = r"\x00-\x08\x0b-\x1f\x7f-\x9f\xad\u200b-\u200f\u2028-\u202e\u2060-\u2069\ufeff"
_LOOKALIKES = r"\xa0\u2000-\u200a\u202f\u205f\u2010\u2011"  # Of the space and the hyphen.
# A dash or quote matters where a word or a value starts. Further in, it is ordinary writing.
_DAMAGE = re.compile(
    rf"(^|[\s=])-?([{_QUOTES}]|[{_DASHES}](?!\s))|^[{_DASHES}]|[{_INVISIBLE}{_LOOKALIKES}]"
)
_QUOTED_OR_COMMENT = re.compile(r"""("[^"]*"|'[^']*')|\s+#.*""")


def read_text(path: str | os.PathLike[str], *, encoding: str | None = None) -> str:
    """The file's text, without a byte-order mark and with LF for every line break."""
    return _text(as_utf8(UserFile.at(path, MAX_BYTES), encoding, has_option=False))


def read_lines(path: str | os.PathLike[str], *, encoding: str | None = None) -> list[str]:
    """One entry per line, trimmed, leaving out blank lines and comments that start with #."""
    source = as_utf8(UserFile.at(path, MAX_BYTES), encoding)
    entries = []
    for number, line in enumerate(_text(source).split("\n"), 1):
        # Joining two marked files leaves a byte-order mark at the start of a line.
        entry = line.lstrip("\ufeff").strip()
        if not entry or entry.startswith("#"):
            continue
        if found := damage(entry):
            raise source.error_at(f"line {number:,}", f"{quote(entry)} {found}")
        entries.append(_QUOTED_OR_COMMENT.sub(r"\1", entry))
    if not entries:
        raise source.error("has only comments.")
    return entries


def damage(line: str) -> str | None:
    """What a word processor seems to have done to a line, as the rest of a sentence about it."""
    if not (found := _DAMAGE.search(line)):
        return None
    return (
        f"has {_describe(found[0][-1])}, as a word processor or a web page leaves behind. "
        "Type the line again in a plain text editor."
    )


def _text(source: UserFile) -> str:
    text = source.read().decode().lstrip("\ufeff")
    if not text.strip():
        raise source.error("is empty.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _describe(character: str) -> str:
    return f"U+{ord(character):04X} ({unicodedata.name(character, 'a control character').lower()})"
