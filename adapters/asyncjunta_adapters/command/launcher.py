"""Invoking a program in worker threads, so that files and processes never block the event loop.

Some programs' output depends on the path of their working folder, and only one folder can have a
given path at a time. So invocations use the same path for as long as it may matter, and random
paths, which allow invocations side by side, once it has been seen not to.
"""

import asyncio
import hashlib
import os
import subprocess
import tempfile
import threading
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue
from typing import Any, TypeAlias

import anyio

from asyncjunta.errors import TransientError
from asyncjunta.inputs.space import Member
from asyncjunta.oracle import Trace
from asyncjunta_adapters.command.invocation import Invocation, Plan
from asyncjunta_adapters.command.process import Child, Program, TooMuchOutput
from asyncjunta_adapters.command.reading import Outcome, Secrets, record
from asyncjunta_adapters.command.scratch import PREFIX, Scratch, remove

Start: TypeAlias = Callable[[bool], Awaitable[Outcome]]
"""Invokes the program on one input, at the same path or not."""

_LONGEST_TRIAL = 32
_COMPLAINT = 2**17
"""So many bytes of what a program says are searched for the name of a file that it lacks."""
_POLL_SECONDS = 0.01


@dataclass
class Job:
    """One invocation."""

    invocation: Invocation
    members: Sequence[Member]
    """The input, as files."""
    stdin: str | None
    """The one of those that is the standard input. Even stdin is a file, so a program that does
    not read it blocks nobody."""
    path: str | None
    """Where the scratch folder must be, if that matters."""
    trace: Trace
    child: Child | None = None
    stopped: bool = False

    def is_stopped(self) -> bool:
        return self.stopped


_Inbox: TypeAlias = SimpleQueue[tuple[Job, asyncio.Future[Outcome]] | None]


class Launcher:
    """Keeps a thread and a scratch folder for each invocation that is in progress at once.

    A thread pool's two futures for each call would slow a quick program by several percent.
    """

    def __init__(self, program: Program, plan: Plan, limit: int, timeout: float) -> None:
        self._program = program
        self._named = plan.named
        self._neighbours = plan.neighbours
        self._reader = plan.reader
        self._secrets = Secrets(program.environment, everything=plan.forms.own_values)
        self._limit = limit
        self._limits = {plan.reader.stream: limit} if plan.reader.stream else {}
        self._timeout = timeout
        self._threads: dict[_Inbox, threading.Thread] = {}
        self._idle: list[_Inbox] = []

    async def start(self, job: Job) -> Outcome:
        """Raises `TimeoutError` or `TooMuchOutput` for a program that had to be stopped."""
        done: asyncio.Future[Outcome] = asyncio.get_running_loop().create_future()
        inbox = self._idle.pop() if self._idle else self._new_thread()
        inbox.put((job, done))
        try:
            return await done
        except asyncio.CancelledError:
            # The thread sets `child` before it reads `stopped`, so one of us sees the other.
            job.stopped = True
            if job.child:
                job.child.kill_group()
            raise

    def stop(self) -> None:
        """Have each thread remove its folder and end."""
        for inbox in self._threads:
            inbox.put(None)

    def join(self) -> None:
        """After `stop`, block until every program has ended and every folder is gone."""
        for thread in self._threads.values():
            thread.join()

    def _new_thread(self) -> _Inbox:
        inbox: _Inbox = SimpleQueue()
        thread = threading.Thread(target=self._serve, args=[inbox], daemon=True)
        try:
            thread.start()
        except RuntimeError:
            raise TransientError("The system has no thread to spare.", sent=False) from None
        self._threads[inbox] = thread
        return inbox

    def _serve(self, inbox: _Inbox) -> None:
        scratch = Scratch(self._named)
        for job, done in iter(inbox.get, None):
            result: Outcome | Exception
            try:
                with reserved(job.path, job.is_stopped) if job.path else nullcontext():
                    result = self._work_in(scratch, job)
            except Exception as error:
                result = error
            self._idle.append(inbox)
            done.get_loop().call_soon_threadsafe(_settle, done, result)
        scratch.remove()

    def _work_in(self, scratch: Scratch, job: Job) -> Outcome:
        try:
            scratch.prepare(job.members)
            scratch.move(job.path)
            child = self._invoke(job, scratch)
            complaint = child.stderr.data + b"\n" + (child.stdout.data if child.status else b"")
            self._neighbours.note_missed(bytes(complaint[:_COMPLAINT]), scratch.work, job.trace)
            outcome = self._reader.result(child, scratch, self._limit, self._secrets, job.trace)
        except BaseException:
            scratch.remove()
            raise
        if child.left_others:  # They could still write to the folder.
            scratch.remove()
        elif job.path:
            scratch.step_aside()
        return outcome

    def _invoke(self, job: Job, scratch: Scratch) -> Child:
        """Returns once the program's whole group has been killed."""
        arguments, tested = job.invocation.arguments, job.invocation.environment
        work = scratch.work
        stdin = os.open(f"{work}/{job.stdin}", os.O_RDONLY) if job.stdin else subprocess.DEVNULL
        try:
            child = Child(self._program, arguments, work, tested, stdin, self._limits)
        finally:
            if job.stdin:
                os.close(stdin)
        job.child = child
        try:
            if job.stopped:
                raise CancelledError
            with suppress(TooMuchOutput):  # The reader sees that from the length.
                child.wait(self._timeout)
        finally:
            child.kill()
            record(job.trace, child, scratch.root, self._secrets)
        return child


def _settle(done: asyncio.Future[Outcome], result: Outcome | Exception) -> None:
    if done.cancelled():
        return
    if isinstance(result, Exception):
        done.set_exception(result)
    else:
        done.set_result(result)


def same_path(arguments: Sequence[str]) -> str:
    """It depends only on the user and the command, so a later replay has it too."""
    digest = hashlib.sha256(ascii([os.getuid(), *arguments]).encode()).hexdigest()
    return f"{tempfile.gettempdir()}/{PREFIX}{digest[:8]}"


@contextmanager
def reserved(path: str, stopped: Callable[[], bool]) -> Iterator[None]:
    """Wait until no other process uses the path, and clear away what a killed one left there."""
    import fcntl

    lock = Path(f"{path}.lock")
    while not stopped():
        with os.fdopen(
            os.open(lock, os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW, 0o600), "wb"
        ) as file:
            ours = False
            with suppress(BlockingIOError, FileNotFoundError):
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                ours = os.path.samestat(os.fstat(file.fileno()), lock.stat())
            if ours:
                try:
                    if os.path.lexists(path):
                        remove(path)
                    yield
                finally:
                    lock.unlink(missing_ok=True)
                return
        time.sleep(_POLL_SECONDS)
    raise CancelledError


class PathChoice:
    """Decides whether the path matters, from the inputs that a run asks twice anyway.

    Invocations begin at the same path, one at a time. A repeated input is tried at another. If
    the outputs agree, all later ones may go anywhere. A program whose output does not depend on
    the path is thus invoked no more often than it is asked, unless no input is repeated soon.
    """

    def __init__(self, *, matters: bool | None = None) -> None:
        self._matters = matters
        self._turn = anyio.Lock()
        self._crowded = False
        """Whether an invocation has had to wait. Until then the same path costs nothing."""
        self._agreed = False
        self._outputs: dict[bytes, Any] = {}

    async def output(self, key: Callable[[], bytes], start: Start) -> Any:
        """The output for one input. `key` identifies the input."""
        if self._matters is not False:
            self._crowded |= self._turn.locked()
            async with self._turn:
                if self._matters is None and self._agreed and key() not in self._outputs:
                    self._matters = False
                if self._matters is None:
                    return await self._on_trial(key(), start)
                if self._matters:
                    return (await start(True)).output
        outcome = await start(False)
        if not outcome.holds_path:
            return outcome.output
        self._matters = True
        return await self.output(key, start)

    async def _on_trial(self, key: bytes, start: Start) -> Any:
        if self._crowded and key in self._outputs:
            return await self._compare(self._outputs[key], start)
        outcome = await start(True)
        if outcome.holds_path:
            self._matters = True
        elif len(self._outputs) < _LONGEST_TRIAL:
            self._outputs[key] = outcome.output
        elif self._crowded:
            await self._compare(outcome.output, start)
        return outcome.output

    async def _compare(self, first: Any, start: Start) -> Any:
        if (await start(False)).output == first:
            self._agreed = True
            return first
        again = (await start(True)).output
        # A program that also disagrees with itself at the same path gains nothing from it.
        self._matters = again == first
        return again
