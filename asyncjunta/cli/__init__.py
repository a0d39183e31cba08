"""The `asyncjunta` command. Heavy modules are imported once a command needs them."""

import os
import sys
import threading
import traceback
from collections.abc import Sequence
from typing import NoReturn

import click

from asyncjunta.cli.commands import asyncjunta
from asyncjunta.core.text import printable
from asyncjunta.errors import JuntaError
from asyncjunta.options.spelling import spelling_flags

USAGE_ERROR, CRASH, INTERRUPTED = 2, 70, 130
_SECONDS_TO_EXIT = 3


def run() -> NoReturn:
    """The entry point. A user's function that never returns must not keep the process alive."""
    status = main()
    last_resort = threading.Timer(_SECONDS_TO_EXIT, os._exit, [status])
    last_resort.daemon = True
    last_resort.start()
    sys.exit(status)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    ours = list(sys.argv[1:] if arguments is None else arguments)
    program: list[str] = []
    if "--" in ours:
        at = ours.index("--")
        ours, program = ours[:at], ours[at + 1 :]
    try:
        with spelling_flags():
            return int(asyncjunta.main(ours, "asyncjunta", standalone_mode=False, obj=program))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
    except click.ClickException as error:
        complain(error.format_message())
    except JuntaError as error:
        complain(str(error))
        for note in getattr(error, "__notes__", ()):
            click.echo("  " + "\n    ".join(map(printable, note.splitlines())), err=True)
    except (click.Abort, KeyboardInterrupt):
        return INTERRUPTED
    except Exception:
        traceback.print_exc()
        click.echo("This is a bug in asyncjunta, and not a verdict.", err=True)
        return CRASH
    return USAGE_ERROR


def complain(message: str) -> None:
    click.echo(f"Error: {printable(message)}", err=True)
