"""Trials as the tests of a rate see them: each has a score, whose mean is the rate."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from asyncjunta.core.types import Answer, Inputs
from asyncjunta.inputs.space import Space
from asyncjunta.testers.base import Ask, Pair


@dataclass(frozen=True)
class Trials:
    scores: NDArray[np.float64]
    """One for each trial, in order. For a deterministic box it is 1 if the trial's two inputs got
    different answers, and otherwise 0. For a noisy one it lies from -1 to 1."""
    differing: dict[int, Pair]
    """The trials whose score is positive, by their position."""


async def compare_once(space: Space, ask: Ask, x: Inputs, y: Inputs) -> Trials:
    """Compare each x with its y in one call of `ask`. A trial with y = x costs nothing."""
    moved = np.flatnonzero((x != y).any(axis=1))
    answers = await ask(interleaved(x[moved], y[moved])) if len(moved) else []
    differing = differing_pairs(space, x, y, moved.tolist(), answers[::2], answers[1::2])
    scores = np.zeros(len(x))
    scores[list(differing)] = 1
    return Trials(scores, differing)


def differing_pairs(
    space: Space,
    x: Inputs,
    y: Inputs,
    asked: Iterable[int],
    on_x: Iterable[Answer],
    on_y: Iterable[Answer],
) -> dict[int, Pair]:
    """Of the trials at the positions `asked`, those whose two answers differ, by position."""
    return {
        at: Pair(space.differing(x[at], y[at]), x[at], y[at], before, after)
        for at, before, after in zip(asked, on_x, on_y, strict=True)
        if before != after
    }


def interleaved(x: Inputs, *changed: Inputs) -> Inputs:
    """Each x followed by its changed copies, so that they usually travel in one request."""
    return np.stack([x, *changed], axis=1).reshape(-1, x.shape[1])
