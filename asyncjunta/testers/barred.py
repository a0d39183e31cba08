"""Trials aimed at forbidden features."""

from collections.abc import Awaitable, Callable, Sequence
from typing import TypeAlias

import numpy as np

from asyncjunta.spaces import Inputs
from asyncjunta.testers.base import Pair, charged_to
from asyncjunta.testers.lab import Lab
from asyncjunta.testers.search import narrow

Change: TypeAlias = Callable[[Inputs, int], Awaitable[Inputs]]
"""The inputs with one feature drawn from its other values."""


async def find_barred(
    lab: Lab, change: Change, features: Sequence[int], trials: int
) -> tuple[list[Pair], int]:
    """Try up to `trials` samples. Returns pairs on any of `features`, and the trials left.

    Each sample is asked with every feature changed alone, since changes made together can cancel
    out. With several features it is also asked with a random two or more changed, since some
    changes only act together. So a sample costs at most len(features) + 2 queries.
    """
    done = 0
    while done < trials:
        lab.advance(done, trials)
        kinds = len(features) + (len(features) > 1)
        x = await lab.sample(min(trials - done, max(1, lab.room() // (kinds + 1))))
        changed = [await change(x, feature) for feature in features]
        if len(features) > 1:
            changed.append(_together(lab, x, changed))
        with charged_to("trials"):
            answers = await lab.ask(np.concatenate([x, *changed]))
        done += len(x)
        leads = []
        for at, (y, after) in enumerate(
            zip(np.concatenate(changed), answers[len(x) :], strict=True)
        ):
            a, before = x[at % len(x)], answers[at % len(x)]
            if before != after:
                leads.append(Pair(lab.space.differing(a, y), a, y, before, after))
        if leads:
            return await narrow(lab, leads, len(features)), trials - done
    return [], 0


def _together(lab: Lab, x: Inputs, alone: Sequence[Inputs]) -> Inputs:
    """Each sample with a subset of the changes, uniform among the subsets of two or more."""
    chosen = np.zeros((len(x), len(alone)), np.bool_)
    while (small := chosen.sum(axis=1) < 2).any():
        chosen[small] = lab.rng.random((small.sum(), len(alone))) < 0.5
    y = x
    for changed, rows in zip(alone, chosen.T, strict=True):
        y = np.where(rows[:, None] & (changed != x), changed, y)
    return y
