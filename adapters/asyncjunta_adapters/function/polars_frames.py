"""Giving a function polars frames."""

from typing import Any

from asyncjunta.core.calling import explain
from asyncjunta.core.extras import extra
from asyncjunta.core.outputs.containers import is_frame
from asyncjunta.core.spelling import OPTION
from asyncjunta.errors import UsageError


def require_polars() -> Any:
    return extra("polars", "polars", f"{OPTION.frame} polars")


def as_polars(batch: Any) -> Any:
    """A pandas frame as a polars one, with null for what is missing. Polars has no index, so the
    named levels of one come first, as columns."""
    if not is_frame(batch):
        raise UsageError(
            f"{OPTION.frame} is for inputs with named columns, and these reach the function as a "
            f"{type(batch).__name__}."
        )
    polars = require_polars()
    levels = [name for name in batch.index.names if name is not None and name not in batch.columns]
    columns = []
    for label, column in (batch.reset_index(levels) if levels else batch).items():
        try:
            columns.append(polars.from_pandas(column.rename(str(label))))
        except Exception as error:
            raise UsageError(
                f"Polars cannot hold the column {str(label)!r}: {explain(error)} Give it one type, "
                f"or {OPTION.drop} it."
            ) from error
    return polars.DataFrame(columns)
