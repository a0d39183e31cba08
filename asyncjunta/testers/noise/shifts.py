"""How far changing a feature moves the rate of each output, for a noisy box.

The score of a trial is quadratic in such a shift, so a small steady bias hardly shows in it. This
test is linear. It compares the two sides of a trial by their values, and not by which of them was
the sample, so that changes in opposite directions cannot cancel out.
"""

import math
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
from anyio.lowlevel import checkpoint
from numpy.typing import NDArray

from asyncjunta.core.types import Answer, Input
from asyncjunta.inputs.space import Space
from asyncjunta.testers.context import Pair, TesterContext
from asyncjunta.testers.noise.repeats import SignTest
from asyncjunta.testers.stats.betting import STAKES
from asyncjunta.testers.trials import Draw, Floats

MOST_SINGLE_VALUES = 12
RANGES = 6
MOST_OUTPUTS = 50
PILOT = 128
"""The trials that are drawn, and not asked, to see which values the features have."""
_PAIRS_KEPT = 24
_RUIN = 1e-300
"""Stands for a wealth of 0, which has no logarithm."""

Crossed: TypeAlias = dict[int, bool]
"""The rows of `Shifts` whose band holds just one side of a trial, each with whether that is x."""


class Bands:
    """A feature's values, as people read them, each a band of its own or, if many, in ranges."""

    def __init__(self, changes: Counter[tuple[str, str]], fewest: float) -> None:
        """`changes` counts a pilot's trials by the feature's value before and after. A band is
        compared if at least the `fewest` of them enter or leave it."""
        ordered = sorted({value for change in changes for value in change}, key=_natural)
        self.single_values = len(ordered) <= MOST_SINGLE_VALUES
        count = len(ordered) if self.single_values else RANGES
        self._starts = [_natural(ordered[at * len(ordered) // count]) for at in range(count)]
        crossings: Counter[int | None] = Counter()
        for (before, after), times in changes.items():
            if self.of(before) != self.of(after):
                crossings.update({self.of(before): times, self.of(after): times})
        needed = range(1 if count == 2 else count)  # Of two bands, one says it all.
        self.compared = [band for band in needed if crossings[band] >= fewest]
        """The bands that are each compared with all the others."""
        self.complete = len(self.compared) == len(needed)

    def of(self, value: str) -> int | None:
        """The value's band. A value that is new joins its neighbours, if bands are ranges."""
        at = max(0, bisect_right(self._starts, _natural(value)) - 1)
        return None if self.single_values and self._starts[at] != _natural(value) else at


def _natural(value: str) -> tuple[int, float, str]:
    """Values that start with a number in its order, and then all other values."""
    try:
        number = float(value.partition(" ")[0].removesuffix(","))
    except ValueError:
        return 1, 0, value
    return (1, 0, value) if math.isnan(number) else (0, number, value)


async def pilot(
    context: TesterContext, draw: Draw, trials: int = PILOT
) -> AsyncIterator[tuple[Input, Input]]:
    """The two sides of at least so many trials, which are not asked."""
    while trials > 0:  # A few at a time, since inputs can be large.
        wave = await draw(min(PILOT, context.free_slots()))
        trials -= len(wave.x)
        for x, y in zip(wave.x, wave.y, strict=True):
            await checkpoint()
            yield x, y


async def choose_bands(
    context: TesterContext,
    draw: Draw,
    features: Sequence[int],
    trials: int = PILOT,
    rarest: float = 0,
) -> dict[int, Bands]:
    """The bands of each of these features that a pilot of so many trials changes. A band that less
    than the fraction `rarest` of them enter or leave is not compared."""
    watched = np.isin(np.arange(context.space.size), features)
    changes: defaultdict[int, Counter[tuple[str, str]]] = defaultdict(Counter)
    async for x, y in pilot(context, draw, trials):
        for feature, values in _changes(context.space, x, y, watched).items():
            changes[feature][values] += 1
    bands = {}
    for feature in sorted(changes):
        await checkpoint()
        bands[feature] = Bands(changes[feature], max(1, rarest * trials))
    return bands


def _changes(
    space: Space, x: Input, y: Input, watched: NDArray[np.bool_]
) -> dict[int, tuple[str, str]]:
    """For each watched feature that a trial changes, its value in x and in y."""
    changed = space.differing(x, y)
    before, after = space.value(x), space.value(y)
    features = changed[watched[changed]].tolist()
    return {f: (space.show(before, f), space.show(after, f)) for f in features}


class Shifts:
    """For each band and output, a test that the shift is below ε, and one that it is above -ε.

    A trial scores 1 for the output of its side inside the band, and -1 for that of its other side.
    The bets are those of `MeanTest`, held in arrays since there can be thousands. Each band has a
    row, and each output a column. The last column stands for every output that has not been met.
    """

    def __init__(
        self,
        space: Space,
        bands: Mapping[int, Bands],
        epsilon: float,
        delta: float,
        stakes: Mapping[float, float] = STAKES,
    ) -> None:
        self._space = space
        self._epsilon = epsilon
        self._goal = -math.log(delta)
        self.bands = bands
        self.rows = [(feature, band) for feature, each in bands.items() for band in each.compared]
        self.count_only(range(len(self.rows)))
        self._columns: dict[Answer, int] = {}
        self.all_outputs = True
        """False once an output has found no room among the `MOST_OUTPUTS` columns."""
        self.trials = np.zeros(len(self.rows))
        self.counts = np.zeros((2, len(self.rows), 1))
        """How many trials scored 1, and how many -1."""
        self._won = np.zeros(self.counts.shape, np.bool_)
        """Whether the bet against a shift of ε has been won, and whether that against -ε has."""
        self._log_start = np.log(np.array(list(stakes.values())) / sum(stakes.values()))
        payouts = np.array([[0], [1], [2]]) / max(_RUIN, 1 - epsilon)
        self._log_growth = np.log(np.maximum(_RUIN, 1 + np.array(list(stakes)) * (payouts - 1)))
        """For each stake, after a trial that goes against the bet, neither way, and its way."""

    def count_only(self, rows: Iterable[int]) -> None:
        """From now on, `crossed` leaves out all other rows."""
        self._counted = {self.rows[row]: row for row in rows}
        self._watched = np.zeros(self._space.size, np.bool_)
        self._watched[[feature for feature, _ in self._counted]] = True

    def crossed(self, x: Input, y: Input) -> Crossed:
        """The rows that this trial counts for, in order."""
        crossed = {}
        for feature, values in _changes(self._space, x, y, self._watched).items():
            of_x, of_y = map(self.bands[feature].of, values)
            for band in (of_x, of_y):
                if of_x != of_y and band is not None and (feature, band) in self._counted:
                    crossed[self._counted[feature, band]] = band == of_x
        return dict(sorted(crossed.items()))

    def add(self, trials: Iterable[tuple[Crossed, Answer, Answer]]) -> None:
        """Count trials, each with its answers to x and y, and then see which bets are won."""
        for crossed, on_x, on_y in trials:
            rows = np.array(list(crossed), np.intp)
            x_inside = np.array(list(crossed.values()), np.intp)
            self.trials[rows] += 1
            for answer, side in ((on_x, 1 - x_inside), (on_y, x_inside)):
                if on_x != on_y and (column := self._column(answer)) is not None:
                    self.counts[side, rows, column] += 1
        counts, undecided = self.counts, ~self._won
        ties = self.trials[:, None] - counts - counts[::-1]
        tallies = np.stack([counts, ties, counts[::-1]], axis=-1)[undecided]
        log_wealth = np.logaddexp.reduce(self._log_start + tallies @ self._log_growth, axis=1)
        self._won[undecided] = log_wealth > self._goal

    @property
    def sizes(self) -> Floats:
        """For each row, the largest estimated shift of any output."""
        gap: Floats = np.abs(self.counts[0] - self.counts[1]).max(axis=1)
        return gap / np.maximum(1, self.trials)

    @property
    def bounded(self) -> NDArray[np.bool_]:
        """For each row, whether every output's rate is established to move by less than ε. Later
        trials can speak against a bound that earlier ones established, and then it is withheld."""
        return np.asarray(self._won.all(axis=(0, 2)) & (self.sizes < self._epsilon))

    def _column(self, output: Answer) -> int | None:
        if output not in self._columns:
            if len(self._columns) == MOST_OUTPUTS:
                self.all_outputs = False
                return None
            self._columns[output] = len(self._columns)
            self.counts = np.concatenate([self.counts, self.counts[..., -1:]], axis=2)
            self._won = np.concatenate([self._won, self._won[..., -1:]], axis=2)
        return self._columns[output]


@dataclass
class Coverage:
    """What a run's tests of shifts have covered, for its claim."""

    bounded: set[int] = field(default_factory=set)
    """The features for which some band has a bound."""
    left_out: set[int] = field(default_factory=set)
    """The features for which some value has none."""
    alone: Sequence[int] = ()
    """The features that `allow` had to change alone."""
    ranges: bool = False
    """Whether any feature's bands are ranges."""
    all_outputs: bool = True

    @property
    def complete(self) -> bool:
        return self.all_outputs and not self.left_out

    def add(self, shifts: Shifts) -> None:
        """Take in a test that has bounded all of its rows."""
        for feature, bands in shifts.bands.items():
            if bands.compared:
                self.bounded.add(feature)
                self.ranges |= not bands.single_values
            if not bands.complete:
                self.left_out.add(feature)
        self.all_outputs &= shifts.all_outputs


class ShiftWitness:
    """Looks for a witness of one band's shift, in trials that change its feature alone."""

    def __init__(self, next_risk: Callable[[], float]) -> None:
        self._next_risk = next_risk
        self._tests: dict[tuple[Answer, bool], tuple[SignTest, list[Pair]]] = {}
        """For an output, and whether it is the side inside that may favour it: the test of that,
        and some trials that went its way."""

    def add(self, pair: Pair, a_inside: bool) -> None:
        """Count one trial, whose answers may be equal. The trial that prompts a test is no part of
        that test."""
        other_way = Pair(pair.features, pair.b, pair.a, pair.answer_b, pair.answer_a)
        starting = {True: pair if a_inside else other_way, False: other_way if a_inside else pair}
        for (output, inside), (test, pairs) in self._tests.items():
            trial = starting[inside]
            test.add(trial.answer_a, trial.answer_b)
            if trial.answer_a == output != trial.answer_b and len(pairs) < _PAIRS_KEPT:
                pairs.append(trial.detached())
        for inside, trial in starting.items():
            output = trial.answer_a
            is_new = output != trial.answer_b and (output, inside) not in self._tests
            if is_new and len(self._tests) < 2 * MOST_OUTPUTS:
                self._tests[output, inside] = SignTest(output, self._next_risk()), []

    def found(self) -> Pair | None:
        """Once a shift is established: a trial that went its way, with the counts and others."""
        for test, pairs in self._tests.values():
            if test.shown:
                return replace(pairs[0], counts=test.counts, pooled_with=pairs[1:])
        return None
