"""From options to the inputs that models take: rows, bits, texts, pictures and arrays."""

from collections.abc import Sequence
from typing import Any

import asyncjunta
from asyncjunta.cli.alternatives import Alternative, Values
from asyncjunta.options.checks import unfit
from asyncjunta.options.inputs import (
    ArrayOptions,
    BitOptions,
    SamplerOptions,
    TableOptions,
    TextOptions,
)
from asyncjunta.readers.options import ReadingOptions


def groups_from(entries: Sequence[str]) -> dict[str, list[str]]:
    """Groups as they are typed: NAME=A,B, or a prefix of the members' names."""
    groups: dict[str, list[str]] = {}
    for entry in entries:
        name, equals, members = entry.partition("=")
        if not (equals and members.strip("*")):  # A prefix, which may itself end in =.
            prefix = entry.removesuffix("*")
            name, members = prefix.rstrip("_=.:- ") or prefix, f"{prefix}*"
        groups.setdefault(name, []).append(members)
    return groups


def _grouped(values: Values) -> Values:
    return values | {"groups": groups_from(values.get("groups", ()))}


def _types_from(entries: Sequence[str]) -> dict[str, str]:
    """Types as they are typed: COLUMN=TYPE, where COLUMN may be a list or a prefix."""
    types = {}
    for entry in entries:
        columns, equals, wanted = entry.rpartition("=")
        if not equals:
            raise unfit("types", "COLUMN=TYPE", entry)
        types[columns] = wanted.strip()
    return types


def _table(path: str, **values: Any) -> "asyncjunta.Table":
    values["types"] = _types_from(values.get("types", ()))
    return asyncjunta.Table.read(path, **_grouped(values))


def _sampler(function: Any, **values: Any) -> "asyncjunta.Sampler":
    return asyncjunta.Sampler(function, **_grouped(values))


def _bits(count: int, **values: Any) -> "asyncjunta.Bits":
    return asyncjunta.Bits(count, **values)


DATA = Alternative(
    TableOptions.data, [*TableOptions.declared(), *ReadingOptions.declared()], _table
)
SAMPLER = Alternative(SamplerOptions.sampler, SamplerOptions.declared(), _sampler)
BITS = Alternative(BitOptions.bits, BitOptions.declared(), _bits)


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
    values["types"] = _types_from(values.get("types", ()))
    return asyncjunta.Texts.read(path, groups=_groups(groups), **values)


TEXTS = Alternative(
    TextOptions.texts, [*TextOptions.declared(), *ReadingOptions.declared()], _texts
)


def _images(path: str, **values: Any) -> "asyncjunta.Images":
    from asyncjunta.cli.live import display

    with display(verbose=False) as progress:
        return asyncjunta.Images.read(path, progress=progress, **values)


def _arrays(path: str, **values: Any) -> "asyncjunta.Arrays":
    return asyncjunta.Arrays.read(path, **values)


ARRAYS = [
    Alternative(
        ArrayOptions.images, [ArrayOptions.patch, ArrayOptions.fill, ArrayOptions.resize], _images
    ),
    Alternative(ArrayOptions.arrays, [ArrayOptions.patch, ArrayOptions.fill], _arrays),
]
