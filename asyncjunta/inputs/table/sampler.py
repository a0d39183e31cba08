"""A user's own distribution of rows."""

import copy
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from asyncjunta.core.text import Names, count, listing
from asyncjunta.core.types import Input, Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.source import (
    PILOT,
    Distribution,
    Source,
    TwoValued,
    draw,
    repetitions,
    varying_cells,
)
from asyncjunta.inputs.table.base import (
    CELLS_AT_HAND,
    MAX_STRATA,
    RowSource,
    binarized,
    refuse_many_strata,
    stratum_names,
)
from asyncjunta.inputs.table.frames import as_rows
from asyncjunta.inputs.table.rows import Rows, arrange, one_hot_signs
from asyncjunta.options.inputs import RoleOptions, SamplerOptions
from asyncjunta.options.spelling import OPTION

_CALLS_TO_FIND_STRATA = 16
_CALLS_TO_FIND_VALUES = 32
_FRUITLESS_CALLS = 1000


class Sampler(Distribution):
    """Rows from `function(count, rng)`, sync or async. A donor is another sample.

    It returns `count` independent rows in any form that `Table` takes, and uses `rng` for its
    randomness if seeds are to repeat a run. A first call for 256 rows fixes the columns and their
    types. A second checks that it does not repeat itself, as it would with a fixed seed. `forbid`
    chooses from the values that it has given so far, after 32 more calls if they are few.
    """

    def __init__(
        self,
        function: Callable[[int, Generator], Any],
        *,
        hold: Names = (),
        groups: Mapping[str, Names] | None = None,
    ) -> None:
        self._function = SamplerOptions.sampler.check("sampler", function)
        self._roles = RoleOptions(hold=hold, groups=groups)

    async def open(self, rng: Generator) -> Source:
        source = _SamplerSource(self, await self._rows(PILOT, rng), rng)
        await source.look_for_repetition()
        return source

    async def _rows(self, count: int, rng: Generator) -> Rows[Any]:
        rows = as_rows(await draw(self._function, count, rng))
        if len(rows) != count:
            raise UsageError(f"The sampler was asked for {count} rows and returned {len(rows)}.")
        return rows


class _SamplerSource(RowSource):
    def __init__(self, sampler: Sampler, pilot: Rows[Any], rng: Generator) -> None:
        super().__init__(arrange(pilot, sampler._roles))
        self._sampler, self._pilot, self._rng = sampler, pilot, rng
        self._head = pilot.codes(self.space, np.arange(PILOT))
        self._recent: deque[Input] = deque(maxlen=CELLS_AT_HAND // self.space.cells)
        self._values: dict[int, dict[bytes, None]] = {}
        """The keys of the values seen so far, for each feature that was asked about."""
        self._searched: set[int] = set()
        """The features whose values were being noted during a search for rare ones."""
        self._at_first: dict[int, int] = {}
        self._stratum: tuple[int, int] | None = None
        """The cell and its code to which samples are limited."""
        self._spare = self._head[:0]
        self.warnings = pilot.left_out
        self.signs = one_hot_signs(self.space, self._head)
        varied = set(self.space.differing(self._head.min(axis=0), self._head.max(axis=0)).tolist())
        if still := [self.space.name(at) for at in range(self.space.size) if at not in varied]:
            self.warnings = [
                *pilot.left_out,
                (
                    f"Constant in the first {PILOT} samples, and so rarely or never tested: "
                    f"{listing(still)}."
                ),
            ]

    async def look_for_repetition(self) -> None:
        """A column that only numbers the rows of each call is harmless, but is not tested."""
        repeated, signs = await repetitions(self._head, partial(self.donors, rng=self._rng))
        names = [self.space.cell_names[at] for at in np.flatnonzero(repeated)]
        tested = [name for name in names if name not in self.space.held]
        if names and (repeated == varying_cells(self._head)).all():
            signs = {"sampler_repeats": {"what": "rows"}}
        elif seeded := [name for name in tested if not self._counts_rows(name)]:
            signs = {"sampler_repeats": {"what": f"values of {listing(seeded)}"}}
        elif tested:
            self.caveats = [
                f"The sampler numbers the rows of every call alike in {listing(tested)}, so the "
                "box's use of that could be missed."
            ]
        self.signs = {**self.signs, **signs}

    def _counts_rows(self, name: str) -> bool:
        cells = self._pilot.column(name)
        if cells.dtype.kind in "iuM":
            return bool(cells.is_monotonic_increasing and cells.is_unique)
        return all(str(cell).endswith((f"{at}", f"{at + 1}")) for at, cell in enumerate(cells))

    async def donors(self, count: int, rng: Generator) -> Inputs:
        if not count:
            return self._head[:0]
        drawn = self._pilot.code_others(self.space, await self._sampler._rows(count, rng))
        self._recent.extend(map(np.copy, drawn))
        for feature, known in self._values.items():
            known.update(dict.fromkeys(self.values_in(drawn, feature)))
        return drawn

    async def sample(self, count: int, rng: Generator) -> Inputs:
        if self._stratum is None:
            return await self.donors(count, rng)
        (cell, code), fruitless = self._stratum, 0
        while len(self._spare) < count:
            drawn = await self.donors(PILOT, rng)
            found = drawn[drawn[:, cell] == code]
            self._spare = np.concatenate([self._spare, found])
            fruitless = 0 if len(found) else fruitless + 1
            if fruitless == _FRUITLESS_CALLS:
                raise UsageError(
                    f"A value of {self.space.cell_names[cell]!r} is too rare for {OPTION.per}: it "
                    f"was in none of the sampler's last {fruitless * PILOT:,} rows."
                )
        samples, self._spare = self._spare[:count], self._spare[count:]
        return samples

    async def strata(self, column: str) -> Mapping[str, Source]:
        """The values are those of some thousand rows. Samples are drawn until enough have each."""
        cell = self.space.cell_names.index(self._pilot.find_one(column, f"{OPTION.per}"))
        examples: dict[int, Input] = {}
        for call in range(_CALLS_TO_FIND_STRATA):
            drawn = await self.donors(PILOT, self._rng) if call else self._head
            codes, first = np.unique(drawn[:, cell], return_index=True)
            examples |= dict(zip(codes.tolist(), drawn[first], strict=True))
            refuse_many_strata(column, len(examples))
        self.caveats = [
            *self.caveats,
            f"The values of {column} are those in {_CALLS_TO_FIND_STRATA * PILOT:,} of the "
            "sampler's rows, so a rarer one can be missed.",
        ]
        cells = self.space.to_objects(np.array(list(examples.values())))[:, cell].tolist()
        parts = {}
        for name, code in zip(stratum_names(cells), examples, strict=True):
            parts[name] = copy.copy(self)
            parts[name]._stratum = cell, code
        return parts

    def at_hand(self) -> Inputs:
        return np.vstack([self._head, *self._recent])

    def count_values(self, feature: int) -> int:
        if feature not in self._values:
            self._values[feature] = dict.fromkeys(self.values_in(self.at_hand(), feature))
        return len(self._values[feature])

    async def variety(self, feature: int, count: int, rng: Generator) -> Inputs:
        # A rare category can matter as much as a common one, and costs no query to look for.
        if feature not in self._searched and self.count_values(feature) <= MAX_STRATA:
            self._searched.update(self._values)
            for _ in range(_CALLS_TO_FIND_VALUES):
                await self.donors(PILOT, self._rng)
        size = self.count_values(feature)
        self._at_first.setdefault(feature, size)
        keys = list(self._values[feature])
        chosen = b"".join(keys[at] for at in rng.choice(size, count))
        inputs, cells = np.repeat(self._head[:1], count, axis=0), self.space.cells_of(feature)
        inputs[:, cells] = np.frombuffer(chosen, inputs.dtype).reshape(count, len(cells))
        return inputs

    def scope(self, feature: int) -> str | None:
        size = self.count_values(feature)
        sentences = f"{super().scope(feature)} A value that the sampler never gave was not tried"
        if late := size - self._at_first.get(feature, size):
            return f"{sentences}, and {count(late, 'value')} joined only once trials had begun."
        return f"{sentences}."

    def two_valued(self) -> TwoValued:
        # Samples cannot show that a feature has only two values.
        view = binarized(self.space, self._pilot, self._head.__getitem__)
        return replace(view, lossy=range(self.space.size))

    def fingerprint(self) -> bytes:
        return b"sampler"
