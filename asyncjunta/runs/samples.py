"""Drawing a run's samples, and remembering what the box said of them unmodified."""

from collections import Counter, defaultdict
from collections.abc import Hashable

from anyio.lowlevel import checkpoint
from numpy.random import Generator

from asyncjunta.core.progress import CANDIDATES, purpose
from asyncjunta.core.types import Answer, Inputs
from asyncjunta.core.values import freeze, is_missing, wire
from asyncjunta.gate.gate import Gate
from asyncjunta.inputs.hooks import Hints
from asyncjunta.inputs.source import Source


class Samples:
    def __init__(self, source: Source, gate: Gate, rng: Generator) -> None:
        self._source = source
        self._gate = gate
        self.rng = rng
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

    def agreement(self) -> tuple[int, int, str | None] | None:
        """On how many samples the box gave the expected output, and how many were compared. If
        they were only drawn by strata, it is of the one that agrees least, which comes third."""
        answers, counts = self._gate.answers, []
        for stratum, labelled in self._expected.items():
            asked = {entry: times for entry, times in labelled.items() if entry[0] in answers}
            agreed = sum(n for (key, label), n in asked.items() if _same_label(answers[key], label))
            if asked:
                counts.append((agreed, sum(asked.values()), stratum))
        return min(counts, key=lambda each: (each[2] is not None, each[0] / each[1]), default=None)


def _same_label(answer: Answer, expected: Hashable) -> bool:
    """A file may hold as text what the box gives as a number, and a tensor wraps it in a list."""
    while isinstance(answer, tuple) and len(answer) == 1:
        (answer,) = answer
    return answer == expected or str(answer).strip() == str(expected).strip()
