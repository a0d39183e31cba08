"""Drawing a run's samples, and remembering what the box said of them unmodified."""

from collections import Counter, defaultdict
from collections.abc import Hashable
from typing import Any

import numpy as np
from anyio.lowlevel import checkpoint
from numpy.random import Generator

from asyncjunta.core.progress import CANDIDATES, purpose
from asyncjunta.core.text import shorten
from asyncjunta.core.types import Answer, Input, Inputs
from asyncjunta.core.values import freeze, is_missing, show, wire
from asyncjunta.gate.gate import Gate
from asyncjunta.inputs.hooks import Hints
from asyncjunta.inputs.source import Source

_MOST_KEPT = 6_000
_CELLS_KEPT = 300_000


class Samples:
    def __init__(self, source: Source, gate: Gate, rng: Generator) -> None:
        self._source = source
        self._gate = gate
        self.rng = rng
        self._kept: list[Input] = []
        """For a table, the first rows that were drawn from the whole of it."""
        self._room = 0
        if Hints(source).about_people:
            self._room = min(_MOST_KEPT, _CELLS_KEPT // source.space.cells)
        self._drawn: dict[str | None, Counter[bytes]] = defaultdict(Counter)
        self._expected: dict[str | None, Counter[tuple[bytes, Hashable]]] = defaultdict(Counter)

    async def draw(self, count: int, source: Source | None = None) -> Inputs:
        """Samples that the caller will `record` in the form in which it asks them."""
        await checkpoint()  # Trials that need no query must not shut out a deadline.
        return await (source or self._source).sample(count, self.rng)

    async def take(
        self, count: int, source: Source | None = None, stratum: str | None = None
    ) -> Inputs:
        samples = await self.draw(count, source)
        self.record(samples, stratum, source)
        return samples

    def record(
        self, samples: Inputs, stratum: str | None = None, source: Source | None = None
    ) -> None:
        self._gate.cost.samples += len(samples)
        if purpose.get() == CANDIDATES:  # Those that are asked are no fair sample of the outputs.
            return
        keys = self._source.space.keys(samples)
        self._drawn[stratum].update(keys)
        if stratum is None and source in (None, self._source):
            self._kept.extend(samples[: self._room - len(self._kept)].copy())
        # Agreement is measured on all the samples or on a stratum, and on no other selection.
        representative = stratum is not None or source in (None, self._source)
        if representative and (expected := Hints(self._source).expected(samples)) is not None:
            self._expected[stratum].update(
                (key, freeze(wire(label)))
                for key, label in zip(keys, expected, strict=True)
                if not is_missing(label)
            )

    def outputs(self) -> Counter[Answer]:
        """How many unmodified samples got each answer, of those that were asked."""
        return sum(self.outputs_by_stratum().values(), Counter())

    def outputs_by_stratum(self) -> dict[str | None, Counter[Answer]]:
        answers = self._gate.answers
        by_stratum: dict[str | None, Counter[Answer]] = {}
        for stratum, drawn in self._drawn.items():
            outputs = by_stratum.setdefault(stratum, Counter())
            for key in filter(answers.__contains__, drawn):
                outputs[answers[key]] += drawn[key]
        return by_stratum

    def answered(self) -> tuple[Inputs, list[Any]]:
        """Some of a table's samples, fairly drawn, and the decision that each of them got."""
        kept, answers = np.array(self._kept), self._gate.answers
        keys = self._source.space.keys(kept) if self._kept else []
        asked = [at for at, key in enumerate(keys) if key in answers]
        return kept[asked], [self._gate.decisions[answers[keys[at]]] for at in asked]

    def smallest_group(self, by_output: bool) -> tuple[str, int] | None:
        """The stratum, or the output, that had the fewest different samples, and how many."""
        sizes = {stratum: len(drawn) for stratum, drawn in self._drawn.items() if stratum}
        if by_output:
            answers, decisions = self._gate.answers, self._gate.decisions
            given = Counter(answers[key] for key in self._drawn[None] if key in answers)
            sizes |= {f"output {shorten(show(decisions[a]), 40)}": n for a, n in given.items()}
        return min(sizes.items(), key=lambda each: each[1], default=None)

    def agreement(self) -> tuple[int, int, str | None] | None:
        """On how many samples the box gave the expected output, and how many were compared. If
        they were only drawn by strata, it is of the one that agrees least, which comes third."""
        answers, counts = self._gate.answers, []
        for stratum, labelled in self._expected.items():
            asked = {entry: times for entry, times in labelled.items() if entry[0] in answers}
            agreed = sum(n for (key, label), n in asked.items() if same_label(answers[key], label))
            if asked:
                counts.append((agreed, sum(asked.values()), stratum))
        return min(counts, key=lambda each: (each[2] is not None, each[0] / each[1]), default=None)


def same_label(answer: Answer, expected: Hashable) -> bool:
    """A file may hold as text what the box gives as a number, and a tensor wraps it in a list."""
    while isinstance(answer, tuple) and len(answer) == 1:
        (answer,) = answer
    return answer == expected or str(answer).strip() == str(expected).strip()
