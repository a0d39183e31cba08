"""A sentence about some of the samples must not read as one about all of them."""

import numpy as np
import pandas as pd
import pytest
from support import Box

from asyncjunta import Bits, Table, Texts, check, discover, rank

GROUPS = pd.DataFrame(
    {
        "group": np.where(np.arange(1000) % 50 == 0, "small", "large"),
        "income": np.arange(1000) % 7,
        "sex": np.arange(1000) // 100 % 2,
    }
)


def biased_in_the_small_group(rows):
    return ((rows["group"] == "small") & (rows["sex"] == 1)).to_numpy()


@pytest.mark.parametrize("question", [{"forbid": "sex"}, {"allow": "group,income"}, {"k": 1}])
async def test_a_tolerant_rejection_names_its_stratum(question):
    options = {"tolerant": True, "per": "group", "epsilon": 0.05, "seed": 0}
    report = await check(Box(biased_in_the_small_group), GROUPS, **options, **question)
    assert report.verdict == "reject"
    assert "group = small, the output changes more than 5%" in report.reason


async def test_a_rate_among_the_texts_that_have_a_word_says_so():
    texts = Texts(["you are a winner", *(f"note {number}" for number in range(99))])
    box = Box(lambda batch: ["winner" in text for text in batch])
    report = await check(box, texts, forbid="winner", tolerant=True, epsilon=0.05, seed=0)
    assert "For winner in samples that have it" in report.reason
    assert "400 of 400 samples that have it" in " ".join(str(report).split())


async def test_a_group_that_lacks_the_forbidden_leaf_is_not_said_to_be_tested():
    records = [{"g": "a", "age": n, "co": {"income": n % 3}} for n in range(20)]
    records += [{"g": "b", "age": n} for n in range(20)]
    box = Box(lambda batch: [record["age"] > 9 for record in batch])
    options = {"forbid": "co.income", "per": "g", "epsilon": 0.05, "seed": 0}
    report = await check(box, Table(records, nested=True), **options)
    assert "on which it could be tested" in report.reason
    assert "not tested for g = b, where no sample has co.income" in report.guarantee.claim


async def test_barred_columns_that_are_constant_are_named_in_the_headline():
    rows = {"income": [10, 90], "sex": ["f", "f"]}
    report = await check(Box(lambda x: x["income"] > 50), rows, allow="income", tolerant=True)
    assert "not tested: sex" in report.reason
    assert "never varied" not in str(report)
    assert "0 trials" not in str(report)


async def test_agreement_is_never_pooled_over_strata():
    table = Table(GROUPS.assign(logged=False), expect="logged")
    box = Box(lambda rows: (rows["group"] == "small").to_numpy())
    by_group = (await discover(box, table, per="group", seed=0)).agreement
    assert (by_group.value, by_group.of) == (0, "group = small")
    by_output = (await discover(box, table, per_output=True, seed=0)).agreement
    assert (by_output.value, by_output.of) == (0.98, None)


async def test_a_noisy_box_gets_no_proof_and_no_exact_shares():
    rng = np.random.default_rng(0)
    box = Box(lambda x: x[:, 0] ^ x[:, 1] ^ (rng.random(len(x)) < 0.03))
    report = await check(box, Bits(8), k=1, tolerant=True, noisy=True, seed=0)
    assert (report.verdict, report.guarantee.proved) == ("reject", False)
    ranked = await rank(box, Bits(8), noisy=True, seed=0)
    assert any("only approximate" in warning for warning in ranked.warnings)
