"""Bringing text to UTF-8. What a file marks is believed; a doubtful code page is an error."""

import codecs
import os
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from asyncjunta.core.text import listing
from asyncjunta.errors import UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta.readers.user_file import BLOCK, MIB, UserFile, quote

# UTF-32 comes first, because its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_LINE_BREAK = re.compile(r"\r\n?|\n")
_UNDECODED = re.compile("[\udc80-\udcff]")
_HEAD = 4096


class CodePageError(UsageError):
    """The file is not Unicode. What all of `pages` read alike is not in doubt."""

    pages: list[str]


def as_utf8(
    source: UserFile,
    encoding: str | None,
    *,
    has_option: bool = True,
    note: Callable[[str], None] | None = None,
) -> UserFile:
    """The same text as valid UTF-8, which may still start with a byte-order mark.

    `has_option` says whether an error may tell the user to give `encoding`. With `note`, a
    code page that is not in doubt is assumed, and `note` gets a sentence that says so.
    """
    head = source.read(_HEAD)
    given = _codec(encoding) if encoding else None
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    wide = _unmarked_wide(head)
    # "utf-16" alone does not say which byte comes first, and the text does.
    chosen = marked or (wide if wide and wide.startswith(given or "") else given) or "utf-8"
    if chosen == "utf-8" and _is_utf8_text(source):
        return source
    raw = source.read()
    try:
        text = raw.decode(chosen)
        content = text.encode()
    except UnicodeError as error:
        if b"\0" in head and not (marked or wide or given):
            raise source.error("is not a text file.") from None
        start = error.start if isinstance(error, UnicodeDecodeError) else 0
        if note and not (marked or wide or given):
            return as_utf8(source, _code_page([source], note))
        advice = _advice(raw) if has_option and chosen == "utf-8" and not marked else ""
        raise _undecodable(source, raw, chosen, start, advice) from None
    if "\0" in text:
        line = line_at(text, text.index("\0"))
        raise source.error(f"is damaged or is not a text file: {line} has a NUL character.")
    return replace(source, content=content)


def read_texts(
    paths: Sequence[Path], most: int, encoding: str | None
) -> tuple[list[str], list[str]]:
    """Each file's text, without a byte-order mark and with LF for every line break, and a note if
    a code page was assumed. Files that are not Unicode are judged together, since each is short."""
    sources, notes = [UserFile.at(path, most) for path in paths], list[str]()
    legacy = [] if encoding else list(filter(_needs_a_code_page, sources))
    pages = dict.fromkeys(legacy, _code_page(legacy, notes.append)) if legacy else {}
    texts = (as_utf8(each, pages.get(each, encoding)).read() for each in sources)
    return [_LINE_BREAK.sub("\n", text.decode("utf-8-sig")) for text in texts], notes


def _needs_a_code_page(source: UserFile) -> bool:
    if _is_utf8_text(source):
        return False
    raw = source.read()
    return b"\0" not in raw and not raw.startswith(tuple(_MARKS))


def count_breaks(text: str) -> int:
    return text.count("\n") + text.count("\r") - text.count("\r\n")


def line_at(text: str, position: int) -> str:
    """'line 3', if that is where this character stands."""
    return f"line {1 + count_breaks(text[:position]):,}"


def _codec(encoding: str) -> str:
    try:
        "a".encode(encoding)  # Unlike a look-up, this refuses codecs such as base64.
    except (LookupError, ValueError):
        raise UsageError(
            f"{OPTION.encoding} {quote(encoding)} is unknown. Common ones are utf-8, cp1252 and "
            "shift_jis."
        ) from None
    return codecs.lookup(encoding).name.removesuffix("-sig")


def _unmarked_wide(head: bytes) -> str | None:
    """UTF-16 or UTF-32, known by the zero bytes beside ASCII digits, commas and line breaks."""
    if b"\0" not in head:
        return None
    ascii_counts: dict[str, int] = {}
    for name in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        try:
            text = codecs.getincrementaldecoder(name)().decode(head)
        except UnicodeDecodeError:
            continue
        if "\0" not in text and 10 * (found := sum(map(str.isascii, text))) > len(text):
            ascii_counts[name] = found
    return max(ascii_counts, key=ascii_counts.__getitem__, default=None)


def _is_utf8_text(source: UserFile) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    with source.open() as stream:
        try:
            while block := stream.read(BLOCK):
                if "\0" in decoder.decode(block):
                    return False
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return False
    return True


def _code_page(sources: Sequence[UserFile], note: Callable[[str], None]) -> str:
    """The one plausible code page, or the first of several that read these files alike."""
    from asyncjunta.readers.code_pages import plausible, telling_word

    raw = b"\n".join(source.read() for source in sources)
    pages = plausible(raw)
    word = telling_word(raw, pages)
    if pages and all(raw.decode(page) == raw.decode(pages[0]) for page in pages[1:]):
        assumed = "The file is not UTF-8. Read it as {}, in which it has"
        if len(sources) > 1:
            assumed = f"{len(sources):,} files are not UTF-8. Read them as {{}}, in which one has"
        note(
            f"{assumed.format(pages[0])} {quote(word.decode(pages[0]))}. If that is wrong, give "
            f"{OPTION.encoding}."
        )
        return pages[0]
    first = sources[0].read()
    start = len(_UNDECODED.split(first.decode(errors="surrogateescape"), 1)[0].encode())
    error = CodePageError(str(_undecodable(sources[0], first, "utf-8", start, _advice(raw, pages))))
    error.pages = pages or ["latin-1", "cp437"]  # These two agree only on ASCII.
    raise error from None


def _undecodable(source: UserFile, raw: bytes, name: str, start: int, advice: str) -> UsageError:
    before = raw[:start].decode(name, "replace")
    around = raw[: start + 40].decode(name, "replace")
    shown = _LINE_BREAK.split(before[-20:])[-1] + _LINE_BREAK.split(around[len(before) :])[0]
    return source.error_at(
        line_at(before, len(before)),
        f"{quote(shown)} is not valid {name.upper()}. {advice or 'Save the file again as UTF-8.'}",
    )


def _advice(raw: bytes, pages: list[str] | None = None) -> str:
    """Offer the plausible code pages, or else the commonest, each with its reading of one word."""
    from asyncjunta.readers.code_pages import plausible, telling_word

    pages = (plausible(raw) if pages is None else pages) or ["cp1252"]
    word, readings = telling_word(raw, pages), dict[str, str]()
    for page in pages:
        readings.setdefault(word.decode(page, "replace"), page)
    offers = listing([f"{page} reads {quote(text)}" for text, page in readings.items()])
    return f"Save the file as UTF-8, or name its code page with {OPTION.encoding}: {offers}."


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


def read_lines(
    path: str | os.PathLike[str] | UserFile, *, encoding: str | None = None
) -> list[str]:
    """One entry per line, trimmed, leaving out blank lines and comments that start with #."""
    source = as_utf8(path if isinstance(path, UserFile) else UserFile.at(path, MAX_BYTES), encoding)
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
