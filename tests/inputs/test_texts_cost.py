"""What texts cost, and that saving queries on them never saves a check."""

import tracemalloc
from collections import Counter

import pytest
from support import Box

from asyncjunta import Texts, check, discover

PUNCTUATED = [f"text number {n} {n:b}".replace("0", "-").replace("1", ".") for n in range(4000)]
"""Each of these leaves other punctuation behind when its words are removed."""


async def test_an_acceptance_has_asked_both_sides_of_every_trial():
    seen = []

    def box(texts):
        seen.extend(texts)
        return [0] * len(texts)

    report = await check(Box(box), PUNCTUATED, 0, epsilon=0.01, seed=0)
    assert report.verdict == "accept"
    whole = {text for text in seen if "text" in text}
    assert len(whole) > 250
    unasked = {"".join(c for c in text if not c.isalnum()) for text in whole} - set(seen)
    assert len(unasked) <= report.cost.by_purpose["control"]  # Those samples are in no trial.


@pytest.mark.parametrize("width", [1, 256])
async def test_a_change_that_shows_only_in_what_is_left_of_a_text_is_found(width):
    """Every sample answers like the usual blank text, but one in ten of the blanks does not."""
    texts = [text + "!" * (n % 10 == 0) for n, text in enumerate(PUNCTUATED)]
    box = Box(lambda texts: ["!" in text and "number" not in text for text in texts])
    verdicts = Counter()
    for seed in range(5):
        report = await check(box, texts, 0, width=width, seed=seed)
        verdicts[report.verdict, *report.features] += 1
    assert verdicts == {("reject", "number"): 5}


async def test_a_box_that_reads_only_punctuation_gets_no_word_named():
    box = Box(lambda texts: [text.count(".") % 2 for text in texts])
    report = await discover(box, PUNCTUATED, seed=0)
    assert (report.verdict, report.features) == ("accept", [])


async def test_neither_the_vocabulary_nor_one_long_text_makes_other_trials_larger():
    short = [f"{'free' if n % 2 else 'dear'} a{n} b{n}" for n in range(20_000)]
    long = " ".join(f"w{n}" for n in range(60_000))
    texts, box = Texts([*short, long]), Box(lambda texts: ["free" in text for text in texts])
    tracemalloc.start()
    try:
        report = await discover(box, texts, seed=0)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (report.features, report.space.size) == (["free"], 100_002)
    assert report.cost.queries < 250
    assert peak < 256 * report.space.size / 4  # A byte for each word of each trial is 4 times this.
    assert len(report.to_json()) < 5000
