"""Trials aimed at forbidden features."""

from collections.abc import Awaitable, Callable, Sequence
from typing import TypeAlias

import numpy as np

from asyncjunta.core.progress import charged_to
from asyncjunta.core.types import Inputs
from asyncjunta.testers.base import Pair
from asyncjunta.testers.context import TesterContext
from asyncjunta.testers.search import isolate
from asyncjunta.testers.trials import differing_pairs, interleaved

ChangeFeature: TypeAlias = Callable[[Inputs, int], Awaitable[Inputs]]
"""The inputs with one feature drawn from its other values."""


def variants_of_a_sample(features: Sequence[int]) -> int:
    """How many changed inputs `find_forbidden` asks for each sample."""
    return 1 if len(features) == 1 else len(features) + 1


async def find_forbidden(
    context: TesterContext, change: ChangeFeature, features: Sequence[int], done: int, trials: int
) -> tuple[list[Pair], int]:
    """Try samples until `trials` are `done`. Returns pairs on any of `features`, and the new count.

    Each sample is asked with every feature changed alone, since changes made together can cancel
    out. With several features it is also asked with a random two or more changed, since some
    changes only act together. So a sample costs at most len(features) + 2 queries.
    """
    each = 1 + variants_of_a_sample(features)
    while done < trials:
        context.on_progress(done, trials)
        x = await context.sample(min(trials - done, max(1, context.free_slots() // each)))
        changed = [await change(x, feature) for feature in features]
        if len(features) > 1:
            changed.append(_together(context, x, features, changed))
        with charged_to("trials"):
            answers = await context.ask(interleaved(x, *changed))
        done += len(x)
        differing: list[Pair] = []
        for variant, y in enumerate(changed, 1):
            context.on_trials(x, y)
            on_x, on_y = answers[::each], answers[variant::each]
            differing += differing_pairs(context.space, x, y, range(len(x)), on_x, on_y).values()
        if differing:
            return await isolate(context, differing, len(features)), done
    return [], done


async def with_changes(
    context: TesterContext, change: ChangeFeature, x: Inputs, features: Sequence[int]
) -> Inputs:
    """Each sample with the one feature changed, or with a random two or more of several."""
    alone = [await change(x, feature) for feature in features]
    return alone[0] if len(alone) == 1 else _together(context, x, features, alone)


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
