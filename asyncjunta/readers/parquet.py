"""Parquet."""

from collections import Counter
from contextlib import suppress
from importlib import import_module
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from asyncjunta.core.text import shorten
from asyncjunta.errors import UsageError
from asyncjunta.readers.reading import (
    Cells,
    Column,
    Reading,
    arrow_file,
    frame_of,
    from_cells,
    pandas_errors,
)
from asyncjunta.readers.user_file import quote

_DAMAGE = (pa.ArrowException, OSError, ValueError, OverflowError, LookupError)


def read_parquet(reading: Reading) -> pd.DataFrame:
    """What pandas gives, except where it would change a value."""
    reading.allow("Parquet")
    source = reading.source
    try:
        with arrow_file(source) as stream:
            file = _opened(reading, stream)
            frame = None
            if file.schema_arrow.pandas_metadata:
                with suppress(UsageError):  # pandas cannot read all that it writes.
                    frame = _made_exact(parquet_by_pandas(reading), file)
            if frame is None:
                frame = _by_column(reading, file)
    except UsageError:
        raise
    except _DAMAGE as error:
        raise source.error(f"cannot be read as Parquet: {shorten(str(error).strip())}") from error
    if frame.empty:
        raise source.error("has no rows.")
    return frame


def parquet_by_pandas(reading: Reading) -> pd.DataFrame:
    reading.allow("Parquet")
    with arrow_file(reading.source) as stream, pandas_errors(reading):
        _opened(reading, stream)
        return pd.read_parquet(stream)


def parquet_records(reading: Reading) -> list[Any]:
    with arrow_file(reading.source) as stream, pandas_errors(reading):
        return list(_opened(reading, stream).read().to_pylist())


def _opened(reading: Reading, stream: pa.NativeFile) -> Any:
    # Until pandas has registered its types, a period would pass for a count since 1970.
    import_module("pandas.core.arrays.arrow.extension_types")
    file = pyarrow.parquet.ParquetFile(stream)
    reading.check_size(file.metadata.num_rows, len(file.schema_arrow))
    return file


def _made_exact(frame: pd.DataFrame, file: Any) -> pd.DataFrame:
    """pandas makes floats of integers beside a gap, unless it stored them as a nullable type."""
    schema = file.schema_arrow
    for at, (label, dtype) in enumerate(frame.dtypes.items()):
        if dtype not in (object, float) or str(label) not in schema.names:
            continue
        kind = schema.field(str(label)).type
        if pa.types.is_integer(kind) or pa.types.is_nested(kind):
            cells = file.read([str(label)]).column(0)
            if _has_gaps_in_integers(cells):
                frame.isetitem(at, _column(cells))
    return frame


def _by_column(reading: Reading, file: Any) -> pd.DataFrame:
    """A column that will be dropped need not be readable."""
    names = Counter(n for n in file.schema_arrow.names if not n.startswith("__index_level_"))
    unused = reading.options.unused_columns(names)
    columns: dict[str, Any] = {}
    for name, times in names.items():
        try:
            if times > 1:
                raise reading.source.error(f"has two columns named {quote(name)}. Rename one.")
            columns[name] = _column(file.read([name]).column(name))
        except (UsageError, *_DAMAGE):
            if name not in unused:
                raise
            reading.unread.add(name)
            columns[name] = from_cells(pa.nulls(file.metadata.num_rows))
    return frame_of(list(columns), list(columns.values()))


def _column(cells: Cells) -> Column:
    """pandas gives a list as an array, and has types of its own for periods and intervals."""
    kind = cells.type
    column: Column
    if isinstance(kind, pa.BaseExtensionType) and kind.extension_name.startswith("pandas."):
        column = kind.to_pandas_dtype().__from_arrow__(cells)
    elif pa.types.is_nested(kind) and not _has_gaps_in_integers(cells):
        column = cells.to_pandas().to_numpy()
    else:
        column = from_cells(cells)
    return column


def _has_gaps_in_integers(cells: Cells) -> bool:
    kind = cells.type
    if isinstance(cells, pa.ChunkedArray):
        return any(map(_has_gaps_in_integers, cells.chunks))
    if pa.types.is_struct(kind):
        return any(map(_has_gaps_in_integers, cells.flatten()))
    if pa.types.is_nested(kind):
        return _has_gaps_in_integers(cells.values)
    return bool(pa.types.is_integer(kind) and cells.null_count)
