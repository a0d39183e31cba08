"""The fidelity curve: how many decisions the first k of some features reproduce, for every k."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Answer, Inputs
from asyncjunta.testers.context import TesterContext
from asyncjunta.testers.ranking.voting import Voting
from asyncjunta.testers.stats.betting import MeanTest
from asyncjunta.testers.stats.risk import upper_bound
from asyncjunta.testers.trials import FixedCount, Trials, run_trials

_VOTES_A_FEATURE = 25


async def by_falling_share(
    context: TesterContext, features: Sequence[int], samples: int
) -> list[int]:
    """The features, which must have witnesses, in the order of their votes. It takes at most
    `samples` votes and twice as many trials."""
    if len(features) < 2:
        return list(features)

    async def ask(inputs: Inputs) -> Sequence[Answer]:
        with charged_to("curve"):
            return await context.ask(inputs)

    # Without `noise`, first answers cast the votes, and no query goes into confirming a feature.
    voting = Voting(replace(context, ask=ask, noise=None, distances=lambda inputs: None))
    round = voting.tally.start_round(np.setdiff1d(np.arange(context.space.size), features))
    await voting.collect(round, min(samples, _VOTES_A_FEATURE * len(features)), 2 * samples)
    return sorted(features, key=lambda feature: -round.votes[feature])


async def changes_by_length(
    context: TesterContext, order: Sequence[int], samples: int, risk: float
) -> list[tuple[int, float]]:
    """For each start of `order`, from the empty one: on how many fresh samples a donor's values for
    all other features change the answer, and a bound on that rate. The chance that any of the
    bounds is too low is at most `risk`. A sample costs up to len(order) + 2 queries."""
    space, lengths = context.space, len(order) + 1

    async def draw(count: int) -> Trials:
        x = await context.sample(count)
        y = space.splice(x, await context.donors(count), np.ones(space.size, np.bool_))
        kept = [space.splice(y, x, list(order[:k])) for k in range(lengths)]
        return Trials(np.concatenate([x] * lengths), np.concatenate(kept))

    rule = FixedCount(context, samples, lengths)
    await run_trials(context, draw, rule, purpose="curve")
    tests = [MeanTest(-1) for _ in range(lengths)]
    for test, scores in zip(tests, rule.scores, strict=True):
        test.add(scores)
    changes = [max(0, round(test.total)) for test in tests]
    if context.noise:  # Scores are then not just 0 or 1, so the binomial bound does not apply.
        bounds = [max(0, test.upper_bound(risk / lengths)) for test in tests]
    else:
        bounds = [upper_bound(hits, samples, risk / lengths) for hits in changes]
    return list(zip(changes, bounds, strict=True))
