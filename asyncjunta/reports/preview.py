"""`Preview`: what a first look at a box showed, as data, as JSON and for a terminal."""

import io
import shlex
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from asyncjunta.core.text import count, listing, printable, shorten
from asyncjunta.core.values import encode, show
from asyncjunta.gate.cost import Cost
from asyncjunta.reports.model import Doubt, OutputCount
from asyncjunta.reports.storage import dumps

if TYPE_CHECKING:
    from rich.console import Console, RenderableType

_DECISIONS_LISTED = 8
_FEATURES_LISTED = 20
_LINES_LISTED = 12


@dataclass(frozen=True, repr=False)
class Preview:
    """It is true if it has no doubt. docs/reference/reports.md describes every field."""

    sent: str | None
    reply: str | None
    stderr: str
    decision: Any
    decisions: list[OutputCount]
    features: list[str]
    feature_count: int
    values: dict[str, list[Any]]
    agreement: float | None
    unsteady: list[str] | None
    estimate: dict[str, int]
    doubts: list[Doubt]
    notes: list[str]
    cost: Cost
    seconds: float
    next_command: list[str] | None = None

    def to_json(self) -> str:
        return dumps(encode(asdict(self)))

    def to_html(self) -> str:
        return self._printed().export_html()

    def render(self) -> "RenderableType":
        """Cells are always `Text`, never strings, which rich would read as markup."""
        from rich.console import Group
        from rich.table import Table
        from rich.text import Text

        table = Table.grid(padding=(0, 2))
        table.add_column(style="bold", no_wrap=True)
        table.add_column(overflow="fold")
        for label, text in self._rows():
            table.add_row(Text(label), Text(_as_lines(text)))
        said = f"It raised {count(len(self.doubts), 'doubt')}."
        if not self.doubts:
            said = "It raised no doubt. Check that this is what you meant to send and to read."
        parts: list[RenderableType] = [
            Text.assemble(("PREVIEW.", "bold yellow" if self.doubts else "bold green"), " ", said),
            Text(),
            table,
        ]
        remarks = [("Doubt:", doubt.message) for doubt in self.doubts]
        remarks += [("Note:", note) for note in self.notes]
        for label, text in remarks:
            parts += [Text(), Text.assemble((label, "bold yellow"), " ", printable(text))]
        if self.next_command:
            when = (
                "Once that is settled, run"
                if self.doubts
                else "Next, run this, or check with the same options and a question"
            )
            command = printable(shlex.join(self.next_command))
            parts += [Text(), Text(f"{when}:", "bold")]
            parts.append(Text(command, no_wrap=True, overflow="ignore"))
        return Group(*parts)

    def __bool__(self) -> bool:
        return not self.doubts

    def __str__(self) -> str:
        return "\n".join(line.rstrip() for line in self._printed().export_text().splitlines())

    def __repr__(self) -> str:
        return str(self)

    def _printed(self) -> "Console":
        from rich.console import Console

        console = Console(file=io.StringIO(), width=100, record=True, force_jupyter=False)
        console.print(self.render(), crop=False)
        return console

    def _rows(self) -> Iterator[tuple[str, str]]:
        for label, text in (("Sent", self.sent), ("Reply", self.reply), ("Stderr", self.stderr)):
            if text:
                yield label, text
        if self.decisions:
            if self.decision is not None or not self.doubts:
                yield "Decision", shorten(show(self.decision))
            yield "Samples", self._spread()
        if self.agreement is not None:
            yield "Expected", f"{self.agreement:.0%} of the samples got the expected output."
        names = [self._with_values(name) for name in self.features[:_FEATURES_LISTED]]
        if self.feature_count > len(names):
            names.append(f"{self.feature_count - len(names):,} more")
        yield "Features", f"{self.feature_count:,}: {listing(names, len(names))}"
        if self.unsteady is not None:
            yield "Repeats", f"Asking again changed {listing(self.unsteady) or 'nothing'}."
        cost = f"This took {count(self.cost.sent, 'query', 'queries')} and {self.seconds:,.1f} s."
        if self.decisions:
            cost += (
                f" Expect about {_roughly(self.estimate['allow'])} queries to pass a list of "
                f"allowed features, up to {_roughly(self.estimate['forbid'])} to clear each "
                f"forbidden one, and {_roughly(self.estimate['rank'])} to rank."
            )
        yield "Cost", cost

    def _with_values(self, name: str) -> str:
        values = ", ".join(sorted(shorten(show(each), 20) for each in self.values.get(name, ())))
        return f"{shorten(name, 40)} ({values})" if values else shorten(name, 40)

    def _spread(self) -> str:
        total = sum(each.samples for each in self.decisions)
        parts = [
            f"{each.samples:,} got {shorten(show(each.output), 40)}"
            for each in self.decisions[:_DECISIONS_LISTED]
        ]
        if rest := self.decisions[_DECISIONS_LISTED:]:
            parts.append(f"the rest got {count(len(rest), 'other decision')}")
        return f"Of {total:,}, {listing(parts, len(parts))}."


def _as_lines(text: str) -> str:
    lines = text.splitlines()
    if len(lines) > _LINES_LISTED:
        lines[_LINES_LISTED:] = [f"… and {count(len(lines) - _LINES_LISTED, 'more line')}"]
    return "\n".join(map(printable, lines))


def _roughly(number: int) -> str:
    return f"{int(float(f'{number:.2g}')):,}"
