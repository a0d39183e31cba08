"""The HTML report, in headless Chromium."""

import pytest
from support import Box, lend, needs, people

from asyncjunta import check_sync, discover_sync, rank_sync
from asyncjunta_adapters import FunctionOracle

pytestmark = [pytest.mark.slow, needs("chromium", "chromedriver")]


@pytest.mark.parametrize("width", [320, 1200])
def test_the_page_shows_verdict_curve_and_witnesses_at_any_width(visit, browser, width):
    rows = people().assign(**{"a_very_long_name" * 9: "and_a_long_value" * 9})
    report = discover_sync(Box(lend), rows, curve=True, seed=0)
    find = visit(report.to_html(), width)
    assert find(".verdict")[0].text == f"Found\n{report.reason}"
    bars = [bar.size["width"] for bar in find(".bar i")]
    assert (len(bars), bars[0] > 0, bars[-1] > 1.3 * bars[0]) == (4, True, True)
    assert all(label.size["height"] < 30 for label in find(".bar b"))  # Each is on one line.
    first = report.witnesses[0]
    assert find("tr.changed")[0].text == f'city (changed) "{first.a["city"]}" "{first.b["city"]}"'
    assert len(find("tr.changed")) == 3
    root = "document.documentElement"
    assert browser.execute_script(f"return {root}.scrollWidth <= {root}.clientWidth")
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []


@pytest.mark.parametrize("form", ["to_html", "_repr_html_"])
def test_names_and_values_stay_text(visit, browser, form):
    name, value = (
        "</title><img src=x onerror=\"document.title='ran'\">",
        "<script>1</script>{{7*7}}",
    )
    box = Box(lambda rows: rows[name])
    report = check_sync(box, {name: [value, "&amp;"]}, forbid=[name], seed=0)
    find = visit('<meta charset="utf-8">' * (form != "to_html") + getattr(report, form)())
    assert (find("img, script"), browser.title != "ran") == ([], True)
    assert all(text in find("article")[0].text for text in (name, value, "&amp;"))


def test_in_a_notebook_it_styles_only_itself(visit):
    report = check_sync(Box(lend), people(), k=1, seed=0)
    find = visit(f"<table><tr><td>theirs</table>{report._repr_html_()}")
    theirs, ours = find("td")[:2]
    assert [cell.value_of_css_property("padding-left") for cell in (theirs, ours)] == ["1px", "8px"]


@pytest.mark.parametrize("width", [320, 1200])
def test_a_ranking_and_proxies_fit_any_width(visit, browser, width):
    root = "document.documentElement"
    for report, rows in [
        (rank_sync(Box(lend), people(), seed=0), ".ranking .named"),
        (check_sync(Box(lend), people(), forbid="pets", epsilon=0.05, seed=0), ".listing tbody tr"),
    ]:
        assert len(visit(report.to_html(), width)(rows)) in (3, 4)
        assert browser.execute_script(f"return {root}.scrollWidth <= {root}.clientWidth")


def test_an_exchange_and_a_columns_values_stay_text(visit):
    markup = "<img src=x><script>1</script>"
    box = FunctionOracle(lambda rows: [{"label": markup}] * len(rows))
    find = visit(check_sync(box, {"a": [markup, "b"], "c": [1, 2]}, k=0, seed=0).to_html())
    assert find("img, script") == []
    assert "never varied" in find(".doubt")[0].text
    assert any(markup in each.text for each in find("pre"))
    rows = {"a": [markup, "b"] * 30, "c": range(60)}
    find = visit(check_sync(Box(lambda rows: rows["c"] > 30), rows, forbid="a", seed=0).to_html())
    assert find("img, script") == []
    assert markup[:20] in find(".listing")[0].text
