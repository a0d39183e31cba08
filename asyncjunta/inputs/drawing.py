"""Calling a user's sampler."""

from collections.abc import Callable
from typing import Any

from numpy.random import Generator

from asyncjunta.core.calling import call
from asyncjunta.errors import UsageError


async def draw(sampler: Callable[[int, Generator], Any], count: int, rng: Generator) -> Any:
    """Whatever the sampler returns. Its failure becomes ours, so the run keeps what it found."""
    try:
        return await call(sampler, count, rng)
    except Exception as error:
        raise UsageError(f"The sampler failed with {type(error).__name__}: {error}") from error
