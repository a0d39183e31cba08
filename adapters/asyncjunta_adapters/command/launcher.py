"""Invoking a program in worker threads, so that files and processes never block the event loop."""

import asyncio
import subprocess
from collections.abc import Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import IO

from asyncjunta.inputs.member import Member
from asyncjunta_adapters.command.named import NamedFiles
from asyncjunta_adapters.command.process import Child, TooMuchOutput
from asyncjunta_adapters.command.reading import Outcome, OutputReader
from asyncjunta_adapters.command.same_path import reserved
from asyncjunta_adapters.command.scratch import Scratch

_MOST_THREADS = 4096
"""Threads are made as they are needed, so the gate's concurrency sets how many there are."""


@dataclass
class Job:
    """One invocation."""

    arguments: Sequence[str]
    environment: Mapping[str, str | None]
    """None is unset."""
    members: Sequence[Member]
    """The input, as files."""
    stdin: str | None
    """The one of those that is the standard input. Even stdin is a file, so a program that does
    not read it blocks nobody."""
    path: str | None
    """Where the scratch folder must be, if that matters."""
    child: Child | None = None
    stopped: bool = False


class Launcher:
    """Keeps a thread and a scratch folder for each invocation that is in progress at once."""

    def __init__(self, named: NamedFiles, reader: OutputReader, limit: int, timeout: float) -> None:
        self._named = named
        self._reader = reader
        self._limit = limit
        self._timeout = timeout
        self._threads = ThreadPoolExecutor(_MOST_THREADS, "asyncjunta-program")
        self._idle: list[Scratch] = []

    async def start(self, job: Job) -> Outcome:
        """Raises `TimeoutError` or `TooMuchOutput` for a program that had to be stopped."""
        try:
            return await asyncio.get_running_loop().run_in_executor(self._threads, self._work, job)
        except asyncio.CancelledError:
            # The thread sets `child` before it reads `stopped`, so one of us sees the other.
            job.stopped = True
            if job.child:
                job.child.kill_group()
            raise

    def close(self) -> None:
        self._threads.shutdown()
        while self._idle:
            self._idle.pop().remove()

    def _work(self, job: Job) -> Outcome:
        try:
            scratch = self._idle.pop()
        except IndexError:
            scratch = Scratch(self._named)
        with ExitStack() as stack:
            stack.callback(self._idle.append, scratch)
            if job.path:
                stack.enter_context(reserved(job.path, lambda: job.stopped))
            try:
                scratch.prepare(job.members)
                scratch.move(job.path)
                outcome = self._invoke(job, scratch)
                if job.child and job.child.left_others:  # They could still write to the folder.
                    scratch.remove()
                elif job.path:
                    scratch.step_aside()
            except BaseException:
                scratch.remove()
                raise
            return outcome

    def _invoke(self, job: Job, scratch: Scratch) -> Outcome:
        work = scratch.work
        with ExitStack() as stack:
            stdin: IO[bytes] | int = subprocess.DEVNULL
            if job.stdin:
                stdin = stack.enter_context(open(f"{work}/{job.stdin}", "rb", 0))  # noqa: PTH123
            child = Child(job.arguments, work, job.environment, stdin, self._reader.stream)
            stack.callback(child.kill)
            job.child = child
            if job.stopped:
                raise CancelledError
            with suppress(TooMuchOutput):  # The reader sees that from the length.
                child.wait(self._limit, self._timeout)
        return self._reader.result(child.status, bytes(child.received), scratch, self._limit)
