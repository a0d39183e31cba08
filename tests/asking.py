"""Asking an oracle directly, with no run around it."""

import numpy as np
import pandas as pd

from asyncjunta.inputs.kinds import as_distribution
from asyncjunta.oracle import Batch
from asyncjunta.outputs import one_each


async def batch_of(data, size=4):
    """A batch of samples."""
    rng = np.random.default_rng(0)
    source = await as_distribution(data).open(rng)
    return Batch(source.space, await source.sample(size, rng))


async def answers(box, data, inputs=None):
    """What the box answers for these very inputs, or for all of the data, and the trace of that."""
    space = (await batch_of(data, 1)).space
    inputs = data if inputs is None else inputs
    if isinstance(inputs, pd.DataFrame):
        inputs = inputs.to_dict("records")
    batch = Batch(space, np.array([space.code(each) for each in inputs]))
    return one_each(await box.ask(batch), len(batch)), batch.trace
