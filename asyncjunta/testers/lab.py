"""Everything that `bisect` and its relatives work with."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.spaces import Inputs, Space
from asyncjunta.testers.base import Ask, Hold, Sample


@dataclass(frozen=True)
class Lab:
    """Only the first five fields are needed; the rest save queries or report progress."""

    space: Space
    ask: Ask
    sample: Sample
    donors: Sample
    rng: Generator
    room: Callable[[], int] = lambda: 1
    """How many new inputs fit in the next round trip."""
    unknown: Callable[[Inputs], NDArray[np.bool_]] = lambda inputs: np.ones(len(inputs), np.bool_)
    """Which inputs `ask` would pay for."""
    constant: Sequence[int] = ()
    """Features on which a sample and a donor cannot differ."""
    hold: Hold = lambda pairs: None
    advance: Callable[[int, int], None] = lambda done, needed: None
    """Told how many clean trials are done, and how many would end the run."""
