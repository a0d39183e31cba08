"""No one-sided tester rejects a junta, and each rejects a far function as often as it promises."""

import asyncio

import ground_truth
import numpy as np
import pytest
from ground_truth import (
    CLOSE_IF_UNIFORM,
    HARD_CASES,
    RARE_EXCEPTIONS,
    Box,
    biased,
    consistent,
    cube,
    cut_for,
    distance_to_junta,
    multiplexer,
    only_k_parts,
    oracle_of,
    promised,
    rejections,
    rounds_cut,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import binom

from asyncjunta import Bits, check, verify
from asyncjunta.testers import blocks

pytestmark = pytest.mark.slow

quick = settings(max_examples=40, derandomize=True, deadline=None, database=None)


@st.composite
def juntas(draw):
    """A function of k of n bits, with up to four classes, and a bias for each bit."""
    n = draw(st.integers(1, 24))
    bits = draw(st.lists(st.integers(0, n - 1), unique=True, max_size=4))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    table = rng.integers(draw(st.integers(2, 4)), size=2 ** len(bits))
    if draw(st.booleans()):
        table[rng.random(len(table)) < 0.7] = 0
    p = rng.choice([0, 0.1, 0.5, 0.5, 0.9, 1], n)
    return n, len(bits), lambda x: table[x[:, bits] @ (1 << np.arange(len(bits)))], p


@pytest.mark.parametrize("tester", ["bisect", "zhang", "liu"])
@quick
@given(juntas(), st.sampled_from([8, 256]), st.integers(0, 2**32))
def test_check_never_rejects_a_junta(tester, junta, width, seed):
    n, k, f, p = junta
    run = check(
        oracle_of(f), Bits(n, bias=p), k, tester=tester, epsilon=0.3, width=width, seed=seed
    )
    assert asyncio.run(run).verdict == "accept"


@pytest.mark.parametrize("constants", ["tuned", "paper"])
@pytest.mark.parametrize("tester", [blocks.zhang, blocks.liu])
@quick
@given(juntas(), st.integers(0, 1), st.sampled_from([1, 5, 64]), st.integers(0, 2**32))
def test_every_step_keeps_the_invariant(tester, constants, junta, short, width, seed):
    n, relevant, f, p = junta
    k = max(relevant - short, 0)
    box, rng, steps = Box(f), np.random.default_rng(seed), [()]

    async def sample(count):
        return (rng.random((count, n)) < p).astype(np.int8)

    def hold(pairs):
        box.assert_proves(pairs)
        assert len(pairs) == len(steps[-1]) + 1
        assert len(set(steps[-1]) - set(pairs)) <= 1  # The rest are the very same objects.
        steps.append(pairs)

    width *= 1024 if constants == "paper" else 1
    options = {"epsilon": 0.6, "delta": 0.2, "width": width, "constants": constants}
    pairs = asyncio.run(tester(box, sample, rng, n=n, k=k, hold=hold, **options))
    assert pairs == list(steps[-1])
    assert len(pairs) <= relevant


def test_brute_force_agrees_with_distances_worked_by_hand():
    def conjunction(x):
        return x.all(axis=1)

    assert distance_to_junta(lambda x: x.sum(axis=1) % 2, 4, 3) == 1 / 2
    assert distance_to_junta(lambda x: x.sum(axis=1) > 1, 3, 1) == 1 / 4
    assert distance_to_junta(lambda x: x.sum(axis=1), 2, 0) == 1 / 2
    assert distance_to_junta(multiplexer, 7, 5) == 1 / 8
    assert distance_to_junta(multiplexer, 7, 6) == 0
    assert distance_to_junta(conjunction, 3, 2, biased(0.9)(cube(3))) == pytest.approx(0.081)


@pytest.mark.parametrize("case", CLOSE_IF_UNIFORM, ids=lambda case: case.name)
def test_these_cases_are_far_only_under_their_own_distribution(case):
    assert case.distance > 20 * distance_to_junta(case.f, case.n, case.k)


each_case = pytest.mark.parametrize("case", HARD_CASES, ids=lambda case: case.name)
each_tester = pytest.mark.parametrize(
    ("tester", "constants", "width"),
    [
        ("bisect", "tuned", 256),
        ("zhang", "tuned", 256),
        ("liu", "tuned", 256),
        ("bshouty", "tuned", 256),
        ("zhang", "paper", 4096),
        ("liu", "paper", 256),
    ],
)
SEEDS = 40


def keeps_its_promise(tester, constants, rejected):
    if tester == "bisect":  # Its bound is tight, so chance alone can leave it below its promise.
        return consistent(rejected, SEEDS, promised(constants))
    return rejected >= SEEDS * promised(constants)


@each_case
@each_tester
async def test_far_functions_are_rejected_as_promised(case, tester, constants, width):
    rejected = await rejections(case, tester, constants, SEEDS, width)
    assert keeps_its_promise(tester, constants, rejected)


# At the usual δ it takes about 700 runs to tell an error of δ from one of 2δ.
LARGE_DELTA, MANY_SEEDS = 0.25, 100


def keeps_the_large_delta(rejected):
    return consistent(rejected, MANY_SEEDS, 1 - LARGE_DELTA)


def test_so_many_seeds_catch_twice_the_promised_error():
    fewest = min(filter(keeps_the_large_delta, range(MANY_SEEDS + 1)))
    assert binom.sf(fewest - 1, MANY_SEEDS, 1 - 2 * LARGE_DELTA) < 0.02


@pytest.mark.parametrize("case", CLOSE_IF_UNIFORM, ids=lambda case: case.name)
@pytest.mark.parametrize("tester", ["bisect", "zhang", "liu", "bshouty"])
async def test_a_large_delta_is_kept(case, tester, monkeypatch):
    monkeypatch.setattr(ground_truth, "DELTA", LARGE_DELTA)
    assert keeps_the_large_delta(await rejections(case, tester, "tuned", MANY_SEEDS, 256))


async def test_a_tester_that_risks_twice_as_much_fails_the_same_test(monkeypatch):
    """On this case the bound of `bisect` is tight, so it errs as often as it may."""
    monkeypatch.setattr(ground_truth, "DELTA", 2 * LARGE_DELTA)
    (case,) = (case for case in CLOSE_IF_UNIFORM if case.k == 0)
    assert not keeps_the_large_delta(await rejections(case, "bisect", "tuned", MANY_SEEDS, 256))


@each_case
async def test_bshouty_rejects_as_promised_when_relevant_bits_share_a_part(case):
    with only_k_parts():
        rejected = await rejections(case, "bshouty", "tuned", SEEDS, 256)
    assert keeps_its_promise("bshouty", "tuned", rejected)


@each_tester
async def test_too_few_rounds_fail_the_same_test(tester, constants, width):
    with rounds_cut(cut_for(constants)):
        rejected = await rejections(RARE_EXCEPTIONS, tester, constants, SEEDS, width)
    assert not keeps_its_promise(tester, constants, rejected)


@pytest.mark.parametrize("tester", ["bisect", "zhang", "liu"])
async def test_a_junta_only_under_the_distribution_is_rejected_with_a_true_proof(tester):
    oracle = oracle_of(lambda x: x[:, 0] ^ x[:, 1])
    inputs = Bits(6, bias=[0.5, 0, 0.5, 0.5, 0.5, 0.5])
    for seed in range(5):
        report = await check(oracle, inputs, k=1, epsilon=0.1, tester=tester, seed=seed)
        assert report.verdict == "reject"
        relevant = [{"0", "1"} & set(witness.features) for witness in report.witnesses]
        assert sorted(map(sorted, relevant)) == [["0"], ["1"]]
        result = await verify(oracle, report)
        assert (result.verdict, len(result.witnesses)) == ("verified", 2)
