"""Strata: the groups of samples for each of which a claim must hold separately.

The testers assume nothing of the distribution, so a stratum is just another way to draw samples.
"""

from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from asyncjunta.core.chance import trials_needed
from asyncjunta.core.progress import charged_to
from asyncjunta.core.text import count, listing, percent, shorten
from asyncjunta.core.types import Answer, Input, Inputs
from asyncjunta.core.values import show
from asyncjunta.errors import UsageError
from asyncjunta.inputs.hooks import Views
from asyncjunta.inputs.source import Source
from asyncjunta.options.settings import Settings
from asyncjunta.options.spelling import OPTION
from asyncjunta.runs.samples import Samples
from asyncjunta.testers.context import Ask, Sample

RAREST_OUTPUT = 0.001
"""The search for outputs finds one of this share with probability 1-δ."""
MOST_OUTPUTS = 50
_CELLS_AT_ONCE = 2**21
_DRAWN_AT_ONCE = 1024


class Strata:
    """Makes the strata that the settings ask for, and words what an acceptance then covers."""

    def __init__(
        self,
        source: Source,
        samples: Samples,
        ask: Ask,
        decisions: Mapping[Answer, Any],
        settings: Settings,
    ) -> None:
        self._source = source
        self._samples = samples
        self._ask = ask
        self._decisions = decisions
        self._settings = settings
        self._values: dict[str, None] = {}
        self._gaps: list[str] = []
        self._searches: list[_OutputSearch] = []

    async def of(self, source: Source, having: str = "") -> dict[str, Sample]:
        """A sampler for each stratum of the source, by name. Finding outputs takes queries.

        The source is the run's own, or those of its samples that have the features in `having`.
        """
        strata: dict[str, Sample] = {}
        if (column := self._settings.per) is not None:
            parts = await source.strata(column)
            every = parts if source is self._source else await self._source.strata(column)
            if absent := [value for value in every if value not in parts]:
                self._gaps.append(
                    f"It was not tested for {column} = {listing(absent)}, where no sample "
                    f"has {having}."
                )
            for value, part in parts.items():
                name = f"{column} = {value}"
                strata[name] = partial(self._samples.take, source=part, stratum=name)
                self._values[value] = None
        if self._settings.per_output:
            search = _OutputSearch(source, self._samples, self._ask)
            self._searches.append(search)
            await search.run(trials_needed(RAREST_OUTPUT, self._settings.delta))
            for answer in search.found:
                strata[f"output {self._shown(answer)}"] = partial(search.sample, answer)
        return strata

    @property
    def paid(self) -> bool:
        """Whether the box must be asked to find a sample of some stratum."""
        return not all(search.complete for search in self._searches)

    @property
    def headline(self) -> str | None:
        each = []
        if self._values:
            testable = " on which it could be tested" if self._gaps else ""
            each.append(f"for each value of {self._settings.per}{testable}")
        if self._searches:
            each.append("for each output found")
        return f"That holds {' and '.join(each)}." if each else None

    @property
    def sentences(self) -> list[str]:
        """What an acceptance's claim adds."""
        said = []
        if self._values:
            values = listing(list(self._values))
            said.append(f"This holds separately for each value of {self._settings.per}: {values}.")
        said += self._gaps
        for search in self._searches:
            outputs = listing([shorten(self._shown(answer), 40) for answer in search.found])
            said.append(f"This holds separately for the samples of each output: {outputs}.")
            if search.complete:
                said.append(f"All {count(search.searched, 'sample')} were searched for outputs.")
            else:
                said.append(
                    f"{count(search.searched, 'sample')} were searched for outputs, so one that "
                    f"less than {percent(RAREST_OUTPUT)} of samples get could have been missed."
                )
            if late := [self._shown(each) for each in search.seen if each not in search.found]:
                said.append(f"It does not hold separately for {listing(late)}, met only later.")
        return list(dict.fromkeys(said))

    def _shown(self, answer: Answer) -> str:
        return show(self._decisions[answer])


class _OutputSearch:
    """Samples of a given output. Each one that is drawn is asked, and waits with its own kind."""

    def __init__(self, source: Source, samples: Samples, ask: Ask) -> None:
        self._source = source
        self._samples = samples
        self._ask = ask
        self._at_once = max(1, min(_DRAWN_AT_ONCE, _CELLS_AT_ONCE // source.space.cells))
        self._waiting: dict[Answer, deque[Input]] = {}
        self._from_the_list: Callable[[Answer, int], Inputs] | None = None
        self.seen: Counter[Answer] = Counter()
        self.found: list[Answer] = []
        self.searched = 0

    @property
    def complete(self) -> bool:
        return self._from_the_list is not None

    async def run(self, samples: int) -> None:
        listed = Views(self._source).listed()
        if listed and listed[0] <= samples:
            await self._ask_all(*listed)
        else:
            while (left := samples - self.seen.total()) > 0:
                await self._draw(left)
        self.found, self.searched = list(self.seen), self.seen.total()

    async def sample(self, answer: Answer, count: int) -> Inputs:
        if self._from_the_list:
            return self._from_the_list(answer, count)
        waiting = self._waiting[answer]
        taken: list[Input] = []
        while (missing := count - len(taken)) > 0:
            if not waiting:
                await self._draw(max(1, missing * self.seen.total() // (2 * self.seen[answer])))
            taken += [waiting.popleft() for _ in range(min(missing, len(waiting)))]
        return np.array(taken)

    async def _draw(self, count: int) -> None:
        x = await self._samples.take(min(count, self._at_once), self._source)
        for row, answer in zip(x, await self._answers(x), strict=True):
            waiting = self._waiting.setdefault(answer, deque())
            if len(waiting) < self._at_once:
                waiting.append(row.copy())

    async def _ask_all(self, size: int, rows: Callable[[Any], Inputs], weights: Any) -> None:
        answers: list[Answer] = []
        for start in range(0, size, self._at_once):
            x = rows(np.arange(start, min(size, start + self._at_once)))
            self._samples.record(x, source=self._source)
            answers += await self._answers(x)
        positions = {each: np.flatnonzero([a == each for a in answers]) for each in self.seen}

        def draw(answer: Answer, count: int) -> Inputs:
            among = positions[answer]
            chances = None if weights is None else weights[among] / weights[among].sum()
            return rows(self._samples.rng.choice(among, count, p=chances))

        self._from_the_list = draw

    async def _answers(self, x: Inputs) -> Sequence[Answer]:
        """A few are asked first, so that a box that gives raw scores is refused at little cost."""
        answers: list[Answer] = []
        first = max(0, 2 * MOST_OUTPUTS - self.seen.total())
        for part in filter(len, (x[:first], x[first:])):
            with charged_to("finding_outputs"):
                answers += (new := await self._ask(part))
            self.seen.update(new)
            if len(self.seen) > MOST_OUTPUTS and not self.found:
                raise UsageError(
                    f"{OPTION.per_output} takes up to {MOST_OUTPUTS} outputs, and there are more. "
                    f"Turn them into decisions with {OPTION.threshold}, {OPTION.argmax}, "
                    f"{OPTION.decimals} or {OPTION.decide}."
                )
        return answers


def in_turn(samplers: Sequence[Sample]) -> Sample:
    """Draws from each sampler in turn, also across calls. So any m·t samples in a row hold t of
    each of the m strata."""
    turn = 0

    async def sample(count: int) -> Inputs:
        nonlocal turn
        owners = (turn + np.arange(count)) % len(samplers)
        turn += count
        parts = [await samplers[at](n) for at, n in enumerate(np.bincount(owners).tolist()) if n]
        drawn = np.concatenate(parts)
        ordered = np.empty_like(drawn)
        ordered[np.argsort(owners, kind="stable")] = drawn
        return ordered

    return sample
