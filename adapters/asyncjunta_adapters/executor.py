"""Running another oracle in other processes, or on other machines."""

import asyncio
import copy
import pickle
import uuid
from collections.abc import Sequence
from concurrent.futures import Executor, Future
from contextlib import suppress
from typing import Any

import anyio

from asyncjunta.core.calling import blocking, explain
from asyncjunta.errors import BoxError, JuntaError, TransientError, UsageError
from asyncjunta.inputs.space import Space
from asyncjunta.options.checks import Whole
from asyncjunta.options.spelling import OPTION
from asyncjunta.oracle import Batch, Oracle
from asyncjunta.outputs import one_each
from asyncjunta.outputs.batches import Indexed, index_of
from asyncjunta_adapters.command.oracle import CommandOracle
from asyncjunta_adapters.function.oracle import FunctionOracle


class ExecutorOracle(Oracle):
    """Asks a `FunctionOracle` or a `CommandOracle` through a `concurrent.futures.Executor`, such
    as a process pool or Dask's `client.get_executor()`. You keep the executor, and shut it down.

    `workers` calls run at once. The oracle is pickled for each, so the workers must have its
    module or its program. Counting, caching and the journal stay in this process.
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
        self.count_timeouts = oracle.count_timeouts

    def describe(self) -> dict[str, Any]:
        return self._oracle.describe()

    def diagnose(self, output: Any) -> str | None:
        return self._oracle.diagnose(output)

    def is_failure(self, output: Any) -> bool:
        return self._oracle.is_failure(output)

    def accepts(self, space: Space) -> None:
        self._oracle.accepts(space)

    async def ask(self, batch: Batch) -> Sequence[Any]:
        portable = Batch(*batch.space.portable(batch.codes))
        try:
            # Dask would answer a repeated call from its memory, and so defeat a confirmation.
            future = self._executor.submit(_ask_there, self._oracle, portable, uuid.uuid4().hex)
            await _finished(future)
            return future.result()
        except JuntaError:
            raise
        except Exception as error:
            said = f"The executor failed with {explain(error)}"
            lost = isinstance(error, OSError) or type(error).__name__ == "KilledWorker"
            raise (TransientError if lost else BoxError)(said) from error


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


def _ask_there(oracle: Oracle, batch: Batch, _nonce: str) -> Sequence[Any]:
    """Only built-in values travel back, since what a box returns or raises may not pickle."""

    async def ask() -> Sequence[Any]:
        async with copy.copy(oracle) as opened:  # A thread pool shares the original.
            return await opened.ask(batch)

    try:
        outputs = blocking(ask)()
        return Indexed(one_each(outputs, len(batch)), index_of(outputs))
    except JuntaError as error:
        if not _pickles(error.__cause__):
            error.__cause__ = error.__context__ = None
        raise


def _pickles(value: Any) -> bool:
    try:
        pickle.loads(pickle.dumps(value))
    except Exception:
        return False
    return True
