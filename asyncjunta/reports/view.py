"""A report as the text that its terminal and HTML forms share."""

import math
import shlex
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, zip_longest
from typing import Any

from asyncjunta.reports.model import Flip, Report, Witness
from asyncjunta.spaces import ByteSpace, Space
from asyncjunta.text import count, listing, percent, shorten
from asyncjunta.values import show

TITLES = {"accept": "Accepted", "reject": "Rejected", "inconclusive": "Inconclusive"}
_HEX_BYTES = 16
_CELLS_SHOWN = 60
_LONG_VALUE = 44
_EXCERPT = 24


@dataclass(frozen=True)
class Change:
    """One line of the table of features: what was changed, and what that did to the output."""

    feature: str
    before: str
    after: str
    output_before: str
    output_after: str


@dataclass(frozen=True)
class Cell:
    """One line of a witness seen side by side."""

    name: str
    a: str
    b: str
    changed: bool


def question(report: Report) -> str:
    settings = report.settings
    match report.question:
        case "at_most_k":
            return f"Does the box depend on at most {count(settings['k'], 'feature')}?"
        case "allow":
            return f"Does the box depend only on {listing(settings['allow']) or 'nothing'}?"
        case "forbid":
            return f"Does the box ignore {listing(settings['forbid'])}?"
    return "Which features does the box depend on?"


def changes(report: Report) -> list[Change]:
    return [_change(report.space, witness) for witness in report.witnesses]


def _change(space: Space, witness: Witness) -> Change:
    outputs = _contrasted(show(witness.output_a), show(witness.output_b))
    if len(witness.features) > 1:
        block = f"one or more of {listing(witness.features, 4)}"
        return Change(block, "(as they were)", "(all switched)", *outputs)
    feature = space.index(witness.features[0])
    shown = [space.show(value, feature) for value in (witness.a, witness.b)]
    # In a group, only the columns that changed are worth the room.
    a, b = (part.split(", ") for part in shown)
    if witness.features[0] in getattr(space, "groups", ()) and len(a) == len(b):
        moved = [(x, y) for x, y in zip(a, b, strict=True) if x != y]
        shown = [", ".join(side) for side in zip(*moved, strict=True)] or shown
    return Change(witness.features[0], *_contrasted(*shown), *outputs)


def _contrasted(a: str, b: str) -> tuple[str, str]:
    """Both in full, or if one is long, the place where they first differ."""
    if max(len(a), len(b)) <= _LONG_VALUE:
        return a, b
    differ = (at for at, (x, y) in enumerate(zip_longest(a, b)) if x != y)
    if (start := next(differ, 0) - _EXCERPT // 3) > 0:
        a, b = f"…{a[start:]}", f"…{b[start:]}"
    return shorten(a, _EXCERPT), shorten(b, _EXCERPT)


def byte_ranges(report: Report) -> Iterator[tuple[str, str, str]]:
    """For each range of named bytes: its offsets, and its values in hex and as text."""
    space = report.space
    if not isinstance(space, ByteSpace):
        return
    found = {
        offset: witness.a[offset]
        for witness in report.witnesses
        if len(witness.features) == 1
        for offset in range(len(witness.a))[space.span(space.index(witness.features[0]))]
    }
    for _, run in groupby(enumerate(sorted(found)), lambda item: item[1] - item[0]):
        offsets = [offset for _, offset in run]
        data = bytes(found[offset] for offset in offsets[:_HEX_BYTES])
        more = " …" * (len(offsets) > _HEX_BYTES)
        text = "".join(chr(byte) if 32 <= byte < 127 else "." for byte in data)
        span = f"{offsets[0]}-{offsets[-1]}" if len(offsets) > 1 else str(offsets[0])
        yield span, data.hex(" ") + more, text + more


def cells(space: Space, a: Any, b: Any, changed: Sequence[str] = ()) -> tuple[list[Cell], int]:
    """Two inputs side by side, and how many of their features are left out to keep it short."""
    marked = {space.index(name) for name in changed[:_CELLS_SHOWN]}
    if space.labels is None and space.kind != "table":  # Bits and bytes: those around the change.
        start = max(0, min(marked, default=0) - 4)
        nearby = range(start, min(space.size, start + 9))
    else:
        nearby = range(min(space.size, _CELLS_SHOWN))
    names, features = set(changed), sorted({*nearby, *marked})
    rows = [
        Cell(
            name := space.name(at),
            shorten(space.show(a, at)),
            shorten(space.show(b, at)),
            name in names,
        )
        for at in features
    ]
    held = [
        Cell(n, shorten(show(a[n])), shorten(show(b[n])), False) for n in getattr(space, "held", ())
    ]
    return rows + held, space.size - len(features)


def stop_input(report: Report) -> str | None:
    """The input that ended the run, in one line."""
    if not report.stop or (value := report.stop.input) is None:
        return None
    if isinstance(value, dict):
        rows, left_out = cells(report.space, value, value)
        return ", ".join(f"{row.name}={row.a}" for row in rows) + " …" * bool(left_out)
    text = value[:200].hex(" ") if isinstance(value, bytes) else "".join(map(str, value[:201]))
    return shorten(text)


def share(value: float, rounding: Any = round) -> str:
    """A measured share. Bounds are rounded outwards, so that they never claim more."""
    digits = 2 if 0 < value < 0.01 else 1
    return f"{rounding(round(value * 10 ** (digits + 2), 9)) / 10**digits:.{digits}f}%"


def at_least(value: float) -> str:
    return share(value, math.floor)


def flip(report: Report, each: Flip) -> str:
    return (
        f"Changing {each.feature} alone changed the output for {each.flips:,} of "
        f"{each.samples:,} samples: {share(each.flips / each.samples)} "
        f"({confidence(report)} interval {at_least(each.low)} to {share(each.high, math.ceil)})."
    )


def confidence(report: Report) -> str:
    return percent(1 - report.settings["delta"])


def spent(report: Report) -> str:
    cost = report.cost
    parts = [f"{count(cost.queries, 'query', 'queries')} in {count(cost.requests, 'request')}"]
    parts += [count(cost.retries, "retry", "retries")] * bool(cost.retries)
    parts += [f"{count(cost.replayed, 'answer')} from the journal"] * bool(cost.replayed)
    return f"{', '.join(parts)}, {report.seconds:,.1f} s"


def box(report: Report) -> str:
    described = report.box
    if "arguments" in described:
        return shlex.join(described["arguments"])
    return str(described.get("url") or described.get("name") or described.get("kind"))
