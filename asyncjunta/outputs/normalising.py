"""One output as built-in values, which can be compared, stored and shown."""

import dataclasses
import enum
import json
import math
import numbers
import re
from collections.abc import Iterable, Iterator, Mapping, MappingView, Sequence, Set, Sized
from contextlib import suppress
from decimal import Decimal
from itertools import islice
from types import SimpleNamespace
from typing import Any, Literal, TypeAlias

import numpy as np

from asyncjunta.core.calling import explain
from asyncjunta.core.values import NoAnswer, decode, encode, freeze, is_missing, plain_item
from asyncjunta.errors import JuntaError, UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta.outputs.containers import (
    MOST_GENERATED,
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
_TOO_LONG = 10**4000
"""Python refuses to write or read a whole number that is much longer."""
_SECRET = re.compile("key|token|secret|password|auth|cookie|header", re.IGNORECASE)
"""A client's response can hold its credentials, under names like these."""

Objects: TypeAlias = Literal["refuse", "keep", "sketch"]


class ResultObject(dict[str, Any]):
    """Stands in for an object that a report cannot hold, such as a framework's result.

    `output` can select the object's attributes, and `decide` gets the `original`. The entries are
    what could be read of it at once. They become the output, unless there is a `problem`.
    """

    def __init__(
        self, original: Any, entries: Mapping[str, Any], problem: str | None = None
    ) -> None:
        super().__init__(entries)
        self.original = original
        self.problem = problem

    def get(self, name: str, default: Any = None) -> Any:
        """An entry, or else an attribute. JMESPath looks up each name through this method."""
        if name in self or name.startswith("__"):
            return super().get(name, default)
        try:
            attribute = getattr(self.original, name, default)
        except Exception as error:
            raise unreadable(self.original, error) from error
        return plain(attribute, objects="keep")


def plain(output: Any, *, objects: Objects = "refuse") -> Any:
    """An output as built-in values, with None for every kind of missing.

    Raises `UsageError` for one that a report could not hold, whatever the object's own code does.
    To "keep" such `objects` makes each a `ResultObject`. To "sketch" them leaves only its entries,
    which can be displayed but prove nothing.
    """
    kind = type(output)
    if kind in _AS_THEY_ARE or (kind is int and abs(output) < _TOO_LONG):
        return output
    try:
        return _Walk(objects).value(output, 0)
    except JuntaError:
        raise
    except Exception as error:
        raise unreadable(output, error) from error


def unreadable(value: Any, error: Exception) -> UsageError:
    return UsageError(
        f"The box gave a {type(value).__name__} that cannot be read: {explain(error)}"
    )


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

    def __init__(self, objects: Objects) -> None:
        self._objects = objects
        self._room = MOST_VALUES

    def value(self, value: Any, depth: int) -> Any:
        result = self._converted(value, depth)
        if self._objects == "keep" or type(result) is not ResultObject:
            return result
        if result.problem and self._objects == "refuse":
            raise UsageError(result.problem)
        return dict(result)

    def _converted(self, value: Any, depth: int) -> Any:
        kind = type(value)
        if kind in _AS_THEY_ARE or kind is ResultObject:
            return value
        if kind is int:
            return _whole(value)
        if kind is float:
            return None if value != value else value
        if depth > _DEEPEST:
            return _as_json(value)
        if kind is list:
            return self._items(value, depth)
        if is_missing(value):
            return None
        if isinstance(value, enum.Enum):
            return value.name or self.value(value.value, depth + 1)
        if isinstance(value, np.generic):
            return self.value(_item(value), depth + 1)
        if is_plain_array(value):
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
        if (fields := fields_of(value)) is not None:
            return self._entries(fields, depth)
        if hasattr(kind, "as_py"):
            return self.value(value.as_py(), depth + 1)
        if isinstance(value, Sequence | Iterator | MappingView):
            return self._items(value, depth)  # type: ignore[arg-type]
        if isinstance(value, Decimal | numbers.Real):
            return _number(value)
        if _is_storable(value):
            return value
        if entries := _spacy_entries(value):
            return ResultObject(value, entries)
        if self._objects == "refuse":
            raise UsageError(_not_storable(value))
        return ResultObject(value, _sketch(value), _not_storable(value))

    def _items(self, items: Iterable[Any], depth: int) -> list[Any]:
        taken = self._counted(items)
        if are_floats(taken):
            return taken
        return [self.value(item, depth + 1) for item in taken]

    def _entries(self, entries: Mapping[Any, Any], depth: int) -> dict[Any, Any]:
        return {
            key if type(key) is str else self._key(key, depth): self.value(item, depth + 1)
            for key, item in self._counted(entries.items())
        }

    def _key(self, key: Any, depth: int) -> Any:
        value = _Walk("refuse").value(key, depth + 1)
        frozen = freeze(list(value.values()) if isinstance(value, dict) else value)
        if not _is_storable(frozen):
            raise UsageError(_not_storable(key))
        return frozen

    def _counted(self, items: Iterable[Any]) -> list[Any]:
        most = self._room if isinstance(items, Sized) else MOST_GENERATED
        if isinstance(items, Sized) and len(items) > most:
            raise too_large()
        if len(taken := list(islice(items, most + 1))) > most:
            raise too_large(most)
        self._take(len(taken))
        return taken

    def _take(self, values: int) -> None:
        self._room -= values
        if self._room < 0:
            raise too_large()


def are_floats(items: list[Any]) -> bool:
    """Whether all are built-in floats, and none is NaN. A long list of scores takes this path."""
    return set(map(type, items)) == {float} and not math.isnan(sum(items))


def is_plain_array(array: Any) -> bool:
    """Whether it is a NumPy array whose list holds only built-in numbers, and no NaN."""
    if type(array) is not np.ndarray:
        return False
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


def fields_of(value: Any) -> Mapping[str, Any] | None:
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


def _number(value: Decimal | numbers.Real) -> Any:
    if isinstance(value, Decimal):
        return None if value.is_nan() else value
    return _whole(int(value)) if isinstance(value, numbers.Integral) else float(value)


def _whole(number: int) -> Any:
    return number if abs(number) < _TOO_LONG else ResultObject(number, {"hex": hex(number)})


def _as_json(value: Any) -> Any:
    """What lies too deep to be walked is kept as text, which compares just as exactly."""
    try:
        return ResultObject(value, {"json": json.dumps(value, sort_keys=True)})
    except (TypeError, ValueError, RecursionError):
        raise UsageError(
            "The box gave an output that contains itself, or is nested too deeply."
        ) from None


def _spacy_entries(value: Any) -> dict[str, Any] | None:
    """What a pipeline has found in a `Doc`: its categories, or else its entities."""
    if not (is_from(value, "spacy") and hasattr(value, "cats")):
        return None
    if value.cats or not value.has_annotation("ENT_IOB"):
        return dict(plain(value.cats))
    return {"entities": [[entity.text, entity.label_] for entity in value.ents]}


def _sketch(value: Any) -> dict[str, Any]:
    """An object's simple attributes. The others can hold a whole model, so they are read only when
    they are selected."""
    entries = {}
    for name, attribute in attributes_of(value).items():
        is_simple = isinstance(attribute, str | numbers.Number | list | tuple | dict | None)
        if is_simple and not _SECRET.search(name):
            with suppress(UsageError):
                entries[name] = plain(attribute)
    return entries


def attributes_of(value: Any) -> dict[str, Any]:
    """The public attributes that an object holds itself."""
    held = getattr(value, "__dict__", {})
    return {name: part for name, part in held.items() if not name.startswith("_")}


def _is_storable(value: Any) -> bool:
    """Whether the cache and the report can hold it."""
    try:
        decode(encode(value))
        hash(value)
    except (ValueError, TypeError):
        return False
    return True


def _not_storable(value: Any) -> str:
    return (
        f"The box gave a value of type {type(value).__name__}, which cannot be stored in a report. "
        f"Select one of its attributes with {OPTION.output} or {OPTION.decide}, or have the box "
        "return text, numbers, dates or bytes, or lists, dicts, dataclasses, arrays or frames of "
        "them."
    )
