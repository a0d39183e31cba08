"""Long-lived workers: a line of JSON in, a line out."""

import json
import os
import selectors
import shlex
import subprocess
from collections import Counter
from collections.abc import Sequence
from typing import Any

import anyio
import anyio.to_thread

from asyncjunta.errors import BoxError, TransientError
from asyncjunta.options.spelling import OPTION
from asyncjunta.oracle import Trace
from asyncjunta_adapters.command.process import POLL_SECONDS, Child, Program
from asyncjunta_adapters.command.reading import Secrets, record
from asyncjunta_adapters.command.scratch import NamedFiles, Scratch, anonymous

_DEATHS_THAT_ARE_A_CRASH = 3


def request_line(value: Any) -> bytes:
    return json.dumps(value).encode() + b"\n"


class Worker(Child):
    """A child that the event loop talks to, through its stdin and its stdout."""

    def __init__(
        self, program: Program, arguments: Sequence[str], scratch: Scratch, limit: int
    ) -> None:
        self.scratch = scratch
        self._unsent = memoryview(b"")
        self._selector = selectors.DefaultSelector()
        try:
            limits = {"stdout": limit}
            super().__init__(program, arguments, scratch.work, {}, subprocess.PIPE, limits)
        except BaseException:
            self._selector.close()
            raise
        assert self._process.stdin
        self._stdin = self._process.stdin
        os.set_blocking(self._stdin.fileno(), False)
        for descriptor in self._descriptors:
            self._selector.register(descriptor, selectors.EVENT_READ)

    async def exchange(self, line: bytes) -> bool:
        """Send the line, and wait until a line has been received (true) or the program has exited
        (false)."""
        self._unsent = memoryview(line)
        self._selector.register(self._stdin, selectors.EVENT_WRITE)
        answered = False
        while not self.exited:
            with anyio.move_on_after(POLL_SECONDS if self._notice is None else None):
                await anyio.wait_readable(self._selector.fileno())
            searched = len(self.stdout.data)
            self._write()
            self.attend()
            answered = answered or self.stdout.data.find(b"\n", searched) >= 0
            if answered and not self._unsent:
                return True
        return False

    def kill(self) -> None:
        super().kill()
        self._selector.close()

    def _ended(self, pipe: int) -> None:
        super()._ended(pipe)
        self._selector.unregister(pipe)

    def _write(self) -> None:
        if self._unsent:
            try:
                self._unsent = self._unsent[self._stdin.write(self._unsent) or 0 :]
            except BrokenPipeError:
                self._unsent = memoryview(b"")
            if not self._unsent:
                self._selector.unregister(self._stdin)


class Pool:
    """Starts a worker whenever none is idle, so the gate's concurrency sets how many there are."""

    def __init__(
        self,
        arguments: Sequence[str],
        named: NamedFiles,
        program: Program,
        limit: int,
    ) -> None:
        self._arguments = arguments
        self._named = named
        self._program = program
        self._secrets = Secrets(program.environment, everything=False)
        self._limit = limit
        self._idle: list[Worker] = []
        self._alive: set[Worker] = set()
        self._deaths: Counter[bytes] = Counter()
        self._ever_answered = False
        self.crashes: list[dict[str, int | str]] = []
        """The outputs that have stood for a crash, which a worker's own line could resemble."""

    def stop(self) -> None:
        for worker in self._alive:
            worker.kill()

    def join(self) -> None:
        """After `stop`, block until every folder is gone."""
        while self._alive:
            self._alive.pop().scratch.remove()

    async def ask(self, value: Any, key: bytes, trace: Trace) -> Any:
        """The worker's line, as JSON if it is JSON. `key` identifies the input."""
        request = request_line(value)
        trace.sent = lambda: f"{shlex.join(self._arguments)}\nOn stdin: {request.decode().rstrip()}"
        self._named.note_limits(trace)
        # After a death use a new worker, so that an old one's state is not blamed on the input.
        worker = self._idle.pop() if self._idle and not self._deaths[key] else await self._start()
        root = worker.scratch.root
        try:
            try:
                worker.attend()
                self._expect_silence(worker)
                answered = await worker.exchange(request)
            finally:
                record(trace, worker, root, self._secrets)
            worker.stderr.data.clear()
            line, _, worker.stdout.data = worker.stdout.data.partition(b"\n")
            self._expect_silence(worker)
        except BaseException:
            self._retire(worker)
            raise
        if not answered:
            self._retire(worker)
            return self._after_death(worker.status, key)
        self._idle.append(worker)
        self._ever_answered = True
        del self._deaths[key]
        text = anonymous(bytes(line), root).decode(errors="backslashreplace")
        try:
            return json.loads(text)
        except (ValueError, RecursionError):
            return text

    def _after_death(self, status: int | str, key: bytes) -> Any:
        self._deaths[key] += 1
        said = f"{self._arguments[0]!r} ended with status {status} instead of answering."
        if self._deaths[key] < _DEATHS_THAT_ARE_A_CRASH:
            raise TransientError(said)
        if not self._ever_answered:
            raise BoxError(
                f"{said} With {OPTION.persistent} it must print one line for each line it reads."
            )
        crash = {"status": status}
        if crash not in self.crashes:
            self.crashes.append(crash)
        return crash

    def _expect_silence(self, worker: Worker) -> None:
        if worker.stdout.data:
            raise BoxError(
                f"{self._arguments[0]!r} printed more than one line for an input, so its "
                "answers cannot be matched to inputs. Have it print anything else on stderr."
            )

    async def _start(self) -> Worker:
        if self._idle:
            self._retire(self._idle.pop())
        scratch = Scratch(self._named)
        try:
            # Unlike `in_thread`, this lets the copying end before a cancellation removes it.
            await anyio.to_thread.run_sync(scratch.prepare, limiter=anyio.CapacityLimiter(1))
            worker = Worker(self._program, self._arguments, scratch, self._limit)
        except BaseException:
            scratch.remove()
            raise
        self._alive.add(worker)
        return worker

    def _retire(self, worker: Worker) -> None:
        worker.kill()
        worker.scratch.remove()
        self._alive.discard(worker)
