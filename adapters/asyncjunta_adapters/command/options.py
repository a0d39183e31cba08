"""The options of `CommandOracle`."""

from pathlib import PurePath
from typing import Any

from asyncjunta.options.checks import Check, FilePath, Number, OneOf, Pattern, Switch, Whole, unfit
from asyncjunta.options.declarations import Option, Options

TIMEOUT, TIMEOUT_IF_PERSISTENT = 10, 60


class _ScratchName(Check[str]):
    def __call__(self, name: str, value: Any) -> str:
        text = FilePath()(name, value)
        path = PurePath(text)
        if not path.parts or path.is_absolute() or ".." in path.parts:
            raise unfit(name, "a name inside the scratch folder", text)
        return text


class CommandOptions(Options):
    output = Option(
        OneOf(["status", "stdout", "stderr"]),
        "status|stdout|stderr",
        "The output is only this. Default: the status and stdout.",
        excludes={"status": ["match"]},
    )
    output_file = Option(
        _ScratchName(),
        "NAME",
        "The output is this file, which the program writes. {} may start it.",
        excludes=["output"],
    )
    match = Option(Pattern(), "REGEX", "The output is this expression's match, or its groups.")
    input_name = Option(
        _ScratchName(),
        "NAME",
        "The name of {}. The default follows the name or the ending of your own files.",
        default="input",
    )
    persistent = Option(
        Switch(),
        None,
        "Keep workers alive: a JSON line in, a line out.",
        default=False,
        excludes=["output", "match", "output_file"],
    )
    timeout = Option(
        Number(),
        "SECONDS",
        f"For one input. Default: {TIMEOUT}, or {TIMEOUT_IF_PERSISTENT} with --persistent.",
    )
    count_timeouts = Option(
        Switch(),
        None,
        "A timeout, or too much output, is an output and not an error.",
        default=False,
    )
    max_output_bytes = Option(Whole(1), "N", "Stop a program that writes more.", default=2**24)
