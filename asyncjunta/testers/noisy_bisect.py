"""`bisect` for a noisy box: a test of the trials' mean score stands in for a clean streak."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.progress import charged_to
from asyncjunta.testers.base import Pair
from asyncjunta.testers.betting import MeanTest
from asyncjunta.testers.bisect import Bisection
from asyncjunta.testers.context import TesterContext
from asyncjunta.testers.noise import SearchPolicy, undecided_excess
from asyncjunta.testers.own_case import OwnCase
from asyncjunta.testers.risk import RiskBudget
from asyncjunta.testers.search import isolate

_FIRST_WAVE = 8
_MOST_TRIALS = 20
"""In units of 1/ε². Even a box that answers at random is accepted within about half as many."""


async def noisy_bisect(
    context: TesterContext,
    *,
    k: int | None,
    epsilon: float,
    delta: float,
    given: Sequence[int] = (),
    own: OwnCase | None = None,
) -> Bisection:
    """Confirm features outside `given` until there are k+1, or the rest hardly matter.

    If it returns at most k pairs, then with confidence 1-δ, taking the other features from a donor
    makes two answers differ less than ε more often than asking twice does.
    """
    free = np.ones(context.space.size, np.bool_)
    free[[*given, *context.constant]] = False
    most = context.space.size + 1 if k is None else k + 1
    budget = RiskBudget(epsilon, delta)
    pairs: list[Pair] = []
    while len(pairs) < most and free.any():
        last = len(pairs) == k or np.count_nonzero(free) == 1
        found = await own.find(free, most - len(pairs)) if own else []
        found = found or await _attempt(context, free, budget, last, most - len(pairs))
        if not found:
            break
        free[[pair.features[0] for pair in found]] = False
        pairs = pairs + found
        context.on_pairs(pairs)
    return Bisection(pairs, exhaustive=not free.any())


async def _attempt(
    context: TesterContext, free: NDArray[np.bool_], budget: RiskBudget, last: bool, most: int
) -> list[Pair]:
    """Test one set of free features. Returns new witnesses, or none once every stratum passes."""
    tests = {sample: MeanTest(-1) for sample in context.samplers}
    risk, warm_up = budget.risk(last), 0 if last else budget.warm_up
    policies = {sample: SearchPolicy(budget.epsilon) for sample in context.samplers}
    done = 0
    while tests:
        # `done` counts the trials of each stratum. A wave never crosses the end of the warm-up.
        wave = min(max(_FIRST_WAVE, done // 2), max(1, context.free_slots() // (2 * len(tests))))
        wave = min(wave, warm_up - done) if done < warm_up else wave
        context.on_progress(done, max(done + wave, budget.needed(last)))
        suspects: list[Pair] = []
        for sample, test in tests.items():
            x = await sample(wave)
            y = context.space.splice(x, await context.donors(wave), free)
            with charged_to("trials"):
                trials = await context.compare(x, y)
            if done >= warm_up:
                test.add(trials.scores)
            policies[sample].add(trials.scores)
            if trials.differing and policies[sample].worthwhile:
                suspects += trials.differing.values()
                policies[sample].in_vain += 1  # If it is not, this attempt ends anyway.
        if suspects and (found := await context.confirm(await isolate(context, suspects, most))):
            budget.ended_after(done)
            return found
        done += wave
        tests = {each: t for each, t in tests.items() if not t.below(budget.epsilon, risk)}
        hopeless = any(policies[sample].hopeless for sample in tests)
        if tests and (hopeless or done >= _MOST_TRIALS / budget.epsilon**2):
            raise undecided_excess(max(tests.values(), key=lambda test: test.mean), risk)
    return []
