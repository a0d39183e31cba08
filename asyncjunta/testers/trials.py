"""The one loop that draws, asks and scores trials.

A trial compares a sample x with a changed copy y. Its score has the rate of change as its mean.
Trials are asked in waves, each about one round trip. A tester gives `run_trials` a `Draw`, which
says what a trial changes, and a `StoppingRule`, which says when there have been enough.
"""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Answer, Features, Inputs
from asyncjunta.testers.context import Pair, Sample, TesterContext

_BYTES_AT_ONCE = 2**24
_WIDEST_CODE = 8
_PAIRS_KEPT = 64
_LEAST_COST = 0.5
"""A trial counts as at least this many queries, so that a limit on queries ends even trials that
the cache answers."""

Floats: TypeAlias = NDArray[np.float64]
Answers: TypeAlias = tuple[Answer, Answer]
Kept: TypeAlias = Sequence[int] | Features


@dataclass(frozen=True)
class Trials:
    """A wave of trials. Each compares a row of `x` with the same row of `y`."""

    x: Inputs
    y: Inputs
    samples: Inputs | None = None
    """Set by `of_variants`."""
    fresh: tuple[Inputs, Inputs] | None = None
    """The trials that a claim may count, if those are not just the ones that are asked."""
    repeated: bool = True
    """False for a rule that reads only first answers, so that a noisy box is not asked again."""

    @cached_property
    def moved(self) -> NDArray[np.intp]:
        """The positions of the trials whose two inputs are not the same."""
        return np.flatnonzero((self.x != self.y).any(axis=1))

    @cached_property
    def sides(self) -> Inputs:
        """Each x that differs from its y, followed by that y."""
        # Selecting rows copies them, which counts for large inputs, and usually all are wanted.
        rows = slice(None) if len(self.moved) == len(self.x) else self.moved
        return interleaved(self.x[rows], self.y[rows])

    @classmethod
    def of_variants(cls, samples: Inputs, variants: Sequence[Inputs]) -> "Trials":
        """Several changes of the same samples, one change after another. A deterministic box is
        asked every sample once, with its changed copies beside it."""
        return cls(np.concatenate([samples] * len(variants)), np.concatenate(variants), samples)


@dataclass(frozen=True)
class Scored:
    """A wave of trials that has been asked. The dictionaries go by a trial's position."""

    x: Inputs
    y: Inputs
    scores: Floats
    answers: dict[int, Answers]
    """The first answers to x and y, for the trials that were asked."""
    differing: dict[int, Pair]
    """The trials that were asked and seen to differ."""


Draw: TypeAlias = Callable[[int], Awaitable[Trials]]
"""Draws a wave of about that many independent samples, each with its changed copy."""


class StoppingRule(Protocol):
    """Learns from each wave of trials, and decides whether another is needed."""

    def wanted(self) -> int:
        """How many samples the next wave should draw, or 0 to stop."""

    async def observe(self, scored: Scored) -> None:
        """Take in a wave. The rule may ask queries of its own, as a search does."""


async def run_trials(
    context: TesterContext,
    draw: Draw,
    rule: StoppingRule,
    *,
    waves: "Waves | None" = None,
    purpose: str = "trials",
) -> None:
    """Draw, ask and score waves of trials until the rule stops. `waves` is told their cost."""
    while count := rule.wanted():
        trials = await draw(count)
        context.on_trials(*(trials.fresh or (trials.x, trials.y)))
        if waves:
            waves.charge(trials)
        with charged_to(purpose):
            scored = await score(context, trials)
        await rule.observe(scored)


async def score(context: TesterContext, trials: Trials) -> Scored:
    """Ask the trials and score them. A trial with y = x scores 0 without being asked.

    For a deterministic box, a trial scores 1 if its two answers differ. A noisy box is then asked
    again, and the trial scores 1 if the same difference recurs, -1 if it is reversed, and otherwise
    what lies between. That score's mean is how much more often x and y disagree with each other
    than with themselves.
    """
    x, y = trials.x, trials.y
    positions = (await context.computed(len(x), lambda: trials.moved)).tolist()
    answers = dict(zip(positions, await _first_answers(context, trials, positions), strict=True))
    unequal = [at for at, (on_x, on_y) in answers.items() if on_x != on_y]
    scores = np.zeros(len(x))
    if context.noise and trials.repeated:
        again = await context.noise.ask_pairs(x[unequal], y[unequal])
        for at, second in zip(unequal, again, strict=True):
            scores[at] = noisy_score(answers[at], second)
        context.noise.record(len(answers), len(unequal) - float(scores.sum()))
    else:
        scores[unequal] = 1
    differing = {
        at: Pair(context.space.differing(x[at], y[at]), x[at], y[at], *answers[at])
        for at in unequal
        if scores[at] > 0
    }
    return Scored(x, y, scores, answers, differing)


def noisy_score(first: Answers, second: Answers) -> float:
    """Half the inner product of two differences between the indicator vectors of x's answer and
    y's."""
    kept = [one == other for one, other in zip(first, second, strict=True)]
    crossed = [one == other for one, other in zip(first, second[::-1], strict=True)]
    return (kept.count(True) - crossed.count(True)) / 2


async def _first_answers(
    context: TesterContext, trials: Trials, positions: list[int]
) -> Sequence[Answers]:
    if context.noise:
        return await context.noise.ask_pairs(trials.x[positions], trials.y[positions])
    if trials.samples is not None:
        count = len(trials.samples)
        variants = np.split(trials.y, len(trials.y) // count)
        answers = await context.ask(interleaved(trials.samples, *variants))
        each = len(variants) + 1
        places = (divmod(at, count) for at in positions)
        return [(answers[row * each], answers[row * each + 1 + change]) for change, row in places]
    if not positions:
        return []
    answers = await context.ask(await context.computed(len(positions), lambda: trials.sides))
    return list(zip(answers[::2], answers[1::2], strict=True))


def interleaved(x: Inputs, *changed: Inputs) -> Inputs:
    """Each x followed by its changed copies, so that they usually travel in one request."""
    return np.stack([x, *changed], axis=1).reshape(-1, x.shape[1])


def keeping(context: TesterContext, kept: Kept, sample: Sample | None = None) -> Draw:
    """Trials in which a sample keeps these features, and takes all others from a donor."""
    free = np.ones(context.space.size, np.bool_)
    free[np.asarray(kept, np.intp)] = False

    async def draw(count: int) -> Trials:
        x = await (sample or context.sample)(count)
        return Trials(x, context.space.splice(x, await context.donors(count), free))

    return draw


class FixedCount:
    """The stopping rule that takes so many samples, each of which gives `variants` trials."""

    def __init__(self, context: TesterContext, samples: int, variants: int = 1) -> None:
        self._context = context
        self._samples = samples
        self._variants = variants
        self._waves: list[Floats] = []
        self.done = 0
        self.differing: list[Pair] = []
        """The trials that differed, in the first waves that had any."""

    @property
    def scores(self) -> Floats:
        """A row for each variant, and a column for each sample."""
        return np.hstack(self._waves)

    def wanted(self) -> int:
        if self.done >= self._samples:
            return 0
        self._context.on_progress(self.done, self._samples)
        room = max(1, self._context.free_slots() // (self._variants + 1))
        return min(self._samples - self.done, room)

    async def observe(self, scored: Scored) -> None:
        self._waves.append(scored.scores.reshape(self._variants, -1))
        self.done += self._waves[-1].shape[1]
        if len(self.differing) < _PAIRS_KEPT:
            self.differing += [pair.detached() for pair in scored.differing.values()]


class Waves:
    """Keeps count of what trials cost, and so knows how many fit in a round trip."""

    def __init__(self, context: TesterContext) -> None:
        self._context = context
        self.spent = 0.0
        self.fitting_in_memory = max(1, _BYTES_AT_ONCE // (_WIDEST_CODE * context.space.cells))
        """How many inputs a list may hold. Several such lists are alive at a time."""
        self.cost_of_a_trial = 2.0
        """In the last wave. It falls as the cache learns the samples' answers."""

    def slots(self) -> int:
        """How many inputs to ask at once: those that fit in a round trip, or fewer large ones."""
        return min(self._context.free_slots(), self.fitting_in_memory)

    def room(self) -> int:
        """How many trials should fit in the next round trip."""
        cost = min(2, max(1, 1.05 * self.cost_of_a_trial))
        return max(1, int(self.slots() / cost))

    def charge(self, trials: Trials) -> None:
        """Count a wave that is about to be asked."""
        if not (count := len(trials.x)):
            return
        self.fitting_in_memory = max(1, _BYTES_AT_ONCE // trials.x[0].nbytes)
        sides = trials.sides
        paid = len(sides) if self._context.noise else int(self._context.unknown(sides).sum())
        cost = max(paid, _LEAST_COST * count)
        self.spent += cost
        weight = min(1, count / 32)  # A small wave says little on its own.
        self.cost_of_a_trial += weight * (cost / count - self.cost_of_a_trial)
