"""From options to a Python function or model as the box."""

from typing import Any

import asyncjunta_adapters as adapters
from asyncjunta.cli.boxes.dask import DaskOptions
from asyncjunta.cli.boxes.kind import BoxKind, stored
from asyncjunta.cli.importing import imported
from asyncjunta.core.checks import Switch, Text
from asyncjunta.core.options import Option, Options
from asyncjunta_adapters.function.options import FunctionOptions


class _Flags(Options):
    python = Option(Text(), "MODULE:NAME", "A function, or an object with predict.", common=True)
    unbatched = Option(Switch(), None, "It takes one input, not a batch.")


def _function(reference: str, unbatched: bool = False, **values: Any) -> "adapters.FunctionOracle":
    function = imported("python", reference)
    return adapters.FunctionOracle(function, batched=not unbatched, name=reference, **values)


KINDS = [
    BoxKind(
        _Flags.python,
        [_Flags.unbatched, FunctionOptions.timeout, DaskOptions.dask],
        _function,
        title="Python as the box",
        as_in=lambda report, values: stored(report, ["unbatched"]),
    )
]
