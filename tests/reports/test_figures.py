"""The figures that every kind of input shares, in the terminal and on the page."""

import io

import pytest
from rich.console import Console

from asyncjunta.inputs.figures import HeatMap, Listing, MarkedText, Pictures, Spot
from asyncjunta.reports.html import _templates
from asyncjunta.reports.terminal import for_terminal

HOSTILE = '"><script>[red]x[/red]\x1b[2J'
WITH_USERS_TEXT = [
    Listing([HOSTILE], [[HOSTILE]]),
    MarkedText(HOSTILE, [(HOSTILE, False), (HOSTILE, True)]),
    HeatMap(HOSTILE, 2, 2, [Spot(HOSTILE, 0, 0, 1, 1, 1)]),
]


def printed(figure):
    text = io.StringIO()
    Console(file=text, width=80, color_system=None).print(for_terminal(figure))
    return [line.rstrip() for line in text.getvalue().splitlines()]


def drawn(figure):
    return str(_templates().get_template("figures.html").module.draw(figure))


@pytest.mark.parametrize("figure", WITH_USERS_TEXT)
def test_users_text_stays_text_in_the_terminal(figure):
    text = "".join(printed(figure))
    assert "[red]x[/red]\\x1b[2J" in text
    assert "\x1b" not in text


@pytest.mark.parametrize("figure", [*WITH_USERS_TEXT, Pictures([(HOSTILE, b"")])])
def test_users_text_stays_text_on_the_page(figure):
    page = drawn(figure)
    assert "&#34;&gt;&lt;script&gt;" in page
    assert "<script" not in page
    assert "\x1b" not in page


def test_a_marked_word_shows_without_colour_and_line_breaks_stay():
    figure = MarkedText("Input A", [("a ", False), ("bad", True), (" day\nnext", False)])
    assert printed(figure) == ["Input A: a «bad» day\\nnext"]
    assert '<p dir="auto">a <mark>bad</mark> day<br>next</p>' in drawn(figure)


def test_the_terminal_map_has_a_cell_for_each_patch_even_if_the_last_is_cut_short():
    spots = [Spot("", 0, 4, 4, 4, 1), Spot("", 8, 8, 2, 2, 0.1)]
    assert printed(HeatMap("Map.", 10, 10, spots)) == [
        "Map. From weak to strong: ░ ▒ ▓ █",
        " 0 · ██·",
        " 4 · · ·",
        " 8 · · ░░",
    ]


def test_a_large_map_is_shrunk_and_loses_no_spot():
    lines = printed(HeatMap("Map.", 5000, 64, [Spot("", 4999, 63, 1, 1, 1)], row_step=64))
    assert len(lines) == 17
    assert lines[-1].startswith(f" {15 * 313 * 64} ·")
    assert lines[-1].endswith("██")


def test_pictures_are_embedded_in_the_page_and_left_out_of_the_terminal():
    figure = Pictures([("A", b"\x89PNG"), ("B", b"\xff\xd8\xff")], [(0, 0.25, 0.5, 0.5)])
    assert for_terminal(figure) is None
    assert 'src="data:image/png;base64,iVBORw=="' in drawn(figure)
    assert 'src="data:image/jpeg;base64,/9j/"' in drawn(figure)
    assert drawn(figure).count("top: 0.000%; left: 25.000%; height: 50.000%") == 2
