"""A frame's columns in the forms that trained models take."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from asyncjunta.core.text import count, listing
from asyncjunta.errors import UsageError


def columns_named(frame: Any, names: Sequence[str], stored: Callable[[str], str] = str) -> Any:
    """The columns of these names, in this order. `stored` is how the model respells a name."""
    labels = {stored(str(label)): label for label in frame.columns}
    labels |= {str(label): label for label in frame.columns}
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
        cells = frame.iloc[:, at].astype(object)
        if all(isinstance(each, str) for each in known):
            cells = cells.map(str, na_action="ignore")
        elif not any(isinstance(each, str | bool) for each in known):
            cells = pd.to_numeric(cells)
        frame.isetitem(at, cells.astype("category"))
    return frame


def as_array(frame: Any) -> Any:
    """The frame's values as a new array: of numbers, with NaN for a gap, if they all are."""
    array = frame.to_numpy(copy=True)
    if array.dtype.kind != "O":
        return array
    if all(dtype.kind in "biuf" for dtype in frame.dtypes):
        return frame.to_numpy(float, na_value=float("nan"))
    return frame.to_numpy(object, copy=True, na_value=float("nan"))
