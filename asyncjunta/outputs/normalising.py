"""One output as built-in values, which can be compared, stored and shown."""

import dataclasses
import enum
import json
import numbers
from collections.abc import Iterable, Iterator, Mapping, MappingView, Sequence, Set
from decimal import Decimal
from itertools import islice
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.calling import explain
from asyncjunta.core.values import NoAnswer, decode, encode, freeze, is_missing, plain_item
from asyncjunta.errors import JuntaError, UsageError
from asyncjunta.outputs.containers import (
    MOST_VALUES,
    Record,
    is_array,
    is_frame,
    is_from,
    named,
    too_large,
    unpacked,
)

_AS_THEY_ARE = frozenset({str, bool, bytes, type(None), NoAnswer})
_DEEPEST = 100
_MOST_DIGITS = 4000
"""Python refuses to write or read a whole number that is much longer."""
_TOO_LONG = 10**_MOST_DIGITS


def plain(output: Any) -> Any:
    """An output as built-in values, with None for every kind of missing.

    Raises `UsageError` for one that a report could not hold, whatever the object's own code does.
    """
    if type(output) in _AS_THEY_ARE:
        return output
    if type(output) is int:
        return _whole(output)
    try:
        return _Walk().value(output, 0)
    except JuntaError:
        raise
    except Exception as error:
        raise UsageError(
            f"The box gave a {type(output).__name__} that cannot be read: {explain(error)}"
        ) from error


def parsed(output: Any) -> Any:
    """Programs and chat models print their results, and tensors wrap them in a list of one."""
    if isinstance(output, str):
        try:
            output = plain(json.loads(output))
        except (ValueError, RecursionError):
            return output
    while isinstance(output, list) and len(output) == 1:
        output = output[0]
    return output


class _Walk:
    """One pass through an output. It counts values, since an output can be endless."""

    def __init__(self) -> None:
        self._room = MOST_VALUES

    def value(self, value: Any, depth: int) -> Any:
        kind = type(value)
        if kind in _AS_THEY_ARE:
            return value
        if kind is int:
            return _whole(value)
        if kind is float:
            return None if value != value else value
        if depth > _DEEPEST:
            raise UsageError(
                f"The box gave an output that contains itself, or is nested over {_DEEPEST} deep."
            )
        if kind is list:
            return self._items(value, depth)
        if is_missing(value):
            return None
        if isinstance(value, enum.Enum):
            return value.name or self.value(value.value, depth + 1)
        if isinstance(value, np.generic):
            return self.value(_item(value), depth + 1)
        if kind is np.ndarray and _is_plain_already(value):
            self._take(value.size)
            return value.tolist()
        if isinstance(value, Record):
            return Record(self._items(value, depth), self._entries(value.by_name, depth))
        if isinstance(value, Mapping):
            return self._entries(value, depth)
        if is_array(value) and not hasattr(value, "isoformat"):
            return self.value(_one_output(value), depth + 1)
        if isinstance(value, tuple) and hasattr(value, "_fields"):
            return named(value._fields, self._items(value, depth))
        if isinstance(value, Set):
            return sorted(self._items(value, depth), key=repr)
        if isinstance(value, str | bytes | bytearray):
            return str.__str__(value) if isinstance(value, str) else bytes(value)
        if (fields := _fields(value)) is not None:
            return self._entries(fields, depth)
        if hasattr(kind, "as_py"):
            return self.value(value.as_py(), depth + 1)
        if isinstance(value, Sequence | Iterator | MappingView):
            return self._items(value, depth)  # type: ignore[arg-type]
        return _scalar(value)

    def _items(self, items: Iterable[Any], depth: int) -> list[Any]:
        return [self.value(item, depth + 1) for item in self._counted(items)]

    def _entries(self, entries: Mapping[Any, Any], depth: int) -> dict[Any, Any]:
        return {
            key if type(key) is str else self._key(key, depth): self.value(item, depth + 1)
            for key, item in self._counted(entries.items())
        }

    def _key(self, key: Any, depth: int) -> Any:
        value = self.value(key, depth + 1)
        return _storable(freeze(list(value.values()) if isinstance(value, dict) else value))

    def _counted(self, items: Iterable[Any]) -> list[Any]:
        taken = list(islice(items, self._room + 1))
        self._take(len(taken))
        return taken

    def _take(self, values: int) -> None:
        self._room -= values
        if self._room < 0:
            raise too_large()


def _is_plain_already(array: NDArray[Any]) -> bool:
    """Whether the array's list holds only built-in numbers, and no NaN."""
    if array.dtype.kind not in "biuf" or array.itemsize > 8 or array.size > MOST_VALUES:
        return False
    return not np.isnan(array).any()


def _one_output(array: Any) -> Any:
    """An array that is a single output. If it is one row with names, it keeps them."""
    if is_from(array, "pandas", "pyarrow") and hasattr(type(array), "tolist"):
        items = array.tolist()
        return named(array.index.tolist(), items) if hasattr(array, "iloc") else items
    items = unpacked(array, 1)
    return items[0] if is_frame(array) and len(items) == 1 else items


def _item(scalar: np.generic) -> Any:
    if scalar.dtype.names:
        return named(scalar.dtype.names, scalar.item())
    return plain_item(scalar)


def _fields(value: Any) -> Mapping[str, Any] | None:
    """The parts of an object that says what they are. Of any other, some could be missed."""
    kind = type(value)
    if isinstance(value, BaseException):
        return {"error": explain(value)}
    if isinstance(value, complex):
        return {"real": value.real, "imag": value.imag}
    if isinstance(value, SimpleNamespace):
        return vars(value)
    if dataclasses.is_dataclass(kind):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(kind)}
    if hasattr(kind, "__attrs_attrs__"):
        return {field.name: getattr(value, field.name) for field in kind.__attrs_attrs__}
    if hasattr(kind, "model_dump"):  # pydantic
        return dict(value.model_dump())
    return None


def _scalar(value: Any) -> Any:
    if isinstance(value, Decimal):
        return None if value.is_nan() else value
    if isinstance(value, numbers.Integral):
        return _whole(int(value))
    if isinstance(value, numbers.Real):
        return float(value)
    return _storable(value)


def _whole(number: int) -> int:
    if abs(number) >= _TOO_LONG:
        raise UsageError(f"The box gave a number of more than {_MOST_DIGITS:,} digits.")
    return number


def _storable(value: Any) -> Any:
    """Refuse now what the cache or the report could not hold later."""
    try:
        decode(encode(value))
        hash(value)
    except (ValueError, TypeError):
        raise UsageError(
            f"The box gave a value of type {type(value).__name__}, which cannot be stored in a "
            "report. Have it return text, numbers, dates or bytes, or lists, dicts, dataclasses, "
            "arrays or frames of them."
        ) from None
    return value
