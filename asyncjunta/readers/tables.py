"""Reading a table from a file. Its first bytes, and then its name, say which format it has."""

import os
import re
from typing import Unpack

import pandas as pd

from asyncjunta.core.names import Names
from asyncjunta.readers.arrays import from_arrow
from asyncjunta.readers.delimited import read_delimited
from asyncjunta.readers.encodings import as_utf8
from asyncjunta.readers.options import CheckedOptions, ReadOptions
from asyncjunta.readers.reading import MAX_BYTES, Reading
from asyncjunta.readers.records import LINES_SUFFIXES, read_json
from asyncjunta.readers.user_file import UserFile

__all__ = ["ReadOptions", "from_arrow", "read_table"]

_OTHER_FORMATS = {
    rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf": "is compressed. Unpack it first.",
    rb"\xd0\xcf\x11\xe0": "is an old or password-protected workbook. Save it as plain xlsx.",
    rb"ARROW1": "is an Arrow file. Save it as Parquet.",
    rb"(?i)\s*<(!doctype|html|\?xml)": "is HTML or XML. Save the table as CSV or xlsx.",
    rb"version https://git-lfs": "is a Git LFS pointer. Fetch the data with 'git lfs pull'.",
}
_JSON_START = re.compile(r'[\s\ufeff]*(\{\s*["}]|\[\s*[{\[\]])')


def read_table(
    path: str | os.PathLike[str], unused: Names = (), /, **options: Unpack[ReadOptions]
) -> tuple[pd.DataFrame, list[str]]:
    """The table in a CSV, TSV, Parquet, JSON Lines, JSON or xlsx file, and notes on the reading.

    The notes say what was skipped or assumed; a clean file gives none. Where the file can be read
    in two ways, a UsageError names the place, the value and the option that settles it.
    """
    checked = CheckedOptions.check(options, unused)
    reading = Reading(UserFile.at(path, MAX_BYTES), checked)
    return _read(reading), reading.notes()


def _read(reading: Reading) -> pd.DataFrame:
    source = reading.source
    head, suffix = source.read(64), source.path.suffix.lower()
    if re.match(rb"PAR1[\x00-\x08\x15-\x1f]", head):
        from asyncjunta.readers.parquet import read_parquet

        return read_parquet(reading)
    if head.startswith(b"PK\x03\x04"):
        from asyncjunta.readers.workbook import read_workbook

        return read_workbook(reading)
    for signature, complaint in _OTHER_FORMATS.items():
        if re.match(signature, head):
            raise source.error(complaint)
    if suffix in (".parquet", ".xlsx"):
        raise source.error(f"is damaged, or is not what its ending {suffix} says.")
    reading.source = as_utf8(source, reading.options.encoding)
    start = reading.source.read(4096).decode(errors="ignore")
    if suffix in (".json", *LINES_SUFFIXES) or _JSON_START.match(start):
        return read_json(reading)
    return read_delimited(reading)
