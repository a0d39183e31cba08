"""One input on its way through the gate, and the ways in which that can end a run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from asyncjunta.core.types import Answer, Input
from asyncjunta.errors import JuntaError

Cause: TypeAlias = Literal[
    "budget",
    "deadline",
    "interrupted",
    "contradiction",
    "model_changed",
    "refusal",
    "unanswered",
    "box_failed",
    "journal",
    "bad_input",
    "untested",
    "too_close",
    "blind",
    "doubt",
    "too_many_parts",
]
"""Why a run ended early. docs/reference/reports.md explains each."""


@dataclass(frozen=True, eq=False)
class Pairing:
    """Two inputs that are asked together, and how often the run has asked them so before."""

    first: Input
    second: Input
    nth: int


@dataclass(slots=True, eq=False)
class Query:
    key: bytes
    x: Input
    purpose: str
    nth: int = 0
    """How many times the run has had this input answered before."""
    pairing: "Pairing | None" = None
    """Set if its answer only counts beside another, as in a noisy box's trial."""
    answer: Answer = None
    """Set once it has been answered."""


class Halt(JuntaError):
    """The run cannot go on."""

    def __init__(
        self, cause: Cause, reason: str, x: Input | None = None, outputs: Sequence[Any] = ()
    ) -> None:
        super().__init__(reason)
        self.cause = cause
        self.x = x
        self.outputs = outputs
