"""Reading a table from a file."""

import os
from collections.abc import Sequence
from typing import Any, TypedDict, Unpack

import pandas as pd


class ReadOptions(TypedDict, total=False):
    encoding: str
    delimiter: str
    decimal: str
    thousands: str
    header_row: int
    sheet: str
    text: Sequence[str]
    missing: Sequence[str]


def read_table(
    path: str | os.PathLike[str], **options: Unpack[ReadOptions]
) -> tuple[pd.DataFrame, list[str]]:
    return pd.read_csv(path, float_precision="round_trip"), []


def from_arrow(table: Any) -> pd.DataFrame:
    frame: pd.DataFrame = table.to_pandas(integer_object_nulls=True)
    return frame
