"""`CommandOracle`."""

import os
from collections.abc import Awaitable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import anyio

from asyncjunta.core.calling import in_thread
from asyncjunta.core.values import NoAnswer
from asyncjunta.errors import BoxError, RefusalError, UsageError
from asyncjunta.inputs.hooks import ProgramForms
from asyncjunta.inputs.space import Space
from asyncjunta.options.spelling import OPTION
from asyncjunta.oracle import Batch, Oracle
from asyncjunta.outputs.selection import Selection
from asyncjunta.reports.report import Report
from asyncjunta_adapters.command.invocation import CommandLine, Plan
from asyncjunta_adapters.command.launcher import Job, Launcher, PathChoice, same_path
from asyncjunta_adapters.command.options import TIMEOUT, TIMEOUT_IF_PERSISTENT, CommandOptions
from asyncjunta_adapters.command.persistent import Pool
from asyncjunta_adapters.command.process import Program, TooMuchOutput
from asyncjunta_adapters.command.reading import Outcome, OutputReader
from asyncjunta_adapters.command.scratch import NamedFiles
from asyncjunta_adapters.command.witnesses import Script


@dataclass(frozen=True)
class _Setup:
    """What the invocations on one space's inputs share."""

    plan: Plan
    launcher: Launcher
    paths: PathChoice


class CommandOracle(Oracle):
    """Invokes a program for each input, with no shell, in a scratch folder and a process group of
    its own. This is no sandbox: the program can do all that you can.

    In `arguments`, {} is the input as a file or a folder, {flags} the switched-on flags, {row} a
    row's values and {row.NAME} one of them. With none of these, the input goes to stdin. What the
    arguments name by relative paths is copied, so that no invocation sees another's changes.

    The output is the exit status and stdout; or only `output`; or the file `output_file`. `match`
    narrows text to a regular expression's groups. A timeout is an error unless `count_timeouts`.
    `env` changes the environment that the program inherits, and None unsets a variable.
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
        env: Mapping[str, str | None] | None = None,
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
        selection = Selection(None, options.match)
        self._reading = OutputReader(options.output, options.output_file, selection)
        if options.persistent and self._line.has_placeholders:
            raise UsageError(
                f"A {OPTION.persistent} program reads its input on stdin, so it takes no "
                "placeholder."
            )
        self._input_name = options.input_name
        self._env = _checked_env({} if env is None else env)
        self._timeout = options.timeout or (TIMEOUT_IF_PERSISTENT if persistent else TIMEOUT)
        self._limit = options.max_output_bytes
        self._home = Path.cwd()
        self._setups: dict[Space, _Setup] = {}
        self._pool: Pool | None = None
        self._is_copy = False
        self.persistent = options.persistent
        self.count_timeouts = options.count_timeouts
        self.concurrency = _cores()

    def describe(self) -> dict[str, Any]:
        parts = {**self._reading.describe(), "persistent": self.persistent or None}
        return {
            "kind": "command",
            "arguments": self._line.arguments,
            "input_name": self._input_name,
            **{name: part for name, part in parts.items() if part is not None},
        }

    def is_failure(self, output: Any) -> bool:
        if super().is_failure(output):
            return True
        return output in self._pool.crashes if self._pool else self._reading.is_failure(output)

    def in_full(self, output: Any) -> bytes | None:
        if self.persistent:
            return None
        text = output.get("stdout") if isinstance(output, dict) else output
        return self._reading.long.content(text) if isinstance(text, str) else None

    def accepts(self, space: Space) -> None:
        forms = ProgramForms(space)
        if not self.persistent:
            self._line.accepts(space)
        elif forms.as_variables or forms.as_folder:
            raise UsageError(
                f"A {OPTION.persistent} program's environment and folder cannot change between "
                "inputs."
            )

    def write_witnesses(self, report: Report, folder: str | os.PathLike[str]) -> Path:
        """Write each witness as two files, and a shell script that invokes the program on each as
        the run did."""
        return Script(self._plan(report.space), self.persistent).write(report, Path(folder))

    def __getstate__(self) -> dict[str, Any]:
        """An executor makes a new copy of the oracle for each input. One invocation cannot show
        whether the folder's path matters, so a copy uses random paths from the start. Otherwise
        the executor's workers would all wait for the one path."""
        made_by_open = dict.fromkeys(["_setting_up", "_program", "_pool"])
        return super().__getstate__() | made_by_open | {"_setups": {}, "_is_copy": True}

    async def open(self) -> None:
        if os.name != "posix":
            raise UsageError("Programs can be tested on Linux and macOS. On Windows, use WSL.")
        self._program = Program.of(self._line.arguments[0], self._env)
        self._same_path = same_path(self._line.arguments)
        self._setups, self._setting_up = {}, anyio.Lock()
        if self.persistent:
            arguments = self._home, self._line.naming_files, ()
            named = await in_thread(NamedFiles, *arguments)
            self._pool = Pool(self._line.arguments, named, self._program, self._limit)

    async def close(self) -> None:
        running: list[Launcher | Pool] = [setup.launcher for setup in self._setups.values()]
        self._setups = {}
        if self._pool:
            running.append(self._pool)
        for each in running:
            each.stop()
        for each in running:  # Removing a large copy takes too long for the event loop.
            await in_thread(each.join)

    async def ask(self, batch: Batch) -> Sequence[Any]:
        program = repr(self._line.arguments[0])
        try:
            if not self._pool:
                return [await self._invoke(batch)]
            with anyio.fail_after(self._timeout):
                (value,), (key,) = batch.json(), batch.space.keys(batch.codes)
                return [await self._pool.ask(value, key, batch.trace)]
        except TimeoutError:
            if self.count_timeouts:
                return [NoAnswer.TIMED_OUT]
            flush = f" A {OPTION.persistent} program must flush each line." if self._pool else ""
            raise BoxError(
                f"{program} ran past the {OPTION.timeout} of {self._timeout:g} s. Raise it, or use "
                f"{OPTION.count_timeouts} to make a timeout an output.{flush}"
            ) from None
        except TooMuchOutput:
            if self.count_timeouts:  # Which limit a runaway program meets first is chance.
                return [NoAnswer.TIMED_OUT]
            limit = f"{OPTION.max_output_bytes}, {self._limit:,}"
            raise RefusalError(f"{program} wrote more than {limit}, and was stopped.") from None
        except OSError as error:
            raise BoxError(f"Cannot use a scratch folder: {error.strerror}.") from None

    async def _invoke(self, batch: Batch) -> Any:
        space, (value,) = batch.space, batch.values()
        setup = self._setups.get(space) or await self._set_up(space)
        plan = setup.plan
        invocation = self._line.fill(plan.forms, value, plan.input_name)
        members = plan.members(value, plan.input_name) if plan.needs_file else []
        stdin = plan.input_name if plan.reads_stdin else None
        batch.trace.sent = lambda: invocation.shown(members, stdin)
        plan.named.note_limits(batch.trace)

        def start(at_the_same_path: bool) -> Awaitable[Outcome]:
            path = self._same_path if at_the_same_path else None
            job = Job(invocation, members, stdin, path, batch.trace)
            return setup.launcher.start(job)

        return await setup.paths.output(lambda: space.keys(batch.codes)[0], start)

    async def _set_up(self, space: Space) -> _Setup:
        async with self._setting_up:
            if space not in self._setups:
                plan = await in_thread(self._plan, space)
                launcher = Launcher(self._program, plan, self._limit, self._timeout)
                paths = PathChoice(matters=False if self._is_copy else None)
                self._setups[space] = _Setup(plan, launcher, paths)
        return self._setups[space]

    def _plan(self, space: Space) -> Plan:
        return Plan(self._line, self._reading, space, self._input_name, self._home)


def _checked_arguments(arguments: Any) -> list[str]:
    if isinstance(arguments, str | bytes) or not isinstance(arguments, Iterable) or not arguments:
        raise UsageError("Give the program and its arguments as a list. No shell splits them.")
    words = list(arguments)
    if not all(isinstance(word, str | os.PathLike) for word in words):
        raise UsageError("Each of the program's arguments must be text or a path.")
    return [os.fspath(word) for word in words]


def _checked_env(env: Any) -> dict[Any, Any]:
    """The error leaves the values out, since they may be credentials."""
    with suppress(TypeError, ValueError):
        changes = dict(env)
        parts = [*changes, *(value for value in changes.values() if value is not None)]
        if all(isinstance(part, str | bytes | os.PathLike) for part in parts):
            return changes
    raise UsageError(
        f"{OPTION.env} must be a dict from names to values, each of them text, or None for unset."
    )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
