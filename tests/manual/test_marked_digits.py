"""The example on MNIST finds the mark, and its pages show it in headless Chromium."""

import re
import runpy

import pytest
from support import ROOT, example, needs

from asyncjunta import Images, Report, rank_sync
from asyncjunta_adapters import FunctionOracle

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def partly_misled():
    """The ranking of a model with scikit-learn's own weight decay, which also reads the digit."""
    module = runpy.run_path(str(ROOT / "examples" / "marked_digits.py"))
    _, marked, labels = module["digits"]()
    oracle = FunctionOracle(module["train"](marked, labels, weight_decay=0.0001))
    return rank_sync(oracle, Images(marked), max_queries=3000, seed=0)


def test_the_mark_stands_out_also_among_many_patches_that_matter(partly_misled):
    first, second, *others = partly_misled.ranking
    assert (first.feature, first.low > second.high, len(others) > 10) == ("0:0", True, True)


def test_the_mark_ranks_first_and_only_the_model_trained_on_it_is_rejected(tmp_path):
    out = example("marked_digits.py", tmp_path)
    ranked = Report.load(tmp_path / "ranked.json")
    assert (ranked.features[0], ranked.cost.queries <= 3000) == ("0:0", True)
    assert re.search(r"^ +0 ██· ", out, re.M)
    assert "REJECTED. The model depends on patch 0:0-2:2" in out
    assert re.search(r"ACCEPTED\. .*hanging patch 0:0-2:2 never", out)


@needs("chromium", "chromedriver")
@pytest.mark.parametrize("width", [320, 1200])
def test_the_heat_map_is_hottest_on_the_mark(partly_misled, visit, browser, width):
    find = visit(partly_misled.to_html(), width)
    assert {picture.get_property("naturalWidth") for picture in find("img")} == {28}
    area, hottest = find(".heat-map .area")[0].rect, find(".heat-map .spot")[-1]
    seventh = area["width"] / 7
    assert hottest.rect == pytest.approx(area | {"width": seventh, "height": seventh}, abs=1)
    assert hottest.value_of_css_property("background-color") == "rgba(232, 56, 13, 0.8)"
    a, b = (picture.rect for picture in find(".pictures img")[:2])
    assert (a["y"], a["x"] + a["width"] <= b["x"], a["width"] > 100) == (b["y"], True, True)
    root = "document.documentElement"
    assert browser.execute_script(f"return {root}.scrollWidth <= {root}.clientWidth")
