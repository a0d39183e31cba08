"""For each kind of input: the one input to explain, and what stands in for a part that goes.

Each kind's modules are imported when it is met, since some are slow to load.
"""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from asyncjunta.core import values
from asyncjunta.core.calling import in_thread
from asyncjunta.core.text import listing
from asyncjunta.core.types import Input, Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.explain.parts import OWN, PartsSpace, aligned
from asyncjunta.inputs.hooks import Hints, ProgramForms
from asyncjunta.inputs.kinds import as_distribution
from asyncjunta.inputs.source import Ask, Distribution, Source
from asyncjunta.inputs.space import Space
from asyncjunta.options.spelling import OPTION

_FROM_THE_OTHER = "as in the other input"
_ON_TRIALS = ("one_text", "not_one_by_one")
"""The signs which only say that one input is too little for random trials."""


class Reduction(Source):
    """One input, which is the only sample, and the inputs from which its parts can be replaced.

    Each of `others` is a whole input, under the words for what it does to a part, such as
    'removed'. Where there are several, the later ones leave less behind.
    """

    single = True

    def __init__(
        self, space: Space, x: Input, others: Mapping[str, Input], notes: Sequence[str] = ()
    ) -> None:
        self.space = space
        self.x = x
        self.warnings = notes
        self.data = b""
        """The fingerprints of the inputs that it was made from."""
        self._compare_with(others)

    def _compare_with(self, others: Mapping[str, Input]) -> None:
        self.others = others
        change, self._donor = next(iter(others.items()))
        self.donor = f"a copy with every part {change}"
        self.parts = len(self.space.differing(self.x, self._donor))

    def take_signs(self, source: Source) -> None:
        self.signs = {code: each for code, each in source.signs.items() if code not in _ON_TRIALS}

    async def choose_others(self, ask: Ask) -> None:
        """Replace `others` if they have the input's answer, and this kind can offer better."""

    async def sample(self, count: int, rng: Generator) -> Inputs:
        return np.repeat(self.x[None], count, axis=0)

    async def donors(self, count: int, rng: Generator) -> Inputs:
        return np.repeat(self._donor[None], count, axis=0)

    def fingerprint(self) -> bytes:
        return self.data


class _Filled(Reduction):
    """A picture or an array, whose source tries other fills if the first keeps the output."""

    def __init__(self, source: Source, x: Input) -> None:
        self._source = source
        super().__init__(source.space, x, self._fill(), source.warnings)

    def _fill(self) -> dict[str, Input]:
        original = self._source.original()
        assert original
        return {f"replaced by {self._source.donor}": original.mild[0]}

    async def choose_others(self, ask: Ask) -> None:
        if await Hints(self._source).choose_donors(ask, range(self.space.size)):
            self._compare_with(self._fill())
            self.take_signs(self._source)


@dataclass(frozen=True)
class Document:
    """One JSON object or list, and the places in it that must stay."""

    content: Any
    held: Sequence[str] = ()

    def fingerprint(self) -> bytes:
        return json.dumps([values.encode(self.content), self.held]).encode()


@dataclass(frozen=True)
class _Given:
    """The one input of a source."""

    source: Source
    x: Input

    @property
    def space(self) -> Any:
        """Of the class that goes with its kind."""
        return self.source.space

    @property
    def value(self) -> Any:
        return self.source.space.value(self.x)

    def fingerprint(self) -> bytes:
        return self.source.fingerprint()


class Explained(Distribution):
    """What `explain` is given: one input, and perhaps a second of the same kind."""

    def __init__(self, given: Any, against: Any) -> None:
        self._given = given
        self._against = against

    async def open(self, rng: Generator) -> Reduction:
        paired = self._against is not None
        own = await _one(self._given, "The input to explain", rng, paired)
        other = await _one(self._against, OPTION.against, rng, paired) if paired else None
        return await in_thread(_reduction, own, other)


async def _one(data: Any, called: object, rng: Generator, paired: bool) -> _Given | Document:
    if isinstance(data, Document):
        return data
    if isinstance(data, Mapping):
        return Document(dict(data))
    source = await (await in_thread(_as_distribution, data, paired)).open(rng)
    if source.space.kind in ("flags", "environment") and (original := source.original()):
        return _Given(source, original.x)
    if not source.single:
        advice = " One array is given as array[None]." if hasattr(data, "dtype") else ""
        raise UsageError(
            f"{called} must be one input, such as one file, text, picture, row or document, and "
            f"this is several.{advice} To learn what the box depends on over many inputs, use "
            "discover."
        )
    given = _Given(source, (await source.sample(1, rng))[0])
    if source.space.kind != "nested":
        return given
    if given.space.groups:
        raise UsageError(f"explain takes no {OPTION.groups} for a document.")
    return Document(given.value, given.space.held)


def _as_distribution(data: Any, paired: bool) -> Distribution:
    from asyncjunta.inputs.arrays.distributions import Images, unfilled

    if isinstance(data, str):
        from asyncjunta.inputs.texts.texts import Texts

        return Texts(data)
    if isinstance(data, bytes | bytearray):
        from asyncjunta.inputs.programs.bytes import Bytes

        return Bytes(bytes(data))
    if hasattr(data, "getbands"):  # A picture of Pillow's.
        data = Images(data)
    elif getattr(data, "ndim", None) == 1 and len(data) > 1:  # One row, as frame.iloc[0] gives it.
        is_series = hasattr(data, "to_frame")
        data = data.to_frame().T.infer_objects().reset_index(drop=True) if is_series else data[None]
    return unfilled(as_distribution(data)) if paired else as_distribution(data)


def _reduction(own: _Given | Document, other: _Given | Document | None) -> Reduction:
    if isinstance(own, Document) and not isinstance(other, _Given):
        reduction = _documents(own, other)
    elif isinstance(own, _Given) and other is None:
        reduction = _alone(own)
    elif isinstance(own, _Given) and isinstance(other, _Given) and _kind(own) == _kind(other):
        reduction = _PAIRS.get(_kind(own), _in_one_space)(own, other)
    else:
        raise UsageError(
            f"{OPTION.against} must be of the input's own kind, {_kind(own)}, not {_kind(other)}."
        )
    if not reduction.parts:
        problem = "no part of the two inputs differs" if other else "the input has no parts"
        raise UsageError(
            " ".join([f"There is nothing to explain: {problem}.", *reduction.warnings])
        )
    if isinstance(own, _Given):
        reduction.take_signs(own.source)
        if isinstance(reduction.space, PartsSpace):
            reduction.space.origin = ProgramForms(own.space).origin
    reduction.data = own.fingerprint() + (b"against" + other.fingerprint() if other else b"")
    return reduction


def _kind(given: object) -> str:
    return given.source.space.kind if isinstance(given, _Given) else "a document"


def _alone(own: _Given) -> Reduction:
    if own.space.kind == "bytes":
        from asyncjunta.inputs.explain.sequences import CUT, CutSpace

        space = CutSpace(own.value, None, own.space.chunk)
        others = {"overwritten with blanks": space.other(), "removed": space.uniform(CUT)}
        return Reduction(space, space.uniform(OWN), others)
    if not (original := own.source.original()):
        raise UsageError(
            f"A row has no part that can be removed, so give a second one as {OPTION.against}. "
            f"For a JSON document, whose keys can be removed, use {OPTION.nested}."
        )
    if own.space.kind == "environment":  # Its mild change also sets variables that were unset.
        return Reduction(own.space, own.x, {"unset": np.zeros_like(own.x)}, own.source.warnings)
    if own.space.tensor:
        return _Filled(own.source, own.x)
    return Reduction(own.space, own.x, {original.change: original.mild[0]}, own.source.warnings)


def _between(
    space: PartsSpace, change: str = _FROM_THE_OTHER, notes: Sequence[str] = ()
) -> Reduction:
    return Reduction(space, space.uniform(OWN), {change: space.other()}, notes)


def _documents(own: Document, other: Document | None) -> Reduction:
    from asyncjunta.inputs.explain.trees import DocumentSpace

    if other:
        return _between(DocumentSpace(own.content, other.content, own.held))
    empty: Any = [] if isinstance(own.content, list) else {}
    return _between(DocumentSpace(own.content, empty, own.held), "removed")


def _lines(own: _Given, other: _Given) -> Reduction:
    from asyncjunta.inputs.explain.sequences import EditSpace

    file = own.space.describe()
    if file["encoding"] != other.space.describe()["encoding"]:
        raise UsageError(
            "The two files differ in their encoding or byte-order mark, which is in no line. To "
            f"compare them, use {OPTION.bytes}."
        )
    return _between(EditSpace([*own.value.values()], [*other.value.values()], file))


def _texts(own: _Given, other: _Given) -> Reduction:
    from asyncjunta.inputs.explain.sequences import EditSpace

    if own.space.held:
        raise UsageError(f"For a text, {OPTION.against} does not go with {OPTION.hold}.")
    spans = own.space.splitter.spans
    return _between(EditSpace.of_words(*((e.value, spans(e.value)) for e in (own, other))))


def _bytes(own: _Given, other: _Given) -> Reduction:
    from asyncjunta.inputs.explain.sequences import CutSpace

    return _between(CutSpace(own.value, other.value, own.space.chunk))


def _files(own: _Given, other: _Given) -> Reduction:
    from asyncjunta.inputs.explain.trees import FolderSpace

    groups = [*other.space.groups.items(), *own.space.groups.items()]
    named = {path: name for name, paths in groups for path in paths}
    return _between(FolderSpace(own.space, other.space, named), notes=own.source.warnings)


def _flags(own: _Given, other: _Given) -> Reduction:
    """A flag that only the other list has keeps its place among those that both have."""
    from asyncjunta.inputs.programs.flags import Flags

    split = "split" in own.space.describe()
    if split != ("split" in other.space.describe()):
        raise UsageError("Either both lists of flags must be split into words, or neither.")
    mine, theirs = own.value, other.value
    names, others = [*mine], [*theirs]
    merged = []
    for i, j in aligned((names, others)):
        merged += [] if i is None else [names[i]]
        merged += [] if j is None or others[j] in mine else [others[j]]
    notes = []
    if [flag for flag in merged if flag in theirs] != others:
        notes = ["The other list has its flags in another order, which was not tested."]
    return _by_name(Flags(merged, split=split), mine, theirs, notes)


def _variables(own: _Given, other: _Given) -> Reduction:
    from asyncjunta.inputs.programs.environment import Environment

    mine, theirs = own.value, other.value
    choices = {name: [mine.get(name), theirs.get(name)] for name in mine | theirs}
    return _by_name(Environment(choices), mine, theirs)


def _by_name(
    both: Source, mine: dict[str, Any], theirs: dict[str, Any], notes: Sequence[str] = ()
) -> Reduction:
    """Two sets of flags or variables, in the space that has all of them."""
    original = both.original()
    assert original
    off = both.space.value(original.mild[0])
    x, y = (both.space.code(off | each) for each in (mine, theirs))
    return Reduction(both.space, x, {_FROM_THE_OTHER: y}, [*both.warnings, *notes])


def _rows(own: _Given, other: _Given) -> Reduction:
    """Each row has its own types, such as 2 in one and 2.5 in the other, so they are joined."""
    import pandas as pd

    from asyncjunta.inputs.table.frames import as_rows

    space = own.space
    if lacking := sorted({*space.cell_names} ^ {*other.space.cell_names}):
        raise UsageError(
            f"The two rows must have the same columns. Only one has {listing(lacking)}."
        )
    pair = [each.space.native(each.x[None]) for each in (own, other)]
    rows = as_rows(np.vstack(pair) if space.array else pd.concat(pair), ())
    joined = rows.space(space.groups, space.held)
    x, y = rows.codes(joined, np.arange(2))
    return Reduction(joined, x, {_FROM_THE_OTHER: joined.splice(x, y, [*range(joined.size)])})


def _in_one_space(own: _Given, other: _Given) -> Reduction:
    if own.space.describe() != other.space.describe():
        raise UsageError(f"{OPTION.against} must have the input's own shape, type and features.")
    others = {_FROM_THE_OTHER: own.space.code(other.value)}
    return Reduction(own.space, own.x, others, own.source.warnings)


_PAIRS: dict[str, Callable[[_Given, _Given], Reduction]] = {
    "bytes": _bytes,
    "environment": _variables,
    "files": _files,
    "flags": _flags,
    "lines": _lines,
    "table": _rows,
    "text rows": _texts,
    "texts": _texts,
}
"""How two inputs of a kind are compared, unless it is feature by feature in one space."""
