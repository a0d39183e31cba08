"""Certifying lists of leading features: the shortest at a fair price, or one of at most k.

Lists are tested one after another, each on new trials. A list that passes costs no risk, because
to certify any list wrongly, the first bad list since the last failure must pass. So only a failure
moves the search on to the next share of δ. docs/arguments/rates.md has the argument.
"""

import math
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from asyncjunta.testers.context import Undecided
from asyncjunta.testers.ranking.ranker import Ranker
from asyncjunta.testers.rate_test import RateTest, Series, at_the_cap
from asyncjunta.testers.stats.risk import Risks, nth_risk

_RISK_OF_INTERVALS = 0.04
_RISK_BEFORE_A_FAILURE = 0.75
# The rest were tuned on the models of benchmarks/peers.py. No claim depends on them.
_ALLOWANCE = 95
"""About how many queries the whole search takes, votes included, in units of ln(1/δ)/ε."""
_LEAST_PART_FOR_TESTS = 0.4
_WORTH_TRYING = 0.9
_FIRST_RATE = 0.7
_FIRST_CAUTION = 0.5
"""The first list is forecast to leave that part of ε, with this many deviations to spare."""
_OVERDRAFT = 0.4
"""A test that is under way may overspend by this part of the allowance."""
_BENEFIT_OF_THE_DOUBT = 1.3
_LUCK = 0.15
"""How much a test's own luck adds to the spread of a forecast."""
_LEAST_CHANCE = 0.1
_FRUITLESS_TESTS = 6
_RISK_OF_QUICK_TESTS = 0.3
_FIRST_VOTES = 8
_FIRST_TRIALS = 32
_CHANGES_TO_GIVE_UP = 4
_PROMISING = 0.6
"""A quick test goes on while its rate is at most this part of ε."""
_FRUITLESS_SEARCHES = 8
_FEW = 8
_FAR_OFF = 3
"""In units of ε."""


@dataclass(frozen=True)
class Certified:
    features: list[int]
    test: RateTest | None
    """None if no other feature can differ between a sample and a donor."""
    interval: Callable[[Series], tuple[float, float]] | None


class Shortening:
    """`on_certified` is given each list that is certified, and each is shorter than the last.

    With confidence 1-δ, all of them leave a rate below ε. The order of the features does not change
    after the first, so each is the start of the one before.
    """

    def __init__(
        self, ranker: Ranker, delta: float, on_certified: Callable[[Certified], Awaitable[None]]
    ) -> None:
        self._ranker = ranker
        self._epsilon = ranker.epsilon
        self._delta = delta
        self._on_certified = on_certified
        self._tests = self._failures = 0
        self._allowance = self._left = self._allowance_for_tests()
        self._cost_of_a_trial = 2.0

    async def run(self) -> None:
        """Go on from the open round. Raises `Undecided` if no list is certified, which only a
        noisy box can bring about."""
        ranker = self._ranker
        # Where the output seldom changes, the empty list can pass though long ones would not.
        seldom = (
            ranker.tally.open.changes <= _WORTH_TRYING * self._epsilon * ranker.tally.open.trials
        )
        if seldom and await self._passes(0, self._allowance, vote=True):
            return
        await ranker.sharpen()
        self._allowance = self._left = self._allowance_for_tests()
        certified, failed = await self._certify_a_safe_list(), -1
        while (length := self._worth_trying(failed, certified)) is not None:
            if await self._passes(length, self._left, vote=False):
                certified = length
            else:
                failed = length

    def _allowance_for_tests(self) -> float:
        whole = _ALLOWANCE * max(1, -math.log(self._delta)) / self._epsilon
        left = max(whole - self._ranker.voting.spent, _LEAST_PART_FOR_TESTS * whole)
        return left * self._ranker.context.stratum_count

    async def _certify_a_safe_list(self) -> int:
        """A list that fails is lengthened, if need be with features that its own trials show."""
        ranker, least, fruitless = self._ranker, 0, 0
        while True:
            seen = len(ranker.tally.witnesses)
            safe = ranker.forecast().shortest_within(_FIRST_RATE * self._epsilon, _FIRST_CAUTION)
            length = min(max(least, safe), seen)
            if await self._passes(length, self._allowance * 2**fruitless, vote=True):
                return length
            least = length + 1 + length * self._failures // 32
            fruitless = fruitless + 1 if length == len(ranker.tally.witnesses) else 0
            if fruitless == _FRUITLESS_TESTS:
                raise Undecided("No list of features was certified.")

    def _worth_trying(self, failed: int, certified: int) -> int | None:
        """The length between these that promises to save most with the queries that are left."""
        from scipy.special import ndtr

        lengths = np.arange(failed + 1, certified)
        if not (len(lengths) and (affordable := self._affordable_rate())):
            return None
        guess = self._ranker.forecast()
        margins = math.log(affordable) - np.log(guess.rates[lengths])
        chances = ndtr(margins / np.hypot(guess.spreads[lengths], _LUCK))
        best = int(np.argmax(chances * (certified - lengths)))
        return int(lengths[best]) if chances[best] >= _LEAST_CHANCE else None

    def _affordable_rate(self) -> float:
        """The highest rate that the queries left can show to be below ε, or 0 if there is none."""
        from scipy.special import rel_entr

        rates = np.linspace(0.01, 0.99, 99) * self._epsilon
        evidence = rel_entr(rates, self._epsilon) + rel_entr(1 - rates, 1 - self._epsilon)
        trials = self._left / self._cost_of_a_trial / self._ranker.context.stratum_count
        return float(rates[evidence * trials >= -math.log(self._risk())].max(initial=0))

    def _risk(self) -> float:
        """The shares of δ for no failure so far, for one, and so on add up to less than δ."""
        risk = self._delta * (1 - _RISK_OF_INTERVALS)
        if not self._failures:
            return risk * _RISK_BEFORE_A_FAILURE
        return nth_risk(risk * (1 - _RISK_BEFORE_A_FAILURE), self._failures)

    async def _passes(self, length: int, queries: float, *, vote: bool) -> bool:
        """Test the first `length` features. If they fail, their trials may `vote`."""
        ranker = self._ranker
        kept = ranker.leaders(length)
        if ranker.context.leaves_nothing(kept):
            await self._on_certified(Certified(kept, None, None))
            return True
        self._tests += 1
        spare = nth_risk(self._delta * _RISK_OF_INTERVALS / 2, self._tests)
        test = ranker.test_of(kept, Risks(self._risk(), spare), ranker.forecast().rates[length])
        limit = queries + _OVERDRAFT * self._allowance
        passed = await test.run(partial(_is_hopeless, limit)) == "below"
        self._left -= test.waves.spent
        self._cost_of_a_trial = test.waves.cost_of_a_trial
        if passed:
            await self._on_certified(Certified(kept, test, partial(self._interval, spare)))
        else:
            self._failures += 1
        await ranker.learn_from(kept, test, vote=vote and not passed)
        return passed

    def _interval(self, risk: float, series: Series) -> tuple[float, float]:
        """Any list that passes may be the one reported. So below ε, which the passing itself has
        shown, every test's bounds take a risk of their own."""
        low, high = series.test.interval(2 * risk)
        return max(0, low), max(0, series.test.mean, min(self._epsilon, high))


def _is_hopeless(queries: float, test: RateTest) -> bool:
    """Whether the test would take more queries than this even if its rates are lower than they
    seem, by a little more than a standard error."""
    series = test.worst
    changes = max(0, series.test.total)
    doubt = _BENEFIT_OF_THE_DOUBT * math.sqrt(changes + 2)
    trials = test.trials_left(series, (changes - doubt) / max(1, series.test.trials))
    return test.waves.spent + trials * test.waves.cost_of_a_trial > queries


@dataclass(frozen=True)
class Candidate:
    """A list of leading features, and the test of the rate that it leaves."""

    features: list[int]
    test: RateTest | None
    """None if no other feature can differ between a sample and a donor."""

    @property
    def passed(self) -> bool:
        return not (self.test and (self.test.open or self.test.above))


async def best_k(ranker: Ranker, k: int, delta: float) -> Candidate:
    """A list of at most k features that has passed, or else the best k with a test yet to be run.

    Quick tests come first, so that a box with few features costs little more than a plain check.
    They give up as soon as they look unpromising.
    """
    tests = 0

    async def quick_test() -> Candidate:
        nonlocal tests
        kept = ranker.leaders(k)
        if ranker.context.leaves_nothing(kept):
            return Candidate(kept, None)
        tests += 1
        risk = nth_risk(delta * _RISK_OF_QUICK_TESTS, tests)
        tried = Candidate(kept, test := ranker.test_of(kept, Risks.dividing(risk)))
        if await test.run(partial(_is_unpromising, ranker.epsilon, delta)) != "below":
            await ranker.learn_from(kept, test, vote=True)
        return tried

    witnesses, fruitless = ranker.tally.witnesses, 0
    await ranker.voting.collect(ranker.tally.start_round([]), _FIRST_VOTES, _FIRST_TRIALS)
    while (seen := len(witnesses)) <= k and fruitless < _FRUITLESS_SEARCHES:
        if (tried := await quick_test()).passed:
            return tried
        fruitless = fruitless + 1 if len(witnesses) == seen else 0
    if k:
        await ranker.open_round()
        if (tried := await quick_test()).passed:
            return tried
        # A few features are ordered well by now, so if they are far off, no others will do either.
        far_off = tried.test and tried.test.worst.test.above(_FAR_OFF * ranker.epsilon, delta)
        if not (far_off and k <= _FEW):
            await ranker.sharpen(k)
    kept = ranker.leaders(k)
    return Candidate(kept, ranker.test_of(kept, Risks.dividing(delta * (1 - _RISK_OF_QUICK_TESTS))))


def _is_unpromising(epsilon: float, delta: float, test: RateTest) -> bool:
    worst = test.worst.test
    if worst.total >= _CHANGES_TO_GIVE_UP and worst.mean > _PROMISING * epsilon:
        return True
    return at_the_cap(epsilon, delta, test)
