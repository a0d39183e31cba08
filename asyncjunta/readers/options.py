"""The options that settle an ambiguous file."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypedDict

from asyncjunta.core.checks import NameList, Text, Whole
from asyncjunta.core.names import Names, listed, look_up, matching
from asyncjunta.core.options import Option, Options
from asyncjunta.core.spelling import OPTION
from asyncjunta.core.text import unknown
from asyncjunta.errors import UsageError
from asyncjunta.readers.user_file import quote

_DELIMITER_NAMES = {"\\t": "\t", "tab": "\t", "comma": ",", "semicolon": ";", "space": " "}
_OTHER_MARK = {".": ",", ",": "."}


class ReadingOptions(Options):
    encoding = Option(
        Text(), "NAME", "The code page of a file that is not Unicode, such as cp1252."
    )
    delimiter = Option(Text(), "CHAR", "What separates the cells.")
    decimal = Option(Text(), "CHAR", "The decimal mark: a point or a comma.")
    thousands = Option(Text(), "CHAR", "The mark between groups of digits.")
    header_row = Option(
        Whole(0, 2**31 - 1), "N", "The row with the column names, from 1, or 0 if there is none."
    )
    sheet = Option(Text(), "NAME", "The sheet of a workbook.")
    text = Option(NameList(), "A,B", "Columns to keep as text, exactly as written.")
    missing = Option(NameList(), "WORD", "A spelling that means missing, such as -999.")


class ReadOptions(TypedDict, total=False):
    """`ReadingOptions`, for callers' type checkers. A test holds it to the declarations."""

    encoding: str
    delimiter: str
    decimal: str
    thousands: str
    header_row: int
    sheet: str
    text: Sequence[str]
    missing: Sequence[str]


@dataclass(frozen=True)
class CheckedOptions:
    """`ReadOptions`, checked. `decimal` is also set where `thousands` implies it."""

    given: tuple[str, ...]
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    header_row: int | None
    sheet: str | None
    text: tuple[str, ...]
    missing: frozenset[str]
    unused: tuple[str, ...]
    """Columns that will be dropped. They stay text, so that nothing in them stops the reading."""

    @classmethod
    def check(cls, keywords: Mapping[str, Any], unused: Names) -> "CheckedOptions":
        given = {name: v for name, v in ReadingOptions(**keywords).given.items() if v != []}
        return cls(
            given=tuple(given),
            encoding=given.get("encoding"),
            delimiter=_delimiter(given.get("delimiter")),
            decimal=_decimal(given.get("decimal"), given.get("thousands")),
            header_row=given.get("header_row"),
            sheet=given.get("sheet"),
            text=tuple(given.get("text", ())),
            missing=frozenset(map(str.strip, given.get("missing", ()))),
            unused=tuple(listed(unused)),
        )

    def text_columns(self, names: Iterable[str]) -> set[str]:
        """Those of these columns that stay text. "code_*" stands for all with that prefix."""
        known = list(names)

        def find(wanted: str) -> list[str]:
            if columns := matching(wanted, known):
                return columns
            raise UsageError(f"{OPTION.text}: {unknown('column', wanted, known)}")

        found = look_up(self.text, find)
        with suppress(UsageError):  # Whoever drops them says what is wrong with a name.
            found += look_up(self.unused, find)
        return set().union(*found)


def _delimiter(given: str | None) -> str | None:
    if given is None:
        return None
    delimiter = _DELIMITER_NAMES.get(given.lower(), given)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
        raise UsageError(
            f"{OPTION.delimiter} must be one ASCII character, such as ';', or 'tab', not "
            f"{quote(given)}."
        )
    return delimiter


def _decimal(decimal: str | None, thousands: str | None) -> str | None:
    if decimal not in (None, ".", ","):
        raise UsageError(f"{OPTION.decimal} must be '.' or ',', not {quote(decimal)}.")
    if thousands is None:
        return decimal
    if thousands not in (".", ",", "'", "’") and not thousands.isspace():
        raise UsageError(
            f"{OPTION.thousands} must be a point, a comma, a space or an apostrophe: "
            f"{quote(thousands)} is none of these."
        )
    if thousands == decimal:
        raise UsageError(f"{OPTION.decimal} and {OPTION.thousands} must differ.")
    # Spaces and apostrophes between digits are always understood, so they settle nothing.
    return decimal or _OTHER_MARK.get(thousands)
