"""Giving every invocation the same working folder, for programs whose output depends on it.

Only one folder can have that path at a time. So it is used for as long as it may matter, and
random paths, which allow invocations side by side, once it has been seen not to.
"""

import hashlib
import os
import tempfile
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

import anyio

from asyncjunta_adapters.command.named import PREFIX
from asyncjunta_adapters.command.reading import Outcome
from asyncjunta_adapters.command.scratch import remove

Start: TypeAlias = Callable[[bool], Awaitable[Outcome]]
"""Invokes the program on one input, at the same path or not."""

_LONGEST_TRIAL = 32
_POLL_SECONDS = 0.01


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
