"""Long-lived workers: a line of JSON in, a line out."""

import json
from collections import Counter
from collections.abc import Sequence
from typing import Any

from asyncjunta.errors import BoxError, TransientError
from asyncjunta.options.spelling import OPTION
from asyncjunta_adapters.command.named import NamedFiles
from asyncjunta_adapters.command.process import Program, Worker
from asyncjunta_adapters.command.scratch import Scratch, anonymous

_DEATHS_THAT_ARE_A_CRASH = 3


def request_line(value: Any) -> bytes:
    return json.dumps(value).encode() + b"\n"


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
        self._limit = limit
        self._idle: list[Worker] = []
        self._scratch: dict[Worker, Scratch] = {}
        self._deaths: Counter[bytes] = Counter()
        self._ever_answered = False
        self.crashes: list[dict[str, int | str]] = []
        """The outputs that have stood for a crash, which a worker's own line could resemble."""

    def close(self) -> None:
        for worker in list(self._scratch):
            self._retire(worker)

    async def ask(self, value: Any, key: bytes) -> Any:
        """The worker's line, as JSON if it is JSON. `key` identifies the input."""
        # After a death use a new worker, so that an old one's state is not blamed on the input.
        worker = self._idle.pop() if self._idle and not self._deaths[key] else self._start()
        try:
            worker.read(self._limit)
            self._expect_silence(worker)
            answered = await worker.exchange(request_line(value), self._limit)
            line, _, worker.received = worker.received.partition(b"\n")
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
        text = anonymous(bytes(line), self._scratch[worker].root).decode(errors="backslashreplace")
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
                f"{said} With {OPTION.persistent} it must print one line for each line it reads. "
                "Run it by hand to see its errors."
            )
        crash = {"status": status}
        if crash not in self.crashes:
            self.crashes.append(crash)
        return crash

    def _expect_silence(self, worker: Worker) -> None:
        if worker.received:
            raise BoxError(
                f"{self._arguments[0]!r} printed more than one line for an input, so its "
                "answers cannot be matched to inputs. Have it print anything else on stderr."
            )

    def _start(self) -> Worker:
        if self._idle:
            self._retire(self._idle.pop())
        scratch = Scratch(self._named)
        try:
            scratch.prepare()
            worker = Worker(self._program, self._arguments, scratch.work)
        except BaseException:
            scratch.remove()
            raise
        self._scratch[worker] = scratch
        return worker

    def _retire(self, worker: Worker) -> None:
        worker.kill()
        if scratch := self._scratch.pop(worker, None):
            scratch.remove()
