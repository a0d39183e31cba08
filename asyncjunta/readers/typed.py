"""Columns whose cells already have types, as in JSON and workbooks."""

import datetime as dt
from collections.abc import Sequence
from typing import Any

from asyncjunta.core.spelling import OPTION
from asyncjunta.core.text import listing
from asyncjunta.readers.arrays import Column, from_values
from asyncjunta.readers.inference import read_as_missing
from asyncjunta.readers.reading import Reading
from asyncjunta.readers.shapes import Kind, kind_of

_PLURALS = {
    str: "text",
    int: "numbers",
    float: "numbers",
    bool: "booleans",
    list: "lists",
    dict: "objects",
    dt.datetime: "dates",
    dt.date: "dates",
    dt.time: "times",
    dt.timedelta: "durations",
}


def typed_column(reading: Reading, name: str, values: Sequence[Any]) -> Column:
    """Every cell keeps its type, except that NA and the like are missing among other types."""
    if missing := reading.options.missing:
        values = [None if str(value).strip() in missing else value for value in values]
    kinds = {_PLURALS[kind] for kind in set(map(type, values)) - {type(None)}}
    if "text" in kinds and len(kinds) > 1:
        texts = {value for value in values if isinstance(value, str)}
        if all(not text or kind_of(text) is Kind.MISSING for text in texts):
            reading.note(read_as_missing(texts), name)
            values = [None if isinstance(value, str) else value for value in values]
            kinds.remove("text")
    if len(kinds) > 1:
        reading.note(f"{listing(sorted(kinds))} are mixed, and each is sent as it is.", name)
    elif kinds & {"lists", "objects"}:
        reading.note(
            f"a nested value is sent whole, and counts as one feature. {OPTION.nested} tests "
            "its parts.",
            name,
        )
    return from_values(values)
