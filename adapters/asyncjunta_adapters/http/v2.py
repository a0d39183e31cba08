"""The Open Inference Protocol, or V2: MLServer, KServe and Triton."""

import json
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import msgspec
import numpy as np
from yarl import URL

from asyncjunta.core.text import listing, shorten
from asyncjunta.core.values import show
from asyncjunta.errors import BatchTooLargeError, BoxError, UsageError
from asyncjunta.inputs.space import Space
from asyncjunta.options.spelling import OPTION
from asyncjunta_adapters.http.credentials import Secrets
from asyncjunta_adapters.http.messages import JSON_LENGTH, Reply, Request
from asyncjunta_adapters.http.protocols import (
    Protocol,
    Rows,
    Unexpected,
    by_column,
    flat,
    lone_value,
)

_EXACT_IN_FLOAT = 2**53
_INTEGERS = {
    f"{sign}INT{bits}": np.iinfo(f"{sign.lower()}int{bits}")
    for sign in ("", "U")
    for bits in (8, 16, 32, 64)
}
_FLOATS = ("FP16", "BF16", "FP32", "FP64")


@dataclass
class Tensor:
    """An input or output as the model's metadata declares it. -1 in a shape stands for any size."""

    name: str
    datatype: str
    shape: list[int]
    optional: bool = False


def datatype_of(dtype: np.dtype[Any]) -> str:
    return "BOOL" if dtype.kind == "b" else dtype.name.upper().replace("FLOAT", "FP")


def shape_for(tensor: Tensor, rows: int, sample: tuple[int, ...]) -> list[int]:
    """The declared shape, filled in for this many inputs of the shape `sample`. The rank is kept.

    A first size of -1 is the batch, unless one input needs every dimension, as it does for Triton
    with max_batch_size 0 and dims [-1].
    """
    declared, cells = tensor.shape, math.prod(sample)
    batched = declared[:1] == [-1] and (len(declared) > 1 or cells == 1)
    if len(declared) == len(sample) and math.prod(sample[1:]) == math.prod(declared[1:]) < cells:
        batched = False
    if not batched and rows > 1:
        raise BatchTooLargeError("The model takes one row at a time.", limit=1, sent=False)
    inner = declared[1:] if batched else declared
    if len(inner) == len(sample) and inner.count(-1) > 1:
        inner = [own if size == -1 else size for size, own in zip(inner, sample, strict=True)]
    fixed = math.prod(size for size in inner if size != -1) or 1
    inner = [cells // fixed if size == -1 else size for size in inner]
    # The same cells in another order of axes, as channels first for last, would be another input.
    ours, theirs = ([size for size in each if size > 1] for each in (sample, inner))
    if math.prod(inner) != cells or (len(ours) > 1 and len(theirs) > 1 and ours != theirs):
        what = f"inputs of the shape {list(sample)}."
        if len(sample) == 1:
            what = f"the {cells} columns of the data. Use {OPTION.drop} on those it does not take."
        raise BoxError(
            f"The model's input {tensor.name!r} has the shape {declared}, which does not fit "
            f"{what}",
            sent=False,
        )
    return [rows, *inner] if batched else inner


def cast(cells: list[Any], tensor: Tensor, batch: Rows) -> list[Any]:
    """The cells as the tensor's type takes them, with `batch.missing` for a missing float.

    Servers silently cut 30.7 to 30, which would test another input than the witness shows. Nor is
    such a value a refusal, since the model has no say in it. So it ends the run. Other values
    that do not fit are left to the server, as in the first release, with a doubt.
    """
    convert = _converter(tensor.datatype, batch.missing)
    converted = []
    for cell in cells:
        try:
            converted.append(convert(None if cell != cell else cell))
        except (ValueError, TypeError, OverflowError):
            unfit = f"{tensor.datatype} input {tensor.name!r} cannot hold {shorten(show(cell))}"
            if _would_be_cut(cell, tensor.datatype):
                raise BoxError(
                    f"The model's {unfit}. Change such values, or leave those rows out.", sent=False
                ) from None
            batch.trace.notice("unfit_value", problem=unfit)
            converted.append(cell)
    return converted


def _would_be_cut(cell: Any, datatype: str) -> bool:
    if datatype in _INTEGERS:
        return not (isinstance(cell, int) or (isinstance(cell, float) and cell.is_integer()))
    return datatype in _FLOATS and isinstance(cell, int)


def _converter(datatype: str, missing: float | None) -> Callable[[Any], Any]:
    if datatype in _INTEGERS:
        low, high = _INTEGERS[datatype].min, _INTEGERS[datatype].max
        return lambda cell: _whole(cell, low, high)
    if datatype in _FLOATS:
        return lambda cell: missing if cell is None else _float(cell)
    if datatype == "BOOL":
        return lambda cell: None if cell is None else bool(_whole(cell, 0, 1))
    return lambda cell: json.dumps(cell) if isinstance(cell, int | float) else cell


def _whole(cell: Any, low: int, high: int) -> int:
    if int(cell) != cell or not low <= cell <= high:
        raise ValueError
    return int(cell)


def _float(cell: Any) -> float:
    if isinstance(cell, int) and abs(cell) > _EXACT_IN_FLOAT:
        raise ValueError
    return float(cell)


# INT64 takes no null. The column's type decides, not the batch, so that every batch is alike.
_DATATYPES = {"boolean": "BOOL", "integer": "INT64", "nullable integer": "FP64", "float": "FP64"}
_HALF = "<f2"


class V2(Protocol):
    """Sends one tensor (layout 'tensor'), or one for each column (layout 'columns').

    The model's metadata chooses, where it lists inputs. Otherwise an array, or columns that all
    hold one type of number, go as one tensor.
    """

    layouts = ("tensor", "columns")
    takes_text = False

    def __init__(self, layout: str | None, output_name: str | None) -> None:
        super().__init__(layout)
        self._output_name = output_name
        self._example: dict[str, Any] = {}
        self.open(Secrets())

    @classmethod
    def of_example(cls, body: Any) -> Self | None:
        """If the body is a V2 request, the protocol that sends its tensors and keeps the rest."""
        try:
            tensors = msgspec.convert(body["inputs"], list[Tensor])
        except (msgspec.ValidationError, LookupError, TypeError):
            return None
        protocol = cls(None, None)
        protocol._example, protocol.option = body, "curl"
        return protocol if tensors else None

    def open(self, secrets: Secrets) -> None:
        secrets.add_fields(self._example | {"inputs": None, "outputs": None})
        self._inputs = msgspec.convert(self._example.get("inputs", []), list[Tensor])
        for tensor in self._inputs:  # The example's first size is that of its own batch.
            if len(tensor.shape) > 1 or len(self._inputs) > 1:
                tensor.shape[:1] = [-1]
        self._outputs: list[Tensor] = []
        self._look_ups = 0
        self._binary_halves = False
        self._is_ambiguous = self._rows_as_matrix = False
        self._switches_left = 2

    def next_look_up(self, url: URL, space: Space) -> URL | None:
        """First the metadata. Triton marks optional inputs only in the model's configuration, so
        that is read next if the data lacks an input."""
        if url.name != "infer":
            return None
        if self._look_ups == 0:
            return url.parent.with_query(url.query)
        lacking = {each.name for each in self._taken(space)}.difference(space.labels or ())
        if self._look_ups == 1 and lacking and len(self._taken(space)) > 1:
            return (url.parent / "config").with_query(url.query)
        return None

    def learn(self, found: Any) -> None:
        with suppress(msgspec.ValidationError, LookupError, TypeError, AttributeError):
            if self._look_ups == 0:
                self._inputs = msgspec.convert(found["inputs"], list[Tensor]) or self._inputs
                self._outputs = msgspec.convert(found["outputs"], list[Tensor])
            else:
                optional = [each["name"] for each in found["input"] if each.get("optional")]
                for tensor in self._inputs:
                    tensor.optional |= tensor.name in optional
        self._look_ups += 1

    def adapt(self, request: Request, complaint: str) -> bool:
        """Triton takes and gives FP16 only in binary, which not every server can read. It also
        means one row by the shape [-1], whereas others mean any number of rows. So until a request
        has been answered, a refusal makes us try the other meaning, and then go back."""
        if "FP16 data via JSON" in complaint and JSON_LENGTH not in request.headers:
            self._binary_halves = True
            return True
        if not self._is_ambiguous or JSON_LENGTH in request.headers:
            return False
        shape = json.loads(request.body)["inputs"][0]["shape"]
        if (len(shape) > 1) != self._rows_as_matrix:
            return True
        if not self._switches_left:
            return False
        self._switches_left -= 1
        self._rows_as_matrix = not self._rows_as_matrix
        return True

    def accepts(self, space: Space) -> None:
        if space.tensor and self.layout == "columns":
            raise UsageError(f"An array has no columns, so drop the {OPTION.layout}.")
        if space.row_types() is None and not space.tensor:
            raise UsageError(
                f"The v2 {OPTION.protocol} takes only inputs that fit a tensor. Use a "
                f"{OPTION.template}."
            )

    def request(self, batch: Rows) -> Request:
        body: dict[str, Any] = {}
        if self._one_tensor(batch.space):
            body["inputs"] = [self._whole(batch)]
            if isinstance(lone_value(batch), str):
                body["parameters"] = {"content_type": "str"}
        else:
            body["inputs"] = self._columns(batch)
            body["parameters"] = {"content_type": "pd"}
        if self._output_name:
            body["outputs"] = [{"name": self._output_name}]
        if self._example:
            extras = {each["name"]: each for each in self._example["inputs"]}
            inputs = [extras.get(each["name"], {}) | each for each in body["inputs"]]
            body = self._example | {"inputs": inputs}
        return self._with_binary_halves(body) if self._binary_halves else Request.of_json(body)

    def _taken(self, space: Space) -> list[Tensor]:
        """The declared inputs, without the optional ones that the data has no column for."""
        columns = space.labels or ()
        taken = [each for each in self._inputs if not each.optional or each.name in columns]
        return taken or self._inputs

    def _one_tensor(self, space: Space) -> bool:
        if self.layout or space.tensor:
            return self.layout != "columns"
        if taken := self._taken(space):
            return len(taken) == 1 and taken[0].name not in (space.labels or ())
        datatypes = set(_datatypes(space))
        return space.labels is None or (len(datatypes) == 1 and "BYTES" not in datatypes)

    def _whole(self, batch: Rows) -> dict[str, Any]:
        space = batch.space
        if space.tensor:
            sample, datatype = space.tensor[0], datatype_of(space.tensor[1])
            cells = flat(batch.json_rows())
        else:
            sample, datatypes = (len(_datatypes(space)),), set(_datatypes(space))
            common = "BYTES" if "BYTES" in datatypes else "FP64"
            datatype = datatypes.pop() if len(datatypes) == 1 else common
            cells = [cell for row in batch.json_rows() for cell in row]
        guess = Tensor("input-0", datatype, [-1, *sample])
        return self._filled((self._taken(space) or [guess])[0], cells, batch, sample)

    def _columns(self, batch: Rows) -> list[dict[str, Any]]:
        columns = by_column(batch)
        tensors = self._taken(batch.space) or [
            Tensor(name, datatype, [-1])
            for name, datatype in zip(columns, _datatypes(batch.space), strict=True)
        ]
        _match(list(columns), [tensor.name for tensor in tensors])
        return [self._filled(each, columns[each.name], batch, (1,)) for each in tensors]

    def _filled(
        self, tensor: Tensor, cells: list[Any], batch: Rows, sample: tuple[int, ...]
    ) -> dict[str, Any]:
        self._is_ambiguous = tensor.shape == [-1] and math.prod(sample) > 1
        if self._is_ambiguous and self._rows_as_matrix:
            tensor = replace(tensor, shape=[-1, *sample])
        shape = shape_for(tensor, len(batch), sample)
        # Where BYTES is only our guess for a mixed column, its numbers stay numbers.
        if self._inputs or tensor.datatype != "BYTES":
            cells = cast(cells, tensor, batch)
        return {"name": tensor.name, "datatype": tensor.datatype, "shape": shape, "data": cells}

    def _with_binary_halves(self, body: dict[str, Any]) -> Request:
        attachment = b""
        for tensor in body["inputs"]:
            if tensor["datatype"] == "FP16":
                with np.errstate(over="ignore"):
                    data = np.array(tensor.pop("data"), float).astype(_HALF).tobytes()
                tensor["parameters"] = {"binary_data_size": len(data)}
                attachment += data
        if self._outputs:
            body["outputs"] = [
                {"name": each.name, "parameters": {"binary_data": each.datatype == "FP16"}}
                for each in self._outputs
                if self._output_name in (None, each.name)
            ] or body["outputs"]
        start = Request.of_json(body).body
        headers = {JSON_LENGTH: str(len(start))}
        return Request(start + attachment, "application/octet-stream", headers)

    def replies(self, reply: Reply, rows: int) -> list[Any]:
        """A lone output tensor gives each row its values; several give it a dict by name."""
        self._switches_left = 0
        tensors, attachment = {}, reply.attachment
        try:
            for tensor in reply.json["outputs"]:
                if "data" in tensor or tensor["datatype"] != "FP16":
                    cells = tensor["data"]
                else:
                    size = tensor["parameters"]["binary_data_size"]
                    cells = np.frombuffer(attachment[:size], _HALF).tolist()
                    attachment = attachment[size:]
                tensors[tensor["name"]] = _per_row(cells, tensor.get("shape"), rows)
        except (LookupError, TypeError, ValueError):
            tensors = {}
        if not tensors:
            raise Unexpected('has no "outputs" with a name and data')
        if len(tensors) == 1:
            return next(iter(tensors.values()))
        return [dict(zip(tensors, row, strict=True)) for row in zip(*tensors.values(), strict=True)]


def _datatypes(space: Space) -> list[str]:
    return [_DATATYPES.get(each, "BYTES") for each in space.row_types() or ()]


def _match(columns: list[str], inputs: list[str]) -> None:
    if lacking := [name for name in inputs if name not in columns]:
        raise BoxError(f"The model takes {listing(lacking)}, which the data lacks.", sent=False)
    if extra := [name for name in columns if name not in inputs]:
        raise BoxError(f"The model does not take {listing(extra)}. Use {OPTION.drop}.", sent=False)


def _per_row(data: Any, shape: Any, rows: int) -> list[Any]:
    if not isinstance(data, list):
        raise TypeError
    cells = flat(data)
    width, left_over = divmod(len(cells), rows)
    if left_over or not width or (rows > 1 and (shape or [rows])[0] != rows):
        raise Unexpected(f"has an output of {len(cells)} values for {rows} rows")
    return cells if width == 1 else [cells[at : at + width] for at in range(0, len(cells), width)]
