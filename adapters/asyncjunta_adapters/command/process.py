"""A child in a process group of its own, and the pipes to and from it."""

import errno
import os
import selectors
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import IO

import anyio

from asyncjunta.errors import BoxError, RefusalError, TransientError

_CHUNK = 2**16
_POLL_SECONDS = 0.002
_LONGEST_WAIT = 3600


class TooMuchOutput(Exception):
    pass


class Child:
    """Starting and `kill` never await, so no cancellation can come between a process and its end.

    That is one reason not to use `anyio.open_process`. The other is that it takes three times the
    CPU, which for a quick program decides how many invocations a second we make.

    A thread follows it with `wait`. One whose stdin is a pipe is followed with `pump` instead.
    """

    def __init__(
        self,
        arguments: Sequence[str],
        folder: str,
        environment: Mapping[str, str | None],
        stdin: IO[bytes] | int,
        listen_to: str | None,
    ) -> None:
        self.received = bytearray()
        self.left_others = False
        """Whether processes that the program started were seen to outlive it."""
        self._unsent = memoryview(b"")
        variables = {"TMPDIR": folder, "PWD": folder, **environment}
        with ExitStack() as stack:
            try:
                self._selector = stack.enter_context(selectors.DefaultSelector())
                self._process = subprocess.Popen(
                    arguments,
                    bufsize=0,
                    stdin=stdin,
                    stdout=subprocess.PIPE if listen_to == "stdout" else subprocess.DEVNULL,
                    stderr=subprocess.PIPE if listen_to == "stderr" else subprocess.DEVNULL,
                    cwd=folder,
                    env={name: text for name, text in variables.items() if text is not None},
                    start_new_session=True,
                )
            except (OSError, ValueError) as error:
                raise _not_started(arguments[0], error) from None
            stack.enter_context(self._process)  # Its exit closes the pipes and reaps.
            stack.callback(self.kill_group)
            self._pipe = self._process.stdout or self._process.stderr
            for pipe in filter(None, [self._pipe, self._process.stdin]):
                os.set_blocking(pipe.fileno(), False)
            if self._pipe:
                self._selector.register(self._pipe, selectors.EVENT_READ)
            self._patience: float | None = _POLL_SECONDS
            with suppress(AttributeError, OSError):  # Only Linux can tell us of the exit.
                notice = os.pidfd_open(self._process.pid)
                stack.callback(os.close, notice)
                self._selector.register(notice, selectors.EVENT_READ)
                self._patience = None
            self._cleanup = stack.pop_all()

    @property
    def status(self) -> int | str:
        """The exit status, or the name of the signal that ended the program."""
        code = self._process.returncode
        with suppress(ValueError):
            return signal.Signals(-code).name if code < 0 else code
        return code

    def send(self, data: bytes) -> None:
        """Queue data for the program's stdin."""
        assert self._process.stdin
        self._unsent = memoryview(data)
        self._selector.register(self._process.stdin, selectors.EVENT_WRITE)

    async def pump(self, limit: int, until: bytes | None = None) -> bool:
        """Move data until `until` has been received (true) or the program has exited (false).

        The end of its output is not awaited, since a grandchild may hold the pipe for ever.
        """
        while True:
            with anyio.move_on_after(self._patience):
                await anyio.wait_readable(self._selector.fileno())
            exited, searched = self._process.poll() is not None, len(self.received)
            self._write()
            self.read(limit)
            if until and self.received.find(until, searched) >= 0 and not self._unsent:
                return True
            if exited:
                return False

    def wait(self, limit: int, timeout: float) -> None:
        """Block until the program exits, as `pump` does, or raise `TimeoutError`."""
        end = time.monotonic() + timeout
        while (left := end - time.monotonic()) > 0:
            self._selector.select(min(left, self._patience or _LONGEST_WAIT))
            exited = self._process.poll() is not None
            self.read(limit)
            if exited:
                self.left_others = self._pipe is not None
                return
        raise TimeoutError

    def read(self, limit: int) -> None:
        """Take what the program has written so far."""
        while self._pipe and (chunk := self._pipe.read(_CHUNK)) is not None:
            if not chunk:
                self._selector.unregister(self._pipe)
                self._pipe = None
            self.received += chunk
            if len(self.received) > limit:
                raise TooMuchOutput

    def kill(self) -> None:
        """Kill the whole group, and reap the program."""
        self._cleanup.close()

    def kill_group(self) -> None:
        """Only send the signal, which any thread may do."""
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
            self.left_others = True

    def _write(self) -> None:
        if self._unsent and (stdin := self._process.stdin):
            try:
                self._unsent = self._unsent[stdin.write(self._unsent) or 0 :]
            except BrokenPipeError:
                self._unsent = memoryview(b"")
            if not self._unsent:
                self._selector.unregister(stdin)


def _not_started(program: str, error: OSError | ValueError) -> BoxError:
    if isinstance(error, UnicodeError):
        said = "An argument or a variable cannot be written in this locale. Set PYTHONUTF8=1."
        return BoxError(said, sent=False)
    if isinstance(error, ValueError):
        return RefusalError("An argument cannot hold a NUL character.", sent=False)
    said = f"Cannot run {program!r}: {error.strerror}."
    if error.errno == errno.E2BIG:
        return RefusalError(said, sent=False)
    if error.errno in (errno.EAGAIN, errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ETXTBSY):
        return TransientError(said, sent=False)
    return BoxError(said, sent=False)
