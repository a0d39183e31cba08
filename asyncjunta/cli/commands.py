"""The subcommands, and their help."""

from collections.abc import Callable
from typing import Any

import click

from asyncjunta.cli.alternatives import Values
from asyncjunta.cli.flags import Command, options_of, parameter
from asyncjunta.core.version import VERSION
from asyncjunta.errors import UsageError


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(VERSION)
def asyncjunta() -> None:
    """Find out which of its inputs a black box depends on, with a proof for each.

    \b
      asyncjunta preview --data rows.csv --drop label --curl request.txt
      asyncjunta rank --data rows.csv --drop label --model model.joblib
      asyncjunta check --data rows.csv --drop label -k 5 --url http://127.0.0.1:8000/predict
      asyncjunta check --data rows.csv --drop label --forbid sex,race --python model:model
      asyncjunta discover --bytes sample.db -- file --brief --mime-type {}
      asyncjunta explain --lines bad.conf --against good.conf -- nginx -t -c {}
    """


def _command(usage: str, *arguments: click.Argument) -> Callable[[Callable[[Values], int]], Any]:
    """Register a subcommand that takes the values given, on the command line or in its file."""

    def register(function: Callable[[Values], int]) -> click.Command:
        @click.pass_context
        def callback(context: click.Context, /, **values: Any) -> int:
            if context.args:
                raise UsageError(
                    "An argument belongs to no option. Quote values that have spaces, and put "
                    "-- before a program."
                )
            values["program"] = tuple(context.obj)
            values = {name: value for name, value in values.items() if value not in (None, ())}
            if "config" in values:
                from asyncjunta.cli.config import merged

                values = merged(values, context)
            return function(values)

        name = function.__name__
        options = [parameter(each) for each in options_of(name).values() if each.name != "program"]
        command = Command(name, callback=callback, params=[*arguments, *options])
        command.help, command.options_metavar = function.__doc__, usage
        asyncjunta.add_command(command)
        return command

    return register


@_command("INPUTS [OPTIONS] BOX")
def preview(values: Values) -> int:
    """Start here: see what the box gets, and what is read from it.

    Spends at most 50 queries. Exits 0, or 3 if it has a doubt, and 2 on bad usage.
    """
    from asyncjunta.cli.actions import look

    return look(values)


@_command("QUESTION INPUTS [OPTIONS] BOX")
def check(values: Values) -> int:
    """Test a limit of k features, or a ban on some.

    Exits 0 to accept, 1 to reject, 2 on bad usage and 3 if inconclusive.
    """
    from asyncjunta.cli.actions import audit

    return audit("check", values)


@_command("INPUTS [OPTIONS] BOX")
def discover(values: Values) -> int:
    """Name all the features that a box depends on.

    Exits 0 once the rest hardly matter, 2 on bad usage and 3 if inconclusive.
    """
    from asyncjunta.cli.actions import audit

    return audit("discover", values)


@_command("INPUTS [OPTIONS] BOX")
def rank(values: Values) -> int:
    """Rank the features, and name the few that are enough.

    Exits 0 once a list is certified, 2 on bad usage and 3 if inconclusive.
    """
    from asyncjunta.cli.actions import audit

    return audit("rank", values)


@_command("INPUT [--against PATH] [OPTIONS] BOX")
def explain(values: Values) -> int:
    """Find the few parts that give one input its output.

    Exits 0 once no part can go, 2 on bad usage and 3 if inconclusive.
    """
    from asyncjunta.cli.actions import audit

    return audit("explain", values)


@_command("[OPTIONS]", click.Argument(["source"], metavar="REPORT.json BOX"))
def verify(values: Values) -> int:
    """Replay a report's witnesses against a box.

    Exits 0 if all replay, 1 if one does not, 2 on bad usage and 3 if it cannot tell.
    """
    from asyncjunta.cli.actions import replay

    return replay(values)


@_command("[OPTIONS]", click.Argument(["source"], metavar="REPORT.json|JOURNAL"))
def show(values: Values) -> int:
    """Print a stored report, or save it in another form."""
    from asyncjunta.cli.actions import reprint

    return reprint(values)
