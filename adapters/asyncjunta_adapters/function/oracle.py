"""`FunctionOracle`."""

import inspect
import re
import threading
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, Literal, TypeVar, cast

import anyio

from asyncjunta.core.calling import explain, in_thread, is_interruption, name_of
from asyncjunta.core.text import shorten, unknown
from asyncjunta.core.values import show
from asyncjunta.errors import BoxError, JuntaError, RefusalError, TransientError, UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta.oracle import Batch, Oracle
from asyncjunta.outputs import is_failure, plain
from asyncjunta.outputs.batches import (
    Indexed,
    Layout,
    SingleOutputError,
    computed,
    index_of,
    split,
)
from asyncjunta.outputs.containers import MOST_GENERATED, Record, is_array_of, is_from
from asyncjunta.outputs.normalising import ResultObject
from asyncjunta.outputs.selection import JsonPath
from asyncjunta_adapters.function.frames import PolarsFrames
from asyncjunta_adapters.function.model import Model, briefly, described
from asyncjunta_adapters.function.networks import network_of
from asyncjunta_adapters.function.onnx_model import OnnxModel
from asyncjunta_adapters.function.options import FunctionOptions
from asyncjunta_adapters.function.trained import LIBRARIES, TrainedModel, is_booster

T = TypeVar("T")


class FunctionOracle(Oracle):
    """Calls a function, sync or async, an object's `predict`, or a model of PyTorch, Keras,
    transformers, spaCy or ONNX Runtime. A blocking one runs in a thread.

    It gets a batch (a DataFrame for rows, flags and variables; an array for bits and for inputs
    made from an array; a list for texts and files) and returns one output per input. With
    `batched=False` it gets one input and returns its output. `frame="polars"` gives it polars
    frames, and `output` selects from each output by a column's name or a JMESPath.

    One call runs at a time, however many runs share the oracle, unless their `concurrency` says
    otherwise: not every model is safe to call from several threads. An exception is a refusal of
    the input, except that a `ConnectionError` or a `TimeoutError` is retried.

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
        self._model = _model_of(function, output)
        name = str(name) if isinstance(name, int) else name
        options = FunctionOptions(
            batched=batched, frame=frame, output=output, timeout=timeout, name=name
        )
        self._name = options.name or name_of(function)
        self._batched = options.batched
        self._polars = PolarsFrames() if options.frame == "polars" else None
        self._path = None if output is None else JsonPath("output", output, or_name=True)
        self._timeout = options.timeout
        self._turns: dict[int, _Turns] = {}
        self._layout = Layout(lists=True)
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

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_turns": {}}

    async def ask(self, batch: Batch) -> Sequence[Any]:
        at_once = batch.concurrency or self.concurrency
        if at_once not in self._turns:
            self._turns[at_once] = _Turns(at_once)
        turns = self._turns[at_once]
        async with turns.tasks:
            with anyio.move_on_after(self._timeout):
                return await self._ask(batch, turns)
        raise BoxError(
            f"{self._name} did not return within the {OPTION.timeout} of {self._timeout:g} s."
        )

    async def _ask(self, batch: Batch, turns: "_Turns") -> Sequence[Any]:
        """Making a batch and reading its outputs can take long, so threads do that too."""
        if inspect.iscoroutinefunction(self._model.predict):
            inputs = await in_thread(self._inputs, batch) if self._batched else self._inputs(batch)
            batch.trace.sent = lambda: described(self._inputs(batch))
            with self._refusals(batch):
                reply = await self._model.predict(inputs)
        else:
            reply, outputs = await turns.in_thread(partial(self._ask_blocking, batch))
            if outputs is not None:
                return outputs
        with self._refusals(batch):
            if inspect.isawaitable(reply):
                reply = await reply
            if isinstance(reply, AsyncIterator):
                reply = await _gathered(reply, self._most_items(batch) + 1)
        if isinstance(reply, str | int | float):
            return self._outputs(reply, batch)
        return await turns.in_thread(partial(self._outputs, reply, batch))

    def _ask_blocking(self, batch: Batch) -> tuple[Any, Sequence[Any] | None]:
        """The reply, and its outputs unless it must be awaited first."""
        with self._refusals(batch):
            reply = self._model.reply(partial(self._inputs, batch), batch.trace)
        if inspect.isawaitable(reply) or isinstance(reply, AsyncIterator):
            return reply, None
        return reply, self._outputs(reply, batch)

    def _inputs(self, batch: Batch) -> Any:
        if not self._batched:
            return batch.space.native_one(*batch.codes)
        return self._polars(batch.native()) if self._polars else batch.native()

    def _most_items(self, batch: Batch) -> int:
        return len(batch) if self._batched else MOST_GENERATED

    def _outputs(self, reply: Any, batch: Batch) -> Sequence[Any]:
        with self._refusals(batch):  # A generator does its work, and can fail, only now.
            reply = computed(reply, self._most_items(batch))
        batch.trace.reply = partial(briefly, reply)
        is_rows = is_from(reply, "numpy", "pandas") and is_array_of(reply, len(batch))
        if is_rows and self._batched and not self._path:
            # A subclass, or an adapter around this one, may go on computing with the array.
            return cast(Sequence[Any], reply)
        try:
            parts = split(reply, len(batch), self._layout) if self._batched else [reply]
        except SingleOutputError:
            batch.trace.notice("one_at_a_time")
            raise
        outputs = [plain(part, objects="keep") for part in parts]
        if self._path:
            batch.trace.whole = outputs
            outputs = [_selected(self._path, output) for output in outputs]
        return Indexed(outputs, index_of(reply) if self._batched else None)

    @contextmanager
    def _refusals(self, batch: Batch) -> Iterator[None]:
        """Turns what the function raises into one of our errors."""
        try:
            yield
        except BaseException as error:
            if isinstance(error, JuntaError) or is_interruption(error):
                raise
            said = f"{self._name} raised {explain(error)}"
            if isinstance(error, ConnectionError | TimeoutError):
                raise TransientError(said) from error
            if type(self._model) is Model:
                if _WANTS_A_TENSOR.search(said):
                    batch.trace.notice("wants_tensor")
                elif self._batched and _wants_one_input(error, said, batch):
                    batch.trace.notice("one_at_a_time")
            raise RefusalError(said) from error


class _Turns:
    """Lets a number of calls run at once, among all the runs that share an oracle.

    Calls wait their turn as `tasks`. A call that timed out or was cancelled gives up that turn
    while its thread goes on, so the threads take turns as well.
    """

    def __init__(self, at_once: int) -> None:
        self.tasks = anyio.Semaphore(at_once, fast_acquire=True)
        self._threads = threading.Semaphore(at_once)

    async def in_thread(self, work: Callable[[], T]) -> T:
        wanted = True

        def in_turn() -> T:
            with self._threads:
                if not wanted:
                    raise BoxError("The call was cancelled before its turn.", sent=False)
                return work()

        try:
            return await in_thread(in_turn)
        finally:
            wanted = False


def _model_of(box: Any, selection: str | None) -> Model:
    if isinstance(box, Model):
        return box
    function = getattr(box, "predict", box)
    if is_from(box, "onnxruntime") and hasattr(box, "get_inputs"):
        return OnnxModel(box, None, selection)
    if isinstance(box, type) or not callable(function):
        raise UsageError(
            f"The box must be a function or an object with predict, not {shorten(repr(box))}."
        )
    owner, method = getattr(function, "__self__", None), getattr(function, "__name__", "")
    if network := network_of(owner if method == "predict" and owner is not None else box):
        return network
    # A method that the user wrote for a subclass may need other columns than the model was fit on.
    library = str(getattr(function, "__module__", "")).partition(".")[0]
    if is_from(owner, *LIBRARIES) and library in LIBRARIES and hasattr(owner, method):
        return TrainedModel(owner, method, lenient=not is_booster(owner))
    return Model(function)


_WANTS_A_TENSOR = re.compile(
    r"TypeError.*(Tensor.*ndarray|ndarray.*Tensor)|'numpy.ndarray' object has no attribute "
    r"'(to|dim|float|permute|unsqueeze|device)'",
    re.DOTALL,
)
"""What PyTorch says of an array."""
_NOT_ONE_INPUT = re.compile(
    r"truth value of .* is ambiguous|boolean value of Tensor|convert the series"
    r"|(length-1|0-dimensional) arrays|TypeError.*'Series'"
    r"|too many dimensions|cannot handle this data type: \(1, 1, \d+",
    re.IGNORECASE,
)
"""What pandas, NumPy, PyTorch and Pillow say of a batch where they expect one value or picture."""


def _wants_one_input(error: BaseException, said: str, batch: Batch) -> bool:
    """Whether this is how a function that was written for one input fails on a batch."""
    one = batch.space.native_one(batch.codes[0])
    if isinstance(error, AttributeError):
        # It has used a batch, or a column of it, as it would use one input or one cell.
        values = [one, *one.values()] if isinstance(one, dict) else [one]
        on_batch = isinstance(error.obj, list) or is_from(error.obj, "pandas", "polars")
        return on_batch and any(hasattr(value, error.name or "") for value in values)
    if not isinstance(error, TypeError | ValueError | RuntimeError):
        return False
    if hasattr(one, "shape") and f"too many values to unpack (expected {len(one.shape)}" in said:
        return True
    names_a_list = re.search(r"\blist\b", said) and isinstance(batch.native(), list)
    return bool(names_a_list or _NOT_ONE_INPUT.search(said))


def _selected(path: JsonPath, output: Any) -> Any:
    """Finding nothing is an error, since taking it for null would make a typing mistake look like
    a constant model."""
    if path.exists_in(output):
        return path.search(output)
    if is_failure(output):
        return output
    said = f"The box's output has nothing at {OPTION.output} {path.expression!r}."
    if isinstance(output, ResultObject):
        public = [name for name in dir(output.original) if not name.startswith("_")]
        raise BoxError(f"{said} {unknown('attribute', path.expression, [*output, *public])}")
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
