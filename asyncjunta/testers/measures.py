"""Rates measured on a fixed number of fresh samples, with exact binomial bounds."""

from collections.abc import Sequence

import numpy as np

from asyncjunta.core.progress import charged_to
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
    counts, done = [0] * len(features), 0
    while done < samples:
        context.on_progress(done, samples)
        room = max(1, context.free_slots() // (len(features) + 1))
        x = await context.sample(min(samples - done, room))
        changed = [await change(x, feature) for feature in features]
        with charged_to("flip_rates"):
            answers = await context.ask(np.concatenate([x, *changed]))
        for at, answer in enumerate(answers[len(x) :]):
            if answer != answers[at % len(x)]:
                counts[at // len(x)] += 1
        done += len(x)
    return counts
