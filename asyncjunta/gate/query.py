"""One input on its way through the gate, and the ways in which that can end a run."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from asyncjunta.errors import JuntaError
from asyncjunta.spaces import Input


@dataclass(slots=True, eq=False)
class Query:
    key: bytes
    x: Input
    purpose: str
    nth: int = 0
    """How many times the run has had this input answered before."""


class Halt(JuntaError):
    """The run cannot go on. `cause` is one of those that a report's `stop` lists."""

    def __init__(
        self, cause: str, reason: str, x: Input | None = None, outputs: Sequence[Any] = ()
    ) -> None:
        super().__init__(reason)
        self.cause = cause
        self.x = x
        self.outputs = outputs
