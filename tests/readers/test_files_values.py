"""The types and values that text cells are given."""

import math
import random

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from asyncjunta.errors import UsageError
from asyncjunta.readers import inference
from asyncjunta.readers.shapes import shape_of, shapes_of
from asyncjunta.readers.tables import read_table

TEXT = str(pd.Series(["a"]).dtype)


@pytest.fixture
def read(tmp_path):
    """Read one column, and return its dtype, its values and the notes."""

    def read(cells, between=";", beside="x", **options):
        path = tmp_path / "data.csv"
        rows = zip(["value", *cells], ["other", *[beside] * len(cells)], strict=True)
        path.write_text("".join(f'"{a}"{between}"{b}"\n' for a, b in rows), "utf-8")
        frame, notes = read_table(path, **options)
        values = [None if pd.isna(value) else value for value in frame["value"].tolist()]
        return str(frame["value"].dtype), values, " ".join(notes)

    return read


@pytest.mark.parametrize("between", ",;")
@pytest.mark.parametrize(
    ("cells", "dtype", "values"),
    [
        (["1", "-2", "0"], "int64", [1, -2, 0]),
        (["+1", "\u22122"], "int64", [1, -2]),
        (["9007199254740993", ""], "Int64", [2**53 + 1, None]),
        ([str(2**64 - 1), "1"], "uint64", [2**64 - 1, 1]),
        ([str(2**64 - 1), ""], "UInt64", [2**64 - 1, None]),
        ([str(10**30 + 1), "-1", ""], "object", [10**30 + 1, -1, None]),
        (["9007199254740993", "0.5"], "object", [2**53 + 1, 0.5]),
        (["1", "0.5", "", ".5", "5.", "1E-3"], "float64", [1, 0.5, None, 0.5, 5, 0.001]),
        (["1.0", "2.0"], "float64", [1, 2]),
        (["1e22", "-inf", "Infinity"], "float64", [1e22, -math.inf, math.inf]),
        (["true", "FALSE"], "bool", [True, False]),
        (["True", ""], "boolean", [True, None]),
    ],
)
def test_typed(read, between, cells, dtype, values):
    assert read(cells, between) == (dtype, values, "")


@pytest.mark.parametrize(
    "cells",
    [
        ["10001", "02134"],
        ["02134", "SW1A 1AA"],
        ["+4930123456", "+12025550123"],
        ["US", "NA", "None", "null"],
        ["NA", "NA"],
        ["2024-01-02", "2024-12-31"],
        ["01/02/2024", "31.01.2024", "12:30"],
        ["0x1F", "0x20"],
        ["1_000", "2_000"],
        ["yes", "no"],
        ["true", "false", "maybe"],
        ["10.0.0.1", "1.2.3"],
        ["9" * 5000],
    ],
)
def test_text_stays_as_written(read, cells):
    assert read(cells, ",") == (TEXT, cells, "")


@pytest.mark.parametrize("spelling", ["NA", "n/a", "NaN", "NULL", "None", "#N/A", "?", "\\N"])
@pytest.mark.parametrize(
    ("cell", "dtype", "value"), [("7", "Int64", 7), ("true", "boolean", True), ("007", TEXT, "007")]
)
def test_usual_spellings_of_missing(read, spelling, cell, dtype, value):
    note = f"Column 'value': read {spelling!r} as missing."
    assert read([spelling, cell, spelling]) == (dtype, [None, value, None], note)


@pytest.mark.parametrize("stray", ["-", "#DIV/0!", "about 3", "(310.75)", "310-", "\uff13", "true"])
def test_a_stray_value_never_makes_text_of_numbers(read, stray):
    cells = ["1", stray, "3"]
    with pytest.raises(UsageError, match=r"line 3: .* in column 'value'.*`missing`.*`text`"):
        read(cells)
    assert read(cells, missing=[stray]) == ("Int64", [1, None, 3], "")
    assert read(cells, text=["value"]) == (TEXT, cells, "")


@pytest.mark.parametrize(
    ("cells", "culprit"),
    [(["$5", "$1,200.50"], "$5"), (["5%"], "5%"), (["-", "-", "4"], "-"), (["1.5", "007"], "007")],
)
def test_text_that_may_be_meant_as_numbers_is_noted(read, cells, culprit):
    note = f"Column 'value': kept as text, because {culprit!r} is not a plain number."
    assert read(cells) == (TEXT, cells, note)


def test_missing_applies_to_every_column(read):
    assert read(["US", " NA"], missing="NA")[1] == ["US", None]
    assert read(["3", "-1.0"], ",", missing=["-1.0"]) == ("Int64", [3, None], "")


@pytest.mark.parametrize("text", ["value", ["val*"], ["value,other"]])
def test_text_is_kept_exactly(read, text):
    assert read([" 1", "2.50", "NA", ""], text=text) == (TEXT, [" 1", "2.50", "NA", None], "")


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,5", "1,234"], [1.5, 1.234]),
        (["0,125", "1,234"], [0.125, 1.234]),
        (["1.234,5", "1.234"], [1234.5, 1234]),
        (["1,234.5", "1,234"], [1234.5, 1234]),
        (["1.234.567", "1.234"], [1234567, 1234]),
        (["1\u202f234,5", "-2\xa0000"], [1234.5, -2000]),
        (["1'234.50"], [1234.5]),
        (["12,34,567"], [1234567]),
    ],
)
def test_a_column_proves_its_notation(read, cells, values):
    _, found, notes = read(cells)
    assert found == values
    assert "mark" in notes


@pytest.mark.parametrize(
    ("cell", "point", "comma"), [("1.234", 1.234, 1234), ("1,234", 1234, 1.234)]
)
def test_ambiguous_notation(read, cell, point, comma):
    with pytest.raises(UsageError, match=f"line 3: '{cell}' in column 'value'.*`decimal`"):
        read(["5", cell])
    assert read([cell], decimal=".")[1] == read([cell], thousands=",")[1] == [point]
    assert read([cell], decimal=",")[1] == read([cell], thousands=".")[1] == [comma]
    assert read([cell], beside="2.5")[1] == [point]
    assert read([cell], beside="2,5")[1] == [comma]


def test_between_commas_a_decimal_comma_is_never_assumed(read):
    assert read(["1.234"], ",") == ("float64", [1.234], "")
    assert read(["1,234"], ",", beside="2.5")[1] == [1234]
    for cell in ("1,234", "1,2"):
        with pytest.raises(UsageError, match="`decimal`"):
            read([cell], ",")
    assert read(["1,2"], ",", decimal=",")[1] == [1.2]


def test_mixed_notation(read):
    with pytest.raises(UsageError, match=r"line 3: '2\.5' .* not a number with a decimal comma"):
        read(["1,5", "2.5"])


def test_overflow(read):
    with pytest.raises(UsageError, match=r"'12e999' .* too large"):
        read(["1", "12e999"], ",")


@pytest.mark.parametrize("between", ",;")
@pytest.mark.parametrize("exponents", [(-300, 0), (0, 300)])
def test_floats_round_trip(read, between, exponents):
    rng = np.random.default_rng(0)
    values = (rng.normal(size=3000) * 10.0 ** rng.integers(*exponents, size=3000)).tolist()
    assert read(list(map(repr, values)), between)[1] == values


def test_the_last_of_many_rows_has_a_say(read):
    cells = ["12345"] * 25_000
    assert read([*cells, "01234"])[0] == TEXT
    assert read([*cells, "0.5"])[0] == "float64"
    with pytest.raises(UsageError, match="line 25,002: 'oops'"):
        read([*cells, "oops"])


def test_free_text(read):
    rng = random.Random(0)
    cells = ["".join(rng.choices("abcdefgh", k=8)) for _ in range(3000)]
    assert read([*cells, "12", "NA", " z"])[:2] == (TEXT, [*cells, "12", "NA", "z"])


@pytest.mark.slow
def test_the_short_cut_for_plain_numbers_changes_nothing(read, monkeypatch):
    def outcome(cells):
        try:
            return read(cells, ",")
        except UsageError as error:
            return str(error)

    rng = random.Random(0)
    pieces = ["0", "1", "25", "-", ".", "e", "/", "", "9007199254740993"]
    columns = [["".join(rng.choices(pieces, k=3)) for _ in range(2)] for _ in range(300)]
    quick = list(map(outcome, columns))
    monkeypatch.setattr(inference, "plain_numbers", lambda cells, points: None)
    assert list(map(outcome, columns)) == quick


def test_shapes():
    cells = ["007", "", "-0.5", None, "é10", "0", None]
    shapes = shapes_of(pa.chunked_array([cells[:2], [], cells[2:]], pa.string())).to_pylist()
    assert shapes == ["099", "", "-9.9", None, "é99", "0", None]
    assert shapes == [cell and shape_of(cell) for cell in cells]
