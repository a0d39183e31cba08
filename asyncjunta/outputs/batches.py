"""From whatever a box returns for a batch to one output for each input, in the inputs' order."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from itertools import islice
from typing import Any

from asyncjunta.core.calling import explain
from asyncjunta.core.text import count, shorten
from asyncjunta.core.values import show
from asyncjunta.errors import BatchTooLargeError, BoxError, JuntaError, UsageError
from asyncjunta.outputs.containers import is_array, is_frame, is_from, unpacked
from asyncjunta.outputs.failures import is_failure
from asyncjunta.outputs.normalising import plain


def one_each(outputs: Any, inputs: int) -> list[Any]:
    """The outputs for a batch of this many inputs, each as `plain` gives it, in the box's order.

    Raises `BoxError` unless there is exactly one for each.
    """
    if type(outputs) is list and len(outputs) == inputs:
        return [plain(output) for output in outputs]
    try:
        each = _split(computed(outputs, inputs), inputs)
    except JuntaError:
        raise
    except Exception as error:
        raise BoxError(
            f"The box gave a {type(outputs).__name__} that cannot be read: {explain(error)}"
        ) from error
    return [plain(output) for output in each]


def is_lazy(outputs: Any) -> bool:
    """Whether it is a generator or a lazy polars frame."""
    lazy_frame = hasattr(type(outputs), "collect") and is_from(outputs, "polars")
    return lazy_frame or isinstance(outputs, Iterator)


def computed(outputs: Any, most: int) -> Any:
    """What a generator of at most `most` items, or a lazy frame, stands for."""
    if isinstance(outputs, Iterator):
        if len(items := list(islice(outputs, most + 1))) > most:
            raise BoxError(f"The box gave a generator that goes on after {count(most, 'item')}.")
        return items
    return outputs.collect() if is_lazy(outputs) else outputs


def _split(outputs: Any, inputs: int) -> Sequence[Any]:
    if isinstance(outputs, Mapping):
        return _from_columns(outputs, inputs) or _single(outputs, inputs)
    each = _listed(outputs, inputs)
    if each is None:
        return _single(outputs, inputs)
    if len(each) == inputs:
        if isinstance(outputs, tuple) and inputs > 1 and _could_be_columns(each, inputs):
            # (labels, scores) for two inputs looks like two rows. A batch of one shows which it is.
            raise BatchTooLargeError("The box gave a tuple of rows or of columns.", limit=1)
        return each
    if inputs == 1 and each and is_array(outputs) and not is_frame(outputs):
        return [outputs]  # Squeezing has removed the axis of the batch.
    given = count(len(each), "output")
    advice = "It must give exactly one for each."
    if _could_be_columns(each, inputs):
        advice += " To return several arrays, put them in a dict by name."
    raise BoxError(f"The box gave {given} for {count(inputs, 'input')}. {advice}")


def _could_be_columns(parts: Sequence[Any], inputs: int) -> bool:
    return bool(parts) and all(getattr(part, "shape", ())[:1] == (inputs,) for part in parts)


def _listed(outputs: Any, inputs: int) -> Sequence[Any] | None:
    """The parts of something that has several in a fixed order."""
    if isinstance(outputs, str | bytes | bytearray | Mapping):
        return None
    if is_array(outputs) and not hasattr(outputs, "isoformat"):
        parts = unpacked(outputs, inputs)
        return parts if isinstance(parts, list) else None
    if isinstance(outputs, Sequence):
        return outputs
    if isinstance(outputs, Set) and not hasattr(outputs, "mapping") and len(outputs) > 1:
        return None  # Unlike the keys of a dict, a set has no order.
    indexed = hasattr(outputs, "__len__") and hasattr(outputs, "__getitem__")
    if isinstance(outputs, Collection) or (indexed and not hasattr(outputs, "as_py")):
        whole: Iterable[Any] = outputs
        return list(islice(whole, len(outputs)))
    return None


def _from_columns(columns: Mapping[Any, Any], inputs: int) -> list[dict[Any, Any]]:
    """The rows of a dict that has a column of outputs under every name. Otherwise none."""
    listed = [_listed(column, inputs) for column in columns.values()]
    full = [column for column in listed if column is not None and len(column) == inputs]
    if len(full) < len(listed):
        return []
    return [dict(zip(columns, row, strict=True)) for row in zip(*full, strict=True)]


def _single(output: Any, inputs: int) -> list[Any]:
    if inputs == 1:
        return [output]
    said = ""
    with suppress(UsageError):
        if isinstance(output, Mapping) and is_failure(error := plain(output)):
            said = f" It was: {shorten(show(error))}"
    raise BoxError(
        f"The box gave a single {type(output).__name__} for a batch of "
        f"{count(inputs, 'input')}. It must give a list with one output for each.{said}"
    )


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
