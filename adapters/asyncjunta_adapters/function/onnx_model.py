"""An ONNX Runtime session, given its inputs in the types and shapes that it declares."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.text import count, listing, unknown
from asyncjunta.core.types import Signs
from asyncjunta.errors import UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta.outputs.batches import Indexed
from asyncjunta.outputs.containers import is_frame
from asyncjunta_adapters.function.frames import (
    as_array,
    as_pandas,
    category_signs,
    column_signs,
    columns_named,
    labels_by_name,
)
from asyncjunta_adapters.function.model import Form, Model
from asyncjunta_adapters.function.networks import as_numpy, pixel_signs, with_channels_as
from asyncjunta_adapters.function.options import CLASS_SCORES, SCORES

_NUMPY_NAMES = {"float": "float32", "double": "float64", "string": "object"}
_LABELS = ("label", "output_label")
"""What the converters of scikit-learn, LightGBM and XGBoost call a classifier's first output."""
Cell: TypeAlias = tuple[str, int]
"""One value of a sample: the name of the model's input, and a position in it."""


class OnnxModel(Model):
    """Feeds a session's one input with the whole batch, or each input with the column of its name.

    `output_name` is the output that is asked for. With None, they all are, by name. That is so
    unless there is an obvious one, and the user has given no `selection` to choose among them.
    `content` is the model's file, if the session can no longer say where that is.
    """

    def __init__(
        self, session: Any, output_name: str | None, selection: str | None, content: bytes = b""
    ) -> None:
        super().__init__(self._run)
        self._session, self._content = session, content
        self._categories: dict[Cell, list[str]] | None = None
        self._inputs = session.get_inputs()
        self._names = [spec.name for spec in self._inputs]
        outputs = [output.name for output in session.get_outputs()]
        if output_name not in (None, SCORES, CLASS_SCORES, *outputs):
            raise UsageError(unknown("output", str(output_name), outputs))
        if output_name not in outputs:
            classifier = len(outputs) == 2 and outputs[0] in _LABELS
            only = len(outputs) == 1 and selection not in outputs
            if only or (classifier and selection is None):
                output_name = outputs[-1] if output_name else outputs[0]
            else:
                output_name = None
        self.output_name = output_name
        self._outputs = outputs if output_name is None else [output_name]

    def forms(self, batch: Any) -> Sequence[Form]:
        return [self._feed]

    def signs(self, batch: Any) -> Signs:
        if is_frame(batch):
            names = self._names if self._goes_by_name(batch) else None
            return column_signs(batch, names, _stored) | category_signs(self._known(batch))
        takes_floats = any(kind in self._inputs[0].type for kind in ("float", "double"))
        return pixel_signs(batch) if takes_floats else {}

    def _known(self, frame: Any) -> dict[str, list[str]]:
        """The categories that the model's encoders know, by the frame's column."""
        if self._categories is None:
            self._categories = _categories(self._session, self._content)
        labels, by_name = labels_by_name(frame, _stored), self._goes_by_name(frame)
        by_position = dict(enumerate(frame.columns))
        return {
            str(labels.get(name) if by_name else by_position.get(at)): known
            for (name, at), known in self._categories.items()
        }

    def _goes_by_name(self, frame: Any) -> bool:
        return len(self._names) > 1 or self._names[0] in labels_by_name(frame, _stored)

    def _feed(self, batch: Any) -> dict[str, NDArray[Any]]:
        if is_frame(batch) and self._goes_by_name(batch):
            frame = columns_named(as_pandas(batch), self._names, _stored)
            arrays = [_column(frame.iloc[:, [at]]) for at in range(len(self._names))]
        elif len(self._names) == 1:
            arrays = [as_numpy(batch)]
        else:
            raise UsageError(
                f"The model has the inputs {listing(self._names)}, and needs a table with a column "
                "of each name."
            )
        return {
            spec.name: _tensor(spec, values)
            for spec, values in zip(self._inputs, arrays, strict=True)
        }

    def _run(self, feed: dict[str, NDArray[Any]]) -> Any:
        first = self._inputs[0]
        rows = len(feed[first.name])
        size = first.shape[0] if first.shape and isinstance(first.shape[0], int) else rows
        results = {name: Indexed() for name in self._outputs}
        for start in range(0, rows, size):
            # A model that was exported for batches of one size gets its last row as padding.
            taken = np.minimum(np.arange(start, start + size), rows - 1)
            parts = self._session.run(self._outputs, {k: v[taken] for k, v in feed.items()})
            for name, part in zip(self._outputs, parts, strict=True):
                if size == 1 and isinstance(part, np.ndarray) and part.shape[:1] != (1,):
                    part = part[None]
                results[name].extend(part[: rows - start] if len(part) == size else part)
        return results[self.output_name] if self.output_name else results


def _categories(session: Any, content: bytes) -> dict[Cell, list[str]]:
    """The words that encoders know for each value of text. Reading the graph takes the package
    `onnx`, which is optional, and a graph that cannot be followed is no reason to stop a run."""
    cells = {
        spec.name: [(spec.name, at) for at in range(_width(spec))]
        for spec in session.get_inputs()
        if "string" in spec.type
    }
    if cells:
        with suppress(Exception):
            content = content or session._model_bytes or Path(session._model_path).read_bytes()
            return _encoded(import_module("onnx").load_from_string(content).graph, cells)
    return {}


def _width(spec: Any) -> int:
    return math.prod(size for size in spec.shape[1:] if isinstance(size, int))


def _encoded(graph: Any, cells: dict[str, list[Cell]]) -> dict[Cell, list[str]]:
    """Follow texts through the nodes that only move them. `cells` has what each tensor holds."""
    as_numbers = import_module("onnx.numpy_helper").to_array
    constants = {each.name: each for each in graph.initializer}
    known: dict[Cell, list[str]] = {}
    for node in graph.node:
        texts = [cell for name in node.input for cell in cells.get(name, ())]
        # An imputer has an encoder too, whose only key is the empty text.
        words = [
            word.decode()
            for each in node.attribute
            if each.name in ("cats_strings", "keys_strings")
            for word in each.strings
            if word
        ]
        if words:
            known |= {cell: [*known.get(cell, ()), *words] for cell in texts}
        elif node.op_type in ("Concat", "Identity", "Cast", "Reshape", "Flatten", "Where"):
            cells[node.output[0]] = texts
        elif texts and node.op_type in ("Gather", "ArrayFeatureExtractor"):
            cells[node.output[0]] = [texts[at] for at in as_numbers(constants[node.input[1]]).flat]
    return known


def _stored(name: str) -> str:
    """A column's name as the converter of scikit-learn writes it."""
    return re.sub(r"^(?=\d)|[^\w+]", "_", name)


def _column(frame: Any) -> NDArray[Any]:
    """A frame of one column. If its cells are vectors, they are the rows."""
    values: NDArray[Any] = as_array(frame)
    return np.stack(list(values[:, 0])) if np.ndim(values[0, 0]) else values


def _tensor(spec: Any, values: NDArray[Any]) -> NDArray[Any]:
    """The values in the shape and type of this input."""
    values = with_channels_as(spec.shape[1:], values)
    wanted, given = spec.shape[1:], values.shape[1:]
    if not all(isinstance(size, int) for size in wanted):
        wanted = given
    elif math.prod(wanted) != math.prod(given) or not _same_layout(wanted, given):
        if len(given) < 2:
            remedy = f"For a table, {OPTION.drop} the columns that it was not trained on."
        else:
            remedy = (
                f"Give it the size and the channels that it was trained on. {OPTION.resize} scales "
                "pictures as they are read."
            )
        raise UsageError(
            f"The model's input {spec.name!r} takes {_shape(wanted)} for each sample, and is sent "
            f"{_shape(given)}. {remedy}"
        )
    return _typed(spec, values).reshape(len(values), *wanted)


def _same_layout(wanted: Any, given: Any) -> bool:
    """Whether reshaping keeps the meaning. Between channels first and last it does not."""
    one, other = ([size for size in shape if size != 1] for shape in (wanted, given))
    return one == other or min(len(one), len(other)) == 1


def _shape(sizes: Any) -> str:
    return count(math.prod(sizes), "value") if len(sizes) < 2 else f"the shape {tuple(sizes)}"


def _typed(spec: Any, values: NDArray[Any]) -> NDArray[Any]:
    kind = spec.type.removeprefix("tensor(").removesuffix(")")
    if kind == "string":
        # ONNX has no missing text, and its converters take the empty one for it.
        texts = ["" if cell is None or cell != cell else str(cell) for cell in values.flat]
        return np.array(texts, object)
    said = f"The model's input {spec.name!r} takes {kind}"
    try:
        with np.errstate(invalid="ignore", over="ignore"):
            typed = values.astype(_NUMPY_NAMES.get(kind, kind))
        changed = typed.dtype.kind != "f" and typed != values.astype(float)
    except (TypeError, ValueError, OverflowError) as error:
        raise UsageError(f"{said}, which its values are not: {error}.") from None
    if np.any(changed):
        raise UsageError(f"{said}, which would change the value {values[changed].tolist()[0]!r}.")
    return typed
