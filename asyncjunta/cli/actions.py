"""What each subcommand does. Each returns its exit status."""

import os
import sys
from collections.abc import Awaitable, Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import replace

import asyncjunta_adapters as adapters
from asyncjunta.api import check, discover
from asyncjunta.cli import boxes, results
from asyncjunta.cli.importing import imported
from asyncjunta.cli.inputs import distribution
from asyncjunta.cli.live import display, interruptible
from asyncjunta.cli.options import CURVE, DECISIONS, QUESTION, TEST, TRANSPORT, Values, given
from asyncjunta.reports.model import Report
from asyncjunta.verification import verify

_STATUS = {"accept": 0, "verified": 0, "reject": 1, "failed": 1, "inconclusive": 3}
_KILLED_BY = 128


def audit(name: str, values: Values) -> int:
    results.check_destinations(values)
    with _stdout_reserved(), ExitStack() as stack:
        local, inputs = boxes.oracle(values), distribution(values)
        box = boxes.distributed(local, values, stack)
        options = _options(values)
        options["progress"] = stack.enter_context(display("verbose" in values))
        run: Callable[..., Awaitable[Report]] = check if name == "check" else discover
        report, signal = interruptible(lambda stop: run(box, inputs, stop=stop, **options))
    command = results.command_line(name, values | {"seed": report.settings["seed"]})
    results.deliver(replace(report, command=command), values)
    if "witnesses" in values:
        assert isinstance(local, adapters.CommandOracle)
        local.write_witnesses(report, values["witnesses"])
    return _KILLED_BY + signal if signal and report.stop else _STATUS[report.verdict]


def replay(values: Values) -> int:
    report = Report.load(values["source"])
    with _stdout_reserved(), ExitStack() as stack:
        box = boxes.distributed(boxes.oracle(boxes.as_in(report, values)), values, stack)
        options = _options(values)
        stack.enter_context(display("verbose" in values))
        result, signal = interruptible(lambda stop: verify(box, report, stop=stop, **options))
    results.deliver_verification(result, values)
    return _KILLED_BY + signal if signal else _STATUS[result.verdict]


def reprint(values: Values) -> int:
    results.check_destinations(values)
    results.deliver(Report.load(values["source"]), values)
    return 0


def _options(values: Values) -> Values:
    options = given(values, QUESTION + CURVE + DECISIONS + TEST + TRANSPORT)
    if "decide" in options:
        options["decide"] = imported("decide", options["decide"])
    return options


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
