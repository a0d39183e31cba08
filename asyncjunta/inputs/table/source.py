"""Drawing from a table's rows."""

import copy
import hashlib
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core import values
from asyncjunta.core.text import count, listing
from asyncjunta.core.types import Input, Inputs, Signs
from asyncjunta.inputs.source import Distribution, Source, TwoValued, varying_cells
from asyncjunta.inputs.table.base import (
    CELLS_AT_HAND,
    RowSource,
    binarized,
    refuse_many_strata,
    stratum_names,
)
from asyncjunta.inputs.table.frames import FrameRows
from asyncjunta.inputs.table.rows import Rows, one_hot_signs
from asyncjunta.options.spelling import OPTION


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


_CELLS_CODED_AT_ONCE = 500_000


class Origin:
    """Where a table came from, as far as that explains a box's behaviour. This is a frame's."""

    notes: Sequence[str] = ()

    def other_reading(self, columns: Sequence[str]) -> tuple[Distribution, str] | None:
        return None

    def signs(self) -> Signs:
        return {}

    def signs_in_refusal(self, said: str, gaps: Sequence[str] | None) -> Signs:
        """What fits the words with which the box refused a row that has `gaps` in these columns,
        or else every row."""
        return {}


@dataclass(frozen=True)
class Contents:
    """A table, ready for any number of runs. Rows of weight zero are gone from it."""

    whole: Rows[Any]
    sent: Rows[Any]
    """`whole` without the columns that the box does not get."""
    groups: Mapping[str, Sequence[str]]
    held: Sequence[str]
    weights: NDArray[np.float64] | None
    weightless: int
    """How many rows had the weight zero."""
    expect: str | None


class TableSource(RowSource):
    """A small table is coded at once. Of a large one the first rows are, and others when drawn."""

    donor = "another row of the table"

    def __init__(self, contents: Contents, origin: Origin, rng: Generator) -> None:
        super().__init__(contents.sent.space(contents.groups, contents.held))
        self._contents, self._origin, self._rng = contents, origin, rng
        self._rows = contents.sent
        self._all = self._drawn_from = Lottery(None, len(self._rows), contents.weights)
        self._distinct: dict[int, NDArray[np.intp]] = {}
        self._logged = (
            None if contents.expect is None else DecisionLog(contents.whole, contents.expect)
        )
        self._room = max(2, CELLS_AT_HAND // self.space.cells)
        most = _CELLS_CODED_AT_ONCE // self.space.cells
        first = most if len(self._rows) <= most else min(self._room, max(64, most // 10))
        self._head = self._rows.codes(self.space, np.arange(min(first, len(self._rows))))
        self._recent: dict[int, Input] = {}

        self.dropped = set(contents.whole.names) - set(self._rows.names)
        self.constant = self._constant_features()
        self.single = len(self.constant) == self.space.size
        self.warnings = [*origin.notes, *self._rows.notes()]
        self._one_hot = one_hot_signs(self.space, self._head)
        if self.constant:
            names = listing([self.space.name(feature) for feature in self.constant])
            self.warnings.append(
                f"Constant in the data, and so never tested: {names}. The box may well depend "
                f"on {'it' if len(self.constant) == 1 else 'them'}."
            )
        if contents.weightless:
            total = count(contents.weightless + len(self._rows), "row")
            self.caveats = [
                f"Only rows of positive weight count, which leaves out {contents.weightless:,} of "
                f"{total}."
            ]

    @property
    def signs(self) -> Signs:  # type: ignore[override]
        """The file can change at any time during the run."""
        return self._one_hot | self._origin.signs()

    def _constant_features(self) -> list[int]:
        varies = varying_cells(self._head)
        if len(self._head) < len(self._rows):
            suspects = np.flatnonzero(~varies)
            varies[suspects] = ~self._rows.constant(suspects)
        varied = self.space.differing(varies, np.zeros_like(varies))
        return list(np.setdiff1d(np.arange(self.space.size), varied).tolist())

    def rows(self, positions: NDArray[np.intp]) -> Inputs:
        """The rows at these positions of the whole table."""
        if len(self._head) == len(self._rows):
            return self._head[positions]
        wanted, recent = positions.tolist(), self._recent
        if new := [at for at in dict.fromkeys(wanted) if at not in recent]:
            coded = self._rows.codes(self.space, np.array(new))
            recent.update(zip(new, map(np.copy, coded), strict=True))
        found = np.array([recent[at] for at in wanted], self._head.dtype)
        for at in list(recent)[: -self._room] if len(recent) > self._room else ():
            del recent[at]
        return found.reshape(len(wanted), self.space.cells)

    def at_hand(self) -> Inputs:
        return np.vstack([self._head, *self._recent.values()])

    def excerpt(self, most: int, rng: Generator) -> Inputs:
        positions = rng.choice(len(self._rows), min(most, len(self._rows)), replace=False)
        return self._rows.codes(self.space, positions)

    def _samples(self, positions: NDArray[np.intp]) -> Inputs:
        samples = self.rows(positions)
        if self._logged:
            self._logged.note(self.space.keys(samples), positions)
        return samples

    async def sample(self, count: int, rng: Generator) -> Inputs:
        return self._samples(self._drawn_from.draw(count, rng))

    async def donors(self, count: int, rng: Generator) -> Inputs:
        return self.rows(self._all.draw(count, rng))

    def listed(
        self,
    ) -> tuple[int, Callable[[NDArray[np.intp]], Inputs], NDArray[Any] | None] | None:
        lottery = self._drawn_from
        return lottery.size, lambda at: self._samples(lottery.in_table(at)), lottery.weights

    def expected(self, samples: Inputs) -> Sequence[Any] | None:
        return self._logged.of(self.space.keys(samples)) if self._logged else None

    def distinct(self, feature: int) -> NDArray[np.intp]:
        """For each value of the feature, the first row that has it."""
        if feature not in self._distinct:
            self._distinct[feature] = self._first_rows(feature)
        return self._distinct[feature]

    def _first_rows(self, feature: int) -> NDArray[np.intp]:
        comparable = self._rows.comparable(self.space.cells_of(feature))
        return np.flatnonzero(~pd.DataFrame(comparable).duplicated())

    def count_values(self, feature: int) -> int:
        return len(self.distinct(feature))

    async def variety(self, feature: int, count: int, rng: Generator) -> Inputs:
        return self.rows(rng.choice(self.distinct(feature), count))

    def within(self, chosen: NDArray[np.bool_]) -> Self:
        """Samples only from those of this source's rows that are marked. Donors stay as they are.
        If none is marked, nothing changes."""
        positions = self._drawn_from.in_table(np.arange(self._drawn_from.size))
        positions, weights = positions[chosen[positions]], self._contents.weights
        if not len(positions):
            return self
        part = copy.copy(self)
        chances = None if weights is None else weights[positions]
        part._drawn_from = Lottery(positions, len(positions), chances)
        return part

    async def strata(self, column: str) -> Mapping[str, Source]:
        whole = self._contents.whole
        cells = whole.column(whole.find_one(column, f"{OPTION.per}"))
        codes = FrameRows(cells.to_frame(), array=False).comparable([0])[:, 0]
        missing = cells.isna().to_numpy()
        if missing.any():
            codes[missing] = codes[missing][0]
        found, first = np.unique(codes, return_index=True)
        refuse_many_strata(column, len(found))
        names = stratum_names(cells.iloc[first].tolist())
        in_order = np.argsort(first)
        parts = {names[at]: self.within(codes == found[at]) for at in in_order}
        return {name: part for name, part in parts.items() if part is not self}

    def other_reading(self, features: Sequence[int]) -> tuple[Distribution, str] | None:
        cells = [at for feature in features for at in self.space.cells_of(feature)]
        return self._origin.other_reading([self.space.cell_names[at] for at in cells])

    def signs_in_refusal(self, said: str, x: Input | None) -> Signs:
        row = self.space.to_objects(self._head[:1] if x is None else x[None])[0]
        cells = dict(zip(self.space.cell_names, row, strict=True))
        if x is not None:
            return self._origin.signs_in_refusal(said, [n for n in cells if cells[n] is None])
        arrays = [name for name, cell in cells.items() if getattr(cell, "ndim", 0)]
        signs = {"several_arrays": {"columns": arrays}} if len(arrays) > 1 else {}
        return signs | self._origin.signs_in_refusal(said, None)

    def two_valued(self) -> TwoValued:
        return binarized(self.space, self._rows, self.rows)

    def fingerprint(self) -> bytes:
        weights = self._contents.weights
        digest = hashlib.sha256(b"" if weights is None else np.cumsum(weights).tobytes())
        for piece in self._rows.digest():
            digest.update(piece)
        return digest.digest()
