"""What each subcommand does. Each returns its exit status."""

import os
import sys
from collections.abc import Awaitable, Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import replace
from typing import Any

import asyncjunta
import asyncjunta_adapters as adapters
from asyncjunta.cli import results
from asyncjunta.cli.alternatives import Alternative, Values, chosen, given
from asyncjunta.cli.boxes import BOXES
from asyncjunta.cli.boxes.kind import imported, on_cluster
from asyncjunta.cli.flags import SECTIONS, SINGLE_INPUTS, options_of
from asyncjunta.cli.inputs import INPUTS
from asyncjunta.cli.live import display, interruptible
from asyncjunta.errors import UsageError
from asyncjunta.options.checks import Function
from asyncjunta.options.settings import Settings
from asyncjunta.options.spelling import OPTION
from asyncjunta.oracle import Oracle
from asyncjunta.reports.report import Report

_STATUS = {"accept": 0, "verified": 0, "reject": 1, "failed": 1, "inconclusive": 3}
_KILLED_BY = 128


def audit(command: str, typed: Values) -> int:
    """Put a question to the box, through the library's function of the command's name."""
    report, local, values, signal = _ask(command, typed)
    repeat = results.command_line(command, typed | {"seed": report.settings["seed"]})
    results.deliver(replace(report, command=repeat), values)
    if "witnesses" in values:
        assert isinstance(local, adapters.CommandOracle)
        local.write_witnesses(report, values["witnesses"])
    return _KILLED_BY + signal if signal and report.stop else _STATUS[report.verdict]


def look(typed: Values) -> int:
    preview, _, values, signal = _ask("preview", typed)
    # Only the features of a program's input tend to be so few that all are worth naming.
    following = results.command_line("discover" if "program" in typed else "rank", typed)
    results.deliver_preview(replace(preview, next_command=following), values)
    if signal:
        return _KILLED_BY + signal
    return _STATUS["accept" if preview else "inconclusive"]


def _ask(command: str, typed: Values) -> tuple[Any, Oracle, Values, int | None]:
    """The function's result, the box as it was made here, the values, and any signal that came."""
    results.check_destinations(command, typed)
    box_kind = chosen(BOXES, typed, "box")
    input_kind = chosen(SINGLE_INPUTS if command == "explain" else INPUTS, typed, "inputs")
    with _stdout_reserved(), ExitStack() as stack:
        values = _with_functions(command, typed)
        defaults = box_kind.defaults(values)
        if command == "explain" and "program" in values:
            defaults["count_timeouts"] = True  # Removing a line can leave an endless loop.
        local = _made(box_kind, defaults | values)
        options = given(values, [*SECTIONS[command]["Question"], *Settings.declared()])
        if command == "explain":
            inputs, options["against"] = _to_explain(input_kind, values)
        else:
            inputs = _made(input_kind, values)
        box = _placed(local, values, stack)
        shown = display("verbose" in values, noisy=bool(values.get("noisy")))
        options["progress"] = stack.enter_context(shown)
        ask: Callable[..., Awaitable[Any]] = getattr(asyncjunta, command)
        result, signal = interruptible(lambda stop: ask(box, inputs, stop=stop, **options))
    return result, local, values, signal


def replay(typed: Values) -> int:
    report = Report.load(typed["source"])
    box_kind = chosen(BOXES, typed, "box")
    with _stdout_reserved(), ExitStack() as stack:
        values = _with_functions("verify", typed)
        box = _placed(_made(box_kind, box_kind.as_in(report, values) | values), values, stack)
        options = given(values, Settings.declared())
        stack.enter_context(display("verbose" in values))
        result, signal = interruptible(
            lambda stop: asyncjunta.verify(box, report, stop=stop, **options)
        )
    results.deliver_verification(result, values)
    return _KILLED_BY + signal if signal else _STATUS[result.verdict]


def reprint(values: Values) -> int:
    results.check_destinations("show", values)
    results.deliver(Report.load(values["source"]), values)
    return 0


def _with_functions(command: str, values: Values) -> Values:
    """The values, with each MODULE:NAME of a function replaced by that function."""
    return values | {
        name: imported(name, values[name])
        for name, option in options_of(command).items()
        if name in values and isinstance(option.check, Function)
    }


def _made(kind: Alternative, values: Values) -> Any:
    mine = given(values, kind.options)
    mine.pop("dask", None)
    mine |= {name: values[name] for name in kind.needs if name in values}
    return kind.make(mine.pop(kind.option.name), **mine)


def _to_explain(kind: Alternative, values: Values) -> tuple[Any, Any]:
    """The input, and the one that it is compared with, which is read with the same options."""
    from asyncjunta.cli.explain import as_one_input

    def read(values: Values) -> Any:
        one = as_one_input(given(values, kind.options))
        return _made(kind, values) if one is None else one

    if "against" not in values:
        return read(values), None
    if kind.option.check.typed_as is bool:
        raise UsageError(f"{OPTION.against} does not go with {OPTION[kind.option.name]}.")
    return read(values), read(values | {kind.option.name: values["against"]})


def _placed(box: Oracle, values: Values, stack: ExitStack) -> Oracle:
    return on_cluster(box, values["dask"], stack) if "dask" in values else box


@contextmanager
def _stdout_reserved() -> Iterator[None]:
    """Send what the user's code prints, from Python or from C, to stderr."""
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
