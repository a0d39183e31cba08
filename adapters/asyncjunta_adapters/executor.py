"""Running another oracle in other processes, or on other machines."""

import asyncio
import copy
import dataclasses
import pickle
import uuid
from collections.abc import Hashable, Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from functools import partial
from typing import Any

import anyio

from asyncjunta.core.calling import blocking, explain
from asyncjunta.core.values import freeze
from asyncjunta.errors import BoxError, JuntaError, TransientError, UsageError
from asyncjunta.inputs.hooks import Storage
from asyncjunta.options.checks import Whole
from asyncjunta.options.spelling import OPTION
from asyncjunta.oracle import Batch, Oracle, Trace
from asyncjunta.outputs.batches import Indexed, Layout, index_of, one_each
from asyncjunta_adapters.command.oracle import CommandOracle
from asyncjunta_adapters.command.reading import LongOutputs
from asyncjunta_adapters.function.oracle import FunctionOracle


class ExecutorOracle(Oracle):
    """Asks a `FunctionOracle` or a `CommandOracle` through a `concurrent.futures.Executor`, such
    as a process pool or Dask's `client.get_executor()`. You keep the executor, and shut it down.

    `workers` calls run at once. The oracle is pickled for each, so the workers must have its
    module or its program. Counting, caching and the journal stay in this process, and so does
    every member of the oracle other than `ask`.
    """

    def __init__(
        self, oracle: FunctionOracle | CommandOracle, executor: Executor, *, workers: int = 8
    ) -> None:
        if not isinstance(oracle, FunctionOracle | CommandOracle):
            raise UsageError("An executor runs a FunctionOracle or a CommandOracle.")
        if isinstance(oracle, CommandOracle) and oracle.persistent:
            raise UsageError(f"A {OPTION.persistent} program cannot run through an executor.")
        if not callable(getattr(executor, "submit", None)):
            raise UsageError("The executor must be a concurrent.futures.Executor.")
        self._oracle = oracle
        self._executor = executor
        self.concurrency = Whole(1)("workers", workers)
        self.batch_size = min(oracle.batch_size, max(2, oracle.batch_size // workers))
        self._long = LongOutputs()
        self._digests: dict[Hashable, str] = {}

    def in_full(self, output: Any) -> bytes | None:
        if digest := self._digests.get(freeze(output)):
            return self._long.content(digest)
        return self._oracle.in_full(output)

    async def ask(self, batch: Batch) -> Sequence[Any]:
        space, codes = Storage(batch.space).portable(batch.codes)
        answer = await self._submit(
            dataclasses.replace(batch, space=space, codes=codes, trace=Trace())
        )
        vars(batch.trace).update(vars(answer.trace))
        if answer.layout and isinstance(self._oracle, FunctionOracle):
            self._oracle._layout = answer.layout
        if answer.error:
            raise answer.error
        for output, content in zip(answer.outputs, answer.contents, strict=True):
            if content is not None and self._oracle.in_full(output) is None:
                self._digests[freeze(output)] = self._long.text(content)
        return answer.outputs

    async def _submit(self, batch: Batch) -> "_Answer":
        try:
            # Dask would answer a repeated call from its memory, and so defeat a confirmation.
            future = self._executor.submit(_ask_there, self._oracle, batch, uuid.uuid4().hex)
            await _finished(future)
            return future.result()
        except JuntaError:
            raise
        except Exception as error:
            said = f"The executor failed with {explain(error)}"
            lost = isinstance(error, OSError) or type(error).__name__ == "KilledWorker"
            raise (TransientError if lost else BoxError)(said) from error


class _Forwarded:
    """A member of `ExecutorOracle` that is looked up on the oracle inside it."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, outer: ExecutorOracle | None, _: type) -> Any:
        return getattr(CommandOracle if outer is None else outer._oracle, self._name)


# A `CommandOracle` has every member of an `Oracle`. Only the workers' copies are opened and closed.
for _name in {*dir(CommandOracle)} - {*vars(ExecutorOracle), "open", "close"}:
    if not _name.startswith("_"):
        setattr(ExecutorOracle, _name, _Forwarded(_name))


async def _finished(future: Future[Any]) -> None:
    """Unlike `asyncio.wrap_future`, this does not mistake the future's cancellation for ours."""
    done, loop = anyio.Event(), asyncio.get_running_loop()

    def tell(_: object) -> None:
        with suppress(RuntimeError):  # The run was cancelled, and its loop has closed since.
            loop.call_soon_threadsafe(done.set)

    future.add_done_callback(tell)
    try:
        await done.wait()
    finally:
        future.cancel()


@dataclasses.dataclass
class _Answer:
    """All that a worker's copy of the oracle has learnt from one call."""

    trace: Trace
    outputs: Sequence[Any] = ()
    contents: Sequence[bytes | None] = ()
    """Each output in full, since a long one is only a digest."""
    error: JuntaError | None = None
    layout: Layout | None = None


def _ask_there(oracle: Oracle, batch: Batch, _nonce: str) -> _Answer:
    """Only what can be pickled travels back."""
    answer = _Answer(batch.trace, layout=getattr(oracle, "_layout", None))

    async def ask() -> None:
        async with copy.copy(oracle) as opened:  # A thread pool shares the original.
            outputs = await opened.ask(batch)
            each = outputs if isinstance(outputs, list) else one_each(outputs, len(batch))
            answer.outputs = Indexed(each, index_of(outputs))
            answer.contents = [opened.in_full(output) for output in answer.outputs]

    try:
        blocking(ask)()
    except JuntaError as error:
        if not _pickles(error.__cause__):
            error.__cause__ = error.__context__ = None
        answer.error = error
    for name, part in vars(batch.trace).items():
        if callable(part):
            setattr(batch.trace, name, partial(str, part()))
        elif not _pickles(part):
            setattr(batch.trace, name, None)
    return answer


def _pickles(value: Any) -> bool:
    try:
        pickle.loads(pickle.dumps(value))
    except Exception:
        return False
    return True
