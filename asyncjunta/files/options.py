"""The options that settle an ambiguous file."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypedDict

from asyncjunta.errors import UsageError
from asyncjunta.files.source import quote
from asyncjunta.names import Names, listed, look_up, matching
from asyncjunta.text import unknown

_DELIMITER_NAMES = {"\\t": "\t", "tab": "\t", "comma": ",", "semicolon": ";", "space": " "}
_OTHER_MARK = {".": ",", ",": "."}


class ReadOptions(TypedDict, total=False):
    """Keywords for reading a table. None means the same as leaving one out."""

    encoding: str
    """The code page of a file that is not Unicode, such as "cp1252"."""
    delimiter: str
    """The character between cells."""
    decimal: str
    """The decimal mark: "." or ","."""
    thousands: str
    """The mark between groups of digits."""
    header_row: int
    """The line or row with the column names, counted from 1, or 0 if there is none."""
    sheet: str
    """The name of a workbook's sheet."""
    text: Sequence[str]
    """Columns to keep as text, exactly as written."""
    missing: Sequence[str]
    """Spellings that mean missing in every column, besides an empty cell."""


@dataclass(frozen=True)
class Options:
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
    def check(cls, keywords: Mapping[str, Any], unused: Names) -> "Options":
        for name in keywords.keys() - ReadOptions.__optional_keys__:
            raise UsageError(unknown("option", name, ReadOptions.__annotations__))
        given = {name: value for name, value in keywords.items() if value not in (None, (), [])}
        for name in ("encoding", "delimiter", "decimal", "thousands", "sheet"):
            if not isinstance(given.get(name, ""), str):
                raise UsageError(f"`{name}` must be text, not {quote(given[name])}.")
        header_row = given.get("header_row", 0)
        if type(header_row) is not int or not 0 <= header_row < 2**31:
            raise UsageError("`header_row` must be a row's number from 1, or 0 for no header.")
        return cls(
            given=tuple(given),
            encoding=given.get("encoding"),
            delimiter=_delimiter(given.get("delimiter")),
            decimal=_decimal(given.get("decimal"), given.get("thousands")),
            header_row=given.get("header_row"),
            sheet=given.get("sheet"),
            text=_strings(given.get("text", ())),
            missing=frozenset(map(str.strip, _strings(given.get("missing", ())))),
            unused=tuple(listed(unused)),
        )

    def text_columns(self, names: Iterable[str]) -> set[str]:
        """Those of these columns that stay text. "code_*" stands for all with that prefix."""
        known = list(names)

        def find(wanted: str) -> list[str]:
            if columns := matching(wanted, known):
                return columns
            raise UsageError(f"`text`: {unknown('column', wanted, known)}")

        found = look_up(self.text, find)
        with suppress(UsageError):  # Whoever drops them says what is wrong with a name.
            found += look_up(self.unused, find)
        return set().union(*found)


def _strings(values: object) -> tuple[str, ...]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        return (str(values),)
    return tuple(map(str, values))


def _delimiter(given: str | None) -> str | None:
    if given is None:
        return None
    delimiter = _DELIMITER_NAMES.get(given.lower(), given)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
        raise UsageError(
            f"`delimiter` must be one ASCII character, such as ';', or 'tab', not {quote(given)}."
        )
    return delimiter


def _decimal(decimal: str | None, thousands: str | None) -> str | None:
    if decimal not in (None, ".", ","):
        raise UsageError(f"`decimal` must be '.' or ',', not {quote(decimal)}.")
    if thousands is None:
        return decimal
    if thousands not in (".", ",", "'", "’") and not thousands.isspace():
        raise UsageError(
            f"`thousands` must be a point, a comma, a space or an apostrophe: {quote(thousands)} "
            "is none of these."
        )
    if thousands == decimal:
        raise UsageError("`decimal` and `thousands` must differ.")
    # Spaces and apostrophes between digits are always understood, so they settle nothing.
    return decimal or _OTHER_MARK.get(thousands)
