"""Invoking a program in worker threads, so that files and processes never block the event loop."""

import asyncio
import os
import subprocess
import threading
from collections.abc import Sequence
from concurrent.futures import CancelledError
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from queue import SimpleQueue
from typing import TypeAlias

from asyncjunta.errors import TransientError
from asyncjunta.inputs.space import Member
from asyncjunta_adapters.command.invocation import Invocation, Plan
from asyncjunta_adapters.command.process import Child, Program, TooMuchOutput
from asyncjunta_adapters.command.reading import Outcome
from asyncjunta_adapters.command.same_path import reserved
from asyncjunta_adapters.command.scratch import Scratch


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
        self._reader = plan.reader
        self._limit = limit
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

    def close(self) -> None:
        """Returns once every program has ended and every folder is gone."""
        for inbox in self._threads:
            inbox.put(None)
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
            child = self._invoke(job, scratch.work)
            outcome = self._reader.result(child.status, bytes(child.received), scratch, self._limit)
        except BaseException:
            scratch.remove()
            raise
        if child.left_others:  # They could still write to the folder.
            scratch.remove()
        elif job.path:
            scratch.step_aside()
        return outcome

    def _invoke(self, job: Job, work: str) -> Child:
        """Returns once the program's whole group has been killed."""
        arguments, tested = job.invocation.arguments, job.invocation.environment
        stdin = os.open(f"{work}/{job.stdin}", os.O_RDONLY) if job.stdin else subprocess.DEVNULL
        try:
            child = Child(self._program, arguments, work, tested, stdin, self._reader.stream)
        finally:
            if job.stdin:
                os.close(stdin)
        job.child = child
        try:
            if job.stopped:
                raise CancelledError
            with suppress(TooMuchOutput):  # The reader sees that from the length.
                child.wait(self._limit, self._timeout)
        finally:
            child.kill()
        return child


def _settle(done: asyncio.Future[Outcome], result: Outcome | Exception) -> None:
    if done.cancelled():
        return
    if isinstance(result, Exception):
        done.set_exception(result)
    else:
        done.set_result(result)
