"""A stand-in for the box: a model that is fitted to the answers which a run has paid for.

It casts votes and tries lists for nothing, and it says which trials are in doubt. No claim rests
on it, so a poor stand-in costs queries or length, but never the truth of a verdict.
"""

import threading
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core.calling import in_thread
from asyncjunta.core.progress import CANDIDATES, charged_to
from asyncjunta.core.types import Answer, Inputs
from asyncjunta.inputs.hooks import Learning
from asyncjunta.inputs.space import HELD
from asyncjunta.testers.context import Sample, TesterContext
from asyncjunta.testers.trials import Floats, Kept

Rows: TypeAlias = NDArray[np.float32]
"""Inputs as a learner takes them."""
Learner: TypeAlias = Callable[[Floats], Floats]

# These limits bound the time, the memory and the samples that a stand-in takes.
_MOST_COLUMNS = 1024
_MOST_CELLS = 2**14
_MOST_OUTPUTS = 20
_MOST_ANSWERS = 10_000
_FEWEST_ANSWERS = 256
_FEWEST_TO_JUDGE = 100
_REHEARSED_SAMPLES = 2000
_DONORS_A_SAMPLE = 3
_LARGEST_NUMBER = 1e15
DRAWN_AT_ONCE = 256

_MOST_RAMPS = 12
_ANSWERS_A_WEIGHT = 4
_TREES = 70
_MOST_ERRORS = 0.7
"""A model is used only if it errs less than this fraction as often as the best guess does."""


@dataclass(frozen=True)
class Model:
    """A blend of learners. Each gives a logit for every output."""

    scale: Callable[[Rows], Floats]
    learners: Sequence[Learner]
    weights: Sequence[float]

    def logits(self, rows: Rows) -> Floats:
        scaled = self.scale(rows)
        with _one_thread():
            parts = zip(self.weights, self.learners, strict=True)
            terms = [weight * learner(scaled) for weight, learner in parts if weight]
        total: Floats = np.sum(terms, axis=0)
        return total


@dataclass(frozen=True)
class Rehearsal:
    """Samples and donors for trials that only a model is asked."""

    model: Model
    owner: NDArray[Any]
    """The feature of each column."""
    samples: Rows
    donors: Rows
    on_samples: Floats

    def mixed(self, kept: Kept) -> Rows:
        return np.where(np.isin(self.owner, [*kept, HELD]), self.samples, self.donors)

    def logits(self, kept: Kept) -> tuple[Floats, Floats]:
        """For the two sides of each trial that keeps these features."""
        return self.on_samples, self.model.logits(self.mixed(kept))

    def part(self, trials: NDArray[np.intp] | slice) -> "Rehearsal":
        sides = self.samples[trials], self.donors[trials], self.on_samples[trials]
        return Rehearsal(self.model, self.owner, *sides)

    def in_doubt(self, kept: Kept) -> "Rehearsal":
        """The quarter of the trials that come nearest to differing if these features are kept."""
        a, b = (
            probabilities(4 * side / (self.on_samples.std() or 1)) for side in self.logits(kept)
        )
        return self.part(np.argsort((a * b).sum(axis=1), kind="stable")[: len(a) // 4])

    def votes(self, kept: Kept, count: int, rng: Generator) -> Counter[int]:
        """So many votes, as the model would cast them in a round that keeps these features."""
        before, after = (side.argmax(axis=1) for side in self.logits(kept))
        if not len(differing := np.flatnonzero(before != after)):
            return Counter()
        chosen = np.resize(rng.permutation(differing), count)
        x, y, before = self.samples[chosen], self.part(chosen).mixed(kept), before[chosen]
        free = np.setdiff1d(self.owner, [*kept, HELD])
        turns = np.zeros((count, self.owner.max() + 2), np.int16)
        turns[:, free] = rng.permuted(np.tile(np.arange(len(free)), (count, 1)), axis=1)
        by_column = turns[:, self.owner]
        same, other = np.zeros(count, int), np.full(count, len(free))
        while (other - same).max() > 1:
            middle = (same + other) // 2
            halfway = np.where(by_column < middle[:, None], y, x)
            stays = self.model.logits(halfway).argmax(axis=1) == before
            same, other = np.where(stays, middle, same), np.where(stays, other, middle)
        return Counter(free[(turns[:, free] == same[:, None]).argmax(axis=1)].tolist())

    def twins(self, features: Sequence[int], most: int) -> list[tuple[int, int]]:
        """The pairs among these features whose values are most closely correlated."""
        columns = np.flatnonzero(np.isin(self.owner, features))
        scaled = self.model.scale(self.samples)[:, columns]
        scaled -= scaled.mean(axis=0)
        scaled /= np.linalg.norm(scaled, axis=0).clip(1e-9)
        owner = self.owner[columns]
        first, second = np.nonzero(owner[:, None] < owner)
        with _one_thread():
            closest = np.argsort(-np.abs(scaled.T @ scaled)[first, second], kind="stable")[:most]
        pairs = zip(owner[first[closest]].tolist(), owner[second[closest]].tolist(), strict=True)
        return list(dict.fromkeys(pairs))


class StandIn:
    """Learns from all that is asked through `context`. It has no model until it is refreshed with
    enough answers, and never for a noisy box or for inputs that are not numbers."""

    def __init__(self, context: TesterContext) -> None:
        space = context.space
        self._numbers = Learning(space).numbers
        self._cell_owner = np.arange(space.size) if space.owner is None else space.owner
        self._averaged = space.cells > _MOST_COLUMNS
        self._owner = np.arange(space.size) if self._averaged else self._cell_owner
        """The feature of each column."""
        self._applies = not (context.noise or context.paid_samples)
        self._applies &= space.size <= _MOST_COLUMNS and space.cells <= _MOST_CELLS
        self._plain = context
        self.context = replace(context, ask=self._ask) if self._applies else context
        self._rows: list[Rows] = []
        self._answers: dict[bytes, Answer] = {}
        self._scores: list[Mapping[Any, float] | None] = []
        self._fitted_to = 0
        self.outputs: list[Answer] = []
        """What each of the model's logits stands for."""
        self._samples: list[Rows] = []
        self._donors: Rows = np.zeros((0, 0), np.float32)
        self._latest: Model | None = None
        self.model: Model | None = None
        """The latest model, if answers that its forerunner had not seen speak for it."""
        self.error = 0.5
        """How often the model is expected to miss a sample's output."""
        self.skill = 0.0
        """From 0 for a model that is untried or no better than guessing, to 1."""
        self.rehearsals: list[Rehearsal] = []
        """For each stratum, with the latest model."""

    @property
    def has_scores(self) -> bool:
        return any(self._scores)

    async def refresh(self, growth: float = 1) -> None:
        """Fit a new model, if the answers have grown by this factor since the last."""
        known = len(self._answers)
        if known < max(
            _FEWEST_ANSWERS, growth * self._fitted_to, self._fitted_to + _FEWEST_TO_JUDGE
        ):
            return
        earlier, self._fitted_to = self._fitted_to, known
        answers = list(self._answers.values())
        previous, known_outputs = self._latest, self.outputs
        last_error = self.error if self.model else 0
        self.model, self.rehearsals, self.error, self.skill = None, [], 0.5, 0
        if not 1 < len(outputs := list(dict.fromkeys(answers))) <= _MOST_OUTPUTS:
            return
        if not self._samples:
            await self._draw_for_rehearsals()
        places = {answer: at for at, answer in enumerate(outputs)}
        labels = np.array([places[answer] for answer in answers])
        previous = previous if outputs == known_outputs else None
        model = await in_thread(_fit, self._rows[:], labels, self._scores[:], previous, earlier)
        self._latest, self.outputs = model, outputs
        if previous:
            rehearsals = await in_thread(self._rehearse, model)
            chances = probabilities(np.concatenate([each.on_samples for each in rehearsals]))
            error, of_guessing = 1 - chances.max(axis=1).mean(), 1 - chances.mean(axis=0).max()
            # It varies with the answers that judged the model, so the last estimate steadies it.
            error = max(error, (error + last_error) / 2)
            if error < _MOST_ERRORS * of_guessing:
                self.model, self.rehearsals = model, rehearsals
                self.error, self.skill = error, 1 - error / of_guessing

    def rows(self, inputs: Inputs) -> Rows:
        """A column for each cell or, if the cells are too many, for the mean of each feature's."""
        numbers = self._numbers(inputs)
        assert numbers is not None
        numbers = np.clip(numbers, -_LARGEST_NUMBER, _LARGEST_NUMBER)
        if self._averaged:
            order = np.argsort(self._cell_owner, kind="stable")
            starts = np.searchsorted(self._cell_owner[order], self._owner)
            sums = np.add.reduceat(numbers[:, order], starts, axis=1)
            numbers = sums / np.diff(starts, append=len(order)).clip(1)
        return numbers.astype(np.float32)

    def _rehearse(self, model: Model) -> list[Rehearsal]:
        """Each sample meets a few donors, and always the same ones."""
        rehearsals = []
        for samples in self._samples:
            own = np.tile(np.arange(len(samples)), _DONORS_A_SAMPLE)
            donors = self._donors[(own + np.arange(len(own)) // len(samples)) % len(self._donors)]
            logits = model.logits(samples)[own]
            rehearsals.append(Rehearsal(model, self._owner, samples[own], donors, logits))
        return rehearsals

    async def _ask(self, inputs: Inputs) -> Sequence[Answer]:
        context = self._plain
        answers = await context.ask(inputs)
        if len(self._answers) >= _MOST_ANSWERS or self._numbers(inputs[:0]) is None:
            return answers
        keys = context.space.keys(inputs)
        places = {key: at for at, key in enumerate(keys) if key not in self._answers}
        if new := list(places.values()):
            self._rows.append(await in_thread(self.rows, inputs[new]))
            self._answers |= {keys[at]: answers[at] for at in new}
            self._scores += context.scores(inputs[new]) or [None] * len(new)
        return answers

    async def _draw_for_rehearsals(self) -> None:
        async def drawn(sample: Sample, count: int) -> Rows:
            batches = []
            for done in range(0, count, DRAWN_AT_ONCE):
                with charged_to(CANDIDATES):
                    inputs = await sample(min(DRAWN_AT_ONCE, count - done))
                batches.append(await in_thread(self.rows, inputs))
            return np.concatenate(batches)

        context = self._plain
        each = max(DRAWN_AT_ONCE, _REHEARSED_SAMPLES // context.stratum_count)
        self._donors = await drawn(context.donors, _REHEARSED_SAMPLES)
        self._samples = [await drawn(sample, each) for sample in context.samplers]


def probabilities(logits: Floats) -> Floats:
    powers = np.exp(logits - logits.max(axis=1, keepdims=True))
    result: Floats = powers / powers.sum(axis=1, keepdims=True)
    return result


def _fit(
    batches: Sequence[Rows],
    labels: NDArray[np.intp],
    scores: Sequence[Mapping[Any, float] | None],
    previous: Model | None,
    earlier: int,
) -> Model:
    """The `previous` model saw only the first `earlier` answers, so the rest can judge it."""
    rows = np.concatenate(batches)
    scale, logits = _scaling(rows), _logits_of(scores, labels)
    scaled = scale(rows)
    with _one_thread():
        learners = [learn(scaled, labels, logits) for learn in (_additive, _boosted)]
        if not previous:
            return Model(scale, learners, (0.5, 0.5))
        return Model(scale, learners, _best_blend(previous, rows[earlier:], labels[earlier:]))


def _best_blend(model: Model, rows: Rows, labels: NDArray[np.intp]) -> tuple[float, float]:
    """The weights with which the model's learners give these answers the highest probability."""
    additive, boosted = (learner(model.scale(rows)) for learner in model.learners)

    def likelihood(weights: tuple[float, float]) -> float:
        chances = probabilities(weights[0] * additive + weights[1] * boosted)
        return float(np.log(chances[np.arange(len(labels)), labels].clip(1e-4)).sum())

    parts, totals = (0.5, 0.25, 0.75, 0, 1), 2 ** np.arange(-6, 9, 0.5)
    return max(((p * total, (1 - p) * total) for p in parts for total in totals), key=likelihood)


def _scaling(rows: Rows) -> Callable[[Rows], Floats]:
    """Standardizes the columns. A missing value becomes one below all the others."""
    known = np.ma.masked_invalid(rows.astype(np.float64))
    mean, spread = known.mean(axis=0).filled(0), known.std(axis=0).filled(0)
    spread[spread == 0] = 1
    missing = known.min(axis=0).filled(0) - spread
    return lambda new: (np.where(np.isnan(new), missing, new) - mean) / spread


def _logits_of(
    scores: Sequence[Mapping[Any, float] | None], labels: NDArray[np.intp]
) -> Floats | None:
    """For each answer, a logit for each output, if the box's scores explain all its outputs."""
    given = [each for each in scores if each]
    classes = list(dict.fromkeys(name for each in given for name in each))
    if len(given) < len(labels) or len(classes) > _MOST_COLUMNS:
        return None
    values = np.array([[each.get(name, np.nan) for name in classes] for each in given])
    values = np.nan_to_num(values, nan=np.nanmin(values)).clip(-_LARGEST_NUMBER, _LARGEST_NUMBER)
    if values.min() >= 0 and values.max() <= 1:
        values = np.hstack([1 - values, values]) if len(classes) == 1 else values
        values = np.log(values.clip(max(1e-15, values[values > 0].min(initial=1) / 2)))
    elif len(classes) == 1:
        values = np.hstack([np.zeros_like(values), values])
    if values.shape[1] == 2:  # The threshold lies between the two outputs' scores.
        margins = values[:, 1] - values[:, 0]
        margins *= np.sign(margins[labels == 1].mean() - margins[labels == 0].mean())
        cut = (margins[labels == 0].max() + margins[labels == 1].min()) / 2
        logits = np.column_stack([np.zeros(len(labels)), margins - cut])
    else:
        winners = [values[labels == each].mean(axis=0).argmax() for each in np.unique(labels)]
        logits = values[:, winners]
    logits -= logits.mean(axis=1, keepdims=True)
    explained = logits.shape[1] == labels.max() + 1 and logits.std() > 0
    return logits / logits.std() if explained else None


def _additive(rows: Floats, labels: NDArray[np.intp], logits: Floats | None) -> Learner:
    """A line for each column, and as many ramps to bend it as the answers can pay for."""
    from sklearn.linear_model import LogisticRegression, Ridge

    ramps = min(_MOST_RAMPS, len(rows) // (_ANSWERS_A_WEIGHT * rows.shape[1]))
    columns, lows, highs = [], [], []
    for at, values in enumerate(map(np.unique, rows.T)):
        knots = values[np.unique(np.linspace(0, len(values) - 1, ramps + 1).astype(int))]
        if len(knots) > 2:
            columns += [at] * (len(knots) - 1)
            lows += [*knots[:-1]]
            highs += [*knots[1:]]
    starts, widths = np.array(lows), np.subtract(highs, lows)

    def terms(new: Floats) -> Floats:
        return np.hstack([new, ((new[:, columns] - starts) / widths).clip(0, 1) / 2])

    if logits is None:
        # scikit-learn 1.10 renames the penalty's strength, and takes its inverse.
        penalty = {"alpha": 0.5} if "alpha" in LogisticRegression().get_params() else {"C": 2}
        classifier = LogisticRegression(max_iter=10_000, **penalty).fit(terms(rows), labels)
        return lambda new: _for_each_output(classifier.decision_function(terms(new)))
    regressor = Ridge(0.1).fit(terms(rows), logits, sample_weight=_nearness(logits))
    return lambda new: regressor.predict(terms(new))


def _boosted(rows: Floats, labels: NDArray[np.intp], logits: Floats | None) -> Learner:
    from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor

    outputs = int(labels.max()) + 1
    settings = {
        "max_iter": 2 * _TREES // outputs,
        "learning_rate": 0.25,
        "max_leaf_nodes": 8,
        "min_samples_leaf": 5,
        "l2_regularization": 1,
        "early_stopping": False,
        "random_state": 0,
    }
    if logits is None:
        classifier = HistGradientBoostingClassifier(**settings).fit(rows, labels)
        return lambda new: _for_each_output(classifier.decision_function(new))
    targets = [2 * logits[:, 1]] if outputs == 2 else logits.T
    regressors = [HistGradientBoostingRegressor(**settings).fit(rows, each) for each in targets]
    return lambda new: _for_each_output(np.column_stack([each.predict(new) for each in regressors]))


def _for_each_output(logits: Floats) -> Floats:
    """With two outputs, scikit-learn gives only the difference between their logits."""
    logits = logits.reshape(len(logits), -1)
    return logits if logits.shape[1] > 1 else np.hstack([-logits, logits]) / 2


def _nearness(logits: Floats) -> Floats:
    """Weights that favour the answers near a border, since only those decide an output."""
    second, first = np.sort(logits, axis=1)[:, -2:].T
    weights: Floats = 1 / (1 + (first - second) ** 2)
    return weights


_LIMITING = threading.RLock()


@contextmanager
def _one_thread() -> Iterator[None]:
    """Sums taken by several threads are rounded in no fixed order, and a seed must repeat a run.
    The limit holds for the whole process, so runs take turns to set and restore it."""
    with _LIMITING, _thread_pools().limit(limits=1):
        yield


@cache
def _thread_pools() -> Any:
    import sklearn.ensemble  # noqa: F401  The controller finds only libraries that are loaded.
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
