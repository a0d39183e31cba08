"""Giving a function polars frames."""

from typing import Any

from asyncjunta.core.calling import explain
from asyncjunta.core.extras import extra
from asyncjunta.core.outputs.containers import is_frame
from asyncjunta.core.spelling import OPTION
from asyncjunta.errors import UsageError


class PolarsFrames:
    """Turns pandas frames into polars ones, with null for what is missing."""

    def __init__(self) -> None:
        _polars()
        self._types: dict[str, Any] = {}
        """Pandas holds dates and lists as objects, whose type a batch of gaps does not show."""

    def __call__(self, batch: Any) -> Any:
        """Polars has no index, so the named levels of one come first, as columns."""
        if not is_frame(batch):
            raise UsageError(
                f"{OPTION.frame} is for inputs with named columns, and these reach the function "
                f"as a {type(batch).__name__}."
            )
        levels = [name for name in batch.index.names if name is not None and name not in batch]
        frame = batch.reset_index(levels) if levels else batch
        return _polars().DataFrame(
            [self._column(str(name), cells) for name, cells in frame.items()]
        )

    def _column(self, name: str, cells: Any) -> Any:
        polars = _polars()
        try:
            column = polars.from_pandas(cells.rename(name))
        except Exception as error:
            raise UsageError(
                f"Polars cannot hold the column {name!r}: {explain(error)} Give it one type, or "
                f"{OPTION.drop} it."
            ) from error
        if column.dtype == polars.Categorical and cells.cat.ordered:
            return column.cast(polars.String).cast(polars.Enum(cells.cat.categories.tolist()))
        if column.null_count() < len(column):
            self._types[name] = column.dtype
        elif cells.dtype == object and name in self._types:
            return polars.Series(name, [None] * len(column), self._types[name])
        return column


def _polars() -> Any:
    return extra("polars", "polars", f"{OPTION.frame} polars")
