"""Choosing which lists of features to test, and dividing δ among the tests.

docs/arguments/rates.md has the argument.
"""

import math
from bisect import bisect_left
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial

from asyncjunta.core.calling import in_thread
from asyncjunta.testers.context import Undecided
from asyncjunta.testers.ranking.ranker import Ranker
from asyncjunta.testers.rate_test import RateTest, Series, Side, at_the_cap
from asyncjunta.testers.stats.risk import Risks, nth_risk

_RISK_OF_INTERVALS = 0.04
_RISK_BEFORE_A_FAILURE = 0.75
_RISK_OF_QUICK_TESTS = 0.3
_RISKS_OF_FULL_TESTS = (0.5, 0.12, 0.05, 0.03)
"""For a tolerant `k`, the fractions of δ that the first choice of k takes, and each further one."""
_FRUITLESS_TESTS = 6
# The rest were tuned on models A to G of benchmarks/workloads.py. No claim depends on them.
_ALLOWANCE = 0.55
"""The queries for the tests, as a fraction of those that the votes took."""
_LEAST_ALLOWANCE, _MOST_ALLOWANCE = 11, 35
"""In units of ln(1/δ)/ε. Tests without a stand-in always get the most."""
_OVERDRAFT = 1.5
"""A test that is under way may take this many times the queries that it was allowed."""
_FEW = 8
_CHANGES_TO_GIVE_UP = 4
_PROMISING, _FAR_OFF = 0.6, 3
"""Rates, in units of ε."""


@dataclass(frozen=True)
class Candidate:
    """A list of features that all have a witness, and the test of the rate that it leaves."""

    features: list[int]
    test: RateTest | None
    """None if no other feature can differ between a sample and a donor."""
    interval: Callable[[Series], tuple[float, float]] | None = None
    """Set where the test's own interval would not hold."""

    @property
    def passed(self) -> bool:
        return not (self.test and (self.test.open or self.test.above))


class Shortening:
    """Certifies the shortest list of leaders whose test it can afford.

    `on_certified` is given each list that is certified. With confidence 1-δ, all of them leave a
    rate below ε. The order of the features does not change after the first, and each later one is
    the start of the one before.

    A list that passes costs no risk, because to certify any list wrongly, the first bad list since
    the last failure must pass. So only a failure moves the search on to the next part of δ.
    """

    def __init__(
        self, ranker: Ranker, delta: float, on_certified: Callable[[Candidate], Awaitable[None]]
    ) -> None:
        self._ranker = ranker
        self._epsilon = ranker.epsilon
        self._delta = delta
        self._on_certified = on_certified
        self._tests = 0
        self._spent = 0.0
        self._failed: list[int] = []

    async def run(self) -> None:
        """Go on from the open round. Raises `Undecided` if no list is certified, which only a
        noisy box can bring about."""
        ranker, certified = self._ranker, await self._certify_a_first_list()
        ranker.planner.caution = 0
        while (left := self._allowance() - self._spent) > 0:
            ranker.planner.forget_plans()
            length = await in_thread(self._shortest_affordable, left, certified)
            if length == certified:
                return
            if (await self._test(length, left)).passed:
                certified = length

    async def _certify_a_first_list(self) -> int:
        """After each failure the list is a safer one, if need be with newly found features."""
        ranker, fruitless = self._ranker, 0
        while fruitless < _FRUITLESS_TESTS:
            await ranker.sharpen()
            await ranker.polish()
            queries, seen = self._allowance(), len(ranker.tally.witnesses)
            safe = queries / min(3, 1 + len(self._failed))
            length = await in_thread(self._shortest_affordable, safe, len(ranker.lineup))
            if not await ranker.find_witnesses(ranker.leaders(length)):
                continue
            tried = await self._test(length, queries * 2**fruitless)
            if tried.passed or not tried.test:
                return length
            await ranker.learn_from(tried.features, tried.test)
            fruitless = fruitless + 1 if length >= seen == len(ranker.tally.witnesses) else 0
        raise Undecided("No list of features was certified.")

    def _allowance(self) -> float:
        unit = max(1, -math.log(self._delta)) / self._epsilon * self._ranker.context.stratum_count
        queries, guided = _ALLOWANCE * self._ranker.spent, self._ranker.planner.stand_in.model
        least = _LEAST_ALLOWANCE if guided else _MOST_ALLOWANCE
        # After a great many votes, it is cheaper to test longer than to need yet more.
        return max(least * unit, queries / 6, min(queries, _MOST_ALLOWANCE * unit))

    def _shortest_affordable(self, queries: float, longest: int) -> int:
        """The shortest list whose test should take at most so many queries, or else `longest`."""

        def affordable(length: int) -> bool:
            return self._cost(self._ranker.leaders(length)) <= queries

        least = min(longest, max(self._failed, default=-1) + 1)
        # Where an output is rare, no features can leave a lower rate than a few do.
        if affordable(least):
            return least
        return bisect_left(range(longest), True, lo=least, key=affordable)

    def _cost(self, kept: list[int]) -> float:
        if self._ranker.context.leaves_nothing(kept):
            return 0
        trials = sum(plan.effort for plan in self._ranker.planner.plans(kept))
        return -math.log(self._risk()) * trials * self._ranker.cost_of_a_trial

    def _risk(self) -> float:
        """The risks for no failure so far, for one, and so on add up to less than δ."""
        risk = self._delta * (1 - _RISK_OF_INTERVALS)
        if not self._failed:
            return risk * _RISK_BEFORE_A_FAILURE
        return nth_risk(risk * (1 - _RISK_BEFORE_A_FAILURE), len(self._failed))

    async def _test(self, length: int, queries: float) -> Candidate:
        """Test the first `length` features, unless that will take more than so many queries."""
        ranker = self._ranker
        tried = Candidate(kept := ranker.leaders(length), None)
        if not ranker.context.leaves_nothing(kept):
            self._tests += 1
            spare = nth_risk(self._delta * _RISK_OF_INTERVALS, self._tests) / 2
            test = await ranker.test_of(kept, Risks(self._risk(), spare))
            await test.run(partial(_is_hopeless, _OVERDRAFT * queries))
            self._spent += test.waves.spent
            tried = Candidate(kept, test, partial(self._interval, spare))
        if tried.passed:
            await self._on_certified(tried)
        else:
            self._failed.append(length)
        return tried

    def _interval(self, risk: float, series: Series) -> tuple[float, float]:
        """Any list that passes may be the one reported. So below ε, which the passing itself has
        established, every test's bounds take a risk of their own."""
        low = series.test.lower_bound(risk / self._ranker.context.stratum_count)
        high = series.test.upper_bound(risk)
        return max(0, low), max(0, series.test.mean, min(self._epsilon, high))


def _is_hopeless(queries: float, test: RateTest) -> bool:
    """Whether the test would take more queries than this even if its rates are a standard error
    lower than they seem. The queries already taken count half, since they cannot be saved."""
    series = test.worst
    trials = test.trials_left(series, series.test.mean - series.test.error)
    return test.waves.spent / 2 + trials * test.waves.cost_of_a_trial > queries


async def best_k(
    ranker: Ranker, k: int, delta: float, decide: Callable[[list[int], RateTest], Awaitable[Side]]
) -> Candidate:
    """A list of at most k features that has passed, or else the best k that were rejected.

    `decide` runs a full test. While it says "above", other promising choices of k are tried.
    """
    quick = await _quick_tests(ranker, k, delta)
    if quick.passed:
        return quick
    # A few features are ordered well by now, so if they are far off, more votes will not help.
    far_off = quick.test and quick.test.worst.test.above(_FAR_OFF * ranker.epsilon, delta)
    if not (far_off and k <= _FEW):
        await ranker.sharpen(k)
    rejected: dict[frozenset[int], tuple[int, float, Candidate]] = {}
    for fraction in _RISKS_OF_FULL_TESTS:
        kept = await ranker.best_of_size(k, rejected)
        if kept is None or (
            rejected and await in_thread(ranker.planner.rate, kept) > _FAR_OFF * ranker.epsilon
        ):
            break
        if ranker.context.leaves_nothing(kept):
            return Candidate(kept, None)
        test = await ranker.test_of(kept, Risks.dividing(delta * fraction))
        if await decide(kept, test) == "below":
            return Candidate(kept, test)
        rejected[frozenset(kept)] = k - len(kept), test.worst.test.mean, Candidate(kept, test)
        await ranker.learn_from(kept, test)
    return min(rejected.values(), key=lambda each: each[:2])[2]


async def _quick_tests(ranker: Ranker, k: int, delta: float) -> Candidate:
    """Test the leaders while they are being found, so that a box with few features costs little
    more than a plain check. Returns the first list that passes, or else the last."""
    tests = 0

    def is_unpromising(test: RateTest) -> bool:
        worst = test.worst.test
        if worst.total >= _CHANGES_TO_GIVE_UP and worst.mean > _PROMISING * ranker.epsilon:
            return True
        return at_the_cap(ranker.epsilon, delta, test)

    async def test_the_leaders() -> Candidate:
        nonlocal tests
        while not await ranker.find_witnesses(kept := ranker.leaders(k)):
            continue
        if ranker.context.leaves_nothing(kept):
            return Candidate(kept, None)
        tests += 1
        risk = nth_risk(delta * _RISK_OF_QUICK_TESTS, tests)
        test = await ranker.test_of(kept, Risks.dividing(risk))
        if await test.run(is_unpromising) != "below":
            await ranker.learn_from(kept, test)
        return Candidate(kept, test)

    witnesses, fruitless = ranker.tally.witnesses, 0
    await ranker.first_votes(_FEW, 4 * _FEW)
    while (seen := len(witnesses)) <= k and fruitless < _FRUITLESS_TESTS:
        if (tried := await test_the_leaders()).passed:
            return tried
        fruitless = fruitless + 1 if len(witnesses) == seen else 0
    if k:
        await ranker.open_round()
    return await test_the_leaders()
