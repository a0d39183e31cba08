"""Trials aimed at forbidden features."""

from collections.abc import Awaitable, Callable, Sequence
from typing import TypeAlias

import numpy as np

from asyncjunta.core.purpose import charged_to
from asyncjunta.core.types import Inputs
from asyncjunta.testers.base import Pair
from asyncjunta.testers.context import TesterContext
from asyncjunta.testers.search import isolate

ChangeFeature: TypeAlias = Callable[[Inputs, int], Awaitable[Inputs]]
"""The inputs with one feature drawn from its other values."""


def variants_of_a_sample(features: Sequence[int]) -> int:
    """How many changed inputs `find_forbidden` asks for each sample."""
    return 1 if len(features) == 1 else len(features) + 1


async def find_forbidden(
    context: TesterContext, change: ChangeFeature, features: Sequence[int], trials: int
) -> tuple[list[Pair], int]:
    """Try up to `trials` samples. Returns pairs on any of `features`, and the trials left.

    Each sample is asked with every feature changed alone, since changes made together can cancel
    out. With several features it is also asked with a random two or more changed, since some
    changes only act together. So a sample costs at most len(features) + 2 queries.
    """
    done = 0
    while done < trials:
        context.on_progress(done, trials)
        x = await context.sample(
            min(trials - done, max(1, context.free_slots() // (1 + variants_of_a_sample(features))))
        )
        changed = [await change(x, feature) for feature in features]
        if len(features) > 1:
            changed.append(_together(context, x, features, changed))
        with charged_to("trials"):
            answers = await context.ask(np.concatenate([x, *changed]))
        done += len(x)
        differing = []
        for at, (y, after) in enumerate(
            zip(np.concatenate(changed), answers[len(x) :], strict=True)
        ):
            a, before = x[at % len(x)], answers[at % len(x)]
            if before != after:
                differing.append(Pair(context.space.differing(a, y), a, y, before, after))
        if differing:
            return await isolate(context, differing, len(features)), trials - done
    return [], 0


def _together(
    context: TesterContext, x: Inputs, features: Sequence[int], alone: Sequence[Inputs]
) -> Inputs:
    """Each sample with a subset of the changes, uniform among the subsets of two or more."""
    chosen = np.zeros((len(x), len(alone)), np.bool_)
    while (small := chosen.sum(axis=1) < 2).any():
        chosen[small] = context.rng.random((small.sum(), len(alone))) < 0.5
    y = x.copy()
    for feature, changed, rows in zip(features, alone, chosen.T, strict=True):
        y[rows] = context.space.splice(y[rows], changed[rows], [feature])
    return y
