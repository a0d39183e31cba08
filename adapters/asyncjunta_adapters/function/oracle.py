"""`FunctionOracle`."""

from collections.abc import Callable, Sequence
from typing import Any

import anyio

from asyncjunta.core.calling import call, name_of
from asyncjunta.core.spelling import OPTION
from asyncjunta.core.text import shorten
from asyncjunta.errors import BoxError, JuntaError, RefusalError, TransientError, UsageError
from asyncjunta.oracle import Batch, Oracle
from asyncjunta_adapters.function.options import FunctionOptions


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
        options = FunctionOptions(batched=batched, timeout=timeout, name=name)
        self._name = options.name or name_of(function)
        self._batched = options.batched
        self._timeout = options.timeout
        if not self._batched:
            self.batch_size = 1

    def describe(self) -> dict[str, Any]:
        return {"kind": "python", "name": self._name, "unbatched": not self._batched}

    async def ask(self, batch: Batch) -> Sequence[Any]:
        with anyio.move_on_after(self._timeout):
            try:
                if self._batched:
                    outputs: Sequence[Any] = await call(self._function, batch.native())
                    return outputs
                return [await call(self._function, batch.space.native_one(*batch.codes))]
            except JuntaError:
                raise
            except (Exception, SystemExit) as error:
                said = f"{self._name} raised {type(error).__name__}: {shorten(str(error), 500)}"
                transient = isinstance(error, ConnectionError | TimeoutError)
                raise (TransientError if transient else RefusalError)(
                    said.rstrip(".: \n") + "."
                ) from error
        raise BoxError(
            f"{self._name} did not return within the {OPTION.timeout} of {self._timeout:g} s."
        )
