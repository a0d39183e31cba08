"""Rows as CSV, in a request or in a reply. Plain text with a line for each row is CSV too."""

import csv
import io
import json
import re
from collections.abc import Iterable, Sequence
from typing import Any

_NUMBER = re.compile(r"-?(0|[1-9][0-9]{0,30})(\.[0-9]+)?([eE][-+]?[0-9]+)?")


def written(rows: Iterable[Sequence[Any]]) -> bytes:
    """A missing value is an empty cell, and a list or an object is JSON."""
    text = io.StringIO()
    for row in rows:
        # The writer quotes only the characters of its own line ending, so it is given both.
        line = io.StringIO()
        cells = (json.dumps(cell) if isinstance(cell, list | dict) else cell for cell in row)
        csv.writer(line, lineterminator="\r\n").writerow(cells)
        text.write(line.getvalue().removesuffix("\r\n") + "\n")
    return text.getvalue().encode(errors="surrogatepass")


def read(text: str, rows: int, *, is_csv: bool) -> list[Any]:
    """A value for each line, or a list where a line has several. What comes out for a row does
    not depend on how many `rows` were asked for together.

    Only a reply that `is_csv` by its own word may start with a header, which names the values.
    """
    try:
        lines = [line for line in csv.reader(io.StringIO(text.strip(), newline="")) if line]
    except csv.Error:
        return []
    if len(lines) == 1 and len(lines[0]) == rows:  # Older SageMaker containers answer in one line.
        lines = [[cell] for cell in lines[0]]
    names: list[str] = []
    if is_csv and len(lines) == rows + 1 and len({len(line) for line in lines}) == 1:
        names, *lines = lines
    values = [[_typed(cell.strip()) for cell in line] for line in lines]
    if len(names) > 1:
        return [dict(zip(names, each, strict=True)) for each in values]
    return [each[0] if len(each) == 1 else each for each in values]


def _typed(cell: str) -> Any:
    return json.loads(cell) if _NUMBER.fullmatch(cell) else cell
