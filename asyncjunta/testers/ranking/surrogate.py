"""An additive model of the box, fitted to the answers that voting has paid for.

Bisection asks mostly inputs near the border between two outputs, which is where a classifier learns
fastest. If the box is nearly additive, as regressions and small networks are, the model can cast
votes and run trials for nothing. It only guides the search, and no claim or interval rests on it.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core.types import Answer, Input, Inputs
from asyncjunta.inputs.space import Space
from asyncjunta.testers.context import Sample, TesterContext
from asyncjunta.testers.ranking.voting import Round

Floats: TypeAlias = NDArray[np.float64]
_MOST_FEATURES = 256
_MOST_INPUTS = 6000
_MOST_DRAWN = 1000
_DEGREE = 3
_INPUTS_A_WEIGHT = 10
_RIDGE = 0.3
_NEWTON_STEPS = 12
_LEAST_ACCURACY = 0.915
_TRIALS = 8000
_WORTH_IN_TRIALS = 300
"""How many real trials the model's rate counts as."""


@dataclass(frozen=True)
class Surrogate:
    """Simulated trials. Each has a margin, and each feature's donor value uses up a part of it."""

    features: Sequence[int]
    margins: Floats
    pushes: Floats
    """For each trial and feature, how far the donor's value moves the trial towards the border."""

    def votes(self, kept: Sequence[int], votes: int, rng: Generator) -> Round:
        """A round with about so many votes, in the shares that the model gives."""
        pushes = self.pushes * ~np.isin(self.features, kept)
        changed = pushes.sum(axis=1) > self.margins
        pushes, margins = np.tile(pushes[changed], (4, 1)), np.tile(self.margins[changed], 4)
        orders = rng.random(pushes.shape).argsort(axis=1)
        beyond = np.take_along_axis(pushes, orders, axis=1).cumsum(axis=1) > margins[:, None]
        won = Counter(orders[np.arange(len(orders)), beyond.argmax(axis=1)].tolist())
        scale = min(1, votes / max(1, len(orders)))
        return Round(kept, Counter({self.features[f]: round(n * scale) for f, n in won.items()}))

    def trials(self, kept: Sequence[int]) -> Round:
        """A round with the rate that the model gives."""
        rate = np.mean(self.pushes @ ~np.isin(self.features, kept) > self.margins)
        return Round(kept, trials=_WORTH_IN_TRIALS, changes=float(rate) * _WORTH_IN_TRIALS)


class Answers:
    """What the box has answered, for inputs that are short rows with a value for each feature."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._usable = (
            space.owner is None
            and space.size <= _MOST_FEATURES
            and len(space.row_types() or ()) == space.size
        )
        self._known: dict[bytes, tuple[Input, Answer]] = {}
        self._samples: list[Input] = []
        self._donors: list[Input] = []

    def recording(self, context: TesterContext) -> TesterContext:
        """The context, with its answers, samples and donors noted here."""
        if context.noise or not self._usable:
            return context

        async def ask(inputs: Inputs) -> Sequence[Answer]:
            answers = await context.ask(inputs)
            if len(self._known) < _MOST_INPUTS:
                pairs = zip(inputs, answers, strict=True)
                self._known.update(zip(self._space.keys(inputs), pairs, strict=True))
            return answers

        async def draw(sample: Sample, noted: list[Input], count: int) -> Inputs:
            drawn = await sample(count)
            noted.extend(drawn[: max(0, _MOST_DRAWN - len(noted))])
            return drawn

        return replace(
            context,
            ask=ask,
            sample=partial(draw, context.sample, self._samples),
            donors=partial(draw, context.donors, self._donors),
        )

    def surrogate(self, features: Sequence[int], rng: Generator) -> Surrogate | None:
        """A model on these features, or None unless there are two outputs and it fits them well."""
        answers = [answer for _, answer in self._known.values()]
        if len(set(answers)) != 2 or len(answers) < _INPUTS_A_WEIGHT * _DEGREE * len(features):
            return None
        asked = [x for x, _ in self._known.values()]
        rows = self._space.json_rows(np.array([*asked, *self._samples, *self._donors]))
        places = np.stack([_places([row[f] for row in rows]) for f in features], axis=1)
        terms = (2 * (places - places.mean(axis=0)))[..., None] ** np.arange(1, _DEGREE + 1)
        labels = np.array([answer == answers[0] for answer in answers])
        weights, offset = _logistic(terms[: len(asked)].reshape(len(asked), -1), labels)
        effects = (terms * weights.reshape(-1, _DEGREE)).sum(axis=2)
        fitted, samples, donors = np.split(effects, [len(asked), len(asked) + len(self._samples)])
        if np.mean((fitted.sum(axis=1) + offset > 0) == labels) < _LEAST_ACCURACY:
            return None
        x, w = rng.choice(samples, _TRIALS), rng.choice(donors, _TRIALS)
        scores = x.sum(axis=1) + offset
        return Surrogate(features, np.abs(scores), (x - w) * np.sign(scores)[:, None])


def _places(column: Sequence[Any]) -> Floats:
    """Each value's place among the column's distinct values, from 0 to 1."""
    try:
        values: NDArray[Any] = np.array(column, float).reshape(len(column))
    except (TypeError, ValueError, OverflowError):
        values = np.array(list(map(repr, column)), object)
    distinct, places = np.unique(values, return_inverse=True)
    return places / len(distinct)


def _logistic(terms: Floats, labels: NDArray[np.bool_]) -> tuple[Floats, float]:
    """The weights and the offset of a ridge logistic regression, by Newton's method."""
    terms = np.column_stack([terms, np.ones(len(terms))])
    weights = np.zeros(terms.shape[1])
    for _ in range(_NEWTON_STEPS):
        chances = (1 + np.tanh(terms @ weights / 2)) / 2
        curvature = (terms.T * (chances * (1 - chances))) @ terms + _RIDGE * np.eye(len(weights))
        weights += np.linalg.solve(curvature, terms.T @ (labels - chances) - _RIDGE * weights)
    return weights[:-1], float(weights[-1])
