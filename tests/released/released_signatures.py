"""Comparing today's interface and files with the record of a release."""

import dataclasses
import inspect
import json
import typing
from pathlib import Path

from asyncjunta.cli.commands import asyncjunta as command_group

HERE = Path(__file__).parent


def released(version):
    return json.loads((HERE / f"interface-{version}.json").read_text())


def parameters(value):
    """Each parameter's name, kind and default. The default of a required one is None."""
    if inspect.isclass(value) and not inspect.isfunction(value.__init__):
        return []
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(value).parameters.values()
        if each.kind is not each.VAR_KEYWORD
    ]


def keywords(function):
    """The names that a function takes through `**options: Unpack[...]`."""
    if not inspect.isroutine(function):
        return []
    for each in inspect.signature(function, eval_str=False).parameters.values():
        if each.kind is each.VAR_KEYWORD and typing.get_args(each.annotation):
            return list(typing.get_args(each.annotation)[0].__annotations__)
    return []


def fields(value):
    return [field.name for field in dataclasses.fields(value)]


def flags(command):
    """For each flag of a subcommand: the type of its value, and whether it can be repeated."""
    return {
        flag: ["switch" if each.is_flag else each.type.name, each.multiple]
        for each in command_group.commands[command].params
        for flag in each.opts
        if flag.startswith("-")
    }


def holds(saved, stored):
    """Whether all that was stored is still there. A later format may add fields."""
    if isinstance(stored, dict):
        return all(name in saved and holds(saved[name], part) for name, part in stored.items())
    if isinstance(stored, list):
        return len(saved) == len(stored) and all(map(holds, saved, stored))
    return saved == stored
