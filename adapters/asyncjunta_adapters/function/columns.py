"""A frame's columns in the forms that trained models take."""

from collections.abc import Callable, Sequence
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


def as_array(frame: Any) -> Any:
    """The frame's values as a new array: of numbers, with NaN for a gap, if they all are."""
    array = frame.to_numpy(copy=True)
    if array.dtype.kind != "O":
        return array
    if all(dtype.kind in "biuf" for dtype in frame.dtypes):
        return frame.to_numpy(float, na_value=float("nan"))
    return frame.to_numpy(object, copy=True, na_value=float("nan"))
