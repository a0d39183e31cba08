"""A Python function or model as the box."""

from collections.abc import Callable, Sequence
from typing import Any

import anyio

from asyncjunta.calling import call, name_of
from asyncjunta.errors import BoxError, JuntaError, RefusalError, TransientError, UsageError
from asyncjunta.oracle import Batch, Oracle
from asyncjunta.settings import between
from asyncjunta.text import shorten


class FunctionOracle(Oracle):
    """Calls a function, sync or async, or an object's `predict`. A blocking one runs in a thread.

    It gets a batch (a DataFrame for rows, flags and variables; a 2-D array for bits and for a
    table made from an array; a list of bytes for files) and returns one output per input. With
    `batched=False` it gets one input (a dict, a 1-D array or bytes) and returns its output.

    One call runs at a time unless the run's `concurrency` says otherwise, since not every model
    is safe to call from several threads. An exception is a refusal of the input, except that a
    `ConnectionError` or a `TimeoutError` is retried.

    `name` is what reports call the box, and how a journal tells it from another.
    """

    concurrency = 1

    def __init__(
        self,
        function: Any,
        *,
        batched: bool = True,
        timeout: float | None = None,
        name: str | None = None,
    ) -> None:
        if isinstance(function, type) or not callable(getattr(function, "predict", function)):
            raise UsageError(
                "The box must be a function or an object with predict, "
                f"not {shorten(repr(function))}."
            )
        self._function: Callable[[Any], Any] = getattr(function, "predict", function)
        self._name = name or name_of(function)
        self._batched = batched
        self._timeout = None if timeout is None else between("timeout", timeout)
        if not batched:
            self.batch_size = 1

    def describe(self) -> dict[str, Any]:
        return {"kind": "python", "name": self._name, "unbatched": not self._batched}

    async def ask(self, batch: Batch) -> Sequence[Any]:
        with anyio.move_on_after(self._timeout):
            try:
                if self._batched:
                    outputs: Sequence[Any] = await call(self._function, batch.native())
                    return outputs
                (one,) = batch.native() if getattr(batch.space, "array", False) else batch.values()
                return [await call(self._function, one)]
            except JuntaError:
                raise
            except (Exception, SystemExit) as error:
                said = f"{self._name} raised {type(error).__name__}: {shorten(str(error), 500)}"
                transient = isinstance(error, ConnectionError | TimeoutError)
                raise (TransientError if transient else RefusalError)(
                    said.rstrip(".: \n") + "."
                ) from error
        raise BoxError(f"{self._name} did not return within the `timeout` of {self._timeout:g} s.")
