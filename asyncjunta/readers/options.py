"""The options that settle an ambiguous file."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

from asyncjunta.core.text import Names, listed, look_up, matching, unknown
from asyncjunta.errors import UsageError
from asyncjunta.options.checks import Check, NameList, OneOf, Switch, Text, Whole, unfit
from asyncjunta.options.declarations import Option, Options
from asyncjunta.options.spelling import OPTION
from asyncjunta.readers.user_file import quote

_DELIMITER_NAMES = {"\\t": "\t", "tab": "\t", "comma": ",", "semicolon": ";", "space": " "}
_OTHER_MARK = {".": ",", ",": "."}
TYPES = ("int", "float", "text", "bool", "category", "datetime")


class _Types(Check[dict[str, str]]):
    repeats = True

    def __call__(self, name: str, value: Any) -> dict[str, str]:
        if not isinstance(value, Mapping):
            raise unfit(name, "a dict from each column's name to its type", value)
        return {str(column): OneOf(TYPES)(name, wanted) for column, wanted in value.items()}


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
    types = Option(_Types(), "COLUMN=TYPE", f"A column's type: {', '.join(TYPES)}.")
    like_pandas = Option(Switch(), None, "Send the values and types that pandas reads.")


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
    types: Mapping[str, str]
    like_pandas: bool


@dataclass(frozen=True)
class CheckedOptions:
    """`ReadOptions`, checked. `decimal` is also set where `thousands` implies it."""

    given: tuple[str, ...]
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    thousands: str | None
    header_row: int | None
    sheet: str | None
    text: tuple[str, ...]
    missing: frozenset[str]
    types: Mapping[str, str]
    like_pandas: bool
    labels: tuple[str, ...]
    """Columns that are not sent, but whose values are compared with the box's outputs."""
    unused: tuple[str, ...]
    """Columns that will be dropped. They stay text, so that nothing in them stops the reading."""
    used: tuple[str, ...]
    """Columns that are sent although `unused` names them, as by a *."""

    @classmethod
    def check(
        cls, keywords: Mapping[str, Any], unused: Names, labels: Names = (), used: Names = ()
    ) -> "CheckedOptions":
        checked = ReadingOptions(**keywords).given
        given = {name: v for name, v in checked.items() if v is not False and v not in ([], {})}
        return cls(
            given=tuple(given),
            encoding=given.get("encoding"),
            delimiter=_delimiter(given.get("delimiter")),
            decimal=_decimal(given.get("decimal"), given.get("thousands")),
            thousands=given.get("thousands"),
            header_row=given.get("header_row"),
            sheet=given.get("sheet"),
            text=tuple(given.get("text", ())),
            missing=frozenset(map(str.strip, given.get("missing", ()))),
            types=given.get("types", {}),
            like_pandas=given.get("like_pandas", False),
            labels=tuple(listed(labels)),
            unused=tuple(listed(unused)),
            used=tuple(listed(used)),
        )

    def column_types(self, names: Iterable[str]) -> dict[str, str]:
        """The type that was chosen for each of these columns that has one."""
        known = dict.fromkeys(names)
        types = {
            name: wanted
            for pattern, wanted in self.types.items()
            for name in _find("types", [pattern], known)
        }
        for name in _find("text", self.text, known):
            if types.get(name, "text") not in ("text", "category"):
                raise UsageError(
                    f"The column {name!r} is in {OPTION.text}, and {OPTION.types} makes it "
                    f"{types[name]}."
                )
        return types

    def chosen_text(self, names: Iterable[str]) -> set[str]:
        """The columns that the user wants as text, exactly as written."""
        known = dict.fromkeys(names)
        typed = {name for name, wanted in self.column_types(known).items() if wanted == "text"}
        return typed | _find("text", self.text, known)

    def unused_columns(self, names: Iterable[str]) -> set[str]:
        """Those of these columns that will be dropped and never looked at."""
        known = dict.fromkeys(names)

        def named(names: Sequence[str]) -> set[str]:
            parts = {
                part.strip() for each in names if each not in known for part in each.split(",")
            }
            return {name for each in {*parts, *names} for name in matching(each, known)}

        return named(self.unused) - named(self.used) - set(self.labels)

    def text_columns(self, names: Iterable[str]) -> set[str]:
        """Those of these columns that stay text. "code_*" stands for all with that prefix."""
        known = list(names)
        return self.chosen_text(known) | self.unused_columns(known)


def _find(option: str, wanted: Iterable[str], known: Collection[str]) -> set[str]:
    def find(name: str) -> list[str]:
        if columns := matching(name, known):
            return columns
        raise UsageError(f"{OPTION[option]}: {unknown('column', name, known)}")

    return set().union(*look_up(wanted, find))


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
