"""From options to texts."""

from collections.abc import Sequence
from typing import Any

import asyncjunta
from asyncjunta.cli.alternatives import Alternative
from asyncjunta.core.options import Option
from asyncjunta.inputs.texts.options import TextOptions
from asyncjunta.readers.options import ReadingOptions

_READING: list[Option[Any]] = [
    ReadingOptions.encoding,
    ReadingOptions.delimiter,
    ReadingOptions.header_row,
    ReadingOptions.sheet,
]


def _groups(entries: Sequence[str]) -> dict[str, list[str]]:
    """Groups as they are typed: NAME=A,B, or just A,B, which is then called A/B."""
    groups: dict[str, list[str]] = {}
    for entry in entries:
        name, equals, members = entry.partition("=")
        if not equals:
            name, members = "/".join(word.strip() for word in entry.split(",")), entry
        groups.setdefault(name, []).append(members)
    return groups


def _texts(path: str, groups: Sequence[str] = (), **values: Any) -> "asyncjunta.Texts":
    return asyncjunta.Texts.read(path, groups=_groups(groups), **values)


TEXTS = Alternative(TextOptions.texts, [*TextOptions.declared(), *_READING], _texts)
