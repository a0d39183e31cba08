"""From options to a program as the box."""

from typing import TYPE_CHECKING, Any

import asyncjunta_adapters as adapters
from asyncjunta.cli.alternatives import Values
from asyncjunta.cli.boxes.kind import BoxKind, DaskOptions, stored
from asyncjunta.cli.inputs import INPUTS
from asyncjunta.options.checks import FilePath, TextList
from asyncjunta.options.declarations import Option, Options
from asyncjunta_adapters.command.options import CommandOptions

if TYPE_CHECKING:
    from asyncjunta.reports.report import Report

_READING = ["output", "match", "output_file"]


class _Flags(Options):
    program = Option(
        TextList(),
        "PROGRAM ARG...",
        "A program, given last; {} is its input file. {flags} is the flags that are on, {row} a "
        "row's values and {row.NAME} one of them. With none of these, the input goes to stdin.",
        common=True,
    )
    witnesses = Option(FilePath(), "FOLDER", "Write each witness as two files, and reproduce.sh.")


def _program(arguments: list[str], **values: Any) -> "adapters.CommandOracle":
    values.pop("witnesses", None)
    return adapters.CommandOracle(arguments, **values)


def _as_in(report: "Report", values: Values) -> Values:
    if report.box.get("kind") != "command":
        return {}
    kept = stored(report, ["input_name", "persistent"])
    if not values.keys() & set(_READING):
        kept |= stored(report, _READING)
    return kept | {"count_timeouts": report.settings.get("count_timeouts", False)}


def _defaults(values: Values) -> Values:
    kind = next((each for each in INPUTS if each.option.name in values), None)
    name = kind and kind.file_name(values[kind.option.name])
    return {"input_name": name} if name else {}


PROGRAM = BoxKind(
    _Flags.program,
    [*CommandOptions.declared(), _Flags.witnesses, DaskOptions.dask],
    _program,
    title="A program as the box",
    as_in=_as_in,
    defaults=_defaults,
)
