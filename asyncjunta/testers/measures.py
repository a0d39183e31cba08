"""Rates measured on a fixed number of fresh samples, with exact binomial bounds."""

from collections.abc import Awaitable, Callable, Sequence

import numpy as np

from asyncjunta.spaces import Inputs
from asyncjunta.testers.barred import Change
from asyncjunta.testers.base import charged_to
from asyncjunta.testers.lab import Lab


def upper_bound(hits: int, trials: int, risk: float) -> float:
    """The Clopper-Pearson bound, which the true rate exceeds with probability at most `risk`."""
    from scipy.special import betainccinv

    return 1.0 if hits == trials else float(betainccinv(hits + 1, trials - hits, risk))


def interval(hits: int, trials: int, risk: float) -> tuple[float, float]:
    """The two-sided Clopper-Pearson interval."""
    return 1 - upper_bound(trials - hits, trials, risk / 2), upper_bound(hits, trials, risk / 2)


async def count_flips(lab: Lab, change: Change, features: Sequence[int], samples: int) -> list[int]:
    """For each feature, on how many samples changing it alone changes the answer."""

    async def variants(x: Inputs) -> list[Inputs]:
        return [await change(x, feature) for feature in features]

    with charged_to("flip_rates"):
        return await _count_changes(lab, variants, len(features), samples)


async def fidelity(lab: Lab, features: Sequence[int], samples: int) -> tuple[list[int], list[int]]:
    """The features by falling effect, and for each prefix of them, from the empty one, on how
    many samples a donor's values for all other features change the answer.

    The order comes from other samples than the counts, so choosing it cannot bias them.
    """

    async def replaced_alone(x: Inputs) -> list[Inputs]:
        donors = await lab.donors(len(x))
        return [lab.space.splice(x, donors, [feature]) for feature in features]

    async def kept_prefixes(x: Inputs) -> list[Inputs]:
        y = lab.space.splice(x, await lab.donors(len(x)), np.ones(lab.space.size, np.bool_))
        return [lab.space.splice(y, x, order[:k]) for k in range(len(order) + 1)]

    with charged_to("curve"):
        order = list(features)
        if len(order) > 1:
            effects = await _count_changes(lab, replaced_alone, len(order), -(-samples // 2))
            order = [features[at] for at in np.argsort(np.negative(effects), kind="stable")]
        return order, await _count_changes(lab, kept_prefixes, len(order) + 1, samples)


async def _count_changes(
    lab: Lab, variants: Callable[[Inputs], Awaitable[list[Inputs]]], kinds: int, samples: int
) -> list[int]:
    """For each kind of variant, on how many samples its answer is not the sample's."""
    counts, done = [0] * kinds, 0
    while done < samples:
        lab.advance(done, samples)
        x = await lab.sample(min(samples - done, max(1, lab.room() // (kinds + 1))))
        answers = await lab.ask(np.concatenate([x, *await variants(x)]))
        for at, answer in enumerate(answers[len(x) :]):
            counts[at // len(x)] += answer != answers[at % len(x)]
        done += len(x)
    return counts
