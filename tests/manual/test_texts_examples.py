"""Real texts, and models that come from packages."""

import importlib
import os
import re
import statistics
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, Box

from asyncjunta import Texts, check, discover, rank, verify

needs_fortunes = pytest.mark.skipif(
    not Path("/usr/share/games/fortunes/computers").exists() and "CI" not in os.environ,
    reason="needs the Debian package fortunes",
)
pytestmark = [pytest.mark.slow, needs_fortunes]


def example(name):
    command = [sys.executable, ROOT / "examples" / name]
    result = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


@pytest.fixture(scope="module")
def tree():
    """The fortunes, the tree as a box, and the words that it splits on."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(ROOT / "examples")
        module = importlib.import_module("fortunes")
    strings, categories = module.fortunes()
    model, splits = module.train(strings, categories)
    assert len(strings) > 14_000
    return Texts(strings), Box(model.predict), splits


async def test_only_words_that_the_tree_splits_on_are_named_in_few_queries(tree):
    texts, box, splits = tree
    reports = [await discover(box, texts, epsilon=0.02, seed=seed) for seed in range(5)]
    for report in reports:
        assert (report.verdict, report.space.size > 27_000) == ("accept", True)
        assert {"computer", "larry"} <= set(report.features) <= splits
    assert statistics.median(report.cost.queries for report in reports) <= 2500
    assert await verify(box, reports[0])


async def test_the_tree_s_words_are_ranked_and_a_few_are_enough(tree):
    texts, box, splits = tree
    report = await rank(box, texts, seed=0)
    assert {each.feature for each in report.ranking} <= splits
    assert "larry" in report.features
    assert len(report.features) < len(splits)
    assert await verify(box, report)
    assert await check(box, texts, 10, tolerant=True, seed=0)
    assert (await check(box, texts, 0, tolerant=True, seed=0)).verdict == "reject"
    assert (await check(box, texts, forbid="unix", tolerant=True, seed=0)).verdict == "reject"


def test_the_example_of_the_tree_checks_itself():
    assert "Named, and not split on: none" in example("fortunes.py")


def test_published_models_show_their_strongest_words_and_their_biases():
    from vaderSentiment.vaderSentiment import NEGATE, SentimentIntensityAnalyzer

    vader, profanity = example("sentiment.py").split("# alt-profanity-check")
    strongest = re.search(r"Strongest: (.*)", vader)[1].split()
    known = {*SentimentIntensityAnalyzer().lexicon, *NEGATE, "but"}
    assert len(known.intersection(strongest)) >= 11
    assert "The model depends on blind, which is forbidden" in vader
    assert "Swaps: accept" in vader
    assert {"stupid", "idiot"} <= set(re.search(r"Strongest: (.*)", profanity)[1].split())
    assert re.search(r"The model depends on [^.]*gay", profanity)
