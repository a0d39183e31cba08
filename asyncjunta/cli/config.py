"""Options from a TOML file. Its keys are the flags without their dashes."""

import sys
import tomllib
from pathlib import Path
from typing import Any

import click

from asyncjunta.cli.options import PATH, SECTIONS, Values
from asyncjunta.errors import UsageError
from asyncjunta.files.text import damage, read_text
from asyncjunta.text import unknown

_KNOWN = {"program"} | {
    str(option.name)
    for sections in SECTIONS.values()
    for options in sections.values()
    for option in options
    if option.name != "config"
}
_SYNONYMS = {"groups": "group", "headers": "header"}
_TABLES = {"group": "=", "header": ": "}
_ALTERNATIVES = [
    {"k", "allow", "forbid"},
    {"data", "bits", "bytes", "flags", "env"},
    {"url", "python", "program"},
    {"threshold", "argmax", "decimals", "decide"},
]


def merged(typed: Values, context: click.Context) -> Values:
    """The file's values, under those typed. One file can serve `check`, `discover` and `verify`,
    so each skips the keys that only the others take."""
    path = Path(typed["config"])
    try:
        document = tomllib.loads(text := read_text(path))
    except tomllib.TOMLDecodeError as error:
        # The line is not quoted, since it may hold a credential.
        lines = enumerate(map(damage, text.split("\n")), 1)
        hint = next((f" Line {number} {found}" for number, found in lines if found), "")
        raise UsageError(f"{str(path)!r} is not valid TOML: {error}.{hint}") from None
    options = {option.name: option for option in context.command.params}
    replaced = {name for group in _ALTERNATIVES if group & typed.keys() for name in group}
    values: Values = {}
    for key, value in document.items():
        name = _SYNONYMS.get(key, key).replace("-", "_")
        try:
            if name not in _KNOWN:
                raise UsageError(unknown("option", key, (n.replace("_", "-") for n in _KNOWN)))
            if name == "program" and name not in replaced:
                values[name] = _program(value)
            elif name in options and name not in replaced:
                values[name] = _converted(options[name], value, path.parent, context)
        except (UsageError, click.BadParameter) as error:
            raise UsageError(f"In {str(path)!r}, at {key!r}: {error}") from None
    sys.path.append(str(path.parent.absolute()))
    return {name: value for name, value in values.items() if value is not False} | typed


def _program(value: Any) -> tuple[str, ...]:
    if not (isinstance(value, list) and all(isinstance(word, str) for word in value)):
        raise UsageError("It must be a list of strings, since no shell splits it.")
    return tuple(value)


def _converted(option: click.Parameter, value: Any, folder: Path, context: click.Context) -> Any:
    if isinstance(value, dict) and (joint := _TABLES.get(str(option.name))):
        for key in value:
            if key.replace("-", "_") in _KNOWN:
                raise UsageError(
                    f"{key!r} is an option, so move it above [{option.name}]. If it really is the "
                    f'name of a {option.name}, write {option.name} = ["{key}{joint}..."].'
                )
        value = [
            f"{key}{joint}{member}"
            for key, members in value.items()
            for member in (members if isinstance(members, list) else [members])
        ]
    items = value if isinstance(value, list) and option.multiple else [value]
    if any(isinstance(item, list | dict) for item in items):
        raise UsageError("It takes a single value." if not option.multiple else "It takes a list.")
    # As text, so that 2.5 is refused as a whole number where click would cut it to 2.
    texts = [str(item) for item in items]
    if option.type is PATH or (option.name == "template" and not is_inline(texts[0])):
        texts = [str(folder / Path(text).expanduser()) for text in texts]
    return option.type_cast_value(context, texts if option.multiple else texts[0])


def is_inline(template: str) -> bool:
    return template.lstrip().startswith(("{", "["))
