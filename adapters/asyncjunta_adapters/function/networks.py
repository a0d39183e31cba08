"""Models of PyTorch, Keras, transformers and spaCy, given their inputs as they take them.

A framework is imported here only once the user has handed over one of its objects.
"""

from collections.abc import Sequence
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.extras import extra
from asyncjunta.core.types import Signs
from asyncjunta.outputs.containers import is_frame, is_from
from asyncjunta_adapters.function.frames import as_array, as_pandas, column_signs, columns_named
from asyncjunta_adapters.function.model import Form, Model, unchanged

_MOST_CHANNELS = 4


def network_of(box: Any) -> Model | None:
    """The model for an object of one of these frameworks. A `predict` that the user wrote comes
    first, as it does for any other object."""
    if hasattr(box, "predict"):
        library = str(getattr(box.predict, "__module__", "")).partition(".")[0]
        if library in ("keras", "tf_keras"):
            return KerasModel(box)
        return TransformersPipeline(box) if library == "transformers" and callable(box) else None
    if is_from(box, "torch") and hasattr(box, "modules"):
        return TorchModule(box)
    return SpacyPipeline(box) if is_from(box, "spacy") and hasattr(box, "pipe_names") else None


def as_numpy(batch: Any) -> NDArray[Any]:
    """A frame, a sparse matrix or a tensor as an array. A list becomes an array of its objects."""
    if is_frame(batch):
        batch = as_array(as_pandas(batch))
    elif is_from(batch, "torch"):
        batch = batch.detach().cpu()
        batch = batch.float() if str(batch.dtype) == "torch.bfloat16" else batch
    elif hasattr(batch, "toarray"):
        batch = batch.toarray()
    return np.asarray(batch, object if isinstance(batch, list) else None)


def with_channels_as(wanted: Sequence[Any], pictures: NDArray[Any]) -> NDArray[Any]:
    """The pictures with their channels on the axis where the shape `wanted` has them. A size in it
    that is not a number is free. Inputs that fit already, or never would, stay as they are."""
    if len(wanted) != 3:
        return pictures
    first, last = (size in range(1, _MOST_CHANNELS + 1) for size in (wanted[0], wanted[-1]))
    arrangements = [pictures]
    if pictures.ndim == 3:
        arrangements += [pictures[:, None]] * first + [pictures[..., None]] * last
    elif pictures.ndim == 4:
        arrangements += [np.moveaxis(pictures, 3, 1)] * first + [np.moveaxis(pictures, 1, 3)] * last
    return next((each for each in arrangements if fits(wanted, each.shape[1:])), pictures)


def fits(wanted: Sequence[Any], shape: Sequence[int]) -> bool:
    return len(wanted) == len(shape) and all(
        size == given or not isinstance(size, int)
        for size, given in zip(wanted, shape, strict=True)
    )


def pixel_signs(batch: Any) -> Signs:
    """For a model that takes floats. Most were trained on pixels that had been scaled."""
    is_pixels = getattr(batch, "ndim", 0) > 2 and str(batch.dtype).endswith(("uint8", "uint16"))
    if is_pixels and (highest := int(as_numpy(batch).max())) > 1:
        return {"unscaled_pixels": {"highest": 255 if highest <= 255 else 65535}}
    return {}


def _training_signs(module: Any) -> Signs:
    parts = module.modules() if hasattr(module, "modules") else ()
    return {"training_mode": {}} if any(getattr(part, "training", False) for part in parts) else {}


def _texts(batch: Any) -> Any:
    """A table of one column as a list of its texts, and a wider one as a list of its rows."""
    if not is_frame(batch):
        return batch
    frame = as_pandas(batch)
    return frame.iloc[:, 0].tolist() if frame.shape[1] == 1 else frame.to_dict("records")


class TorchModule(Model):
    """It gets tensors of its own type on its own device, and computes no gradients."""

    def __init__(self, module: Any) -> None:
        super().__init__(partial(_forward, module))
        self._module = module

    def forms(self, batch: Any) -> Sequence[Form]:
        if not hasattr(batch, "shape"):
            return [unchanged]
        as_floats = [True]
        if not is_frame(batch) and "int" in str(batch.dtype):
            # Whole numbers are the tokens of an embedding, or else measurements or pixels.
            embeds = any("Embedding" in _class_name(part) for part in self._module.modules())
            as_floats = [False, True] if embeds and batch.ndim < 3 else [True, False]
        elif is_frame(batch):
            as_floats.append(False)
        tensors = [partial(self._tensor, as_float=each) for each in as_floats]
        if channels := self._channels():
            tensors.insert(0, partial(self._tensor, as_float=True, channels=channels))
        # Its `forward` may make the tensor itself, from an array or a frame.
        return [*tensors, unchanged]

    def signs(self, batch: Any) -> Signs:
        by_position = column_signs(batch, None) if is_frame(batch) else {}
        return _training_signs(self._module) | pixel_signs(batch) | by_position

    def _channels(self) -> int | None:
        """How many channels it takes, if its first weights are a convolution over pictures."""
        for part in self._module.modules():
            if next(part.parameters(recurse=False), None) is not None:
                return int(part.in_channels) if _class_name(part) == "Conv2d" else None
        return None

    def _tensor(self, batch: Any, *, as_float: bool, channels: int | None = None) -> Any:
        torch = import_module("torch")
        values = as_numpy(batch)
        if channels:
            values = with_channels_as((channels, None, None), values)
        held = [*self._module.parameters(), *self._module.buffers()]
        floats = [each.dtype for each in held if each.is_floating_point()]
        dtype = next(iter(floats), torch.get_default_dtype()) if as_float else torch.int64
        if not as_float and values.dtype.kind == "f":
            raise TypeError("Fractions cannot be sent as whole numbers.")
        device = held[0].device if held else None
        return torch.tensor(np.ascontiguousarray(values), dtype=dtype, device=device)


def _class_name(module: Any) -> str:
    """A module that TorchScript has compiled keeps its class's name apart."""
    return str(getattr(module, "original_name", type(module).__name__))


def _forward(module: Any, inputs: Any) -> Any:
    """In training mode a call moves batch normalisation's running means, so those are put back."""
    torch = import_module("torch")
    buffers = list(module.buffers()) if _training_signs(module) else []
    with torch.no_grad():
        before = [buffer.clone() for buffer in buffers]
        try:
            return module(inputs)
        finally:
            for buffer, value in zip(buffers, before, strict=True):
                buffer.copy_(value)


class KerasModel(Model):
    """It gets an array, or a table's columns by the names of its inputs."""

    def __init__(self, model: Any) -> None:
        super().__init__(partial(model.predict, verbose=0))
        self._inputs = list(getattr(model, "inputs", None) or ())
        self._names = [str(each.name) for each in self._inputs]
        self._scales = _has_scaling(model)

    def forms(self, batch: Any) -> Sequence[Form]:
        if self._goes_by_name(batch):
            return [self._by_name]
        return [self._array, unchanged] if hasattr(batch, "shape") else [unchanged]

    def signs(self, batch: Any) -> Signs:
        if is_frame(batch):
            return column_signs(batch, self._names if self._goes_by_name(batch) else None)
        return {} if self._scales else pixel_signs(batch)

    def _goes_by_name(self, batch: Any) -> bool:
        return is_frame(batch) and len(self._names) > 1

    def _by_name(self, frame: Any) -> dict[str, Any]:
        columns = columns_named(as_pandas(frame), self._names)
        return {name: as_array(columns.iloc[:, [at]]) for at, name in enumerate(self._names)}

    def _array(self, batch: Any) -> NDArray[Any]:
        values = as_numpy(batch)
        return with_channels_as(self._inputs[0].shape[1:], values) if self._inputs else values


def _has_scaling(layer: Any) -> bool:
    inner = getattr(layer, "layers", ())
    return type(layer).__name__ in ("Rescaling", "Normalization") or any(map(_has_scaling, inner))


class TransformersPipeline(Model):
    """It gets a list of texts, of rows, or of PIL pictures, and prepares them itself."""

    def __init__(self, pipeline: Any) -> None:
        super().__init__(pipeline.predict)
        self._pipeline = pipeline

    def forms(self, batch: Any) -> Sequence[Form]:
        takes_pictures = getattr(self._pipeline, "image_processor", None) is not None
        if takes_pictures and getattr(batch, "ndim", 0) > 2:
            return [_pictures]
        return [_texts, unchanged]

    def signs(self, batch: Any) -> Signs:
        return _training_signs(self._pipeline.model)


def _pictures(batch: Any) -> list[Any]:
    image = extra("PIL.Image", "images", "A pipeline for pictures")
    return [image.fromarray(pixels) for pixels in as_numpy(batch)]


class SpacyPipeline(Model):
    """It gets each text alone. In `nlp.pipe`, an empty text's scores depend on its neighbours."""

    def __init__(self, nlp: Any) -> None:
        super().__init__(partial(_each_alone, nlp))

    def forms(self, batch: Any) -> Sequence[Form]:
        return [_texts]


def _each_alone(nlp: Any, texts: Any) -> Any:
    return [nlp(text) for text in texts] if isinstance(texts, list) else nlp(texts)
