"""Running a box on a Dask cluster."""

import logging
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import asyncjunta_adapters as adapters
from asyncjunta.core.checks import Text
from asyncjunta.core.extras import extra
from asyncjunta.core.options import Option, Options
from asyncjunta.core.spelling import OPTION
from asyncjunta.errors import BoxError

if TYPE_CHECKING:
    from asyncjunta.oracle import Oracle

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
