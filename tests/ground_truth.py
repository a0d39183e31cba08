"""Small functions whose distance to a junta is known exactly, and ways to run testers on them."""

import itertools
from collections import Counter
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from unittest.mock import patch

import numpy as np
from scipy.stats import binomtest

from asyncjunta import Bits, check
from asyncjunta.core.progress import purpose
from asyncjunta.testers import blocks
from asyncjunta.testers.blocks import loop
from asyncjunta.testers.blocks.two_sided import TwoSidedPlan
from asyncjunta.testers.stats.risk import RiskBudget
from asyncjunta_adapters import FunctionOracle

DELTA = 0.05
LEVEL = 0.001
"""A tester that keeps its promise fails a binomial test on at most this share of seed ranges."""


def cube(n):
    """Every string of n bits."""
    return (np.arange(2**n)[:, None] >> np.arange(n) & 1).astype(np.int8)


def distance_to_junta(f, n, k, weights=None):
    """By brute force: the best junta on given bits answers with the heaviest class in each cell."""
    strings = cube(n)
    weights = np.full(2**n, 2.0**-n) if weights is None else weights
    _, classes = np.unique(f(strings), return_inverse=True)
    agreement = 0.0
    for bits in itertools.combinations(range(n), k):
        mass = np.zeros((2**k, classes.max() + 1))
        np.add.at(mass, (strings[:, list(bits)] @ (1 << np.arange(k)), classes), weights)
        agreement = max(agreement, mass.max(axis=1).sum())
    return round(float(1 - agreement), 12)


class Box:
    """A function behind a plain `ask`, with no cache, that remembers how it was called."""

    def __init__(self, f):
        self.f = f
        self.calls = []
        self.charged = Counter()

    async def __call__(self, inputs):
        assert inputs.dtype == np.int8
        self.calls.append(len(inputs))
        self.charged[purpose.get()] += len(inputs)
        return np.asarray(self.f(inputs)).tolist()

    def pair(self, a, block):
        a = np.array(a, np.int8)
        b = a.copy()
        b[block] ^= 1
        pair = blocks.Pair(np.array(block), a, b, *self.f(np.stack([a, b])).tolist())
        self.assert_proves([pair])
        return pair

    def assert_proves(self, pairs):
        """The invariant: disjoint blocks, each with a string whose answer its flip changes."""
        bits = [bit for pair in pairs for bit in pair.features]
        assert len(bits) == len(set(bits))
        for pair in pairs:
            assert np.flatnonzero(pair.a != pair.b).tolist() == sorted(pair.features)
            answers = np.asarray(self.f(np.stack([pair.a, pair.b]))).tolist()
            assert answers == [pair.answer_a, pair.answer_b]
            assert pair.answer_a != pair.answer_b


def oracle_of(f):
    async def box(inputs):  # Async, to spare each call a trip to a thread.
        return f(inputs)

    return FunctionOracle(box)


def uniform_sample(n, rng):
    async def sample(count):
        return rng.integers(2, size=(count, n), dtype=np.int8)

    return sample


def parity(n, k, seed):
    """The parity of k of n bits, placed at random."""
    bits = np.random.default_rng([n, k, seed]).choice(n, k, replace=False)
    return lambda x: x[:, bits].sum(axis=1) % 2


@dataclass
class Case:
    name: str
    n: int
    k: int
    f: Callable
    weigh: Callable = lambda x: np.ones(len(x))

    @cached_property
    def strings(self):
        return cube(self.n)

    @cached_property
    def weights(self):
        weights = self.weigh(self.strings)
        return weights / weights.sum()

    @cached_property
    def distance(self):
        return distance_to_junta(self.f, self.n, self.k, self.weights)

    def draw(self, count, rng):
        return self.strings[rng.choice(len(self.strings), count, p=self.weights)]


def biased(p):
    return lambda x: np.where(x == 1, p, 1 - p).prod(axis=1)


def sitting_on(where, mass):
    """Weights that put `mass` on the strings `where` picks, and the rest on the others."""

    def weigh(x):
        picked = where(x)
        return np.where(picked, mass / picked.sum(), (1 - mass) / (~picked).sum())

    return weigh


def rare(x):
    """Nine particular bits are all 1: one uniform string in 512."""
    return x[:, 3:12].all(axis=1)


def multiplexer(x):
    return x[np.arange(len(x)), 2 + 2 * x[:, 0] + x[:, 1]]


RARE_EXCEPTIONS = Case(
    "literal with rare exceptions", 12, 1, lambda x: x[:, 0] ^ rare(x), sitting_on(rare, 0.05)
)
CLOSE_IF_UNIFORM = [
    RARE_EXCEPTIONS,
    Case("constant with rare exceptions", 12, 0, rare, sitting_on(rare, 0.05)),
    Case(
        "XOR with a rarely used third bit",
        12,
        2,
        lambda x: x[:, 0] ^ x[:, 1] ^ (x[:, 2] & rare(x)),
        sitting_on(rare, 0.2),
    ),
    Case(
        "literal with a rare third class",
        12,
        1,
        lambda x: np.where(rare(x), 2, x[:, 0]),
        sitting_on(rare, 0.1),
    ),
]
HARD_CASES = [
    Case("majority of 5", 9, 4, lambda x: x[:, :5].sum(axis=1) > 2),
    Case("multiplexer of 2 + 4", 9, 5, multiplexer),
    Case("AND of 8, bits 90% ones", 10, 7, lambda x: x[:, :8].all(axis=1), biased(0.9)),
    Case("count of 4, bits 10% ones", 9, 3, lambda x: x[:, :4].sum(axis=1), biased(0.1)),
    *CLOSE_IF_UNIFORM,
]


async def rejects(case, tester, constants, seed, width):
    """One run, with ε at the exact distance."""
    shared = {"k": case.k, "epsilon": case.distance, "delta": DELTA, "width": width}
    if constants == "tuned":
        inputs = Bits(case.n, sampler=case.draw)
        report = await check(oracle_of(case.f), inputs, tester=tester, seed=seed, **shared)
        assert report.verdict != "inconclusive", report.reason
        return report.verdict == "reject"

    # The printed constants ask too much to send it all through the gate.
    box, rng = Box(case.f), np.random.default_rng(seed)

    async def sample(count):
        return case.draw(count, rng)

    pairs = await getattr(blocks, tester)(box, sample, rng, n=case.n, constants="paper", **shared)
    box.assert_proves(pairs)
    return len(pairs) > case.k


async def rejections(case, tester, constants, seeds, width):
    return sum([await rejects(case, tester, constants, seed, width) for seed in range(seeds)])


def promised(constants):
    return 2 / 3 if constants == "paper" else 1 - DELTA


def consistent(successes, runs, rate):
    """Whether an exact binomial test lets a success rate of at least `rate` stand."""
    return binomtest(successes, runs, rate, alternative="less").pvalue >= LEVEL


@contextmanager
def two_sided_plan(change):
    """Have `bshouty` follow `change(plan, k)` in place of its plan."""
    of = TwoSidedPlan.of
    with patch.object(TwoSidedPlan, "of", lambda n, k, *rest: change(of(n, k, *rest), k)):
        yield


def only_k_parts():
    """On few bits each is a part of its own, and `bshouty` needs only its first phase. Its promise
    to reject holds for any parts, so with these the other two phases are measured."""
    return two_sided_plan(lambda plan, k: replace(plan, parts=max(k, 1)))


def cut_for(constants):
    """By how much to cut the rounds. The paper's constants promise less, and run more of them."""
    return 50 if constants == "paper" else 10


@contextmanager
def rounds_cut(factor):
    """Break every tester, to show that the measurement notices."""
    needed, plan_for = RiskBudget.needed, loop.plan_for

    def cut(count):
        return max(1, count // factor)

    def shorter(plan):
        return replace(plan, rounds=cut(plan.rounds))

    with (
        patch.object(RiskBudget, "needed", lambda *args, **named: cut(needed(*args, **named))),
        patch.object(loop, "plan_for", lambda *args: shorter(plan_for(*args))),
        two_sided_plan(lambda plan, k: replace(shorter(plan), streak=cut(plan.streak))),
    ):
        yield
