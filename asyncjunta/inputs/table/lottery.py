"""Drawing positions of rows, and remembering what was logged for them."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core import values
from asyncjunta.inputs.table.rows import Rows


class Lottery:
    """Draws by weight from `size` rows: those at `positions`, or else all of the table."""

    def __init__(
        self, positions: NDArray[np.intp] | None, size: int, weights: NDArray[np.float64] | None
    ) -> None:
        self._positions = positions
        self.size = size
        self.weights = weights
        self._cumulative = None if weights is None else np.cumsum(weights)

    def in_table(self, places: NDArray[np.intp]) -> NDArray[np.intp]:
        return np.asarray(places, np.intp) if self._positions is None else self._positions[places]

    def draw(self, count: int, rng: Generator) -> NDArray[np.intp]:
        if self._cumulative is None:
            return self.in_table(rng.integers(self.size, size=count))
        tickets = rng.random(count) * self._cumulative[-1]
        return self.in_table(self._cumulative.searchsorted(tickets))


class DecisionLog:
    """The logged decisions of the rows that were sampled.

    Equal rows can have different decisions, so each question about one gets the next in turn.
    """

    def __init__(self, rows: Rows[Any], column: str) -> None:
        self._cells = rows.column(column)
        self._drawn: dict[bytes, list[int]] = defaultdict(list)
        self._asked: dict[bytes, int] = defaultdict(int)

    def note(self, keys: Sequence[bytes], positions: NDArray[np.intp]) -> None:
        for key, at in zip(keys, positions.tolist(), strict=True):
            self._drawn[key].append(at)

    def of(self, keys: Sequence[bytes]) -> list[Any]:
        """None stands for a missing decision, and for an input that is no sampled row."""
        return [self._next(key) if key in self._drawn else None for key in keys]

    def _next(self, key: bytes) -> Any:
        drawn, turn = self._drawn[key], self._asked[key]
        self._asked[key] += 1
        return values.wire(self._cells.iloc[drawn[turn % len(drawn)]])
