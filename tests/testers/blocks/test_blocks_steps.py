"""Each branch of the main loop and of FindRelevantBlock, and what is remembered between them."""

import shutil

import numpy as np
import pytest
from ground_truth import Box, parity, uniform_sample
from scipy.stats import chisquare
from support import ROOT

from asyncjunta import Bits, Report, UsageError, check
from asyncjunta.testers.blocks import find_relevant_block, is_literal, liu, zhang
from asyncjunta.testers.blocks.loop import plan_for
from asyncjunta.testers.blocks.orientation import Fresh, Pinned, Reused
from asyncjunta_adapters import FunctionOracle

N = 40
ALL = np.arange(N)
ZEROS, ONES = np.zeros(N, np.int8), np.ones(N, np.int8)

each_orienter = pytest.mark.parametrize(
    "special",
    [lambda block: Pinned(block, 4), lambda block: Reused(block, 8), Fresh],
    ids=["pinned", "reused", "fresh"],
)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def literal_unless_all_ones(x):
    return x[:, 0] ^ x[:, 1:].all(axis=1)


async def only_ones(count):
    return np.ones((count, N), np.int8)


@pytest.mark.parametrize("start", [ZEROS, ONES], ids=["b is the exception", "a is the exception"])
async def test_is_literal_splits_a_nearly_constant_block_at_its_exception(start, rng):
    box = Box(lambda x: x.all(axis=1))
    result = await is_literal(box, box.pair(start, ALL), rng)
    box.assert_proves(result.split)
    assert [pair.a.all() for pair in result.split] == [True, True]
    assert box.charged == {"IsLiteral": 2}


async def test_is_literal_splits_a_parity_by_uniform_junta(rng):
    box = Box(lambda x: x[:, :3].sum(axis=1) % 2)
    result = await is_literal(box, box.pair(ZEROS, ALL), rng)
    box.assert_proves(result.split)
    assert box.charged["UniformJunta"] > 0


@each_orienter
async def test_a_search_that_lands_outside_adds_a_block(special, rng):
    box = Box(lambda x: x[:, 0] ^ x[:, 30])
    block = box.pair(ZEROS, ALL[:20])
    found = await find_relevant_block(
        box, uniform_sample(N, rng), [special(block)], rng, n=N, rounds=30
    )
    box.assert_proves(found.blocks)
    assert found.blocks[0] is block
    assert 30 in found.blocks[1].features


@each_orienter
@pytest.mark.parametrize("width", [1, 256])
async def test_a_search_that_lands_inside_a_block_splits_it(special, width, rng):
    box = Box(literal_unless_all_ones)
    block = box.pair(ALL % 2, ALL)
    found = await find_relevant_block(
        box, only_ones, [special(block)], rng, n=N, rounds=30, width=width
    )
    box.assert_proves(found.blocks)
    literal, other = found.blocks
    assert 0 in literal.features
    assert other.a.all()
    assert found.rounds == 1


@each_orienter
async def test_the_half_to_flip_is_uniform_and_spares_the_literal(special, rng):
    box = Box(lambda x: x[:, 7])
    block = special(box.pair(ZEROS, [2, 5, 7, 11]))
    rounds = [
        *await block.orient(box, rng, range(1), 1),
        *await block.orient(box, rng, range(1, 800), 64),
    ]
    for literal, other in rounds:
        box.assert_proves([literal])
        assert set(other) <= {2, 5, 11} - set(literal.features)
    _, counts = np.unique([other.sum() for _, other in rounds], return_counts=True)
    assert len(counts) == 8
    assert chisquare(counts).pvalue > 0.001


async def test_a_pinned_block_is_oriented_for_free(rng):
    box = Box(lambda x: x[:, 7])
    block = Pinned(box.pair(ZEROS, ALL), 4)
    await block.orient(box, rng, range(30), 1)
    assert block.pin.features.tolist() == [7]
    assert sum(box.calls) <= 6
    box.calls.clear()
    assert len(await block.orient(box, rng, range(100), 1)) == 100
    assert not box.calls


async def test_a_wrong_pin_is_caught_before_a_search_gives_up(rng):
    box = Box(literal_unless_all_ones)
    block = Pinned(box.pair(ALL % 2, ALL), 4)
    block.pin = box.pair(ONES, [9])
    found = await find_relevant_block(box, only_ones, [block], rng, n=N, rounds=0)
    box.assert_proves(found.blocks)
    assert [0 in pair.features for pair in found.blocks] == [False, True]


async def test_a_checked_pin_is_confirmed_only_if_it_has_shrunk_since(rng):
    box = Box(lambda x: x[:, 7])
    block = Pinned(box.pair(ZEROS, ALL), 4, checked=box.pair(ZEROS, ALL[:10]))
    assert await block.confirm(box, rng, 1) is None
    assert not box.calls
    await block.orient(box, rng, range(30), 1)
    box.calls.clear()
    assert await block.confirm(box, rng, 1) is None
    assert sum(box.calls) == 2 * 4


async def test_printed_orientations_are_reused_by_later_searches(rng):
    box = Box(lambda x: x[:, 7])
    block = Reused(box.pair(ZEROS, ALL), 8)
    earlier = await block.orient(box, rng, range(5), 64)
    assert box.charged == {"FindLiteral": 5 * 8 * 4}
    later = await block.orient(box, rng, range(6), 64)
    assert box.charged == {"FindLiteral": 6 * 8 * 4}
    assert [o.other.tolist() for o in earlier] == [o.other.tolist() for o in later[:5]]


@pytest.mark.parametrize("special", [lambda block: Reused(block, 2), Fresh])
async def test_a_failed_orientation_loses_its_round_and_is_tried_again(special, rng):
    box = Box(lambda x: x[:, 0] ^ x[:, 1:].all(axis=1))
    held = [special(box.pair(ONES, ALL[1:])), special(box.pair(ONES, [0]))]
    for searches in (1, 2):
        assert await find_relevant_block(box, only_ones, held, rng, n=N, rounds=5) is None
        assert "FindRelevantBlock" not in box.charged
        assert sum(box.calls) == searches * 5 * held[0].cost


async def test_a_failed_orientation_leaves_the_other_rounds_of_its_window_usable(rng):
    class Unlucky(Reused):
        async def orient(self, ask, rng, rounds, width):
            return [None, None, *await super().orient(ask, rng, rounds[2:], width)]

    box = Box(literal_unless_all_ones)
    held = [Unlucky(box.pair(ALL % 2, ALL), 2)]
    found = await find_relevant_block(box, only_ones, held, rng, n=N, rounds=9, width=256)
    box.assert_proves(found.blocks)
    assert found.rounds == 3


async def test_liu_takes_a_split_that_where_is_the_literal_stumbles_on(rng):
    box = Box(lambda x: x @ (1 << ALL))
    held = [Fresh(box.pair(ZEROS, ALL))]
    found = await find_relevant_block(box, only_ones, held, rng, n=N, rounds=5)
    box.assert_proves(found.blocks)
    assert len(found.blocks) == 2
    assert box.charged == {"WhereIsTheLiteral": 4}


async def test_a_round_with_nothing_to_flip_asks_nothing(rng):
    box = Box(lambda x: x[:, 0] ^ x[:, 1])
    held = [box.pair([0, 0], [0]), box.pair([0, 0], [1])]
    assert await find_relevant_block(box, uniform_sample(2, rng), held, rng, n=2, rounds=9) is None
    assert not box.calls


@pytest.mark.parametrize("constants", ["tuned", "paper"])
@pytest.mark.parametrize("tester", [zhang, liu])
async def test_the_loop_goes_on_after_a_special_block_splits(tester, constants, rng):
    box, steps = Box(lambda x: x[:, 0] ^ x[:, 1:].all(axis=1)), []
    samples = iter([uniform_sample(N, rng)])

    async def sample(count):
        return await next(samples, only_ones)(count)

    options = {"epsilon": 0.5, "delta": 0.05, "width": 256, "constants": constants}
    pairs = await tester(box, sample, rng, n=N, k=12, hold=steps.append, **options)
    assert len(pairs) == 13
    assert steps[0][0] not in pairs
    for step in steps:
        box.assert_proves(step)


@pytest.mark.parametrize(("tester", "once"), [(zhang, False), (liu, True)])
async def test_liu_has_one_budget_and_zhang_a_full_search_at_the_end(tester, once, rng):
    drawn, uniform = [0], uniform_sample(N, rng)

    async def sample(count):
        drawn[-1] += count
        return await uniform(count)

    options = {"k": 3, "epsilon": 0.2, "delta": 0.05}
    await tester(Box(parity(N, 3, 0)), sample, rng, n=N, hold=lambda _: drawn.append(0), **options)
    rounds = plan_for(tester.__name__, "tuned", **options).rounds
    assert sum(drawn) > drawn[-1]
    assert (sum(drawn) if once else drawn[-1]) == rounds


@pytest.mark.parametrize("k", [0, 1, 2, 10, 300])
@pytest.mark.parametrize(("epsilon", "delta"), [(0.1, 0.05), (0.001, 1e-9), (1, 0.9)])
def test_tuned_zhangs_risks_add_up_to_at_most_delta(k, epsilon, delta):
    plan = plan_for("zhang", "tuned", k, epsilon, delta)
    halvings, outside_trials, constant_trials = plan.check.counts
    bad_pin = max(2.0**-halvings + (5 / 6) ** outside_trials, (2 / 3) ** constant_trials)
    lost_literal = (2 / 3) ** plan.check.tries
    assert k * bad_pin + k * lost_literal + (k + 1) * (1 - epsilon) ** plan.rounds <= delta


def test_the_printed_constants_are_the_papers():
    plan = plan_for("zhang", "paper", 4, 0.1, 0.05)
    assert (plan.check.gamma, plan.check.repetitions) == (1 / 8, 2 + 6)
    assert plan.rounds == 2 * (2 + 6) * 10
    assert plan.check.special(None).tries == 128 * 8
    assert plan_for("liu", "paper", 4, 0.1, 0.05).check.gamma == 1 / 32


def test_unknown_constants_are_refused():
    with pytest.raises(UsageError, match="'printed'"):
        plan_for("zhang", "printed", 1, 0.1, 0.05)


async def test_a_journal_from_before_the_cheaper_check_loses_no_answer(tmp_path):
    samples = ROOT / "tests" / "samples" / "format-1"
    paid, in_all = (
        Report.load(samples / f"bits-zhang.{state}.json").cost.queries
        for state in ("unfinished", "finished")
    )
    box = FunctionOracle(lambda x: int(x[1] ^ x[12]), batched=False, name="box")
    journal = shutil.copy(samples / "bits-zhang.unfinished.db", tmp_path)
    report = await check(box, Bits(20, bias=0.4), 1, tester="zhang", epsilon=0.2, journal=journal)
    assert report.cost.replayed == paid
    assert report.cost.queries - report.cost.by_purpose["spot_check"] == in_all - paid
