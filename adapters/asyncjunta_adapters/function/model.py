"""Calling a function or a model, and saying what it was really given."""

import math
import reprlib
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from asyncjunta.core.text import count, listing, shorten
from asyncjunta.core.types import Signs
from asyncjunta.core.values import show
from asyncjunta.errors import JuntaError
from asyncjunta.oracle import Trace
from asyncjunta.outputs.containers import is_frame, is_from

Form: TypeAlias = Callable[[Any], Any]
"""Turns a batch into what a model takes."""

_COLUMNS_DISPLAYED = 40
_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 1000
_BRIEF.maxlist = _BRIEF.maxtuple = _BRIEF.maxdict = 20


def unchanged(batch: Any) -> Any:
    return batch


class Model:
    """A function, which gets each batch as it is. A subclass knows what one library's models take.

    `output_name` is the method, or the output, that is asked for, if there was a choice.
    """

    output_name: str | None = None

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.predict = function
        self._answered_form: dict[Hashable, int] = {}

    def forms(self, batch: Any) -> Sequence[Form]:
        """The forms in which the model may take this batch, the likeliest first. It keeps the first
        one that it answers."""
        return [unchanged]

    def may_take_another_form(self, error: Exception) -> bool:
        return not isinstance(error, JuntaError)

    def signs(self, batch: Any) -> Signs:
        """What is doubtful about sending it this batch."""
        return {}

    def reply(self, make_batch: Callable[[], Any], trace: Trace) -> Any:
        """What the model returns. A model may change its argument, so each use makes a new one."""
        batch = make_batch()
        forms = dict(enumerate(self.forms(batch)))
        kind = _kind_of(batch) if len(forms) > 1 else None
        if (known := self._answered_form.get(kind)) in forms:
            forms = {known: forms[known]}
        for code, facts in self.signs(batch).items():
            trace.notice(code, **facts)
        errors: list[Exception] = []
        for at, form in forms.items():
            sent = partial(_sent, form, make_batch)
            trace.sent = trace.sent or sent
            try:
                reply = self.predict(form(make_batch() if errors else batch))
            except Exception as error:
                errors.append(error)
                if not self.may_take_another_form(error):
                    break
            else:
                self._answered_form[kind], trace.sent = at, sent
                return reply
        raise errors[0]


def _kind_of(batch: Any) -> Hashable:
    """What all the batches of one run have in common. Another run may send another kind."""
    if is_frame(batch) or not hasattr(batch, "shape"):
        return (type(batch),)
    return type(batch), str(batch.dtype), tuple(batch.shape[1:])


def _sent(form: Form, make_batch: Callable[[], Any]) -> str:
    try:
        return described(form(make_batch()))
    except Exception:
        return f"Nothing, since the model cannot take {described(make_batch())}"


def briefly(reply: Any) -> str:
    """A reply as Python prints it, with the long parts cut."""
    return _BRIEF.repr(reply)


def described(given: Any) -> str:
    """The type, the shape and the range of what a model is given, or its first input."""
    kind = type(given)
    library = kind.__module__.partition(".")[0]
    name = kind.__name__ if library == "builtins" else f"{library} {kind.__name__}"
    if is_frame(given):
        return f"a {name} of {count(len(given), 'row')}, the first with {_first_row(given)}"
    if hasattr(given, "shape") and hasattr(given, "dtype"):
        device = f" on {given.device}" if library == "torch" else ""
        dtype = str(given.dtype).removeprefix("torch.")
        return f"a {name} of {dtype}{device}, of shape {tuple(given.shape)}, {_values(given)}"
    if isinstance(given, list) and given:
        return f"a list of {count(len(given), 'item')}, the first {described(given[0])}"
    if isinstance(given, dict) and any(
        hasattr(part, "ndim") and part.ndim for part in given.values()
    ):
        parts = [f"{key}: {described(part)}" for key, part in given.items()]
        return "; ".join(parts[:_COLUMNS_DISPLAYED])
    if isinstance(given, dict):
        return f"a dict with {shorten(show(given), 2000)}"
    return f"a {name}, {briefly(given)}"


def _first_row(frame: Any) -> str:
    first = frame.head(1).to_pandas() if is_from(frame, "polars") else frame
    cells = [
        f"{label} {shorten(show(first.iloc[0, at]), 80)} ({dtype})"
        for at, (label, dtype) in enumerate(zip(frame.columns, frame.dtypes, strict=True))
        if at < _COLUMNS_DISPLAYED
    ]
    if (more := len(frame.columns) - len(cells)) > 0:
        cells.append(count(more, "more column"))
    return listing(cells, len(cells))


def _values(array: Any) -> str:
    if is_from(array, "torch"):
        values = array.detach().cpu().double().numpy()
    else:
        values = array.data if is_from(array, "scipy") else np.asarray(array)
    said = []
    if values.dtype.kind in "biuf" and len(known := values[values == values]):
        said.append(f"from {float(known.min()):.6g} to {float(known.max()):.6g}")
    if values.ndim and len(values) and math.prod(array.shape[1:]) <= _COLUMNS_DISPLAYED:
        said.append(f"starting with {briefly(values[:1].tolist()[0])}")
    return ", ".join(said) or "with no numbers"
