"""From options to an oracle."""

import logging
from contextlib import ExitStack
from pathlib import Path

import asyncjunta_adapters as adapters
from asyncjunta.cli.config import is_inline
from asyncjunta.cli.importing import imported
from asyncjunta.cli.inputs import chosen
from asyncjunta.cli.options import BOX, PROGRAM, SERVER, Values, given
from asyncjunta.errors import BoxError, UsageError
from asyncjunta.files.text import read_text
from asyncjunta.oracle import Oracle
from asyncjunta.reports.model import Report

_TAKES = {
    "url": {"output", "timeout", *(str(option.name) for option in SERVER)},
    "python": {"timeout", "unbatched", "dask"},
    "program": {"output", "timeout", "dask", *(str(option.name) for option in PROGRAM)},
}
_DASK_SECONDS = 10


def oracle(values: Values) -> Oracle:
    """The box itself, on this machine."""
    mine = given(values, BOX + SERVER + PROGRAM)
    mine |= {"program": values["program"]} if "program" in values else {}
    kind = chosen(mine, _TAKES, "Name the box: `url`, `python`, or -- and a program.")
    target = mine.pop(kind)
    mine.pop("dask", None)
    if kind == "python":
        batched = not mine.pop("unbatched", False)
        return adapters.FunctionOracle(
            imported("python", target), batched=batched, name=target, **mine
        )
    if kind == "program":
        if "bytes" in values:
            mine.setdefault("input_name", "input" + _ending(Path(values["bytes"])))
        return adapters.CommandOracle(target, **mine)
    if "auth" in mine:
        mine["auth"] = imported("auth", mine["auth"])
    if "template" in mine and not is_inline(mine["template"]):
        mine["template"] = read_text(mine["template"])
    return adapters.HttpOracle(target, headers=_headers(mine.pop("header", ())), **mine)


def distributed(box: Oracle, values: Values, stack: ExitStack) -> Oracle:
    """The box on the Dask cluster, if one was named. The stack closes the connection."""
    if "dask" not in values:
        return box
    assert isinstance(box, adapters.FunctionOracle | adapters.CommandOracle)
    try:
        from distributed import Client
    except ImportError:
        raise UsageError("`dask` needs the 'dask' extra: pip install distributed.") from None
    logging.getLogger("distributed").setLevel(logging.ERROR)
    try:
        client = stack.enter_context(Client(values["dask"], timeout=_DASK_SECONDS))
    except (OSError, ValueError) as error:
        raise BoxError(f"Cannot reach the Dask scheduler: {error}") from None
    if not (threads := sum(client.nthreads().values())):
        raise BoxError("The Dask scheduler has no workers.")
    return adapters.ExecutorOracle(box, client.get_executor(), workers=threads)


def as_in(report: Report, values: Values) -> Values:
    """The values, with the report's way of reading this kind of box where they give none."""
    box = report.box
    if "program" in values and box.get("kind") == "command":
        names = ["input_name", "persistent"]
        if not values.keys() & {"output", "match", "output_file"}:
            names += ["output", "match", "output_file"]
        box = box | {"count_timeouts": report.settings.get("count_timeouts")}
        names.append("count_timeouts")
    elif "url" in values and box.get("kind") == "http":
        templated = box.get("protocol") == "template"
        if templated and not values.keys() & {"template", "protocol"}:
            raise UsageError("The report was made with a `template`. Give it again.")
        if templated and "template" in values:
            names = ["output"]
        elif "template" not in values and values.get("protocol") in (None, box.get("protocol")):
            names = ["protocol", "layout", "output", "output_name"]
        else:
            names = []
    else:
        names = ["unbatched"] * ("python" in values)
    return {name: box[name] for name in names if box.get(name)} | values


def _ending(samples: Path) -> str:
    """Many programs go by a file's ending, so {} keeps the one that the samples share."""
    files = samples.rglob("[!.]*") if samples.is_dir() else [samples]
    endings = {file.suffix for file in files if not file.is_dir()}
    return endings.pop() if len(endings) == 1 else ""


def _headers(lines: tuple[str, ...]) -> dict[str, str]:
    if not all(":" in line for line in lines):
        raise UsageError("A `header` must look like 'Name: value'.")
    return {name.strip(): value.strip() for name, _, value in (h.partition(":") for h in lines)}
