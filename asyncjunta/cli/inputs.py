"""From options to a distribution."""

from typing import Any

import asyncjunta
from asyncjunta.cli.importing import imported
from asyncjunta.cli.options import INPUTS, READING, Values, given
from asyncjunta.errors import UsageError
from asyncjunta.inputs.base import Distribution

_TAKES = {
    "data": {"drop", "hold", "group", "weights", *(str(option.name) for option in READING)},
    "bits": {"bias", "sampler"},
    "bytes": {"chunk"},
    "flags": {"encoding"},
    "env": {"encoding"},
    "sampler": {"hold", "group"},
}


def chosen(values: Values, takes: dict[str, set[str]], needed: str) -> str:
    """The one alternative in `takes` that was given. It must take all the other values."""
    kind = next((kind for kind in takes if kind in values), None)
    if kind is None:
        raise UsageError(needed)
    for name in sorted(values.keys() - {kind} - takes[kind]):
        one, other = (f"`{each}`" if each != "program" else "a program" for each in (name, kind))
        raise UsageError(f"{one[0].upper()}{one[1:]} does not go with {other}.")
    return kind


def distribution(values: Values) -> Distribution:
    values = given(values, INPUTS + READING)
    needed = "Name the inputs: `data`, `bits`, `bytes`, `flags`, `env` or `sampler`."
    kind = chosen(values, _TAKES, needed)
    if "sampler" in values:
        values["sampler"] = imported("sampler", values["sampler"])
    if "group" in values:
        values["groups"] = _groups(values.pop("group"))
    makers: dict[str, Any] = {
        "data": lambda: asyncjunta.Table.read,
        "bits": lambda: asyncjunta.Bits,
        "bytes": lambda: asyncjunta.Bytes.read,
        "flags": lambda: asyncjunta.Flags.read,
        "env": lambda: asyncjunta.Environment.read,
        "sampler": lambda: asyncjunta.Sampler,
    }
    made: Distribution = makers[kind]()(values.pop(kind), **values)
    return made


def _groups(entries: tuple[str, ...]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for entry in entries:
        name, equals, members = entry.partition("=")
        if not (equals and members.strip("*")):  # A prefix, which may itself end in =.
            prefix = entry.removesuffix("*")
            name, members = prefix.rstrip("_=.:- ") or prefix, f"{prefix}*"
        groups.setdefault(name, []).append(members)
    return groups
