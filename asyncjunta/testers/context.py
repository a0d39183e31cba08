"""Everything that `bisect` and its relatives work with."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from asyncjunta.core.types import Inputs
from asyncjunta.inputs.space import Space
from asyncjunta.testers.base import Ask, OnPairs, Sample


@dataclass(frozen=True)
class TesterContext:
    """Only the first five fields are needed. The rest save queries or report progress."""

    space: Space
    ask: Ask
    sample: Sample
    donors: Sample
    rng: Generator
    free_slots: Callable[[], int] = lambda: 1
    """How many new inputs fit in the next round trip."""
    unknown: Callable[[Inputs], NDArray[np.bool_]] = lambda inputs: np.ones(len(inputs), np.bool_)
    """Which inputs `ask` would pay for."""
    constant: Sequence[int] = ()
    """Features on which a sample and a donor cannot differ."""
    on_pairs: OnPairs = lambda pairs: None
    on_progress: Callable[[int, int], None] = lambda done, needed: None
    """Told how many trials of the present stage are done, and how many would end it."""
