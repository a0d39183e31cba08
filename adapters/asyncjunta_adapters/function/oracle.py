"""`FunctionOracle`."""

from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from typing import Any, Literal

import anyio

from asyncjunta.core.calling import call, explain, is_interruption, name_of
from asyncjunta.core.text import shorten, unknown
from asyncjunta.core.values import show
from asyncjunta.errors import BoxError, JuntaError, RefusalError, TransientError, UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta.oracle import Batch, Oracle
from asyncjunta.outputs import is_failure, one_each
from asyncjunta.outputs.batches import Indexed, computed, index_of, is_lazy
from asyncjunta.outputs.containers import MOST_VALUES, Record
from asyncjunta.outputs.selection import JsonPath
from asyncjunta_adapters.function.frames import PolarsFrames
from asyncjunta_adapters.function.models import callable_of
from asyncjunta_adapters.function.options import FunctionOptions


class FunctionOracle(Oracle):
    """Calls a function, sync or async, or an object's `predict`. A blocking one runs in a thread.

    It gets a batch (a DataFrame for rows, flags and variables; an array for bits and for inputs
    made from an array; a list for texts and files) and returns one output per input. With
    `batched=False` it gets one input and returns its output. `frame="polars"` gives it polars
    frames, and `output` selects from each output by a column's name or a JMESPath.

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
        frame: Literal["pandas", "polars"] = "pandas",
        output: str | None = None,
        timeout: float | None = None,
        name: str | None = None,
    ) -> None:
        if (found := callable_of(function, output)) is None:
            raise UsageError(
                "The box must be a function or an object with predict, "
                f"not {shorten(repr(function))}."
            )
        self._function: Callable[[Any], Any] = found
        options = FunctionOptions(
            batched=batched, frame=frame, output=output, timeout=timeout, name=name
        )
        self._name = options.name or name_of(function)
        self._batched = options.batched
        self._polars = PolarsFrames() if options.frame == "polars" else None
        self._path = None if output is None else JsonPath("output", output, or_name=True)
        self._timeout = options.timeout
        if not self._batched:
            self.batch_size = 1
            if self._polars:
                raise UsageError(f"A function that takes one input gets no {OPTION.frame}.")

    def describe(self) -> dict[str, Any]:
        description = {"kind": "python", "name": self._name, "unbatched": not self._batched}
        if self._polars:
            description["frame"] = "polars"
        if self._path:
            description["output"] = self._path.expression
        return description

    async def ask(self, batch: Batch) -> Sequence[Any]:
        if self._batched:
            inputs = self._polars(batch.native()) if self._polars else batch.native()
            outputs: Sequence[Any] = await self._call(inputs, len(batch))
        else:
            outputs = [await self._call(batch.space.native_one(*batch.codes), MOST_VALUES)]
        if self._path is None:
            return outputs
        selected = [_selected(self._path, each) for each in one_each(outputs, len(batch))]
        return Indexed(selected, index_of(outputs))

    async def _call(self, inputs: Any, most: int) -> Any:
        """What the function returns. If that is lazy, it is computed here, to `most` items, since
        that work can block and fail just as the call can."""
        with anyio.move_on_after(self._timeout):
            try:
                result = await call(self._function, inputs)
                if isinstance(result, AsyncIterator):
                    result = await _gathered(result, most + 1)
                return await call(computed, result, most) if is_lazy(result) else result
            except BaseException as error:
                if isinstance(error, JuntaError) or is_interruption(error):
                    raise
                transient = isinstance(error, ConnectionError | TimeoutError)
                said = f"{self._name} raised {explain(error)}"
                raise (TransientError if transient else RefusalError)(said) from error
        raise BoxError(
            f"{self._name} did not return within the {OPTION.timeout} of {self._timeout:g} s."
        )


def _selected(path: JsonPath, output: Any) -> Any:
    """Finding nothing is an error, since taking it for null would make a typing mistake look like
    a constant model."""
    if path.exists_in(output):
        return path.search(output)
    if is_failure(output):
        return output
    said = f"The box's output has nothing at {OPTION.output} {path.expression!r}."
    by_name = output.by_name if isinstance(output, Record) else output
    if isinstance(by_name, dict):
        raise BoxError(f"{said} {unknown('column', path.expression, map(str, by_name))}")
    raise BoxError(f"{said} It was: {shorten(show(output))}")


async def _gathered(items: AsyncIterator[Any], most: int) -> Iterator[Any]:
    gathered = []
    async for item in items:
        gathered.append(item)
        if len(gathered) == most:
            break
    return iter(gathered)
