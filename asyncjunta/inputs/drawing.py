"""Calling a user's sampler, and telling whether it repeats itself."""

import math
from collections.abc import Awaitable, Callable
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core.calling import call
from asyncjunta.core.types import Inputs
from asyncjunta.errors import UsageError

PILOT = 256
"""How many rows a sampler is first asked for."""
_RISK_OF_BLAME = 1e-9


async def draw(sampler: Callable[[int, Generator], Any], count: int, rng: Generator) -> Any:
    """Whatever the sampler returns. Its failure becomes ours, so the run keeps what it found."""
    try:
        return await call(sampler, count, rng)
    except Exception as error:
        raise UsageError(f"The sampler failed with {type(error).__name__}: {error}") from error


def varying_cells(rows: Inputs) -> NDArray[np.bool_]:
    return np.asarray((rows != rows[0]).any(axis=0))


async def repeated_cells(
    first: Inputs, again: Callable[[], Awaitable[Inputs]]
) -> NDArray[np.bool_]:
    """Which cells vary within the first draw, yet come out the same, row for row, in every draw.

    If rows are independent, all orders of a cell's values are equally likely, and values that
    are not all alike have at least as many orders as there are rows. So however few values an
    honest sampler has, each draw repeats such a cell with a chance of at most one in that many.
    An honest sampler is nearly always cleared by one more draw.
    """
    rows, cells = first.shape
    suspects = varying_cells(first)
    for _ in range(math.ceil(math.log(cells / _RISK_OF_BLAME, rows))):
        if not suspects.any():
            break
        suspects &= (await again() == first).all(axis=0)
    return suspects


def repetition_error(what: str) -> UsageError:
    return UsageError(
        f"The sampler repeats itself: it returns the same {what} in every call, so a test would "
        "only try the same few inputs again and again. Take all randomness from its second "
        "argument, as in frame.sample(count, replace=True, random_state=rng), not from a fixed "
        "seed."
    )
