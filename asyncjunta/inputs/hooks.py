"""What only a few kinds of input offer, and only one part of the package asks for.

Each class here lists some hooks with their defaults, which keeps them out of `Space` and `Source`.
A caller wraps what it has, as in `Display(space).show_input(value)`. A kind refines a hook by
having a member of the same name.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core import values
from asyncjunta.core.text import shorten
from asyncjunta.core.types import Answer, Input, Inputs, Signs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.figures import Line
from asyncjunta.inputs.released import own_members
from asyncjunta.inputs.source import Ask, Distribution, Source, TwoValued
from asyncjunta.inputs.space import LINES_SHOWN, Member, Space, short_hash
from asyncjunta.options.spelling import OPTION

T = TypeVar("T", Space, Source)


class _Hooks(Generic[T]):
    def __init__(self, owner: T) -> None:
        self._owner: T = owner
        for name in own_members(owner).intersection(vars(type(self))):
            if not name.startswith("_") and hasattr(owner, name):
                setattr(self, name, getattr(owner, name))


class ProgramForms(_Hooks[Space]):
    """How a program can be given a real input besides `Space.as_file`. A form is None if the kind
    does not have it."""

    suffix: str = ""
    """The ending of the file that `as_file` fills, such as ".png"."""
    as_row: Callable[[Any], Sequence[Any]] | None = None
    """The values that become one argument each, in the order of `labels` if there are any."""
    as_flags: Callable[[Any], Sequence[str]] | None = None
    """The arguments that are switched on."""
    as_variables: Callable[[Any], dict[str, str | None]] | None = None
    """The environment variables under test. None means unset."""
    as_folder: Callable[[Any], Sequence[Member]] | None = None
    """What a folder holds. A subfolder comes before what is in it."""
    own_values: bool = False
    """Whether the caller's own environment is under test. Its values must then never be shown."""
    origin: Path | None = None
    """The folder from which the user's own file was read, where a program may expect others."""

    def __init__(self, space: Space) -> None:
        super().__init__(space)
        # A kind from outside the package may ask for the usual row by listing it in `forms`.
        released: Any = space
        if "row" in released.forms:
            self.as_row = released.as_row

    def all_flags(self) -> Sequence[str]:
        """Every argument that `as_flags` can give."""
        return ()


class ServerForms(_Hooks[Space]):
    """What a request's template can name besides `Space.labels`."""

    paths: Mapping[str, tuple[str | int, ...]] | None = None
    """If an input is a nested record, the keys and positions that lead to each leaf, by name."""


class Display(_Hooks[Space]):
    """Real inputs as text for people."""

    noun: tuple[str, str] = ("feature", "features")
    """What reports call one feature of this kind, and several."""

    def label(self, feature: int) -> str:
        """What people see where the feature is named. A line has its text after its number."""
        return self._owner.name(feature)

    def show_change(self, a: Any, b: Any, feature: int) -> tuple[str, str]:
        """The feature in each of two real inputs that differ only there."""
        return self._owner.show(a, feature), self._owner.show(b, feature)

    def show_input(self, value: Any) -> str:
        """A whole input, in one line."""
        return shorten(values.show(value))

    def side_by_side(self, a: Any, b: Any, changed: Sequence[int]) -> tuple[list[Line], int]:
        """Two real inputs line by line, and how many features are left out to keep it short."""
        space, marked, shown = self._owner, set(changed), self.features_shown(changed)
        lines = [
            Line(
                space.name(at), shorten(space.show(a, at)), shorten(space.show(b, at)), at in marked
            )
            for at in shown
        ]
        return lines, space.size - len(shown)

    def features_shown(self, changed: Sequence[int]) -> list[int]:
        """The features that get a line in `side_by_side`."""
        return sorted({*self.context_of(changed), *changed[:LINES_SHOWN]})

    def context_of(self, changed: Sequence[int]) -> Iterable[int]:
        """The features that are worth showing beside those that a witness changes."""
        return range(min(self._owner.size, LINES_SHOWN))


class Storage(_Hooks[Space]):
    """Inputs that are kept: in memory, in a journal, in a report or by another process."""

    code_bytes: int = 1
    """The size of one code. Fewer inputs are outstanding at once where it is large."""

    def digest(self, x: Input) -> bytes:
        """Like one of `Space.keys`, but the same in every run, and one-way."""
        return short_hash(*self._owner.packed(x[None]))

    def differ_only_in(self, a: Any, b: Any, features: list[int]) -> bool:
        """Whether two real inputs from a report are the same outside `features`."""
        space = self._owner
        x, y = space.code(a), space.code(b)
        return self.digest(space.splice(x, y, features)) == self.digest(y)

    def portable(self, inputs: Inputs) -> tuple[Space, Inputs]:
        """The same inputs, in a space that holds no more than they need, for another process."""
        return self._owner, inputs


class Learning(_Hooks[Space]):
    """Inputs as a model of the box can be fitted to them."""

    def numbers(self, inputs: Inputs) -> NDArray[np.float64] | None:
        """A number for each cell, or None if this kind has none. NaN is a missing value, and a
        category is a number that is the same in every run."""
        return None


class Hints(_Hooks[Source]):
    """What a source knows of its data beyond the inputs themselves. Most of it is for tables."""

    dropped: Collection[str] = ()
    """Columns of the data that are not sent."""
    about_people: bool = False
    """Whether the inputs may describe people, so that one feature can be a proxy for another."""
    mixing: str | None = None
    """What a trial does to the features that it does not keep, as an instruction, if that is
    plainer than naming the donor."""

    def expected(self, samples: Inputs) -> Sequence[Any] | None:
        """The logged decision or label of each of these samples, if the user named any."""
        return None

    def blank(self, inputs: Inputs) -> NDArray[np.bool_]:
        """Which inputs have lost all that a box is likely to read, as a text without its words
        has. Testers guess that these get one answer, and check that before they rely on it."""
        return np.zeros(len(inputs), np.bool_)

    def distances(self, inputs: Inputs) -> NDArray[np.intp] | None:
        """In how many features each input differs from the nearest real sample that is at hand.
        None if the samples are not real data."""
        return None

    def excerpt(self, most: int, rng: Generator) -> Inputs | None:
        """If the samples are rows: at most so many real ones, chosen at random."""
        return None

    def cells(self, inputs: Inputs) -> dict[str, NDArray[Any]]:
        """For each feature and each held column of these rows, its cells as objects."""
        return {}

    def other_reading(self, features: Sequence[int]) -> tuple[Distribution, str] | None:
        """If a box may have been trained on other values for these features than ours, as when
        pandas reads a file differently: that distribution, and a sentence on the difference."""
        return None

    async def choose_donors(self, ask: Ask, features: Sequence[int]) -> bool:
        """For one sample: if taking `features` from the donor leaves the answer as it was, go on to
        other donors. Returns whether the donors are now others."""
        return False

    def steadying(self, x: Input) -> Sequence[Input]:
        """If the box's output for `x` varies: inputs whose values might make it steady, the
        likeliest first."""
        return ()

    def observe(self, inputs: Inputs, answers: Sequence[Answer]) -> None:
        """Look at what a deterministic box answered, for `Source.signs`."""

    def signs_in_refusal(self, said: str, x: Input | None) -> Signs:
        """What in the data fits the words with which the box refused `x`, or else every input."""
        return {}

    def refusal_hint(self) -> str | None:
        """For a kind from outside the package: why a box might refuse every input."""
        return None

    def refusal_hint_for(self, x: Input) -> str | None:
        """For such a kind: why a box that answers other inputs might refuse this one."""
        return None


class Views(_Hooks[Source]):
    """The same samples, seen in another way."""

    def with_features(self, names: Sequence[str]) -> Source:
        """The samples in a space that has the features which a question names, if this kind lets
        a name define one. A rectangle of a picture becomes a feature in this way."""
        return self._owner

    def as_released(self) -> Source | None:
        """The source that earlier releases made from the same arguments, if that was another. Their
        journals continue with it."""
        return None

    def listed(
        self,
    ) -> tuple[int, Callable[[NDArray[np.intp]], Inputs], NDArray[Any] | None] | None:
        """If the samples come from a finite list: its length, a function from positions in it to
        inputs, and each position's weight unless all are equally likely."""
        return None

    def two_valued(self) -> TwoValued:
        """The view that the block testers work on."""
        raise UsageError(
            f"The block testers cannot take these inputs. Use the {OPTION.tester} bisect."
        )
