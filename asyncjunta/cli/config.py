"""Options from a TOML file. Its keys are the flags without their dashes.

A typed value replaces the file's value for the same option. It also sets aside the file's values
that could not go with it, such as a server's headers when a Python function is typed as the box.
"""

import sys
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import click

from asyncjunta.cli.alternatives import Values
from asyncjunta.cli.boxes import BOXES
from asyncjunta.cli.boxes.server import names_a_file
from asyncjunta.cli.flags import SECTIONS, options_of, parameter
from asyncjunta.cli.inputs import INPUTS
from asyncjunta.core.text import unknown
from asyncjunta.errors import UsageError
from asyncjunta.options.declarations import Option
from asyncjunta.options.questions import TAKES
from asyncjunta.options.spelling import flag
from asyncjunta.readers.encodings import damage
from asyncjunta_adapters.http.credentials import read_unquoted

_CHOICES: list[Mapping[str, set[str]]] = [
    {name: {name, *takes} for name, takes in TAKES.items()},
    {kind.option.name: kind.names for kind in INPUTS},
    {box.option.name: box.names for box in BOXES},
]
"""Each maps the options of which a command takes one to all the options that go with that one."""
_OPTIONS = {
    option for sections in SECTIONS.values() for section in sections.values() for option in section
}
_MEANING_DIFFERS = {"output", "output_name", "match"}
"""Several alternatives take these, but a value that was written for one does not suit another."""


def under(typed: Values, filed: Values) -> Values:
    """The typed values, and those of the file that still apply."""
    displaced = {*_other_choices(typed, filed), *_conflicting(typed, filed)}
    return {name: value for name, value in filed.items() if name not in displaced} | typed


def _other_choices(typed: Values, filed: Values) -> Iterator[str]:
    for choices in _CHOICES:
        choice = next((name for name in choices if name in typed), None)
        earlier = next((name for name in choices if name in filed), None)
        # --sampler chooses its own kind of input, but beside the file's bits it only draws them.
        if choice is None or (earlier and choice in choices[earlier] - {earlier}):
            continue
        yield from set().union(*choices.values()) - choices[choice]
        if earlier not in (None, choice):
            yield from choices[choice] & _MEANING_DIFFERS


def _conflicting(typed: Values, filed: Values) -> Iterator[str]:
    for option in _OPTIONS:
        name, refined = option.name, option.refines or ""
        if name in typed:
            yield from option.excluded_by(typed[name])
        elif name in filed and typed.keys() & set(option.excluded_by(filed[name])):
            yield name
        if refined in typed and filed.get(refined) not in (None, typed[refined]):
            yield name


_KEYS = {
    flag(name).lstrip("-"): name
    for command in SECTIONS
    for name in options_of(command)
    if name != "config"
}
"""The keyword for each key. A key can also be the keyword itself."""
_TABLES = {"groups": "=", "types": "=", "headers": ": "}
"""The options that can be written as a table, with what joins a key to its value on a flag."""
_NEVER_IN_A_TABLE = [
    "allow",
    "argmax",
    "auth",
    "batch-size",
    "bias",
    "binarize",
    "bits",
    "bytes",
    "ca-file",
    "chunk",
    "concurrency",
    "constants",
    "count-refusals",
    "count-timeouts",
    "curve",
    "curve-samples",
    "dask",
    "data",
    "deadline",
    "decide",
    "decimal",
    "decimals",
    "delimiter",
    "delta",
    "drop",
    "encoding",
    "env",
    "epsilon",
    "flags",
    "flip-samples",
    "forbid",
    "group",
    "header",
    "header-row",
    "hold",
    "input-name",
    "journal",
    "json",
    "k",
    "layout",
    "match",
    "max-output-bytes",
    "max-queries",
    "max-reply-bytes",
    "max-request-bytes",
    "missing",
    "output",
    "output-file",
    "output-name",
    "persistent",
    "program",
    "protocol",
    "proxy",
    "python",
    "rate",
    "report",
    "retries",
    "sampler",
    "seed",
    "sheet",
    "template",
    "tester",
    "text",
    "thousands",
    "threshold",
    "timeout",
    "unbatched",
    "url",
    "verbose",
    "weights",
    "width",
    "witnesses",
]
"""The options of the first release. Later ones only get a warning in a table, since an older file
may have a group or a header of that name, such as "model"."""


def merged(typed: Values, context: click.Context) -> Values:
    """The file's values, under those typed. One file can serve every subcommand, so each
    skips the keys that only the others take."""
    path = Path(typed["config"])
    try:
        document = tomllib.loads(text := read_unquoted(path))
    except tomllib.TOMLDecodeError as error:
        # The line is not quoted, since it may hold a credential.
        lines = enumerate(map(damage, text.split("\n")), 1)
        hint = next((f" Line {number} {found}" for number, found in lines if found), "")
        raise UsageError(f"{str(path)!r} is not valid TOML: {error}.{hint}") from None
    options = options_of(str(context.command.name))
    values: Values = {}
    for key, value in document.items():
        try:
            if not (name := _keyword(key)):
                raise UsageError(unknown("option", key, _KEYS))
            if name == "program":
                values[name] = _program(value)
            elif name in options:
                values[name] = _converted(options[name], value, path.parent, context)
        except (UsageError, click.BadParameter) as error:
            raise UsageError(f"In {str(path)!r}, at {key!r}: {error}") from None
    sys.path.append(str(path.parent.absolute()))
    return under(typed, {name: value for name, value in values.items() if value is not False})


def _keyword(key: str) -> str | None:
    return _KEYS.get(flag(key.replace("-", "_")).lstrip("-"))


def _program(value: Any) -> tuple[str, ...]:
    if not (isinstance(value, list) and all(isinstance(word, str) for word in value)):
        raise UsageError("It must be a list of strings, since no shell splits it.")
    return tuple(value)


def _converted(option: Option[Any], value: Any, folder: Path, context: click.Context) -> Any:
    """The value as if it had been typed."""
    if isinstance(value, dict) and (joint := _TABLES.get(option.name)):
        table = flag(option.name).lstrip("-")
        for key in filter(_keyword, value):
            advice = (
                f"{key!r} is an option, so move it above [{table}]. If it really belongs there, "
                f'write {table} = ["{key}{joint}..."].'
            )
            if key.replace("_", "-") in _NEVER_IN_A_TABLE:
                raise UsageError(advice)
            click.echo(f"Note: {advice} It was read as part of [{table}].", err=True)
        value = [
            f"{key}{joint}{member}"
            for key, members in value.items()
            for member in (members if isinstance(members, list) else [members])
        ]
    repeats = option.check.repeats
    items = value if isinstance(value, list) and repeats else [value]
    if any(isinstance(item, list | dict) for item in items):
        raise UsageError("It takes a list." if repeats else "It takes a single value.")
    # As text, so that 2.5 is refused as a whole number where click would cut it to 2.
    texts = [str(item) for item in items]
    if option.check.typed_as is Path or names_a_file(option.name, texts[0]):
        texts = [str(folder / Path(text).expanduser()) for text in texts]
    return parameter(option).type_cast_value(context, texts if repeats else texts[0])
