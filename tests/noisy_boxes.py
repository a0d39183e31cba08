"""Boxes that disagree with themselves, for the tests and the benchmark. Each takes a seed."""

import numpy as np

USED = {"0", "1", "2", "3", "4"}


def readings():
    return np.random.default_rng(0).normal(size=(2000, 40))


def linear_rule(seed, jitter=0.156):
    """Reads 5 of 40 normal features. By default two answers differ 3% of the time."""
    rng = np.random.default_rng([seed, 1])
    return lambda x: x[:, :5].sum(axis=1) + jitter * rng.normal(size=len(x)) > 0


def _score(bits):
    return (bits[:, 2] ^ bits[:, 7]) - 0.5


def _flips(share):
    def make(seed):
        rng = np.random.default_rng([seed, 1])
        return lambda bits: (_score(bits) > 0) ^ (rng.random(len(bits)) < share)

    return make


def _jitter(seed):
    rng = np.random.default_rng([seed, 1])
    return lambda bits: _score(bits) + 0.3 * rng.normal(size=len(bits)) > 0


def _by_batch(seed):
    """The noise grows with the batch, and leans on the first input of each."""
    rng = np.random.default_rng([seed, 1])

    def box(bits):
        lean = 0.25 * (np.arange(len(bits)) == 0)
        return _score(bits) + lean + 0.2 * np.log1p(len(bits)) * rng.normal(size=len(bits)) > 0

    return box


def _by_request(seed):
    """One request in five goes to a model that reads only one of the two bits."""
    rng = np.random.default_rng([seed, 1])
    return lambda bits: _score(bits) > 0 if rng.random() < 0.8 else bits[:, 2] == 1


NOISES = {
    "1% of labels flipped": _flips(0.01),
    "10% of labels flipped": _flips(0.1),
    "30% of labels flipped": _flips(0.3),
    "jitter on the score": _jitter,
    "noise that grows with the batch": _by_batch,
    "a model chosen for each request": _by_request,
}
"""Each reads bits 2 and 7."""
