"""A table's rows at rest, whatever holds them."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from asyncjunta.core.text import Names, listing, look_up, matching, unknown
from asyncjunta.core.types import Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.table.grouped import GroupedSpace

S = TypeVar("S", bound=GroupedSpace)


class Rows(ABC, Generic[S]):
    """Rows that never change, so that any number of runs can share them."""

    names: list[str]
    """The columns, in the order of a space's cells."""

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def column(self, name: str) -> "pd.Series[Any]":
        """One column's values."""

    @abstractmethod
    def take(self, positions: NDArray[np.intp]) -> Self:
        """Only these rows."""

    @abstractmethod
    def without(self, dropped: Collection[str]) -> Self:
        """Only the other columns."""

    @abstractmethod
    def space(self, groups: Mapping[str, Sequence[str]], held: Sequence[str]) -> S:
        """A new space for one run."""

    @abstractmethod
    def codes(self, space: S, positions: NDArray[np.intp]) -> Inputs:
        """These rows in the codes of `space`."""

    @abstractmethod
    def comparable(self, cells: Sequence[int]) -> NDArray[Any]:
        """For these columns of every row, integers that are equal when the values are."""

    @abstractmethod
    def constant(self, cells: NDArray[np.intp]) -> NDArray[np.bool_]:
        """Which of these columns have one value in all rows."""

    @abstractmethod
    def digest(self) -> list[bytes]:
        """Pieces that change when a value does."""

    def code_others(self, space: S, rows: "Rows[Any]") -> Inputs:
        """The codes of a sampler's later rows, in the space that its first rows gave."""
        if type(rows) is not type(self) or rows.names != self.names:
            raise UsageError("The sampler returned other columns than in its first call.")
        return rows.codes(space, np.arange(len(rows)))

    def numbers(self, cell: int) -> NDArray[np.float64] | None:
        """The column as floats, if it is one of numbers."""
        return None

    def notes(self) -> list[str]:
        """What a user may not expect of the way in which these rows are tested."""
        return []

    def matching(self, name: str, known: Collection[str]) -> list[str]:
        """The columns that one name stands for."""
        return matching(name, known)

    def find(self, wanted: Names) -> list[str]:
        """The columns with these names. One that ends in * stands for all with that prefix."""
        known = dict.fromkeys(self.names)

        def find(name: str) -> list[str]:
            if found := self.matching(name, known):
                return found
            raise UsageError(unknown("column", name, known))

        return list(dict.fromkeys(name for found in look_up(wanted, find) for name in found))

    def find_one(self, wanted: str, option: str) -> str:
        """The single column that an option names."""
        name, *others = self.find(wanted)
        if others:
            raise UsageError(f"{option} takes one column, not {listing([name, *others])}.")
        return name
