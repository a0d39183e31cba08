"""Having pandas read a file, as it did for a model that was trained on it."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from asyncjunta.core.text import shorten
from asyncjunta.errors import UsageError
from asyncjunta.readers.reading import Reading


@contextlib.contextmanager
def pandas_errors(reading: Reading) -> Iterator[None]:
    """Whatever goes wrong inside is the file's fault. pandas' warnings are not the user's."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (UsageError, MemoryError):
        raise
    except Exception as error:
        said = shorten(str(error).strip().rstrip("."))
        raise reading.source.error(f"cannot be read by pandas: {said}.") from error


def read_cells(reading: Reading, read: Callable[..., Any], **keywords: Any) -> pd.DataFrame:
    """Call `pandas.read_csv` or `read_excel` with our options in its words."""
    options = reading.options
    header_row = options.header_row if reading.header_row is None else reading.header_row
    keywords |= {"header": None} if header_row == 0 else {"skiprows": (header_row or 1) - 1}
    keywords |= {"decimal": options.decimal or ".", "thousands": options.thousands}
    keywords["na_values"] = sorted(options.missing) or None

    def call(**more: Any) -> pd.DataFrame:
        with reading.source.open() as stream, pandas_errors(reading):
            frame: pd.DataFrame = read(stream, **keywords, **more)
        return frame

    labels = call(nrows=1).columns
    reading.check_size(0, len(labels))
    # After our own reading, the options name columns as we do, without their spaces.
    ours = reading.header_row is not None
    named = {str(label).strip() if ours else str(label): label for label in labels}
    return call(dtype={named[name]: str for name in options.chosen_text(named)} or None)
