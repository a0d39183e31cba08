"""How far changing a feature moves the rate of each output, for a noisy box.

The score of a trial is quadratic in such a shift, so a small steady bias hardly shows in it. This
test is linear. It compares the two sides of a trial by their values, and not by which of them was
the sample, so that changes in opposite directions cannot cancel out.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from asyncjunta.core.types import Answer, Input
from asyncjunta.errors import UsageError
from asyncjunta.inputs.space import Space
from asyncjunta.options.spelling import OPTION
from asyncjunta.testers.context import Pair, TesterContext
from asyncjunta.testers.noise.repeats import SignTest
from asyncjunta.testers.stats.betting import MeanTest
from asyncjunta.testers.trials import Draw, Scored

MOST_SINGLE_VALUES = 12
RANGES = 6
MOST_OUTPUTS = 50
_PAIRS_KEPT = 24
_PILOT = 128
"""The trials that are drawn, and not asked, to see which values a feature has."""


class Bands:
    """A feature's values, as people read them, each a band of its own or, if many, in ranges."""

    def __init__(self, values: Iterable[str]) -> None:
        ordered = sorted(set(values), key=_natural)
        self.single_values = len(ordered) <= MOST_SINGLE_VALUES
        count = len(ordered) if self.single_values else RANGES
        self._starts = [_natural(ordered[at * len(ordered) // count]) for at in range(count)]

    @property
    def compared(self) -> range:
        """The bands that are each compared with all the others. Of two, one is enough."""
        return range(1 if len(self._starts) == 2 else len(self._starts))

    def of(self, value: str) -> int | None:
        """The value's band. A value that is new joins its neighbours, if bands are ranges."""
        at = max(0, bisect_right(self._starts, _natural(value)) - 1)
        return None if self.single_values and self._starts[at] != _natural(value) else at


async def bands_of(context: TesterContext, draw: Draw, feature: int) -> Bands:
    """The bands of the values that the feature has on either side of these trials. It is free."""
    values: list[str] = []
    while len(values) < 2 * _PILOT:  # A few at a time, since inputs can be large.
        trials = await draw(min(_PILOT, context.free_slots()))
        values += [_value(context.space, each, feature) for each in (*trials.x, *trials.y)]
    return Bands(values)


def _value(space: Space, x: Input, feature: int) -> str:
    return space.show(space.value(x), feature)


def _natural(value: str) -> tuple[int, float, str]:
    """Values that start with a number in its order, and then all other values."""
    try:
        return 0, float(value.partition(" ")[0].removesuffix(",")), value
    except ValueError:
        return 1, 0, value


@dataclass
class _Direction:
    """The evidence that the side `inside` a band, or the one outside it, favours one output."""

    inside: bool
    test: SignTest
    pairs: list[Pair]


class _BandShift:
    """Compares inputs inside one band with the same inputs given a value outside it."""

    def __init__(self, next_risk: Callable[[], float]) -> None:
        self._next_risk = next_risk
        self._unseen = MeanTest(-1)
        """Stands for every output that has not been met yet, whose scores so far are all 0."""
        self._shifts: dict[Answer, MeanTest] = {}
        self._directions: dict[tuple[Answer, bool], _Direction] = {}

    def add(self, pair: Pair) -> None:
        """Count one trial, whose `a` is inside the band. Its two answers may be equal."""
        inside, outside = pair.answer_a, pair.answer_b
        for direction in self._directions.values():
            facing = pair if direction.inside else _reversed(pair)
            direction.test.add(facing.answer_a, facing.answer_b)
            favours = facing.answer_a == direction.test.target != facing.answer_b
            if favours and len(direction.pairs) < _PAIRS_KEPT:
                direction.pairs.append(facing.detached())
        if inside != outside:
            self._meet(inside, is_inside=True)
            self._meet(outside, is_inside=False)
        for output, shift in self._shifts.items():
            shift.add([int(inside == output) - int(outside == output)])
        self._unseen.add([0])

    def bounded(self, epsilon: float, risk: float) -> bool:
        """Whether every output's rate is established to move by less than ε either way."""
        shifts = [self._unseen, *self._shifts.values()]
        if any(abs(each.mean) >= epsilon for each in shifts):
            return False  # Later trials speak against what earlier ones may have established.
        return all(each.below(epsilon, risk) and each.above(-epsilon, risk) for each in shifts)

    def witness(self) -> Pair | None:
        """Once a shift is established: a trial that went its way, with the counts and others."""
        for direction in self._directions.values():
            if direction.test.shown:
                first, *others = direction.pairs
                return replace(first, counts=direction.test.counts, pooled_with=others)
        return None

    def _meet(self, output: Answer, is_inside: bool) -> None:
        """Start the tests of an output. The trial that prompts a sign test is no part of it."""
        if output not in self._shifts:
            if len(self._shifts) == MOST_OUTPUTS:
                raise UsageError(
                    f"The box has more than {MOST_OUTPUTS} outputs, too many to compare their "
                    f"rates. Turn them into decisions with {OPTION.threshold}, {OPTION.argmax}, "
                    f"{OPTION.match} or {OPTION.decide}."
                )
            self._shifts[output] = MeanTest(-1)
            self._shifts[output].add([0] * self._unseen.trials)
        if (output, is_inside) not in self._directions:
            test = SignTest(output, self._next_risk())
            self._directions[output, is_inside] = _Direction(is_inside, test, [])


class FeatureShifts:
    """Tests the `compared` bands of one feature, on trials that change that feature alone."""

    def __init__(
        self, context: TesterContext, feature: int, bands: Bands, compared: Iterable[int]
    ) -> None:
        assert context.noise
        self._space = context.space
        self._feature = feature
        self._bands = bands
        self.tests = {band: _BandShift(context.noise.next_risk) for band in compared}

    def add(self, scored: Scored) -> None:
        """A trial counts for a band if just one of its two sides is inside it."""
        for at, answers in scored.answers.items():
            pair = Pair(np.array([self._feature]), scored.x[at], scored.y[at], *answers)
            of_a, of_b = (
                self._bands.of(_value(self._space, x, self._feature)) for x in (pair.a, pair.b)
            )
            for band, test in self.tests.items():
                if (band == of_a) != (band == of_b):
                    test.add(pair if band == of_a else _reversed(pair))

    def bounded(self, epsilon: float, risk: float) -> bool:
        return all(test.bounded(epsilon, risk) for test in self.tests.values())

    def witness(self) -> Pair | None:
        return next(filter(None, (test.witness() for test in self.tests.values())), None)


def _reversed(pair: Pair) -> Pair:
    return Pair(pair.features, pair.b, pair.a, pair.answer_b, pair.answer_a)
