"""`CommandOracle`."""

import os
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any, Literal

import anyio

from asyncjunta.core.spelling import OPTION
from asyncjunta.core.values import NoAnswer
from asyncjunta.errors import BoxError, UsageError
from asyncjunta.inputs.space import Space
from asyncjunta.oracle import Batch, Oracle
from asyncjunta.reports.report import Report
from asyncjunta_adapters.command import witnesses
from asyncjunta_adapters.command.invocation import CommandLine
from asyncjunta_adapters.command.options import TIMEOUT, TIMEOUT_IF_PERSISTENT, CommandOptions
from asyncjunta_adapters.command.pool import Pool
from asyncjunta_adapters.command.process import Child, TooMuchOutput
from asyncjunta_adapters.command.reading import OutputReader
from asyncjunta_adapters.command.scratch import Workplace, remove


class CommandOracle(Oracle):
    """Runs a program for each input, with no shell, in a scratch folder and a process group of
    its own. This is no sandbox: the program can do all that you can.

    In `arguments`, {} is a file that holds the input, {flags} the switched-on flags, {row} a row's
    values and {row.NAME} one of them. With none of these, the input goes to stdin.

    The output is the exit status and stdout; or only `output`; or the file `output_file`. `match`
    narrows text to a regular expression's groups. A timeout is an error unless `count_timeouts`.
    With `persistent`, workers stay alive and answer each line of JSON with one line.
    """

    batch_size = 1

    def __init__(
        self,
        arguments: Sequence[str | os.PathLike[str]],
        *,
        output: Literal["status", "stdout", "stderr"] | None = None,
        match: str | None = None,
        output_file: str | None = None,
        input_name: str = CommandOptions.input_name.default,
        env: Mapping[str, str] | None = None,
        timeout: float | None = None,
        count_timeouts: bool = False,
        max_output_bytes: int = CommandOptions.max_output_bytes.default,
        persistent: bool = False,
    ) -> None:
        options = CommandOptions(
            output=output,
            match=match,
            output_file=output_file,
            input_name=input_name,
            timeout=timeout,
            count_timeouts=count_timeouts,
            max_output_bytes=max_output_bytes,
            persistent=persistent,
        )
        self._line = CommandLine(_checked_arguments(arguments))
        self._reading = OutputReader(options.output, options.match, options.output_file)
        if persistent and (self._line.has_placeholders or output or match or output_file):
            raise UsageError(
                f"A {OPTION.persistent} program reads its input on stdin and answers with a line. "
                f"It takes no placeholder, {OPTION.output}, {OPTION.match} or "
                f"{OPTION.output_file}."
            )
        self._input_name = options.input_name
        self._env = _checked_env({} if env is None else env)
        self._timeout = options.timeout or (TIMEOUT_IF_PERSISTENT if persistent else TIMEOUT)
        self._limit = options.max_output_bytes
        self._home = Path.cwd()
        self.persistent = options.persistent
        self.count_timeouts = options.count_timeouts
        self.concurrency = _cores()

    def describe(self) -> dict[str, Any]:
        parts = {**vars(self._reading), "persistent": self.persistent or None}
        return {
            "kind": "command",
            "arguments": self._line.arguments,
            "input_name": self._input_name,
            **{name: part for name, part in parts.items() if part is not None},
        }

    def diagnose(self, output: Any) -> str | None:
        return None if self.persistent else self._reading.diagnose(output)

    def accepts(self, space: Space) -> None:
        self._line.accepts(space)
        if self.persistent and "variables" in space.forms:
            raise UsageError(
                f"A {OPTION.persistent} program's environment cannot change between inputs."
            )

    def write_witnesses(self, report: Report, folder: str | os.PathLike[str]) -> Path:
        """Write each witness as two files, and a shell script that runs the program on each."""
        suffix = Path(self._input_name).suffix
        return witnesses.write(
            report, Path(folder), self._line, suffix, self._home, self.persistent
        )

    async def open(self) -> None:
        if os.name != "posix":
            raise UsageError("Programs can be tested on Linux and macOS. On Windows, use WSL.")
        self._inherited = {**os.environ, **self._env}
        self._workplaces: dict[tuple[str, ...], Workplace] = {}
        self._pool = Pool(self._line.arguments, self._workplace(()), self._environment, self._limit)

    def _workplace(self, flags: tuple[str, ...]) -> Workplace:
        """For invocations with any of these flags, which can name files as other arguments do."""
        if flags not in self._workplaces:
            written = [self._reading.output_file] if self._reading.output_file else []
            workplace = Workplace(self._home, [*self._line.arguments, *flags], written)
            for path in [self._input_name, *written]:
                if (top := Path(path).parts[0]) in workplace.links:
                    raise UsageError(
                        f"{top!r} is one of your own files, which the program must not write to. "
                        f"Choose another {OPTION.input_name} or {OPTION.output_file}."
                    )
            self._workplaces[flags] = workplace
        return self._workplaces[flags]

    async def close(self) -> None:
        self._pool.close()

    async def ask(self, batch: Batch) -> Sequence[Any]:
        program = repr(self._line.arguments[0])
        try:
            with anyio.move_on_after(self._timeout):
                if self.persistent:
                    return [await self._pool.ask(*batch.json(), *batch.space.keys(batch.codes))]
                return [await self._invoke(batch.space, *batch.values())]
        except TooMuchOutput:
            limit = f"{OPTION.max_output_bytes}, {self._limit:,}"
            raise BoxError(f"{program} wrote more than {limit}, and was stopped.") from None
        except OSError as error:
            raise BoxError(f"Cannot use a scratch folder: {error.strerror}.") from None
        if self.count_timeouts:
            return [NoAnswer.TIMED_OUT]
        flush = f" A {OPTION.persistent} program must flush each line." if self.persistent else ""
        raise BoxError(
            f"{program} ran past the {OPTION.timeout} of {self._timeout:g} s. Raise it, or use "
            f"{OPTION.count_timeouts} to make a timeout an output.{flush}"
        )

    async def _invoke(self, space: Space, value: Any) -> Any:
        invocation = self._line.fill(space, value, self._input_name)
        workplace = self._workplace(tuple(space.labels or ()) if "flags" in space.forms else ())
        arguments = workplace.anchored(invocation.arguments)
        with ExitStack() as stack:
            scratch = workplace.create()
            stack.callback(remove, scratch)
            # Even stdin is a file, so a program that does not read it blocks nobody.
            stdin: IO[bytes] | int = subprocess.DEVNULL
            if self._line.takes_file or self._line.reads_stdin(space):
                (scratch / self._input_name).write_bytes(invocation.content)
            if self._line.reads_stdin(space):
                stdin = stack.enter_context((scratch / self._input_name).open("rb"))
            merged = self._environment(scratch) | invocation.environment
            environment = {name: text for name, text in merged.items() if text is not None}
            child = Child(arguments, scratch, environment, stdin, self._reading.stream)
            stack.callback(child.kill)
            await child.pump(self._limit)
            child.kill()
            return self._reading.result(child.status, bytes(child.received), scratch, self._limit)

    def _environment(self, scratch: Path) -> dict[str, str]:
        return self._inherited | {"TMPDIR": str(scratch), "PWD": str(scratch)}


def _checked_arguments(arguments: Any) -> list[str]:
    if isinstance(arguments, str | bytes) or not isinstance(arguments, Iterable) or not arguments:
        raise UsageError("Give the program and its arguments as a list. No shell splits them.")
    words = list(arguments)
    if not all(isinstance(word, str | os.PathLike) for word in words):
        raise UsageError("Each of the program's arguments must be text or a path.")
    return [os.fspath(word) for word in words]


def _checked_env(env: Any) -> dict[str, str]:
    """The error leaves the values out, since they may be credentials."""
    if not isinstance(env, Mapping) or not all(
        isinstance(part, str | os.PathLike) for entry in env.items() for part in entry
    ):
        raise UsageError(f"{OPTION.env} must be a dict from names to values, all of them text.")
    return dict(env)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
