"""Forbidden features that have different samples are also changed all together."""

import numpy as np
import pandas as pd
import pytest
from support import Box

from asyncjunta import Table, Texts, check, verify

PRONOUNS = ["he", "his", "she", "her"]
ROWS = pd.DataFrame(
    [
        {"note": f"{a} is a {job} and likes {b} work", "job": job}
        for a, b in (("He", "his"), ("She", "her"))
        for job in ("nurse", "pilot", "judge")
    ]
)
BIOGRAPHIES = Texts(ROWS["note"].tolist())
MODES = [{}, {"tolerant": True}, {"noisy": True}, {"noisy": True, "tolerant": True}]


def has_any(*words):
    return lambda texts: np.array([bool({*words} & {*text.lower().split()}) for text in texts])


def box_for(function, mode):
    rng = np.random.default_rng(0)
    flips = 0.02 if mode.get("noisy") else 0
    return Box(lambda batch: function(batch) ^ (rng.random(len(batch)) < flips))


@pytest.mark.parametrize("mode", [*MODES, {"per_output": True}], ids=str)
async def test_words_that_cover_for_each_other_are_rejected(mode):
    box = box_for(has_any("she", "her"), mode)
    report = await check(box, BIOGRAPHIES, forbid=PRONOUNS, epsilon=0.1, seed=0, **mode)
    assert report.verdict == "reject"
    assert report.features in (["she"], ["her"], ["she", "her"])
    assert await verify(box, report)


@pytest.mark.parametrize("mode", MODES, ids=str)
async def test_a_box_that_ignores_them_passes_and_was_asked_without_any(mode):
    asked = []

    def function(texts):
        asked.extend(texts)
        return has_any("nurse")(texts)

    options = {"forbid": PRONOUNS, "epsilon": 0.1, "seed": 0, **mode}
    report = await check(box_for(function, mode), BIOGRAPHIES, **options)
    assert report.verdict == "accept"
    assert not has_any(*PRONOUNS)(asked).all()
    assert "changing all at once" in report.guarantee.claim


async def test_a_dozen_rare_words_that_cover_for_each_other_are_rejected():
    rare = [f"rare{letter}" for letter in "abcdefghijkl"]
    texts = Texts([" ".join(rare), *(f"he said {number}" for number in range(2000))])
    report = await check(Box(has_any(*rare)), texts, forbid=["he", *rare], epsilon=0.1, seed=0)
    assert report.verdict == "reject"


async def test_they_are_changed_together_in_each_stratum():
    texts = Texts(ROWS, column="note")
    box = Box(lambda batch: has_any("she", "her")(batch) & has_any("judge")(batch))
    report = await check(box, texts, forbid=PRONOUNS, per="job", epsilon=0.1, seed=0)
    assert report.verdict == "reject"


async def test_a_steady_bias_that_only_shows_without_all_of_them_is_rejected():
    rng = np.random.default_rng(0)
    box = Box(lambda batch: rng.random(len(batch)) < 0.1 + 0.25 * has_any("she", "her")(batch))
    report = await check(box, BIOGRAPHIES, forbid=PRONOUNS, noisy=True, epsilon=0.1, seed=0)
    assert report.verdict == "reject"
    assert report.features in (["she"], ["her"])


@pytest.mark.parametrize("mode", MODES[:2], ids=str)
async def test_fields_that_only_some_records_have_are_changed_together(mode):
    def record(age):
        sex = "fm"[age % 2]
        spouse = {"spouse": {"sex": sex}} if age % 3 else {}
        return {"person": {"sex": sex, "age": age}, **spouse}

    def both_changed(each):
        as_logged = "fm"[each["person"]["age"] % 2]
        return "spouse" in each and as_logged not in (each["person"]["sex"], each["spouse"]["sex"])

    records = [record(age) for age in range(30)]
    box = Box(lambda batch: [both_changed(each) for each in batch])
    options = {"forbid": ["person.sex", "spouse.sex"], "epsilon": 0.2, "seed": 0, **mode}
    report = await check(box, Table(records, nested=True), **options)
    assert report.verdict == "reject"
    assert await verify(box, report)
