"""Which of the code pages that Windows saves text in could be a file's.

Nearly any bytes are valid in most of them, but in a wrong one they spell words that no language
has: letters of two alphabets together, a capital in the middle, or a letter where it never stands.
"""

# ruff: noqa: RUF001 - letters that look like others are the subject here.

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

_V = "aeiouyàáâãäåæèéêëìíîïòóôõöøùúûüýÿœăąęěőůűıāēīūėįų"
_NO_VOWEL_NEAR = f"(?<![{_V}]){{}}(?![{_V}])".format
_VOWEL_NEAR = f"(?:(?<=[{_V}]){{0}}|{{0}}(?=[{_V}])|{{0}}(?=[lr][^{_V}]))".format


def _language(letters: str, never: str = "(?!)") -> Callable[[str], bool]:
    """A test of a word in small letters: they are plain or match `letters`, and one is a vowel."""
    pattern = re.compile(f"(?=.*[{_V}])(?!.*(?:{never}))(?:[a-z]|{letters})+")
    return lambda word: bool(pattern.fullmatch(word))


def _script(pattern: str) -> Callable[[str], bool]:
    return lambda word: bool(re.fullmatch(pattern, word))


def _common_in(codec: str, first: int, last: int) -> Callable[[str], bool]:
    """Each East Asian standard lists its everyday characters together, between two lead bytes."""

    def is_common(character: str) -> bool:
        code = character.encode(codec, "replace")
        return character.isascii() or (len(code) == 2 and first <= code[0] <= last)

    # One such character inside a Latin word is an accented letter that took its neighbour along.
    return lambda word: (
        all(map(is_common, word)) and not re.search("[a-z][^a-z]$|[^a-z][a-z]", word)
    )


_GERMAN = _language("[äöüßé]")
_IBERIAN = _language(f"[áéíóúü]|ñ(?=[{_V}])|ç(?=[aouãõ]|$)|[âêôà]|ã(?=[oeis]|$)|õ(?=e)|[ºª]$")
_FRENCH = _language("[éâêîôûëïüœÿàù]|(?<![aeuy])è(?![aeiouy])|ç(?=[aouû])")
_ITALIAN = _language("[àèéìòù]$|[àèò](?![aeiouy])")
_NORDIC = _language("[äöéü]|(?<![aeiouy])[åæø](?![aouáí])")
_ICELANDIC = _language("[áéíóúýæö]|(?<=.)ð|^þ", never="[cqwz]|yý")
_CENTRAL = [
    _language(f"[ąćęłóśźż]|ń(?![{_V}])", never="[qvx]|^[ąęń]|ou|[^aeiouyąęóś]ć"),
    _language(
        f"[áéíóúýůäôďťľ]|(?<=[bdfmnptv])ě|ň|{_VOWEL_NEAR('[čřšž]')}", never="[qwx]|rř|řr|yý|ňa."
    ),
    _language("[áéíóöőúüű]", never="őe"),
    _language("[âîşţ]|ă(?![oe])", never="[kqwy]"),
    _language(_VOWEL_NEAR("[čćđšž]"), never="[qwxy]"),
]
_BALTIC = [
    _language(f"{_NO_VOWEL_NEAR('[āēīū]')}|{_VOWEL_NEAR('[čģķļņšž]')}|š$", never="[qwxy]|ch|ou"),
    _language(f"[ėū]|[ąęįų](?=[sšž]|$)|^į|{_VOWEL_NEAR('[čšž]')}", never="[qwx]|ou"),
    _language("[äöüõšž]"),
]
_CYRILLIC = "[а-џґ]"
_CYRILLIC_VOWEL = "[аеиоуъыэ-яёєії]"
_GREEK_PLAIN, _GREEK_STRESSED = "[α-ϋ]", "[ά-ίό-ώΐ]"
_LANGUAGES: dict[str, list[Callable[[str], bool]]] = {
    "cp1252": [_GERMAN, _IBERIAN, _FRENCH, _ITALIAN, _NORDIC, _ICELANDIC],
    "cp1250": [_GERMAN, *_CENTRAL],
    "cp1254": [_GERMAN, _language("[çıöşüâîû]|(?<=.)ğ", never="[qwx]")],
    "cp1257": _BALTIC,
    # A vowel, unless it is an abbreviation, and no hard sign, soft sign or yeru at the start.
    "cp1251": [_script(f"(?![ъ-ь])(?=.*{_CYRILLIC_VOWEL}|..?.?$){_CYRILLIC}+")],
    # One stress mark, unless it is short or in capitals, and a final sigma only at the end.
    "cp1253": [_script(f"(?!.*ς.){_GREEK_PLAIN}*{_GREEK_STRESSED}{_GREEK_PLAIN}*")],
    # Five letters have one form at the end of a word, and another elsewhere.
    "cp1255": [_script("(?!.*[\u05da\u05dd\u05df\u05e3\u05e5].)[\u05d0-\u05ea]{2,}")],
    "cp1256": [_script("[\u0621-\u0652\u067e-\u06d2]{2,}")],
    # Vowels that are written first are followed by a consonant.
    "cp874": [_script("([\u0e40-\u0e44]?[\u0e01-\u0e2e][\u0e2f-\u0e3a\u0e45-\u0e4c]{0,3}){2,}")],
    "cp932": [_common_in("cp932", 0x81, 0x98)],
    "cp936": [_common_in("gb2312", 0xB0, 0xD7)],
    "cp949": [_common_in("euc_kr", 0xB0, 0xC8)],
    "cp950": [_common_in("big5", 0xA4, 0xC6)],
}
_LETTERS = r"(?:(?![µ²³¹¼½¾])[^\W\d_]|[\u0e31-\u0e4e])+"
_SIGNS = re.compile(
    r"[\xa0’–—…·´\u3000-\u303f\u30fb\uff01-\uff5e]|(?<![^\W\d])[£¥¿¡„‘§±¼½¾](?![^\W\d]{2})"
    r"|(?<![^\W\d])[¿¡„‘“«€°µ©•×№]|[“”»«€°®™×](?![^\W\d])|(?<=[m\d])[²³]|(?<=\d)[ºª]"
)
_PIECES = re.compile(rb'[\s,;"]+')
_ENOUGH_PIECES, _BLOCK, _ENOUGH_BLOCKS = 1000, 2**18, 64


def plausible(raw: bytes) -> list[str]:
    """The code pages in which these bytes make the most sense, or none if they make little."""
    pieces = _unusual_pieces(raw)
    if 2 * sum(map(_is_utf8, pieces)) > max(len(pieces), 3):
        return []  # It is UTF-8 with some damage.
    readings: dict[str, list[str]] = {}
    for page in _LANGUAGES:
        with suppress(UnicodeDecodeError):
            readings[page] = [piece.decode(page) for piece in pieces]
    odd, senseless = dict.fromkeys(readings, 0), 0
    for texts in zip(*readings.values(), strict=True):
        # A foreign name counts against no page that reads it as its own language's page does.
        pairs = list(zip(readings, texts, strict=True))
        if sensible := {text for page, text in pairs if _makes_sense(page, text)}:
            for page, text in pairs:
                if text not in sensible:
                    odd[page] += 1
        else:
            senseless += 1
    fewest = min(odd.values(), default=len(pieces))
    if 5 * (fewest + senseless) > len(pieces):
        return []
    # A page that has odd words itself must win by a wide margin.
    pages = [page for page, found in odd.items() if found <= 3 * fewest]
    # Korean bytes are always common Chinese too, but much Chinese is hardly ever all Korean.
    if odd.get("cp949") == 0 and len(set(b"".join(pieces).decode("cp949"))) >= 10:
        pages = [page for page in pages if page not in ("cp936", "cp950")]
    if "cp1252" in pages and any(map(_is_utf8, pieces)):
        return []  # Files in two encodings were joined.
    return list(filter(partial(_is_valid, raw), pages))


def telling_word(raw: bytes, pages: list[str]) -> bytes:
    """A word that these code pages read differently, or else any that is not UTF-8."""
    pieces = _unusual_pieces(raw)
    pieces = [piece for piece in pieces if not _is_utf8(piece)] or pieces
    return max(pieces, key=lambda piece: len({piece.decode(page, "replace") for page in pages}))


def _unusual_pieces(raw: bytes) -> list[bytes]:
    """The first distinct words that are not ASCII."""
    pieces: dict[bytes, None] = {}
    unusual = (block for block in _blocks(raw) if not block.isascii())
    for _, block in zip(range(_ENOUGH_BLOCKS), unusual, strict=False):
        pieces |= dict.fromkeys(piece for piece in _PIECES.split(block) if not piece.isascii())
        if len(pieces) >= _ENOUGH_PIECES:
            break
    return list(pieces)[:_ENOUGH_PIECES]


def _blocks(raw: bytes) -> Iterator[bytes]:
    start = 0
    while start < len(raw):
        gap = _PIECES.search(raw, start + _BLOCK)
        stop = gap.end() if gap else len(raw)
        yield raw[start:stop]
        start = stop


def _makes_sense(page: str, text: str) -> bool:
    text = _SIGNS.sub(" ", text[:200])
    if not re.sub(_LETTERS, "", text).isascii():
        return False
    return all(word.isascii() or _is_word(page, word) for word in re.findall(_LETTERS, text))


def _is_word(page: str, word: str) -> bool:
    if page == "cp1253" and re.fullmatch("[Α-Ϋ]{2,}|[α-ω]{2,4}", word):
        return True
    latin = page in ("cp1252", "cp1250", "cp1254", "cp1257")
    if latin and len(word) > 2 and not any(map(str.isascii, word)):
        return False
    # A capital inside a word is a plain one, as in McKay.
    if not word.isupper() and any(c.isupper() and not c.isascii() for c in word[1:]):
        return False
    small = word.replace("İ", "i").lower()
    return any(language(small) for language in _LANGUAGES[page])


def _is_valid(raw: bytes, page: str) -> bool:
    try:
        raw.decode(page)
    except UnicodeDecodeError:
        return False
    return True


def _is_utf8(piece: bytes) -> bool:
    return _is_valid(piece, "utf-8")
