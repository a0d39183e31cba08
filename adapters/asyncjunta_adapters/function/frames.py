"""A table in the forms that functions and trained models take."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from asyncjunta.core.calling import explain
from asyncjunta.core.extras import extra
from asyncjunta.core.text import count, listing
from asyncjunta.core.types import Signs
from asyncjunta.errors import UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta.outputs.containers import is_frame, is_from

_FEW_WORDS = 50


def labels_by_name(frame: Any, stored: Callable[[str], str] = str) -> dict[str, Any]:
    """Each column's label, by its name as text and by that name as the model has `stored` it."""
    labels = {stored(str(label)): label for label in frame.columns}
    return labels | {str(label): label for label in frame.columns}


def column_signs(
    frame: Any, names: Sequence[str] | None, stored: Callable[[str], str] = str
) -> Signs:
    """What a report should say of a model that takes the columns of these names, or knows none."""
    if names is None:
        columns = [str(label) for label in frame.columns]
        return {"columns_by_position": {"columns": columns}} if len(columns) > 1 else {}
    labels = labels_by_name(frame, stored)
    taken = {labels[name] for name in names if name in labels}
    left = [str(label) for label in frame.columns if label not in taken]
    return {"columns_not_taken": {"columns": left}} if left else {}


def category_signs(categories: Mapping[str, Iterable[Any]]) -> Signs:
    """The same for a model that knows these categories, by column. Most read any other value as
    unknown, without complaint."""
    words = {
        column: [str(each) for each in known if isinstance(each, str)]
        for column, known in categories.items()
    }
    few = {column: known for column, known in words.items() if 0 < len(known) <= _FEW_WORDS}
    return {"known_categories": {"by_column": few}} if few else {}


def columns_named(frame: Any, names: Sequence[str], stored: Callable[[str], str] = str) -> Any:
    """The columns of these names, in this order. `stored` is how the model respells a name."""
    labels = labels_by_name(frame, stored)
    if missing := [repr(name) for name in names if name not in labels]:
        have = listing([repr(str(label)) for label in frame.columns])
        raise UsageError(
            f"The model takes {count(len(missing), 'column')} that it is not sent: "
            f"{listing(missing)}. The inputs have {have}."
        )
    return frame[[labels[name] for name in names]]


def with_categories(frame: Any, categories: Mapping[int, Sequence[Any]]) -> Any:
    """The frame with the columns at these positions as categories, of the same type as those that
    are listed. A model that knows the category 2134 would silently ignore "02134"."""
    import pandas as pd

    frame = frame.copy()
    for at, known in categories.items():
        cells = frame.iloc[:, at]
        if cells.dtype == "category" and set(cells.cat.categories) <= set(known):
            continue
        cells = cells.astype(object)
        if all(isinstance(each, str) for each in known):
            cells = cells.map(str, na_action="ignore")
        elif not any(isinstance(each, str | bool) for each in known):
            cells = pd.to_numeric(cells)
        every = dict.fromkeys([*known, *cells.dropna()])
        frame.isetitem(at, pd.Categorical(cells, list(every)))
    return frame


def as_pandas(frame: Any) -> Any:
    return frame if is_from(frame, "pandas") else frame.to_pandas()


def as_array(frame: Any, *, exact: bool = False) -> Any:
    """The frame's values as a new array: of numbers, with NaN for a gap, if they all are. If it
    must be `exact`, it is of objects, which keep their columns' types."""
    if exact:
        return frame.astype(object).to_numpy(object, copy=True, na_value=float("nan"))
    array = frame.to_numpy(copy=True)
    if array.dtype.kind != "O":
        return array
    if all(dtype.kind in "biuf" for dtype in frame.dtypes):
        return frame.to_numpy(float, na_value=float("nan"))
    return frame.to_numpy(object, copy=True, na_value=float("nan"))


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
