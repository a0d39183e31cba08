"""Putting the rows of a returned pandas frame or series back in the order of the inputs."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import Any

from asyncjunta.core.outputs.batches import one_each
from asyncjunta.core.outputs.containers import is_from
from asyncjunta.errors import BatchTooLargeError, BoxError


class Indexed(list[Any]):
    """Outputs that an adapter took from a frame, with that frame's index."""

    def __init__(self, outputs: Iterable[Any] = (), labels: Any = None) -> None:
        super().__init__(outputs)
        self.labels = labels


def index_of(rows: Any) -> Any:
    """The pandas index of these rows, or None."""
    if isinstance(rows, Indexed):
        return rows.labels
    return getattr(rows, "index", None) if is_from(rows, "pandas") else None


class Aligner:
    """Reads one run's batches of outputs, and undoes a box's sorting or grouping of the rows.

    An index need not come from the inputs: that of `rates.loc[grades]` holds grades, which in a
    small batch can look like row numbers. So one index with other labels ends all aligning.
    """

    def __init__(self) -> None:
        self._unrelated = False
        self._reordered = False

    def one_each(self, outputs: Any, inputs: int, sent: Callable[[], Any]) -> list[Any]:
        """As the function of this name, in the inputs' order. `sent` makes the batch again."""
        each = one_each(outputs, inputs)
        index = index_of(outputs)
        if index is None or len(index) != inputs or self._unrelated:
            return each
        import pandas as pd

        numbers = pd.RangeIndex(inputs)
        if index.equals(numbers):
            return each
        original = index_of(sent())
        order = self._order(index, numbers if original is None else original)
        return each if order is None else [each[at] for at in order]

    def _order(self, index: Any, original: Any) -> list[int] | None:
        """Where in `index` each label of `original` is, or None to leave the rows as they are."""
        if (keys := index.nlevels - original.nlevels) > 0:
            index = index.droplevel(list(range(keys)))  # Grouping puts its keys in front.
        if index.equals(original):
            return None
        if index.names != original.names or _labels(index) != _labels(original):
            if self._reordered:
                raise BoxError(
                    "The index of the box's outputs was that of its inputs in another order, and "
                    "now has other labels. Have it return a list or an array, in the inputs' order."
                )
            self._unrelated = True
            return None
        if not original.is_unique:
            # Variants of one row share its label, so only alone can they be told apart.
            raise BatchTooLargeError("The box reorders rows that have the same label.", limit=1)
        self._reordered = True
        order: list[int] = index.get_indexer(original).tolist()
        return order


def _labels(index: Any) -> Counter[str]:
    """As text, since a label can be NaN or a list."""
    return Counter(map(repr, index.tolist()))
