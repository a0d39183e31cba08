"""Asking a noisy box again: new answers for trials, and the evidence for witnesses."""

import itertools
import math
from collections.abc import Awaitable, Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Answer, Inputs
from asyncjunta.inputs.space import Space
from asyncjunta.testers.context import Counts, Pair
from asyncjunta.testers.stats.betting import MeanTest
from asyncjunta.testers.stats.risk import nth_risk
from asyncjunta.testers.trials import interleaved

ALPHA = 1e-6
"""The chance that a run names any feature that the box does not use."""
_STAKES = {0.97: 0.5, 0.75: 0.15, 0.5: 0.15, 0.3: 0.1, 0.15: 0.06, 0.05: 0.04}
_MOST_REPEATS_AT_ONCE = 6
_FIRST_GAP = 0.5
_FAILURES_TO_HALVE_THE_GAP = 12

AskAfresh: TypeAlias = Callable[[Inputs], Awaitable[Sequence[Answer]]]
"""New answers, never cached ones. Each two inputs in a row travel in a request of their own."""


class SignTest:
    """Tests whether one side of a pair gets the output `target` more often than the other.

    The two sides are asked in a random order. So if the box does not use what they differ in, each
    is as likely as the other to be the only one that gets `target`, whatever the noise is like.
    """

    def __init__(self, target: Answer, risk: float) -> None:
        self.target = target
        self.risk = risk
        self.gap = MeanTest(-1, _STAKES)
        """Tests how often the first side gets `target`, less how often the second does."""
        self._first = self._second = 0

    def add(self, first: Answer, second: Answer) -> None:
        hits = int(first == self.target), int(second == self.target)
        self._first += hits[0]
        self._second += hits[1]
        self.gap.add([hits[0] - hits[1]])

    @property
    def shown(self) -> bool:
        return self.gap.total > 0 and self.gap.above(0, self.risk)

    @property
    def counts(self) -> Counts:
        return Counts(self.gap.trials, self._first, self._second, self.risk)


class Repeats:
    """Gets new answers, and confirms witnesses with them. One object serves a whole run."""

    def __init__(
        self,
        space: Space,
        ask: AskAfresh,
        rng: Generator,
        free_slots: Callable[[], int],
        numbers: Iterator[int] | None = None,
    ) -> None:
        """`numbers` counts the tests of features from 1. Those who use it divide one α."""
        self._space = space
        self._ask = ask
        self._rng = rng
        self._free_slots = free_slots
        self._numbers = numbers or itertools.count(1)
        self.failures = 0
        """How many candidates have been dropped since one was last confirmed."""
        self.trials = 0
        self._disagreements = 0.0

    @property
    def self_disagreement(self) -> float:
        """An estimate, from the trials, of how often two answers to one input differ.

        A trial's first answers differ with probability q + E[score], where q is the mean of that
        rate for its two inputs. So the estimate costs no query.
        """
        return min(1.0, self._disagreements / max(1, self.trials))

    def record(self, trials: int, disagreements: float) -> None:
        """Count trials, and those whose first answers differed less the sum of their scores."""
        self.trials += trials
        self._disagreements += disagreements

    def next_risk(self) -> float:
        """The risk for another test of a feature. All of them together risk at most α."""
        return nth_risk(ALPHA, next(self._numbers))

    async def ask_pairs(self, x: Inputs, y: Inputs) -> list[tuple[Answer, Answer]]:
        """New answers for each x and its y, which share a request in a random order."""
        if not len(x):
            return []
        swap = self._rng.random((len(x), 1)) < 0.5
        answers = await self._ask(interleaved(np.where(swap, y, x), np.where(swap, x, y)))
        return [
            (second, first) if swapped else (first, second)
            for swapped, first, second in zip(swap[:, 0], answers[::2], answers[1::2], strict=True)
        ]

    async def confirm(self, candidates: Sequence[Pair]) -> list[Pair]:
        """The candidates whose two inputs are established to have different output distributions.

        Only new answers count, since the old ones chose the candidates. If the outputs always
        differ, that takes about 25 repeats of the pair. A false candidate takes about 4.
        """
        tests = {pair: SignTest(pair.answer_a, self.next_risk()) for pair in candidates}
        # The longer nothing is confirmed, the weaker the effects that are worth waiting for.
        gap = _FIRST_GAP / math.sqrt(1 + 3 * self.failures / _FAILURES_TO_HALVE_THE_GAP)
        confirmed = []
        while tests:
            repeats = min(_MOST_REPEATS_AT_ONCE, max(1, self._free_slots() // (2 * len(tests))))
            asked = [pair for pair in tests for _ in range(repeats)]
            with charged_to("confirmation"):
                sides = np.array([pair.a for pair in asked]), np.array([pair.b for pair in asked])
                for pair, answers in zip(asked, await self.ask_pairs(*sides), strict=True):
                    tests[pair].add(*answers)
            for pair, test in list(tests.items()):
                if test.shown:
                    confirmed.append(replace(pair, counts=tests.pop(pair).counts))
                elif _falls_behind(test.gap, gap):
                    del tests[pair]
        self.failures = 0 if confirmed else self.failures + len(candidates)
        return confirmed


def _falls_behind(test: MeanTest, gap: float) -> bool:
    """Whether the evidence is growing too slowly for a pair whose rates differ by `gap`. Dropping
    a candidate can cost queries, but never a wrong verdict."""
    return test.total < gap / 2 * test.trials - 0.5 / gap
