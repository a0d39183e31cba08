"""A child in a process group of its own, and the pipes to and from it."""

import errno
import os
import select
import selectors
import shutil
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import anyio

from asyncjunta.errors import BoxError, RefusalError, TransientError

_CHUNK = 2**16
_POLL_SECONDS = 0.002
_LONGEST_WAIT = 3600


class TooMuchOutput(Exception):
    pass


@dataclass(frozen=True)
class Program:
    """What every invocation shares, worked out once, since for a quick program it adds up."""

    environment: Mapping[bytes, bytes]
    executable: str | None

    @classmethod
    def of(cls, name: str, environment: Mapping[str, str]) -> Self:
        """TMPDIR and PWD are left out, since they become the working folder."""
        try:
            encoded = {os.fsencode(key): os.fsencode(text) for key, text in environment.items()}
            path = environment.get("PATH", os.defpath)
            absolute = all(folder.startswith("/") for folder in path.split(os.pathsep))
            found = shutil.which(name, path=path) if absolute and "/" not in name else None
        except ValueError as error:
            raise _not_started(name, error) from None
        return cls({k: v for k, v in encoded.items() if k not in (b"TMPDIR", b"PWD")}, found)

    def variables(self, folder: str, tested: Mapping[str, str | None]) -> dict[bytes, bytes]:
        here = os.fsencode(folder)
        variables = {**self.environment, b"TMPDIR": here, b"PWD": here}
        for name, text in tested.items():
            if text is None:
                variables.pop(os.fsencode(name), None)
            else:
                variables[os.fsencode(name)] = os.fsencode(text)
        return variables


class Child:
    """Starting and `kill` never await, so no cancellation can come between a process and its end.

    That is one reason not to use `anyio.open_process`. The other is that it takes three times the
    CPU, which for a quick program decides how many invocations a second we make.
    """

    def __init__(
        self,
        program: Program,
        arguments: Sequence[str],
        folder: str,
        tested: Mapping[str, str | None],
        stdin: int,
        listen_to: str | None,
    ) -> None:
        """`tested` has the variables under test, with None for those that are unset."""
        self.received = bytearray()
        self.left_others = False
        """Whether processes that the program started were seen to outlive it."""
        try:
            self._process = subprocess.Popen(
                arguments,
                executable=None if "PATH" in tested else program.executable,
                bufsize=0,
                stdin=stdin,
                stdout=subprocess.PIPE if listen_to == "stdout" else subprocess.DEVNULL,
                stderr=subprocess.PIPE if listen_to == "stderr" else subprocess.DEVNULL,
                cwd=folder,
                env=program.variables(folder, tested),
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            raise _not_started(arguments[0], error) from None
        self._killed = False
        self._pipe = self._process.stdout or self._process.stderr
        if self._pipe:
            os.set_blocking(self._pipe.fileno(), False)
        self._notice: int | None = None
        with suppress(AttributeError, OSError):  # Only Linux can tell us of the exit.
            self._notice = os.pidfd_open(self._process.pid)

    @property
    def status(self) -> int | str:
        """The exit status, or the name of the signal that ended the program."""
        code = self._process.returncode
        with suppress(ValueError):
            return signal.Signals(-code).name if code < 0 else code
        return code

    def wait(self, limit: int, timeout: float) -> None:
        """Block until the program exits, or raise `TimeoutError`.

        The end of its output is not awaited, since a grandchild may hold the pipe for ever.
        """
        end = time.monotonic() + timeout
        longest = _POLL_SECONDS if self._notice is None else _LONGEST_WAIT
        while (left := end - time.monotonic()) > 0:
            events = select.poll()
            for source in (self._pipe, self._notice):
                if source is not None:
                    events.register(source, select.POLLIN)
            events.poll(1000 * min(left, longest))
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
                self._pipe = None
            self.received += chunk
            if len(self.received) > limit:
                raise TooMuchOutput

    def kill(self) -> None:
        """Kill the whole group, and reap the program."""
        if not self._killed:
            with self._process:  # Its exit closes the pipes and reaps.
                self.kill_group()
                self._killed = True
                if self._notice is not None:
                    os.close(self._notice)

    def kill_group(self) -> None:
        """Only send the signal, which any thread may do."""
        if not self._killed:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
                self.left_others = True


class Worker(Child):
    """A child that the event loop talks to, through its stdin and its stdout."""

    def __init__(self, program: Program, arguments: Sequence[str], folder: str) -> None:
        self._unsent = memoryview(b"")
        self._selector = selectors.DefaultSelector()
        try:
            super().__init__(program, arguments, folder, {}, subprocess.PIPE, "stdout")
        except BaseException:
            self._selector.close()
            raise
        assert self._process.stdin
        self._stdin = self._process.stdin
        os.set_blocking(self._stdin.fileno(), False)
        for source in (self._pipe, self._notice):
            if source is not None:
                self._selector.register(source, selectors.EVENT_READ)

    async def exchange(self, line: bytes, limit: int) -> bool:
        """Send the line, and wait until a line has been received (true) or the program has exited
        (false)."""
        self._unsent = memoryview(line)
        self._selector.register(self._stdin, selectors.EVENT_WRITE)
        while True:
            with anyio.move_on_after(_POLL_SECONDS if self._notice is None else None):
                await anyio.wait_readable(self._selector.fileno())
            exited, searched = self._process.poll() is not None, len(self.received)
            self._write()
            self.read(limit)
            if self.received.find(b"\n", searched) >= 0 and not self._unsent:
                return True
            if exited:
                return False

    def read(self, limit: int) -> None:
        pipe = self._pipe
        super().read(limit)
        if pipe and not self._pipe:
            self._selector.unregister(pipe)

    def kill(self) -> None:
        super().kill()
        self._selector.close()

    def _write(self) -> None:
        if self._unsent:
            try:
                self._unsent = self._unsent[self._stdin.write(self._unsent) or 0 :]
            except BrokenPipeError:
                self._unsent = memoryview(b"")
            if not self._unsent:
                self._selector.unregister(self._stdin)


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
