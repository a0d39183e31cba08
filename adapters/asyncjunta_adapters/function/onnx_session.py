"""An ONNX Runtime session as a function of a batch."""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.text import count, listing, unknown
from asyncjunta.errors import UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta.outputs.containers import is_frame
from asyncjunta_adapters.function.frames import as_array, columns_named
from asyncjunta_adapters.function.options import SCORES

_NUMPY_NAMES = {"float": "float32", "double": "float64", "string": "object"}
_LABELS = ("label", "output_label")
"""What the converters of scikit-learn, LightGBM and XGBoost call a classifier's first output."""


class OnnxModel:
    """Feeds a session's one input with the whole batch, or each input with the column of its name.

    `output_name` is the output that is asked for. With None, they all are, by name. That is so
    unless there is an obvious one, and the user has given no `selection` to choose among them.
    """

    def __init__(self, session: Any, output_name: str | None, selection: str | None) -> None:
        self._session = session
        self._inputs = session.get_inputs()
        outputs = [output.name for output in session.get_outputs()]
        if output_name not in (None, SCORES, *outputs):
            raise UsageError(unknown("output", str(output_name), outputs))
        if output_name not in outputs:
            classifier = len(outputs) == 2 and outputs[0] in _LABELS
            only = len(outputs) == 1 and selection not in outputs
            if only or (classifier and selection is None):
                output_name = outputs[-1] if output_name == SCORES else outputs[0]
            else:
                output_name = None
        self.output_name = output_name
        self._outputs = outputs if output_name is None else [output_name]

    def __call__(self, batch: Any) -> Any:
        feed = {
            spec.name: _tensor(spec, values)
            for spec, values in zip(self._inputs, self._values(batch), strict=True)
        }
        first = self._inputs[0]
        rows = len(feed[first.name])
        size = first.shape[0] if first.shape and isinstance(first.shape[0], int) else rows
        results: dict[str, list[Any]] = {name: [] for name in self._outputs}
        for start in range(0, rows, size):
            # A model that was exported for batches of one size gets its last row as padding.
            taken = np.minimum(np.arange(start, start + size), rows - 1)
            parts = self._session.run(self._outputs, {k: v[taken] for k, v in feed.items()})
            for name, part in zip(self._outputs, parts, strict=True):
                if size == 1 and isinstance(part, np.ndarray) and part.shape[:1] != (1,):
                    part = part[None]
                results[name].extend(part[: rows - start] if len(part) == size else part)
        return results[self.output_name] if self.output_name else results

    def _values(self, batch: Any) -> list[NDArray[Any]]:
        """One array for each input of the model, with a row for each input of the batch."""
        names = [spec.name for spec in self._inputs]
        if not is_frame(batch):
            if len(names) > 1:
                raise UsageError(
                    f"The model has the inputs {listing(names)}, and needs a table with a column "
                    "of each name."
                )
            if hasattr(batch, "toarray"):
                return [batch.toarray()]
            return [batch if isinstance(batch, np.ndarray) else np.array(batch, object)]
        frame = batch.to_pandas() if hasattr(batch, "to_pandas") else batch
        if len(names) == 1 and names[0] not in {_stored(str(label)) for label in frame.columns}:
            return [as_array(frame)]
        frame = columns_named(frame, names, _stored)
        return [_column(frame.iloc[:, [at]]) for at in range(len(names))]


def _stored(name: str) -> str:
    """A column's name as the converter of scikit-learn writes it."""
    return re.sub(r"^(?=\d)|[^\w+]", "_", name)


def _column(frame: Any) -> NDArray[Any]:
    """A frame of one column. If its cells are vectors, they are the rows."""
    values: NDArray[Any] = as_array(frame)
    return np.stack(list(values[:, 0])) if np.ndim(values[0, 0]) else values


def _tensor(spec: Any, values: NDArray[Any]) -> NDArray[Any]:
    """The values in the shape and type of this input."""
    wanted, given = spec.shape[1:], values.shape[1:]
    if not all(isinstance(size, int) for size in wanted):
        wanted = given
    elif math.prod(wanted) != math.prod(given) or not _same_layout(wanted, given):
        raise UsageError(
            f"The model's input {spec.name!r} takes {_shape(wanted)} for each sample, and is sent "
            f"{_shape(given)}. For a table, {OPTION.drop} the columns that it was not trained on."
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
