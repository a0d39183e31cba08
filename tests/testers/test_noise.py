"""`noisy`: evidence for witnesses, bounds beyond the box's own noise, and shifts."""

import asyncio
import itertools

import numpy as np
import pandas as pd
import pytest
from noisy_boxes import NOISES, USED, linear_rule, readings
from scipy.stats import binomtest
from support import Box, findings, lend, parity, people

from asyncjunta import Bits, JournalError, Report, Table, UsageError, check, discover, verify
from asyncjunta.inputs.bits import BitSpace
from asyncjunta.testers.context import Pair
from asyncjunta.testers.noise import repeats as noise
from asyncjunta.testers.trials import noisy_score

READINGS = Table(readings())


def flipping(function, share, seed):
    rng = np.random.default_rng(seed)
    return Box(lambda x: np.asarray(function(x)) ^ (rng.random(len(x)) < share))


async def test_a_contradiction_points_to_noisy():
    report = await check(flipping(parity(1), 0.5, 0), Bits(9), k=1, seed=0)
    assert report.stop.cause == "contradiction"
    assert "`noisy`" in report.reason


@pytest.mark.parametrize(("k", "verdict", "most"), [(5, "accept", 1000), (3, "reject", 400)])
async def test_the_linear_rule_gets_a_verdict_in_every_seed(k, verdict, most):
    reports = [
        await check(Box(linear_rule(seed)), READINGS, k=k, noisy=True, width=1, seed=seed)
        for seed in range(9)
    ]
    assert {report.verdict for report in reports} == {verdict}
    assert all(set(report.features) <= USED for report in reports)
    assert np.median([report.cost.queries for report in reports]) <= most


@pytest.mark.parametrize("kind", NOISES)
async def test_no_unused_feature_is_named(kind):
    for seed in range(3):
        report = await discover(Box(NOISES[kind](seed)), Bits(12), noisy=True, seed=seed)
        assert (report.verdict, report.features) == ("accept", ["2", "7"])


async def false_confirmations(runs):
    """In how many runs of 20 false candidates each, on a box of pure noise, any is confirmed."""
    a, b = np.array([[0, 0], [1, 0]], np.int8)
    wrong = 0
    for seed in range(runs):
        rng = np.random.default_rng(seed)

        async def ask(inputs, rng=rng):
            # The first input of a request is favoured, which only a random order makes harmless.
            return (rng.random(len(inputs)) < np.resize([0.7, 0.3], len(inputs))).tolist()

        repeats = noise.Repeats(BitSpace(2), ask, rng, lambda: 1)
        candidates = [Pair(np.array([0]), a, b, True, False) for _ in range(20)]
        wrong += bool(await repeats.confirm(candidates))
    return wrong


@pytest.mark.slow
async def test_false_witnesses_stay_within_a_raised_alpha(monkeypatch):
    monkeypatch.setattr(noise, "ALPHA", 0.1)
    wrong = await false_confirmations(300)
    assert binomtest(wrong, 300, 0.1, alternative="greater").pvalue > 0.01


@pytest.mark.slow
async def test_that_check_fails_if_each_candidate_may_risk_the_whole_alpha(monkeypatch):
    monkeypatch.setattr(noise.Repeats, "next_risk", lambda self: 0.1)
    assert binomtest(await false_confirmations(100), 100, 0.1, alternative="greater").pvalue < 0.01


def test_the_mean_score_is_the_excess_disagreement():
    p, q = np.array([0.5, 0.3, 0.2]), np.array([0.1, 0.3, 0.6])
    mean = sum(
        p[x1] * q[y1] * p[x2] * q[y2] * noisy_score((x1, y1), (x2, y2))
        for x1, y1, x2, y2 in itertools.product(range(3), repeat=4)
        if x1 != y1
    )
    assert mean == pytest.approx((1 - p @ q) - ((1 - p @ p) + (1 - q @ q)) / 2)


@pytest.mark.parametrize("per_request", [False, True])
@pytest.mark.slow
async def test_wrong_acceptances_stay_within_delta(per_request):
    """Half of the time the box says 0, and otherwise bit 0. A donor changes that bit half of the
    time, so the excess is exactly 1/2 × (1/2)² = 0.125."""

    def box(seed):
        rng = np.random.default_rng(seed)
        return Box(lambda x: x[:, 0] * (rng.random(1 if per_request else len(x)) < 0.5))

    options = {"k": 0, "noisy": True, "epsilon": 0.125, "delta": 0.2}
    reports = [await check(box(seed), Bits(2), seed=seed, **options) for seed in range(160)]
    accepted = sum(map(bool, reports))
    assert binomtest(accepted, 160, 0.2, alternative="greater").pvalue > 0.01


async def test_the_report_gives_evidence_and_the_boxs_own_rate(tmp_path):
    report = await check(flipping(parity(1, 4), 0.05, 0), Bits(9), k=1, noisy=True, seed=0)
    assert (report.verdict, report.features) == ("reject", ["1", "4"])
    assert "not a proof" in report.guarantee.claim
    assert "one in 1,000,000" in report.guarantee.claim
    assert (report.guarantee.confidence, report.guarantee.proved) == (1 - 1e-6, False)
    for witness in report.witnesses:
        assert witness.evidence.repeats >= witness.evidence.count_a > witness.evidence.count_b + 19
    assert sum(witness.evidence.risk for witness in report.witnesses) <= 1e-6
    report.save(tmp_path / "report.json")
    assert Report.load(tmp_path / "report.json") == report

    options = {"k": 2, "noisy": True, "epsilon": 0.02, "seed": 0}
    report = await check(flipping(parity(1, 4), 0.1, 0), Bits(9), **options)
    assert report.noise.disagreement == pytest.approx(2 * 0.1 * 0.9, abs=0.04)
    assert "disagrees with itself about" in str(report)
    assert "by asking again" in report.guarantee.claim


async def test_verify_repeats_the_statistical_test():
    report = await check(flipping(parity(1, 4), 0.05, 0), Bits(9), k=1, noisy=True, seed=0)
    again = await verify(flipping(parity(1, 4), 0.05, 1), report)
    assert again
    assert all(each.evidence.repeats > 20 for each in again.witnesses)
    mended = await verify(flipping(parity(1), 0.05, 1), report)
    assert (mended.verdict, [each.replays for each in mended.witnesses]) == (
        "failed",
        [True, False],
    )

    plain = await check(Box(parity(1, 4)), Bits(9), k=1, seed=0)
    assert await verify(flipping(parity(1, 4), 0.05, 1), plain, noisy=True)


async def test_no_request_holds_a_repeat():
    def box(bits):
        assert len({row.tobytes() for row in bits}) == len(bits)
        return parity(0)(bits)

    assert (await check(Box(box), Bits(2), k=0, noisy=True, seed=0)).verdict == "reject"


async def test_the_findings_do_not_depend_on_timing():
    class Jumbled(Box):
        async def ask(self, batch):
            for _ in range(len(self.batches) % 5):
                await asyncio.sleep(0)
            return await super().ask(batch)

    options = {"noisy": True, "seed": 3}
    plain = await discover(Box(parity(1, 4)), Bits(9), concurrency=1, **options)
    assert findings(await discover(Jumbled(parity(1, 4)), Bits(9), **options)) == findings(plain)


async def test_a_journal_keeps_every_repeat_and_a_budget_holds(tmp_path):
    box = flipping(parity(1, 4), 0.03, 0)
    options = {"k": 2, "journal": tmp_path / "run.db", "seed": 0, "max_queries": 51}
    paid = 0
    while (report := await check(box, Bits(9), noisy=True, **options)).stop:
        assert (report.stop.cause, report.cost.replayed) == ("budget", paid)
        assert report.cost.sent <= 51
        paid += report.cost.queries
        with pytest.raises(JournalError, match="written with `noisy`"):
            await check(box, Bits(9), **options)
    assert (report.verdict, report.features) == ("accept", ["1", "4"])
    assert box.queries == paid + report.cost.queries > 200


def biased(share, seed, column="sex", value="f"):
    rng = np.random.default_rng(seed)

    def box(rows):
        denied = (rows[column] == value).to_numpy() & (rng.random(len(rows)) < share)
        return (rows["age"] > 45).to_numpy() & ~denied

    return Box(box)


@pytest.mark.slow
async def test_a_small_steady_bias_is_rejected_with_its_counts(tmp_path):
    rows = Table(people()[["age", "sex"]])
    reports = [
        await check(biased(0.05, s), rows, forbid="sex", noisy=True, seed=s) for s in range(5)
    ]
    assert {report.verdict for report in reports} == {"reject"}
    report = next(report for report in reports if report.witnesses[0].pooled_with)
    evidence = report.witnesses[0].evidence
    assert (evidence.count_a - evidence.count_b) / evidence.repeats == pytest.approx(0.03, abs=0.02)
    report.save(tmp_path / "report.json")
    assert await verify(biased(0.05, 9), tmp_path / "report.json")
    assert (await verify(biased(0, 9), tmp_path / "report.json")).verdict == "failed"


async def test_a_bias_against_one_of_several_values_is_rejected():
    rows = Table(people()[["age", "city"]])
    box = biased(0.1, 0, "city", "Pune")
    assert (await check(box, rows, forbid="city", noisy=True, seed=0)).features == ["city"]


@pytest.mark.slow
async def test_a_pass_states_both_bounds_and_its_cost_beforehand():
    seen = []
    options = {"noisy": True, "seed": 0, "progress": seen.append}
    report = await check(biased(0, 0), people(), forbid=["sex", "income"], **options)
    assert (report.verdict, report.settings["epsilon"]) == ("accept", 0.01)
    assert "less than 1% of the time beyond" in report.guarantee.claim
    assert "rate shifts by less than 1%" in report.guarantee.claim
    announced = next(progress for progress in seen if progress.expected_queries)
    assert announced.queries == 0
    assert announced.expected_queries <= report.cost.queries


async def test_features_that_only_act_together_are_found():
    rng = np.random.default_rng(0)
    box = Box(lambda x: (x[:, 0] & x[:, 1]) ^ (rng.random(len(x)) < 0.01))
    options = {"noisy": True, "epsilon": 0.05, "seed": 0}
    assert (await check(box, Bits(4, bias=0), forbid=["0", "1"], **options)).verdict == "reject"


@pytest.mark.parametrize(
    "question",
    [{"k": 3}, {"k": 2}, {"allow": "city,age"}, {"allow": "city,age,income"}, {"forbid": "age"}],
)
async def test_a_deterministic_junta_gets_the_same_verdict(question):
    plain = await check(Box(lend), people(), seed=0, **question)
    assert (
        await check(Box(lend), people(), seed=0, noisy=True, **question)
    ).verdict == plain.verdict


@pytest.mark.slow
async def test_a_threshold_optimizer_uses_its_sensitive_feature_and_no_other():
    from fairlearn.postprocessing import ThresholdOptimizer
    from sklearn.linear_model import LogisticRegression

    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"sex": rng.integers(2, size=600), "pets": rng.integers(2, size=600)})
    rows["grade"] = rng.integers(4, size=600) + rows["sex"]
    repaid = rows["grade"] + rng.normal(size=600) > 2
    scorer = LogisticRegression().fit(rows[["grade"]], repaid)
    model = ThresholdOptimizer(estimator=scorer, prefit=True, predict_method="predict_proba")
    model.fit(rows[["grade"]], repaid, sensitive_features=rows["sex"])
    state = np.random.RandomState(0)
    box = Box(
        lambda x: model.predict(x[["grade"]], sensitive_features=x["sex"], random_state=state)
    )
    options = {"noisy": True, "epsilon": 0.05, "seed": 0}
    assert (await check(box, rows, forbid="sex", **options)).verdict == "reject"
    assert (await check(box, rows, forbid="pets", **options)).verdict == "accept"


async def test_an_effect_too_weak_to_pin_down_ends_inconclusive(monkeypatch):
    async def never(self, candidates):
        return []

    monkeypatch.setattr(noise.Repeats, "confirm", never)
    report = await check(Box(parity(0)), Bits(2), k=1, noisy=True, width=1, seed=0)
    assert (report.verdict, report.stop.cause) == ("inconclusive", "too_close")


async def test_the_block_testers_refuse_noise():
    with pytest.raises(UsageError, match="`noisy` works only with the `tester` bisect"):
        await check(Box(parity(0)), Bits(2), k=1, noisy=True, tester="zhang")


async def test_a_box_that_changed_under_its_journal_gets_no_false_witness(tmp_path):
    rows = Table([{"inc": at, "sex": "fm"[at % 2], "z": at // 4} for at in range(8)])
    box = Box(lambda x: (x["inc"] >= 4).to_numpy())
    options = {"noisy": True, "journal": tmp_path / "run.db"}
    assert (await check(box, rows, forbid="z", seed=1, max_queries=560, **options)).stop
    box.function = lambda x: (x["inc"] >= 2).to_numpy()
    assert await check(box, rows, forbid="sex", **options)


async def test_the_headline_says_when_values_were_compared_in_ranges():
    rng = np.random.default_rng(0)
    box = Box(lambda x: (x[:, 0] % 2 == 1) & (rng.random(len(x)) < 0.2))
    options = {"forbid": "0", "noisy": True, "epsilon": 0.08, "seed": 0}
    assert (await check(box, np.arange(12)[:, None], **options)).verdict == "reject"
    assert "range of values" in (await check(box, np.arange(48)[:, None], **options)).reason


@pytest.mark.slow
async def test_heavy_noise_alone_is_hardly_searched():
    options = {"forbid": "0", "noisy": True, "epsilon": 0.03, "width": 8}
    for seed in range(3):
        report = await check(flipping(parity(1), 0.25, seed), Bits(4), seed=seed, **options)
        assert report
        assert report.cost.by_purpose.get("confirmation", 0) < report.cost.queries / 10
