"""A user's own distribution of rows."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
from numpy.random import Generator

from asyncjunta.core.names import Names
from asyncjunta.core.text import listing
from asyncjunta.core.types import Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.drawing import draw
from asyncjunta.inputs.source import Distribution, Source, TwoValued
from asyncjunta.inputs.table.columns import columns_of
from asyncjunta.inputs.table.frames import as_frame
from asyncjunta.inputs.table.grouping import arrange
from asyncjunta.inputs.table.options import RoleOptions, SamplerOptions
from asyncjunta.inputs.table.rows import RowSource
from asyncjunta.inputs.table.space import RowSpace

PILOT = 256


class Sampler(Distribution):
    """Rows from `function(count, rng)`, sync or async. A donor is another sample.

    It returns `count` independent rows in any form that `Table` takes, and uses `rng` for its
    randomness if seeds are to repeat a run. A first call for 256 rows fixes the columns and their
    types, and the values that `forbid` and `binarize` choose from.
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
        pilot, array = await self._rows(PILOT, rng)
        space = arrange(columns_of(pilot), self._roles, array)
        return _SamplerSource(space, pilot, self)

    async def _rows(self, count: int, rng: Generator) -> tuple[pd.DataFrame, bool]:
        frame, array = as_frame(await draw(self._function, count, rng))
        if len(frame) != count:
            raise UsageError(f"The sampler was asked for {count} rows and returned {len(frame)}.")
        return frame, array


class _SamplerSource(RowSource):
    def __init__(self, space: RowSpace, pilot: pd.DataFrame, sampler: Sampler) -> None:
        super().__init__(space, pilot)
        self._sampler = sampler
        varied = set(space.differing(self.head.min(axis=0), self.head.max(axis=0)).tolist())
        if still := [space.name(at) for at in range(space.size) if at not in varied]:
            self.warnings = [
                *self.warnings,
                f"Constant in the first {len(self.head)} samples, and so rarely or never tested: "
                f"{listing(still)}.",
            ]

    async def sample(self, count: int, rng: Generator) -> Inputs:
        frame, _ = await self._sampler._rows(count, rng)
        if not frame.columns.equals(self.frame.columns):
            if not set(frame.columns) <= set(self.frame.columns):
                raise UsageError("The sampler returned other columns than in its first call.")
            frame = frame.reindex(columns=self.frame.columns)
        objects = self.space.layout.to_objects(frame)
        for at, (column, dtype) in enumerate(zip(self.space.columns, frame.dtypes, strict=True)):
            if dtype != column.dtype and not column.can_store(objects[:, at]):
                raise UsageError(
                    f"The sampler's column {column.name!r} changed from {column.dtype} to "
                    f"{dtype}. Return a DataFrame with the same dtypes every time."
                )
        return self.space.code_objects(objects)

    def two_valued(self) -> TwoValued:
        # Samples cannot show that a feature has only two values.
        return replace(super().two_valued(), lossy=range(self.space.size))

    def fingerprint(self) -> bytes:
        return b"sampler"
