"""Where `explain` reads a file as one input, and the other commands read it as many."""

import json
from pathlib import Path
from typing import Any

import click

import asyncjunta
from asyncjunta.cli.alternatives import Values
from asyncjunta.core.text import printable
from asyncjunta.inputs.explain.source import Document
from asyncjunta.inputs.texts.texts import TABLE_SUFFIXES
from asyncjunta.readers.encodings import MAX_BYTES, read_texts


def as_one_input(values: Values) -> Any:
    """From the options of a kind of input: a file of text as one text, or a file of JSON as one
    document. None for anything else, which the usual reader then takes or refuses."""
    if "texts" in values and values.keys() <= {"texts", "encoding", "tokenizer"}:
        return _text(Path(values["texts"]), values)
    if "data" in values and values.keys() <= {"data", "encoding", "nested", "drop", "hold"}:
        return _document(Path(values["data"]), values)
    return None


def _text(path: Path, values: Values) -> Any:
    if not path.is_file() or path.suffix.lower() in TABLE_SUFFIXES:
        return None
    text = _read(path, values).removesuffix("\n")
    return asyncjunta.Texts([text], tokenizer=values.get("tokenizer"))


def _document(path: Path, values: Values) -> Any:
    if path.suffix.lower() != ".json":
        return None
    text = _read(path, values)
    try:
        content = json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError):
        return None
    if not (isinstance(content, dict) or (isinstance(content, list) and "nested" in values)):
        return None
    if roles := {name: values[name] for name in ("drop", "hold") if name in values}:
        return asyncjunta.Table([content], nested=True, **roles)
    return Document(content)


def _read(path: Path, values: Values) -> str:
    (text,), notes = read_texts([path], MAX_BYTES, values.get("encoding"))
    for note in notes:
        click.echo(f"Note: {printable(note)}", err=True)
    return text


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError("an object has a key twice")
    return found
