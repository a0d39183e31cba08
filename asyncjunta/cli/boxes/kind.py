"""What the command line needs of each kind of box."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from asyncjunta.cli.alternatives import Alternative, Values

if TYPE_CHECKING:
    from asyncjunta.reports.report import Report


@dataclass(frozen=True)
class BoxKind(Alternative):
    title: str
    """The heading of its options in the full help."""
    as_in: Callable[["Report", Values], Values]
    """For `verify`: the options with which the report read its box, as far as they still apply
    beside the values given."""
    conflicts: Sequence[tuple[set[str], set[str]]] = ()
    """Sets of options that exclude each other. Typing one side sets aside the other side's values
    in the options file."""
    defaults: Callable[[Values], Values] = lambda values: {}
    """Defaults for its options that depend on the command's other values, such as its inputs."""


def stored(report: "Report", names: Sequence[str]) -> Values:
    """Those of these options that the report's description of its box has."""
    return {name: report.box[name] for name in names if report.box.get(name)}
