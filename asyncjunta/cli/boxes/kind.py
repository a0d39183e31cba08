"""What the kinds of box share on the command line: finding users' objects, and using Dask."""

import logging
import pkgutil
import sys
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import asyncjunta_adapters as adapters
from asyncjunta.cli.alternatives import Alternative, Values
from asyncjunta.core.extras import extra
from asyncjunta.errors import BoxError, UsageError
from asyncjunta.options.checks import Text
from asyncjunta.options.declarations import Option, Options
from asyncjunta.options.spelling import OPTION

if TYPE_CHECKING:
    from asyncjunta.oracle import Oracle
    from asyncjunta.reports.report import Report


@dataclass(frozen=True)
class BoxKind(Alternative):
    title: str
    """The heading of its options in the full help."""
    as_in: Callable[["Report", Values], Values]
    """For `verify`: the options with which the report read its box, as far as they still apply
    beside the values given."""
    defaults: Callable[[Values], Values] = lambda values: {}
    """Defaults for its options that depend on the command's other values, such as its inputs."""


def stored(report: "Report", names: Sequence[str]) -> Values:
    """Those of these options that the report's description of its box has."""
    return {name: report.box[name] for name in names if report.box.get(name)}


def imported(option: str, reference: str) -> Any:
    """The object that MODULE:NAME names, looked for in the current folder first."""
    module, colon, name = reference.partition(":")
    if not (module and colon and name) or "/" in module:
        raise UsageError(
            f"{OPTION[option]} takes MODULE:NAME, such as model:predict for model.py in this "
            f"folder, not {reference!r}."
        )
    if (here := str(Path.cwd())) not in sys.path[:1]:
        sys.path.insert(0, here)
    try:
        return pkgutil.resolve_name(f"{module.removesuffix('.py')}:{name}")
    except (Exception, SystemExit) as error:
        raise UsageError(
            f"Cannot import {reference!r} for {OPTION[option]}: {type(error).__name__}: {error}"
        ) from None


_CONNECT_SECONDS = 10


class DaskOptions(Options):
    dask = Option(Text(), "ADDRESS", "Run it on this Dask scheduler's workers.")


def on_cluster(box: Any, address: str, stack: ExitStack) -> "Oracle":
    """The box on the cluster's workers. The stack closes the connection."""
    distributed = extra("distributed", "dask", f"{OPTION.dask}")
    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        client = stack.enter_context(distributed.Client(address, timeout=_CONNECT_SECONDS))
    except (OSError, ValueError) as error:
        raise BoxError(f"Cannot reach the Dask scheduler: {error}") from None
    if not (threads := sum(client.nthreads().values())):
        raise BoxError("The Dask scheduler has no workers.")
    return adapters.ExecutorOracle(box, client.get_executor(), workers=threads)
