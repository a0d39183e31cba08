"""A child in a process group of its own, and the pipes to and from it."""

import errno
import os
import select
import shutil
import signal
import subprocess
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from asyncjunta.errors import BoxError, RefusalError, TransientError

_CHUNK = 2**16
_CHUNKS_IN_A_PIPE = 17
"""A pipe holds at most 1 MiB, and one more read finds its end."""
POLL_SECONDS = 0.002
_LONGEST_WAIT = 3600


class TooMuchOutput(Exception):
    pass


@dataclass(frozen=True)
class Program:
    """What every invocation shares, worked out once, since for a quick program it adds up."""

    name: str
    environment: Mapping[bytes, bytes]
    executable: str | None

    @classmethod
    def of(cls, name: str, changes: Mapping[Any, Any]) -> Self:
        """The environment is ours with these changes, where None unsets a variable. TMPDIR and PWD
        are left out, since they become the working folder."""
        try:
            given = {os.fsencode(key): text for key, text in (os.environ | changes).items()}
            environment = {
                key: os.fsencode(text)
                for key, text in given.items()
                if text is not None and key not in (b"TMPDIR", b"PWD")
            }
            path = os.fsdecode(environment.get(b"PATH", os.defpath))
            absolute = all(folder.startswith("/") for folder in path.split(os.pathsep))
            found = shutil.which(name, path=path) if absolute and "/" not in name else None
        except ValueError as error:
            raise _not_started(name, error) from None
        return cls(name, environment, found)

    def executable_with(self, tested: Mapping[str, str | None]) -> str | None:
        """A PATH that is under test decides which program is found. If it has none, ours does."""
        if "PATH" in tested and shutil.which(self.name, path=tested["PATH"] or os.defpath):
            return None
        return self.executable

    def variables(self, folder: str, tested: Mapping[str, str | None]) -> dict[bytes, bytes]:
        here = os.fsencode(folder)
        variables = {**self.environment, b"TMPDIR": here, b"PWD": here}
        for name, text in tested.items():
            if text is None:
                variables.pop(os.fsencode(name), None)
            else:
                variables[os.fsencode(name)] = os.fsencode(text)
        return variables


class Stream:
    """What a program has written to its stdout or its stderr.

    The stream that the output is read from has a `limit`. Any other may be of any length, and only
    its start and its end are kept.
    """

    def __init__(self, limit: int | None) -> None:
        self.data = bytearray()
        self._limit = limit

    def add(self, chunk: bytes) -> None:
        self.data += chunk
        if self._limit is None:
            del self.data[_CHUNK // 2 : -_CHUNK // 2]
        elif len(self.data) > self._limit:
            raise TooMuchOutput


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
        limits: Mapping[str, int],
    ) -> None:
        """`tested` has the variables under test, with None for those that are unset. `limits` has
        the most bytes for "stdout" or "stderr", if the output is read from one of them."""
        self.stdout, self.stderr = Stream(limits.get("stdout")), Stream(limits.get("stderr"))
        self.exited = False
        """Whether the program ended by itself."""
        self.left_others = False
        """Whether processes that the program started were seen to outlive it."""
        self._killed = False
        self._open: dict[int, Stream] = {}
        """The streams that have not ended, by the pipe from which each is read."""
        writing = []
        try:
            for stream in (self.stdout, self.stderr):
                ours, theirs = os.pipe()
                self._open[ours] = stream
                writing.append(theirs)
            self._process = subprocess.Popen(
                arguments,
                executable=program.executable_with(tested),
                bufsize=0,
                stdin=stdin,
                stdout=writing[0],
                stderr=writing[1],
                cwd=folder,
                env=program.variables(folder, tested),
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            _close(self._open)
            raise _not_started(arguments[0], error) from None
        finally:
            _close(writing)
        self._descriptors = list(self._open)
        self._notice: int | None = None
        with suppress(AttributeError, OSError):  # Only Linux can tell us of the exit.
            self._notice = os.pidfd_open(self._process.pid)
            self._descriptors.append(self._notice)
        self._events = select.poll()
        for descriptor in self._descriptors:
            self._events.register(descriptor, select.POLLIN)

    @property
    def status(self) -> int | str:
        """The exit status, or the name of the signal that ended the program."""
        code = self._process.returncode
        with suppress(ValueError):
            return signal.Signals(-code).name if code < 0 else code
        return code

    def wait(self, timeout: float) -> None:
        """Block until the program exits. Raises `TimeoutError` or `TooMuchOutput`."""
        end = time.monotonic() + timeout
        longest = POLL_SECONDS if self._notice is None else _LONGEST_WAIT
        if self._notice is not None:
            # A quick program's output fits in the pipes. Waking for each piece of it costs more.
            only_the_exit = select.poll()
            only_the_exit.register(self._notice, select.POLLIN)
            only_the_exit.poll(1000 * POLL_SECONDS)
        while not self.exited:
            if (left := end - time.monotonic()) <= 0:
                raise TimeoutError
            self.attend(min(left, longest))

    def attend(self, seconds: float = 0) -> None:
        """Wait at most this long for the program to write or to exit, and take what it wrote.

        After its exit the pipes are emptied, but their end is not awaited, since a grandchild may
        hold them for ever.
        """
        ready = dict(self._events.poll(1000 * seconds))
        self._take(ready)
        if (self._notice is None or self._notice in ready) and self._process.poll() is not None:
            for _ in range(_CHUNKS_IN_A_PIPE):
                if not (self._open and self._take(dict(self._events.poll(0)))):
                    break
            self.exited, self.left_others = True, bool(self._open)

    def kill(self) -> None:
        """Kill the whole group, and reap the program."""
        if not self._killed:
            with self._process:  # Its exit reaps.
                self.kill_group()
                self._killed = True
                _close(self._descriptors)

    def kill_group(self) -> None:
        """Only send the signal, which any thread may do."""
        if not self._killed:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
                self.left_others = True

    def _take(self, ready: Mapping[int, int]) -> bool:
        """Read once from each pipe that is ready, and tell whether any was."""
        pipes = [pipe for pipe in self._open if pipe in ready]
        for pipe in pipes:
            chunk = os.read(pipe, _CHUNK) if ready[pipe] & select.POLLIN else b""
            self._open[pipe].add(chunk)
            if not chunk or (ready[pipe] & select.POLLHUP and len(chunk) < _CHUNK):
                self._ended(pipe)
        return bool(pipes)

    def _ended(self, pipe: int) -> None:
        del self._open[pipe]
        self._events.unregister(pipe)


def _close(descriptors: Iterable[int]) -> None:
    for descriptor in descriptors:
        os.close(descriptor)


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
