"""The Open Inference Protocol, or V2: MLServer, KServe and Triton."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import msgspec
from yarl import URL

from asyncjunta.core.spelling import OPTION
from asyncjunta.core.text import listing, shorten
from asyncjunta.errors import BatchTooLargeError, BoxError, RefusalError, UsageError
from asyncjunta.inputs.space import Space
from asyncjunta.oracle import Batch
from asyncjunta_adapters.http.protocols import Protocol, Unexpected, by_column

_EXACT_IN_FLOAT = 2**53
# INT64 takes no null. The column's type decides, not the batch, so that every batch is alike.
_DATATYPES = {"boolean": "BOOL", "integer": "INT64", "nullable integer": "FP64", "float": "FP64"}


@dataclass
class Tensor:
    """An input as the model's metadata declares it. -1 in a shape stands for any size."""

    name: str
    datatype: str
    shape: list[int]


class V2(Protocol):
    """Sends one tensor (layout 'tensor'), or one for each column (layout 'columns').

    The model's metadata chooses, where it lists inputs. Otherwise columns that all hold one type
    of number go as one tensor.
    """

    layouts = ("tensor", "columns")

    def __init__(self, layout: str | None, output_name: str | None) -> None:
        super().__init__(layout)
        self._output_name = output_name
        self._declared: list[Tensor] = []

    def metadata_url(self, url: URL) -> URL | None:
        return url.parent.with_query(url.query) if url.name == "infer" else None

    def learn(self, metadata: Any) -> None:
        try:
            self._declared = msgspec.convert(metadata["inputs"], list[Tensor])
        except (msgspec.ValidationError, LookupError, TypeError):
            self._declared = []

    def accepts(self, space: Space) -> None:
        if space.row_types() is None:
            raise UsageError(
                f"The v2 {OPTION.protocol} takes only inputs that fit a tensor. Use a "
                f"{OPTION.template}."
            )

    def request(self, batch: Batch) -> Any:
        body: dict[str, Any] = {}
        if self._one_tensor(batch.space):
            width, datatypes = len(_datatypes(batch.space)), set(_datatypes(batch.space))
            common = "BYTES" if "BYTES" in datatypes else "FP64"
            guess = Tensor(
                "input-0", datatypes.pop() if len(datatypes) == 1 else common, [-1, width]
            )
            cells = [cell for row in batch.json_rows() for cell in row]
            body["inputs"] = [_filled((self._declared or [guess])[0], cells, len(batch))]
        else:
            columns = by_column(batch)
            tensors = self._declared or [
                Tensor(name, datatype, [-1])
                for name, datatype in zip(columns, _datatypes(batch.space), strict=True)
            ]
            _match(list(columns), [tensor.name for tensor in tensors])
            body["inputs"] = [_filled(each, columns[each.name], len(batch)) for each in tensors]
            body["parameters"] = {"content_type": "pd"}
        if self._output_name:
            body["outputs"] = [{"name": self._output_name}]
        return body

    def _one_tensor(self, space: Space) -> bool:
        if self.layout:
            return self.layout == "tensor"
        if self._declared:
            return len(self._declared) == 1 and self._declared[0].name not in (space.labels or ())
        datatypes = set(_datatypes(space))
        return space.labels is None or (len(datatypes) == 1 and "BYTES" not in datatypes)

    def predictions(self, reply: Any, rows: int) -> list[Any]:
        """A lone output tensor gives each row its values; several give it a dict by name."""
        try:
            tensors = {tensor["name"]: _per_row(tensor, rows) for tensor in reply["outputs"]}
        except (LookupError, TypeError):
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


def _filled(tensor: Tensor, cells: list[Any], rows: int) -> dict[str, Any]:
    data = [_cast(cell, tensor) for cell in cells]
    shape = _shape(tensor, rows, len(cells) // rows)
    return {"name": tensor.name, "datatype": tensor.datatype, "shape": shape, "data": data}


def _shape(tensor: Tensor, rows: int, width: int) -> list[int]:
    first, *rest = tensor.shape or [1]
    if first != -1 and rows > 1:
        raise BatchTooLargeError("The model takes one row at a time.", limit=1, sent=False)
    inner = rest if first == -1 else tensor.shape
    if first == -1 and not rest and width > 1:
        inner = [width]
    fixed = math.prod(size for size in inner if size != -1) or 1
    inner = [width // fixed if size == -1 else size for size in inner]
    if math.prod(inner) != width:
        raise BoxError(
            f"The model's input {tensor.name!r} has the shape {tensor.shape}, which does not fit "
            f"the {width} columns of the data. Use {OPTION.drop} on those it does not take.",
            sent=False,
        )
    return [rows, *inner] if first == -1 else inner


def _cast(cell: Any, tensor: Tensor) -> Any:
    """Servers silently cut 30.7 to 30, which would test another input than the witness shows."""
    if tensor.datatype.startswith(("INT", "UINT")):
        if isinstance(cell, int) or (isinstance(cell, float) and cell.is_integer()):
            return int(cell)
    elif not (tensor.datatype.startswith("FP") and isinstance(cell, int)):
        return cell
    elif abs(cell) <= _EXACT_IN_FLOAT:
        return float(cell)
    raise RefusalError(
        f"The model's {tensor.datatype} input {tensor.name!r} cannot hold {shorten(repr(cell))}.",
        sent=False,
    )


def _per_row(tensor: Any, rows: int) -> list[Any]:
    cells = list(_flat(tensor["data"]))
    width, left_over = divmod(len(cells), rows)
    declared = (tensor.get("shape") or [rows])[0]
    if left_over or not width or (rows > 1 and declared != rows):
        raise Unexpected(f"has an output of {len(cells)} values for {rows} rows")
    return cells if width == 1 else [cells[at : at + width] for at in range(0, len(cells), width)]


def _flat(data: Any) -> Iterator[Any]:
    if not isinstance(data, list):
        raise TypeError
    for item in data:
        yield from _flat(item) if isinstance(item, list) else [item]
