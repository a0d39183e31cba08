"""From whatever a box returns for a batch to one output for each input, in the inputs' order."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from itertools import islice
from typing import Any

from asyncjunta.core.calling import explain
from asyncjunta.core.text import count, shorten
from asyncjunta.core.values import show
from asyncjunta.errors import BatchTooLargeError, BoxError, JuntaError, RefusalError, UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta.outputs.containers import is_array, is_array_of, is_frame, is_from, named, unpacked
from asyncjunta.outputs.decisions import storable
from asyncjunta.outputs.failures import is_failure
from asyncjunta.outputs.normalising import (
    ResultObject,
    attributes_of,
    fields_of,
    is_plain_array,
    plain,
)


class SingleOutputError(BoxError):
    """The box gave one real result for a batch of several inputs."""


class Layout:
    """Whether a box's lists and tuples hold a row for each input, or an array for each head.

    Two heads for two inputs look just like two rows. But there are always as many rows as inputs,
    and always the same number of heads, so a batch of another size settles it.

    With `lists`, a head can be a list too. That is for functions: JSON from a server is rows.
    """

    def __init__(self, *, lists: bool = False) -> None:
        self._lists = lists
        self._may_be_rows = self._may_be_heads = True
        self._heads: int | None = None

    def has_heads(self, parts: Sequence[Any], inputs: int) -> bool:
        rows = self._may_be_rows and len(parts) == inputs
        heads = self._may_be_heads and self._could_be_heads(parts, inputs)
        if rows or heads:
            self._may_be_rows, self._may_be_heads, self._heads = rows, heads, len(parts)
        if rows and heads and inputs > 1:
            # The gate answers a refusal by asking for the batch in halves.
            raise RefusalError(f"The box gave {inputs} rows, or as many heads, of {inputs} values.")
        return heads and not rows

    def _could_be_heads(self, parts: Sequence[Any], inputs: int) -> bool:
        if self._heads not in (None, len(parts)):
            return False
        if inputs == 1 and self._heads:
            return True  # Squeezing may have removed the axis of the batch.
        if any(is_array_of(part, inputs) for part in parts):
            return True
        lists = (isinstance(part, list | tuple) and len(part) == inputs for part in parts)
        return self._lists and bool(parts) and all(lists)


def one_each(outputs: Any, inputs: int) -> list[Any]:
    """The outputs for a batch of this many inputs, each as `plain` gives it, in the box's order."""
    return [plain(output) for output in split(outputs, inputs, Layout())]


def split(outputs: Any, inputs: int, layout: Layout) -> Sequence[Any]:
    """The part of a batch's outputs that belongs to each input, in the box's order.

    Raises `BoxError` unless there is exactly one for each.
    """
    try:
        return _split(computed(outputs, inputs), inputs, layout)
    except JuntaError:
        raise
    except Exception as error:
        raise BoxError(
            f"The box gave a {type(outputs).__name__} that cannot be read: {explain(error)}"
        ) from error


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


def _split(outputs: Any, inputs: int, layout: Layout) -> Sequence[Any]:
    each = _listed(outputs, inputs)
    if each is None:
        columns = outputs if isinstance(outputs, Mapping) else fields_of(outputs)
        rows = _from_columns(columns or attributes_of(outputs), inputs)
        return rows or _single(outputs, inputs)
    # An adapter's own subclass of list is known to hold rows.
    if (type(outputs) is list or isinstance(outputs, tuple)) and layout.has_heads(each, inputs):
        heads = zip(*(_head(part, inputs) for part in each), strict=True)
        names = getattr(outputs, "_fields", None)
        return [named(names, row) if names else list(row) for row in heads]
    if len(each) == inputs:
        return each
    if inputs == 1 and each and is_array(outputs) and not is_frame(outputs):
        return [outputs]  # Squeezing has removed the axis of the batch.
    raise BoxError(
        f"The box gave {count(len(each), 'output')} for {count(inputs, 'input')}. It must give "
        "exactly one for each."
    )


def _listed(outputs: Any, inputs: int) -> Sequence[Any] | None:
    """The parts of something that has several in a fixed order."""
    if isinstance(outputs, str | bytes | Mapping):
        return None
    if isinstance(outputs, bytearray) and len(outputs) != inputs:
        return None
    if is_array(outputs) and not hasattr(outputs, "isoformat"):
        parts = unpacked(outputs, inputs)
        return parts if isinstance(parts, list) else None
    if isinstance(outputs, Sequence):
        return outputs
    if isinstance(outputs, Set) and not hasattr(outputs, "mapping") and len(outputs) > 1:
        return None  # Unlike the keys of a dict, a set has no order.
    iterable = hasattr(outputs, "__iter__") or hasattr(outputs, "__getitem__")
    if iterable and hasattr(outputs, "__len__") and not hasattr(outputs, "as_py"):
        whole: Iterable[Any] = outputs
        return list(islice(whole, len(outputs)))
    return None


def _column(part: Any, inputs: int) -> Sequence[Any] | None:
    """The part's values, if it has one for each input."""
    if isinstance(part, tuple) and inputs > 1 and all(is_array_of(each, inputs) for each in part):
        return None  # These are a network's layers, which can be as many as the inputs.
    values = _listed(part, inputs)
    return values if values is not None and len(values) == inputs else None


def _head(part: Any, inputs: int) -> Sequence[Any]:
    """One value for each input. A part that has none, such as a loss, must not be selected."""
    if (values := _column(part, inputs)) is not None:
        return values
    if inputs == 1 or part is None:
        return [part] * inputs
    problem = (
        f"Beside its outputs, the box gave a {type(part).__name__} that does not have one value "
        f"for each input. Select another part with {OPTION.output}."
    )
    return [ResultObject(part, {}, problem)] * inputs


def _from_columns(columns: Mapping[Any, Any], inputs: int) -> list[dict[Any, Any]]:
    """The rows of a dict that holds a column under every name, or an array of outputs under some.
    Any other dict has none."""
    parts = columns.values()
    has_array = any(is_array_of(part, inputs) for part in parts)
    if not has_array and any(_column(part, inputs) is None for part in parts):
        return []
    rows = zip(*(_head(part, inputs) for part in parts), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _single(output: Any, inputs: int) -> list[Any]:
    if inputs == 1:
        return [output]
    said = (
        f"The box gave a single {type(output).__name__} for a batch of {count(inputs, 'input')}. "
        "It must give a list with one output for each."
    )
    with suppress(UsageError):
        if is_failure(failure := plain(output)):
            raise BoxError(f"{said} It was: {shorten(show(failure))}")
    raise SingleOutputError(said)


class Indexed(list[Any]):
    """One output for each input. If an adapter took them from a frame, `labels` is its index."""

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

    def __init__(self, decide: Callable[[Any], Any] | None = None) -> None:
        self._decide = decide
        self._layout = Layout()
        self._unrelated = False
        self._reordered = False

    def one_each(self, outputs: Any, inputs: int, sent: Callable[[], Any]) -> list[Any]:
        """As the function of this name, in the inputs' order. `sent` makes the batch again."""
        if is_plain_array(outputs) and is_array_of(outputs, inputs):
            return list(outputs.tolist())  # To look at each of many scores would hold up the loop.
        parts = split(outputs, inputs, self._layout)
        return self._aligned([storable(part, self._decide) for part in parts], outputs, sent)

    def replies(self, whole: Sequence[Any], outputs: Any, sent: Callable[[], Any]) -> list[Any]:
        """The whole replies from which these outputs were selected, in the inputs' order."""
        return self._aligned([plain(each, objects="sketch") for each in whole], outputs, sent)

    def _aligned(self, each: list[Any], outputs: Any, sent: Callable[[], Any]) -> list[Any]:
        index, inputs = index_of(outputs), len(each)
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
