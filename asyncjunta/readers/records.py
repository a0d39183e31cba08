"""JSON and JSON Lines."""

import io
import json
import math
import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from asyncjunta.readers.encodings import line_at
from asyncjunta.readers.inference import typed_column
from asyncjunta.readers.reading import MAX_JSON_BYTES, Reading, frame_of, pandas_errors
from asyncjunta.readers.user_file import UserFile, quote

LINES_SUFFIXES = (".jsonl", ".ndjson")

# Python writes these, though JSON has no such words. NaN must not make floats of integers.
_CONSTANTS = {"NaN": None, "Infinity": math.inf, "-Infinity": -math.inf}
_GAP = re.compile(r"[\s\ufeff]*")


def read_json(reading: Reading) -> pd.DataFrame:
    columns = _columns(reading)
    unused = reading.options.unused_columns(columns)
    try:
        typed = [
            np.fromiter(values, object) if name in unused else typed_column(reading, name, values)
            for name, values in columns.items()
        ]
        return frame_of(list(columns), typed)
    except UnicodeEncodeError as error:
        half = quote(error.object)
        raise reading.source.error(f"has half of a Unicode character in {half}.") from None


def json_by_pandas(reading: Reading) -> pd.DataFrame:
    """`pandas.read_json` has to be told the layout, so it is given the columns that we found."""
    missing = reading.options.missing
    columns = {
        name: [None if str(value).strip() in missing else value for value in values]
        for name, values in _columns(reading).items()
    }
    text = dict.fromkeys(reading.options.chosen_text(columns), object)
    with pandas_errors(reading):
        return pd.read_json(io.StringIO(json.dumps(columns)), dtype=text or True)


def json_records(reading: Reading) -> list[Any]:
    """One record on each line, or a list of them, alone or as an object's only entry."""
    documents = _parse(reading.source.within(MAX_JSON_BYTES))
    match documents:
        case [list() as records]:
            return records
        case [dict() as wrapper] if len(wrapper) == 1:
            [(key, inner)] = wrapper.items()
            if isinstance(inner, list) and _all(dict, inner):
                reading.note(f"Read the records under {quote(key)}, and sent each by itself.")
                return inner
    return documents


def _columns(reading: Reading) -> dict[str, list[Any]]:
    reading.allow("JSON", "encoding", "missing")
    source = reading.source
    documents = _parse(source.within(MAX_JSON_BYTES))
    one_per_row = len(documents) > 1 or source.suffix in LINES_SUFFIXES
    if one_per_row and not (len(documents) == 1 and isinstance(documents[0], list)):
        columns = _from_rows(reading, documents)
    else:
        columns = _from_document(reading, documents[0])
    rows = max(map(len, columns.values()), default=0)
    if not rows:
        raise source.error("has no rows.")
    reading.check_size(rows, len(columns))
    return columns


def _parse(source: UserFile) -> list[Any]:
    """Each of the JSON values that follow one another in the file."""
    text = source.read().decode()
    decoder = json.JSONDecoder(object_pairs_hook=_object, parse_constant=_CONSTANTS.get)
    documents, at = [], 0
    while (gap := _GAP.match(text, at)) and (at := gap.end()) < len(text):
        try:
            document, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            near = text[error.pos : error.pos + 30].partition("\n")[0]
            raise source.error_at(
                line_at(text, error.pos),
                f"not valid JSON at {quote(near) if near else 'the end of the line'} "
                f"({error.msg.removesuffix(' at').removesuffix(' starting')}).",
            ) from None
        except (ValueError, RecursionError) as error:
            cause = error if isinstance(error, _RepeatedKeyError) else "it is too long or too deep"
            raise source.error(
                f"cannot use the JSON that starts on {line_at(text, at)}: {cause}."
            ) from None
        documents.append(document)
    if not documents:
        raise source.error("is empty.")
    return documents


class _RepeatedKeyError(ValueError):
    """Left alone, the last value would win in silence."""


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise _RepeatedKeyError(f"an object has the key {quote(key)} twice")
    return found


def _from_document(reading: Reading, document: Any) -> dict[str, list[Any]]:
    match document:
        case list():
            return _from_rows(reading, document)
        case {"columns": [*names], "data": [*rows]} if _all(list, rows):
            labels = [str(name) for name in names]
            if len(set(labels)) < len(labels) or any(len(row) != len(labels) for row in rows):
                raise reading.source.error("needs one distinct name in 'columns' for each cell.")
            return {label: [row[at] for row in rows] for at, label in enumerate(labels)}
        case dict():
            if (columns := _from_mapping(reading, document)) is not None:
                return columns
    raise reading.source.error(
        'holds no table that is clear. Write a list with one object per row: [{"age": 30}, ...].'
    )


def _from_mapping(reading: Reading, document: dict[str, Any]) -> dict[str, list[Any]] | None:
    parts = list(document.values())
    tables = [key for key, part in document.items() if isinstance(part, list) and _all(dict, part)]
    if _all(list, parts) and len(set(map(len, parts))) == 1 and len(tables) < len(parts):
        return document
    if len(tables) == 1:
        if len(parts) > 1:
            reading.note(f"Read the rows under {quote(tables[0])}, and skipped the other keys.")
        return _from_rows(reading, document[tables[0]])
    if _all(dict, parts):
        # As pandas writes a table: the level whose keys are row numbers holds the rows.
        inner = list(dict.fromkeys(key for part in parts for key in part))
        rows_inside, rows_outside = (all(map(str.isdigit, keys)) for keys in (inner, document))
        if rows_outside and not rows_inside:
            return _from_rows(reading, parts)
        if rows_inside and not rows_outside:
            reading.check_size(len(inner), len(parts))
            return {name: [part.get(row) for row in inner] for name, part in document.items()}
    return None


def _from_rows(reading: Reading, rows: list[Any]) -> dict[str, list[Any]]:
    for number, row in enumerate(rows, 1):
        if not isinstance(row, dict):
            raise reading.source.error_at(
                f"record {number:,}",
                f'{quote(row)} is not an object. Write each row with its names: {{"age": 30}}.',
            )
    names = Counter(name for row in rows for name in row)
    reading.check_size(len(rows), len(names))
    for name, present in names.items():
        if present < len(rows):
            reading.note("absent from some records, and read as missing there.", name)
    return {name: [row.get(name) for row in rows] for name in names}


def _all(kind: type, values: list[Any]) -> bool:
    return bool(values) and all(isinstance(value, kind) for value in values)
