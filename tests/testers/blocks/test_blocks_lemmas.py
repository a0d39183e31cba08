"""The subroutines, used alone, keep their stated error bounds on the hardest inputs allowed."""

import itertools
import math
import subprocess
import sys

import numpy as np
import pytest
from ground_truth import Box, consistent, cube, distance_to_junta, multiplexer, parity
from support import ROOT

from asyncjunta import UsageError
from asyncjunta.testers.blocks import (
    block_binary_search,
    distinguish,
    find_literal,
    is_literal,
    uniform_junta,
    where_is_the_literal,
)
from asyncjunta.testers.blocks.literal import PinCounts, pin_literal
from asyncjunta.testers.blocks.orientation import find_literal_elsewhere
from asyncjunta.testers.blocks.pairs import Split, halves
from asyncjunta.testers.stats.risk import budget_needed, tries_needed

N = 8
BLOCK = np.arange(N)
SCATTERED = np.random.default_rng(0).permutation(2**N) < 2**N // 8
AN_EIGHTH_FROM_BIT_0 = {
    "a subcube flipped": lambda x: x[:, 0] ^ x[:, 1:4].all(axis=1),
    "only ones flipped": lambda x: x[:, 0] & ~x[:, 1:3].all(axis=1),
    "scattered": lambda x: x[:, 0] ^ SCATTERED[x @ (1 << BLOCK)],
    "a third class": lambda x: np.where(x[:, 1:4].all(axis=1), 2, x[:, 0]),
}


@pytest.fixture(params=AN_EIGHTH_FROM_BIT_0)
def box(request):
    f = AN_EIGHTH_FROM_BIT_0[request.param]
    assert np.mean(f(cube(N)) != cube(N)[:, 0]) == distance_to_junta(f, N, 1) == 1 / 8
    return Box(f)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def whole_block(box, rng):
    strings = cube(N)
    return box.pair(rng.choice(strings[box.f(strings) != box.f(1 - strings)]), BLOCK)


async def splits(box, rng, runs, repetitions):
    count = 0
    for _ in range(runs):
        check = await is_literal(box, whole_block(box, rng), rng, repetitions=repetitions, width=64)
        if not check:
            box.assert_proves(check.split)
            count += 1
    return count


@pytest.mark.parametrize(("repetitions", "rate"), [(1, 3 / 4), (7, 1 - 1 / (28 * 2))])
async def test_is_literal_splits_a_block_an_eighth_from_a_literal(box, rng, repetitions, rate):
    assert consistent(await splits(box, rng, 150, repetitions), 150, rate)


@pytest.mark.parametrize(
    "f",
    [
        lambda x: x.all(axis=1),
        lambda x: x[:, :3].all(axis=1),
        lambda x: x.all(axis=1) + 2 * (1 - x).all(axis=1),
    ],
    ids=["one exception", "an eighth of exceptions", "both ends are exceptions"],
)
async def test_is_literal_splits_a_nearly_constant_block(f, rng):
    assert consistent(await splits(Box(f), rng, 150, 1), 150, 3 / 4)


async def test_is_literal_accepts_a_literal_and_asks_nothing_of_one_bit(rng):
    box = Box(lambda x: np.where(x[:, 3], "no", "yes"))
    assert await is_literal(box, box.pair([0] * N, [3]), rng)
    assert not box.calls
    assert await splits(box, rng, 20, 2) == 0


def bits_within_a_third(f):
    """The bits to some literal of which f is 1/3-close, by brute force."""
    strings = cube(N)
    answers = np.asarray(f(strings))
    literals = list(itertools.permutations(np.unique(answers), 2))
    return {
        bit
        for bit in range(N)
        if any(np.mean(answers != np.where(strings[:, bit], *ends)) <= 1 / 3 for ends in literals)
    }


HARD_TO_PIN = {
    "5/16 from a literal": lambda x: x[:, 0] ^ (x[:, 1:5] @ (1, 2, 4, 8) < 5),
    "5/16 from a constant": lambda x: x[:, 1:5] @ (1, 2, 4, 8) < 5,
    "a third class": lambda x: np.where(x[:, 1:5] @ (1, 2, 4, 8) < 5, 2, x[:, 0]),
    "one exception": lambda x: x.all(axis=1),
    "majority of 7": lambda x: x[:, :7].sum(axis=1) > 3,
    "parity of 3": lambda x: x[:, :3].sum(axis=1) % 2,
    "three classes": lambda x: x.sum(axis=1) % 3,
}


async def bad_pins(f, counts, rng, runs=200):
    box, close, bad = Box(f), bits_within_a_third(f), 0
    for _ in range(runs):
        result = await pin_literal(box, whole_block(box, rng), rng, counts, width=16)
        box.assert_proves(result if isinstance(result, Split) else [result])
        if not isinstance(result, Split) and close.isdisjoint(result.features):
            bad += 1
    return bad


@pytest.mark.parametrize("name", HARD_TO_PIN)
@pytest.mark.parametrize("halvings", [2, 8])
async def test_a_pin_that_passes_holds_a_close_literal(name, halvings, rng):
    counts = PinCounts.at(0.1)._replace(halvings=halvings)
    risk = 0.1 * 7 / 8 + max(0.1 / 8, 2**-halvings)
    assert consistent(200 - await bad_pins(HARD_TO_PIN[name], counts, rng), 200, 1 - risk)


@pytest.mark.parametrize(
    ("name", "step"), [("parity of 3", "outside_trials"), ("one exception", "constant_trials")]
)
async def test_without_either_kind_of_trial_bad_pins_pass(name, step, rng):
    counts = PinCounts.at(0.1)._replace(**{step: 0})
    assert await bad_pins(HARD_TO_PIN[name], counts, rng) > 150


@pytest.mark.parametrize("halvings", [2, 70])
async def test_a_literal_always_gets_a_pin_that_holds_its_bit(halvings, rng):
    box, counts = Box(lambda x: np.where(x[:, 3], "no", "yes")), PinCounts(halvings, 5, 5)
    for _ in range(30):
        assert 3 in (await pin_literal(box, whole_block(box, rng), rng, counts)).features


@pytest.mark.parametrize(
    ("tries", "runs", "rate"), [(4, 200, 1 - 0.75**4), (128 * 7, 50, 1 - 1 / (12 * 2))]
)
async def test_find_literal_returns_the_literals_half(box, rng, tries, runs, rate):
    right = 0
    for _ in range(runs):
        x = np.zeros(N, np.int8)
        if pair := await find_literal(box, x, *halves(BLOCK, rng), rng, tries=tries, width=4096):
            box.assert_proves([pair])
            right += 0 in pair.features
    assert consistent(right, runs, rate)


@pytest.mark.parametrize("tries", [1, 2])
async def test_a_literal_outside_the_pin_is_missed_a_quarter_of_the_time_per_try(box, rng, tries):
    x = np.zeros(N, np.int8)
    pairs = [
        await find_literal_elsewhere(box, x, BLOCK[4:], BLOCK[:4], rng, tries, 1)
        for _ in range(400)
    ]
    assert consistent(sum(map(bool, pairs)), 400, 1 - 4**-tries)


async def test_where_is_the_literal_takes_four_queries_and_keeps_its_bounds(box, rng):
    shown = alone = 0
    for _ in range(400):
        pairs = await where_is_the_literal(box, np.zeros(N, np.int8), BLOCK[::2], BLOCK[1::2], rng)
        box.assert_proves(pairs)
        holds = [0 in pair.features for pair in pairs]
        shown, alone = shown + any(holds), alone + (holds == [True])
    assert box.calls == [4] * 400
    assert consistent(shown, 400, 1 - 2 / 8)
    assert consistent(alone, 400, 1 - 4 / 8)


@pytest.mark.parametrize(
    ("f", "k"),
    [
        (lambda x: x[:, :3].all(axis=1), 0),
        (AN_EIGHTH_FROM_BIT_0["a third class"], 1),
        (lambda x: x[:, :5].sum(axis=1) > 2, 4),
        (multiplexer, 5),
    ],
)
async def test_uniform_junta_rejects_at_the_exact_distance(f, k, rng):
    box, epsilon, rejected = Box(f), distance_to_junta(f, N, k), 0
    for _ in range(60):
        pairs = await uniform_junta(box, rng, n=N, k=k, epsilon=epsilon, delta=0.25, width=64)
        box.assert_proves(pairs)
        rejected += len(pairs) == k + 1
    assert consistent(rejected, 60, 0.75)


@pytest.mark.parametrize("k", [0, 1, 6])
async def test_uniform_junta_accepts_a_junta_and_returns_its_blocks(k, rng):
    box = Box(parity(500, k, seed=0))
    pairs = await uniform_junta(box, rng, n=500, k=k, epsilon=0.3, width=16)
    box.assert_proves(pairs)
    assert len(pairs) == k
    assert set(box.charged) == {"UniformJunta"}


@pytest.mark.parametrize("width", [1, 3, 256])
@pytest.mark.parametrize("count", [1, 2, 5, 16, 33])
async def test_block_binary_search_finds_the_relevant_block(count, width):
    candidates = [np.arange(0), *np.arange(3 * count).reshape(count, 3)]
    for bit in range(1, 3 * count, 3):
        box = Box(lambda x, bit=bit: x[:, bit])
        pair = box.pair([0] * 3 * count, np.arange(3 * count))
        found = await block_binary_search(box, pair, candidates, width=width)
        box.assert_proves([found])
        assert found.features.tolist() == [bit - 1, bit, bit + 1]
        assert len(box.calls) <= math.ceil(math.log2(count))
        assert all(size <= width for size in box.calls)


async def test_distinguish_makes_a_pair_only_of_different_answers():
    box = Box(lambda x: x[:, 0])
    assert (await distinguish(box, [0, 0, 0], [1, 0, 1])).features.tolist() == [0, 2]
    assert await distinguish(box, [0, 0, 0], [0, 1, 1]) is None


async def test_arguments_that_would_void_a_guarantee_are_refused(rng):
    box = Box(lambda x: x[:, 0])
    pair = box.pair([0, 0], [0, 1])
    with pytest.raises(UsageError, match="cover"):
        await block_binary_search(box, pair, [np.array([1])])
    with pytest.raises(UsageError, match="gamma"):
        await is_literal(box, pair, rng, gamma=0.3)
    with pytest.raises(UsageError, match="epsilon"):
        await uniform_junta(box, rng, n=2, k=1, epsilon=0)


@pytest.mark.parametrize(("successes", "chance", "delta"), [(1, 0.1, 0.05), (11, 0.075, 0.025)])
def test_a_budget_is_the_smallest_that_suffices(successes, chance, delta):
    def shortfall(n):
        return sum(math.comb(n, j) * chance**j * (1 - chance) ** (n - j) for j in range(successes))

    budget = budget_needed(successes, chance, delta)
    assert shortfall(budget) <= delta < shortfall(budget - 1)


def test_tries_are_the_fewest_that_suffice():
    assert [tries_needed(delta) for delta in (0.9, 1 / 4, 0.24, 1 / 16, 0.001)] == [1, 1, 2, 2, 5]


def test_the_example_in_the_docs_runs():
    page = (ROOT / "docs" / "arguments" / "block-testers.md").read_text(encoding="utf-8")
    section = page.partition("## Using the subroutines alone")[2]
    example = section.partition("```python")[2].partition("```")[0]
    assert "uniform_junta" in example
    assert subprocess.run([sys.executable, "-W", "error", "-c", example]).returncode == 0
