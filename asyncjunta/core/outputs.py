"""What boxes return, brought into one form for every adapter."""

from collections.abc import Mapping, Sized
from typing import Any

from asyncjunta.core.text import count
from asyncjunta.core.values import NoAnswer, plain
from asyncjunta.errors import BoxError


def is_failure(output: Any) -> bool:
    """Whether a normalised output says that the box could not answer."""
    return output is None or isinstance(output, NoAnswer)


def one_each(outputs: Any, inputs: int) -> list[Any]:
    if hasattr(outputs, "to_numpy"):  # Iterating a DataFrame would give its column names.
        outputs = outputs.to_numpy()
    if hasattr(outputs, "tolist"):
        outputs = outputs.tolist()
    if isinstance(outputs, str | bytes | Mapping) or not isinstance(outputs, Sized):
        raise BoxError(
            f"The box gave a single {type(outputs).__name__} for a batch of "
            f"{count(inputs, 'input')}. It must give a list with one output for each."
        )
    if len(outputs) != inputs:
        raise BoxError(
            f"The box gave {count(len(outputs), 'output')} for {count(inputs, 'input')}. "
            "It must give exactly one for each."
        )
    return [plain(output) for output in outputs]  # type: ignore[attr-defined]
