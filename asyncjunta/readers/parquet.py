"""Parquet."""

from collections import Counter

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from asyncjunta.core.text import shorten
from asyncjunta.errors import UsageError
from asyncjunta.readers.arrays import arrow_file, from_arrow
from asyncjunta.readers.reading import Reading
from asyncjunta.readers.user_file import UserFile, quote


def read_parquet(reading: Reading) -> pd.DataFrame:
    reading.allow("Parquet")
    source = reading.source
    try:
        with arrow_file(source) as stream:
            file = pyarrow.parquet.ParquetFile(stream)
            reading.check_size(file.metadata.num_rows, len(file.schema_arrow))
            _refuse_periods(source, file.schema_arrow)
            table = file.read()
        index = [name for name in table.column_names if name.startswith("__index_level_")]
        frame = from_arrow(table.drop_columns(index))
    except UsageError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise source.error(f"cannot be read as Parquet: {shorten(str(error).strip())}") from error
    if index:
        reading.note("Dropped the unnamed row index that pandas saved.")
    if frame.empty:
        raise source.error("has no rows.")
    [(name, times)] = Counter(frame.columns).most_common(1)
    if times > 1:
        raise source.error(f"has two columns named {quote(name)}. Rename one.")
    return frame


def _refuse_periods(source: UserFile, schema: pa.Schema) -> None:
    """pandas stores a period as a count since 1970, which would pass for a number."""
    for column in (schema.pandas_metadata or {}).get("columns", []):
        if str(column.get("numpy_type")).startswith("period"):
            raise source.error(
                f"has pandas periods in column {quote(column['name'])}. Save them as text or dates."
            )
