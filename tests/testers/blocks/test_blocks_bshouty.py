"""The two-sided tester: each way it rejects, what its reports claim, and what `verify` says."""

import asyncio
import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from ground_truth import Box, consistent, oracle_of, parity, two_sided_plan, uniform_sample

from asyncjunta import Bits, Report, Table, UsageError, check, verify
from asyncjunta.testers.blocks import bshouty, expected_queries
from asyncjunta.testers.blocks.two_sided import TwoSidedPlan

SETTINGS = {"epsilon": 0.1, "delta": 0.05}
N = 40


def xor(x):
    return x[:, 3] ^ x[:, 17]


async def run(box, n, k, seed=0, sample=None, **options):
    rng = np.random.default_rng(seed)
    sample = sample or uniform_sample(n, rng)
    return await bshouty(box, sample, rng, n=n, k=k, **SETTINGS | options)


async def audit(f, n=N, k=1, seed=0, **options):
    return await check(oracle_of(f), Bits(n), k, tester="bshouty", seed=seed, **SETTINGS | options)


@pytest.mark.parametrize("k", [0, 1, 2, 10, 300])
@pytest.mark.parametrize(("epsilon", "delta"), [(0.1, 0.05), (0.001, 1e-9), (1, 0.9)])
def test_the_risks_add_up_to_at_most_delta(k, epsilon, delta):
    plan = TwoSidedPlan.of(10**18, k, epsilon, delta)
    assert k * (k - 1) / 2 / plan.parts <= delta / 2
    finding = (k + 1) * (1 - epsilon / 2) ** plan.streak
    checking = max(
        4.0**-plan.constant_trials, 2.0**-plan.halvings + (15 / 16) ** plan.outside_trials
    )
    assert finding + checking + (1 - 0.45 * epsilon) ** plan.rounds <= delta


@pytest.mark.parametrize("parts", [1, 2, 3, 4, 10, 1000])
def test_two_votes_let_few_wrong_rounds_go_unnoticed(parts):
    for q in np.linspace(0, 1 / 4, 200):
        unanimous, all_right = (q**2 + (1 - q) ** 2) ** parts, (1 - q) ** (2 * parts)
        assert unanimous - all_right < 0.09


async def test_a_junta_is_rejected_only_when_two_of_its_bits_share_a_part():
    rejected = 0
    for seed in range(150):
        relevant = set(np.random.default_rng([200, 3, seed]).choice(200, 3, replace=False))
        box = Box(parity(200, 3, seed))
        result = await run(box, 200, 3, seed, epsilon=0.5, delta=0.3, width=256)
        box.assert_proves(result.pairs)
        part_of = np.random.default_rng(seed).permutation(200) % 20
        if len(set(part_of[list(relevant)])) == 3:
            assert result
        rejected += result.rejected
    assert rejected > 0
    assert consistent(150 - rejected, 150, 1 - 0.3 / 2)


@pytest.mark.parametrize(("n", "k"), [(1, 0), (1, 1), (1, 5), (2, 2), (30, 0), (30, 1), (30, 4)])
async def test_with_few_bits_or_k_below_two_no_junta_is_rejected(n, k):
    for seed in range(10):
        f = parity(n, min(k, n), seed)
        report = await audit(lambda x, f=f: np.where(f(x), "odd", "even"), n, k, seed)
        assert (report.verdict, len(report.witnesses)) == ("accept", min(k, n))
        assert (report.guarantee.confidence, report.guarantee.proved) == (0.95, True)


async def test_the_cost_stops_growing_with_n():
    costs = []
    for n in (2_000, 50_000):
        box = Box(parity(n, 3, 0))
        assert await run(box, n, 3)
        costs.append(sum(box.calls))
        estimate = expected_queries("bshouty", n=n, k=3, **SETTINGS)
        assert costs[-1] == pytest.approx(estimate, rel=0.05)
    assert costs[1] <= 1.03 * costs[0]


@pytest.mark.parametrize("width", [1, 5, 50, 256])
async def test_calls_fill_the_width_and_are_charged_to_a_subroutine(width):
    box = Box(parity(2_000, 3, 0))
    assert await run(box, 2_000, 3, width=width)
    assert min(box.calls) > 0
    assert width / 2 < max(box.calls) <= max(width, 4)
    assert set(box.charged) == {
        "FindRelevantBlock",
        "BlockBinarySearch",
        "IsLiteral",
        "FindLiteral",
    }


async def only_ones(count):
    return np.ones((count, N), np.int8)


def exceptions_only_under_samples(x):
    return x[:, 0] ^ (x[:, 1:].sum(axis=1) > N - 3)


async def ones_but_bit_0(count):
    xs = await only_ones(count)
    xs[:, 0] = np.arange(count) % 2
    return xs


REFUTATIONS = {
    "a string and its complement agree": (xor, None, {}, 2 * 3),
    "the pin does not decide": (lambda x: x[:, :3].sum(axis=1) % 2, None, {}, 4),
    "two votes disagree": (
        lambda x: x[:, 0] ^ (x[:, 1] & x[:, 2]),
        None,
        {"constant_trials": 0, "outside_trials": 0},
        4,
    ),
    "a round differs": (exceptions_only_under_samples, ones_but_bit_0, {"outside_trials": 0}, 6),
}


@pytest.mark.parametrize("name", REFUTATIONS)
async def test_no_function_of_one_bit_fits_the_evidence(name):
    f, sample, counts, size = REFUTATIONS[name]
    sizes = set()
    for seed in range(10):
        with two_sided_plan(lambda plan, k: replace(plan, **counts)):
            result = await run(Box(f), N, 1, seed, sample, width=64)
        (pair,) = result.pairs
        assert result.rejected
        sizes.add(len(result.evidence))
        inputs = np.array([pair.a, pair.b, *result.evidence])
        answers = f(inputs).tolist()
        for column in inputs.T.tolist():
            assert len(set(zip(column, answers, strict=True))) > len(set(column))
    assert size in sizes


async def test_a_rejection_with_k_plus_one_witnesses_is_a_proof():
    f = parity(1000, 6, 0)
    report = await audit(f, 1000, 5)
    assert (report.verdict, len(report.witnesses)) == ("reject", 6)
    assert (report.guarantee.confidence, report.guarantee.proved) == (1, True)
    assert await verify(oracle_of(f), report)


async def test_any_other_rejection_states_its_confidence_and_has_nothing_to_replay(tmp_path):
    report = await audit(xor, delta=0.01)
    assert (report.verdict, len(report.witnesses)) == ("reject", 1)
    assert (report.guarantee.confidence, report.guarantee.proved) == (0.99, False)
    assert report.reason == "With 99% confidence, the function depends on more than 1 bit."
    assert "not a proof" in report.guarantee.claim
    report.save(tmp_path / "report.json")
    result = await verify(oracle_of(xor), tmp_path / "report.json")
    assert result.verdict == "inconclusive"
    assert "nothing to replay" in result.reason
    assert (await verify(oracle_of(lambda x: 1 - xor(x)), report)).verdict == "failed"


@pytest.mark.parametrize(
    ("tester", "guarantee", "verdict"),
    [
        ("bisect", {}, "failed"),
        ("bisect", {"proved": False, "confidence": 0.95}, "failed"),
        ("bshouty", {}, "failed"),
        ("bshouty", {"proved": False}, "failed"),
        ("bshouty", {"proved": False, "confidence": 0.95}, "inconclusive"),
    ],
)
@pytest.mark.parametrize("kept", [0, 1])
async def test_a_proof_with_witnesses_removed_is_never_verified(
    tester, guarantee, verdict, kept, tmp_path
):
    document = json.loads((await check(oracle_of(xor), Bits(N), 1, seed=0)).to_json())
    del document["witnesses"][kept:], document["features"][kept:]
    document["settings"]["tester"] = tester
    document["guarantee"] |= guarantee
    (tmp_path / "edited.json").write_text(json.dumps(document))
    assert (await verify(oracle_of(xor), Report.load(tmp_path / "edited.json"))).verdict == verdict


@pytest.mark.parametrize("width", [1, 256])
@pytest.mark.slow
def test_a_literal_with_stray_answers_is_never_rejected(width):
    causes = Counter()
    for seed in range(40):
        noise = np.random.default_rng(seed)

        def stray(x, noise=noise):
            return x[:, 3] ^ (noise.random(len(x)) < 0.004)

        report = asyncio.run(audit(stray, seed=seed, width=width))
        causes[report.stop.cause if report.stop else report.verdict] += 1
    assert causes["reject"] == 0
    assert causes["contradiction"] > 20


async def test_it_takes_binarize_and_no_constants():
    rows = Table({"a": [1, 2, 3, 4] * 5, "b": ["x", "y"] * 10, "c": range(20)})
    box = oracle_of(lambda frame: frame["b"] == "x")
    with pytest.raises(UsageError, match="binarize"):
        await check(box, rows, 1, tester="bshouty")
    with pytest.raises(UsageError, match="`tester` bshouty or `constants`"):
        await check(box, rows, 1, tester="bshouty", binarize=True, constants="paper")
    report = await check(box, rows, 2, tester="bshouty", binarize=True, seed=0, **SETTINGS)
    assert (report.verdict, report.features) == ("accept", ["b"])
    assert "two-valued view" in report.guarantee.claim
