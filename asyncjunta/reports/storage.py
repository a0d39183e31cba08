"""A report as strict JSON, on disk and back."""

import json
import os
import secrets
import shutil
import zlib
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from asyncjunta.core.text import count, listing
from asyncjunta.core.values import decode, encode
from asyncjunta.errors import UsageError
from asyncjunta.inputs.kinds import load_space
from asyncjunta.journal.file import MAGIC, Journal
from asyncjunta.reports.model import OutputCount, ReportData, Retention, Stop

FORMAT = 3
_SETTINGS_OF_EVERY_RUN = ("epsilon", "delta", "seed", "tester", "donor")
_LAST = ("witnesses", "explanation", "space")
"""These fields are long, so they follow those that a person looks for."""


def to_dict(report: ReportData) -> dict[str, Any]:
    inputs: list[Any] = []
    _recoded(report, inputs.append, lambda output: output)
    space, stored = report.space.store(inputs)
    in_order = iter(stored)
    fields = _recoded(report, lambda _: next(in_order), encode) | {"space": space}
    ordered = {name: fields[name] for name in sorted(fields, key=_LAST.__contains__)}
    return {"format": FORMAT, **msgspec.to_builtins(ordered, enc_hook=_builtin)}


def from_dict(stored: Any) -> ReportData:
    """Raises `UsageError` for a later format, and `ValueError` or its like for anything broken."""
    if not isinstance(stored, dict) or type(stored.get("format")) is not int:
        raise ValueError("it has no format version that is a whole number")
    if stored["format"] > FORMAT:
        raise UsageError(
            f"The report has format {stored['format']}, and this release reads up to {FORMAT}. "
            "Upgrade asyncjunta."
        )
    for earlier in range(max(1, stored["format"]), FORMAT):
        stored = _MIGRATIONS[earlier](stored)
    space = load_space(stored["space"])
    checked = msgspec.convert(stored | {"space": space}, ReportData)
    for name in _SETTINGS_OF_EVERY_RUN:
        if name not in checked.settings:
            raise KeyError(name)
    for witness in checked.witnesses:
        for name in witness.features:
            space.index(name)
    return ReportData(**_recoded(checked, space.load, decode))


def _from_format_1(stored: dict[str, Any]) -> dict[str, Any]:
    """Format 2 stores the question in words, and the word that heads the answer."""
    settings = stored["settings"]
    title = str(stored["verdict"]).capitalize()
    title = {"Accept": "Accepted", "Reject": "Rejected"}.get(title, title)
    match stored["question"]:
        case "at_most_k":
            asked = f"Does the box depend on at most {count(settings['k'], 'feature')}?"
        case "allow":
            asked = f"Does the box depend only on {listing(settings['allow']) or 'nothing'}?"
        case "forbid":
            asked = f"Does the box ignore {listing(settings['forbid'])}?"
        case "discover":
            asked = "Which features does the box depend on?"
            title = "Found" if title == "Accepted" else title
        case other:
            raise ValueError(f"format 1 has no question {other!r}")
    return stored | {"asked": asked, "title": title}


def _from_format_2(stored: dict[str, Any]) -> dict[str, Any]:
    """From format 3 on, a ranking's intervals hold together."""
    return stored | {"joint_intervals": False}


_MIGRATIONS = {1: _from_format_1, 2: _from_format_2}
"""For each earlier format, the step to the next one. A released step never changes."""


def dumps(stored: Any) -> str:
    return json.dumps(stored, indent=2, allow_nan=False) + "\n"


def _recoded(
    report: ReportData, inputs: Callable[[Any], Any], outputs: Callable[[Any], Any]
) -> dict[str, Any]:
    """The fields, with every input and output in them converted, always in the same order."""
    stop, explanation = report.stop, report.explanation
    return vars(report) | {
        "witnesses": [
            replace(
                w,
                a=inputs(w.a),
                b=inputs(w.b),
                output_a=outputs(w.output_a),
                output_b=outputs(w.output_b),
                pooled_with=[(inputs(a), inputs(b)) for a, b in w.pooled_with],
            )
            for w in report.witnesses
        ],
        "outputs": [OutputCount(outputs(o.output), o.samples) for o in report.outputs],
        "stop": stop
        and Stop(
            stop.cause,
            None if stop.input is None else inputs(stop.input),
            [outputs(output) for output in stop.outputs],
        ),
        "retention": [Retention(outputs(each.output), each.kept) for each in report.retention],
        "explanation": explanation
        and replace(
            explanation,
            original=inputs(explanation.original),
            small=inputs(explanation.small),
            other=inputs(explanation.other),
            output=outputs(explanation.output),
        ),
    }


def _builtin(value: Any) -> Any:
    """msgspec takes no subclass of a built-in type, such as NumPy's floats or a user's labels."""
    if isinstance(value, np.generic):
        return value.item()
    return json.loads(json.dumps(value))


MAX_BYTES = 2**30


def is_page(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() in (".html", ".htm")


def write_atomically(destination: str | os.PathLike[str], text: str) -> None:
    """A reader sees the old file or the new one, never a part. A failure keeps the old one."""
    path, data = Path(destination), text.encode(errors="backslashreplace")
    target = path.resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.draft")
    try:
        if path.exists() and not path.is_file():  # A pipe or a device must not be replaced.
            path.write_bytes(data)
            return
        with draft.open("xb") as stream:
            if target.exists():
                shutil.copymode(target, draft)
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        raise UsageError(f"Cannot write {str(path)!r}: {error.strerror}.") from None
    finally:
        if draft.exists():
            draft.unlink()


def load(path: str | os.PathLike[str]) -> ReportData:
    name = repr(os.fspath(path))
    try:
        return from_dict(_stored(Path(path), name))
    except OSError as error:
        raise UsageError(f"Cannot read {name}: {error.strerror}.") from None
    except UsageError:
        raise
    except (ValueError, LookupError, TypeError, ArithmeticError, RecursionError, zlib.error) as bad:
        problem = f"{bad} is missing" if isinstance(bad, KeyError) else str(bad)
        raise UsageError(f"{name} is not an asyncjunta JSON report: {problem}.") from None


def _stored(path: Path, name: str) -> Any:
    if path.stat().st_size > MAX_BYTES:
        raise UsageError(f"{name} is larger than a report can be, {MAX_BYTES >> 30} GiB.")
    with path.open("rb") as stream:
        start = stream.read(len(MAGIC))
        if start != MAGIC:
            # Given bytes, json detects a byte-order mark and UTF-16, as PowerShell's > writes.
            return json.loads(start + stream.read(MAX_BYTES))
    with closing(Journal(path, create=False)) as journal:
        if "report" not in journal.meta:
            raise UsageError(f"The run in {name} has not finished. Repeat its command to go on.")
        return journal.meta["report"]
