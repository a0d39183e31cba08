"""Rates measured on a fixed number of fresh samples, with exact binomial bounds."""

from collections.abc import Awaitable, Callable, Sequence

import numpy as np

from asyncjunta.core.purpose import charged_to
from asyncjunta.core.types import Inputs
from asyncjunta.testers.context import TesterContext
from asyncjunta.testers.forbidden import ChangeFeature


def upper_bound(hits: int, trials: int, risk: float) -> float:
    """The Clopper-Pearson bound, which the true rate exceeds with probability at most `risk`."""
    from scipy.special import betainccinv

    return 1.0 if hits == trials else float(betainccinv(hits + 1, trials - hits, risk))


def interval(hits: int, trials: int, risk: float) -> tuple[float, float]:
    """The two-sided Clopper-Pearson interval."""
    return 1 - upper_bound(trials - hits, trials, risk / 2), upper_bound(hits, trials, risk / 2)


async def count_flips(
    context: TesterContext, change: ChangeFeature, features: Sequence[int], samples: int
) -> list[int]:
    """For each feature, on how many samples changing it alone changes the answer."""

    async def variants(x: Inputs) -> list[Inputs]:
        return [await change(x, feature) for feature in features]

    with charged_to("flip_rates"):
        return await _count_changes(context, variants, len(features), samples)


async def fidelity(
    context: TesterContext, features: Sequence[int], samples: int
) -> tuple[list[int], list[int]]:
    """The features by falling effect, and for each prefix of them, from the empty one, on how
    many samples a donor's values for all other features change the answer.

    The order comes from other samples than the counts, so choosing it cannot bias them.
    """

    async def replaced_alone(x: Inputs) -> list[Inputs]:
        donors = await context.donors(len(x))
        return [context.space.splice(x, donors, [feature]) for feature in features]

    async def kept_prefixes(x: Inputs) -> list[Inputs]:
        y = context.space.splice(
            x, await context.donors(len(x)), np.ones(context.space.size, np.bool_)
        )
        return [context.space.splice(y, x, order[:k]) for k in range(len(order) + 1)]

    with charged_to("curve"):
        order = list(features)
        if len(order) > 1:
            effects = await _count_changes(context, replaced_alone, len(order), -(-samples // 2))
            order = [features[at] for at in np.argsort(np.negative(effects), kind="stable")]
        return order, await _count_changes(context, kept_prefixes, len(order) + 1, samples)


async def _count_changes(
    context: TesterContext,
    variants: Callable[[Inputs], Awaitable[list[Inputs]]],
    kinds: int,
    samples: int,
) -> list[int]:
    """For each kind of variant, on how many samples its answer is not the sample's."""
    counts, done = [0] * kinds, 0
    while done < samples:
        context.on_progress(done, samples)
        x = await context.sample(min(samples - done, max(1, context.free_slots() // (kinds + 1))))
        answers = await context.ask(np.concatenate([x, *await variants(x)]))
        for at, answer in enumerate(answers[len(x) :]):
            if answer != answers[at % len(x)]:
                counts[at // len(x)] += 1
        done += len(x)
    return counts
