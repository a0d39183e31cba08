"""Trials and witnesses for a box that may answer one input differently. See docs/guides/noise.md.

The one assumption is that answers in different requests are independent, given their inputs.
"""

import itertools
import math
from collections.abc import Awaitable, Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Answer, Inputs
from asyncjunta.inputs.space import Space
from asyncjunta.testers.base import Counts, Pair, Undecided
from asyncjunta.testers.betting import MeanTest
from asyncjunta.testers.trials import Trials, interleaved

ALPHA = 1e-6
"""The chance that a run names any feature that the box does not use."""
_STAKES = {0.97: 0.5, 0.75: 0.15, 0.5: 0.15, 0.3: 0.1, 0.15: 0.06, 0.05: 0.04}
_MOST_REPEATS_AT_ONCE = 6
_MOST_STANDARD_ERRORS = 3
_MOST_SEARCHES_IN_VAIN = 150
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
        """Of the first side's share of `target`, less the second side's."""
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


class SearchPolicy:
    """Decides when trials with positive scores are worth a search. It affects only the cost.

    Noise alone makes scores of both signs, and searching those finds only false candidates. So
    each search in vain raises how far above 0, in standard errors, the mean must be for the next.
    """

    def __init__(self, epsilon: float) -> None:
        self._epsilon = epsilon
        self._trials = 0
        self._total = self._squares = 0.0
        self.in_vain = 0

    def add(self, scores: NDArray[np.float64]) -> None:
        self._trials += len(scores)
        self._total += float(scores.sum())
        self._squares += float(scores @ scores)

    @property
    def worthwhile(self) -> bool:
        errors = min(_MOST_STANDARD_ERRORS, self.in_vain / 2)
        least = max(self._epsilon / 4 * self._trials, errors * math.sqrt(self._squares))
        return self._total > least

    @property
    def hopeless(self) -> bool:
        """Whether there is an effect, but one too weak to pin on any one feature."""
        return self.in_vain >= _MOST_SEARCHES_IN_VAIN


@dataclass(frozen=True)
class NoisyTrials(Trials):
    first_answers: dict[int, tuple[Answer, Answer]]
    """For each trial that was asked, by its position, the answers that its x and y got first."""


class Repeats:
    """Scores trials and confirms witnesses by asking again. One object serves a whole run."""

    def __init__(
        self,
        space: Space,
        ask: AskAfresh,
        rng: Generator,
        free_slots: Callable[[], int],
        numbers: Iterator[int] | None = None,
    ) -> None:
        """`numbers` counts the tests of features from 1. Those who share it share one α."""
        self._space = space
        self._ask = ask
        self._rng = rng
        self._free_slots = free_slots
        self._numbers = numbers or itertools.count(1)
        self.failures = 0
        """How many candidates have been dropped since one was last confirmed."""
        self.trials = 0
        self._excess = 0.0

    @property
    def self_disagreement(self) -> float:
        """An estimate, from the trials, of how often two answers to one input differ.

        A trial's first answers differ with probability q + E[score], where q is the mean of that
        rate for its two inputs. So the estimate costs no query.
        """
        return min(1.0, self._excess / max(1, self.trials))

    def next_risk(self) -> float:
        """The t-th test of a feature risks α/(t(t+1)), so that all together risk at most α."""
        number = next(self._numbers)
        return ALPHA / (number * (number + 1))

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

    async def compare(self, x: Inputs, y: Inputs) -> NoisyTrials:
        """A trial whose answers differ is asked again. It scores 1 if the same difference recurs,
        -1 if it is reversed, and otherwise what lies between. The mean score is how much more often
        x and y disagree with each other than with themselves."""
        moved = np.flatnonzero((x != y).any(axis=1)).tolist()
        first = dict(zip(moved, await self.ask_pairs(x[moved], y[moved]), strict=True))
        again = [at for at, (on_x, on_y) in first.items() if on_x != on_y]
        scores, differing = np.zeros(len(x)), {}
        for at, second in zip(again, await self.ask_pairs(x[again], y[again]), strict=True):
            scores[at] = _half_inner_product(first[at], second)
            if scores[at] > 0:
                differing[at] = Pair(self._space.differing(x[at], y[at]), x[at], y[at], *first[at])
        self.trials += len(moved)
        self._excess += len(again) - scores.sum()
        return NoisyTrials(scores, differing, first)

    async def confirm(self, candidates: Sequence[Pair]) -> list[Pair]:
        """The candidates whose two inputs are shown to have different distributions of outputs.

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


def undecided_excess(test: MeanTest, risk: float) -> Undecided:
    low, high = test.interval(risk)
    return Undecided(
        f"The output changes {max(0, low):.1%} to {high:.1%} of the time beyond the box's own "
        "noise. That was neither shown to be below the bound, nor pinned on any one feature."
    )


def _half_inner_product(first: tuple[Answer, Answer], second: tuple[Answer, Answer]) -> float:
    """Of two differences between the indicator vectors of x's answer and y's."""
    kept = [one == other for one, other in zip(first, second, strict=True)]
    crossed = [one == other for one, other in zip(first, second[::-1], strict=True)]
    return (kept.count(True) - crossed.count(True)) / 2


def _falls_behind(test: MeanTest, gap: float) -> bool:
    """Whether the evidence is growing too slowly for a pair whose shares differ by `gap`. Dropping
    a candidate can cost queries, but never a wrong verdict."""
    return test.total < gap / 2 * test.trials - 0.5 / gap
