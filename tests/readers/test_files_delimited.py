"""Finding the table in CSV and TSV files as people save them."""

import csv
import io
import os
import random

import pandas as pd
import pytest

from asyncjunta.errors import UsageError
from asyncjunta.readers import delimited, reading
from asyncjunta.readers.tables import read_table

HEADER = "name,income,zip,kids\n"
BODY = '"Núñez, José",1234.5,02134,1\nAnna,-0.25,10001,\nLi,7.0,00501,3\n'
CLEAN = HEADER + BODY
EXPECTED = pd.DataFrame(
    {
        "name": ["Núñez, José", "Anna", "Li"],
        "income": [1234.5, -0.25, 7.0],
        "zip": ["02134", "10001", "00501"],
        "kids": pd.array([1, None, 3], "Int64"),
    }
)


def written(rows=None, **dialect):
    out = io.StringIO()
    csv.writer(out, **dialect).writerows(rows or csv.reader(io.StringIO(CLEAN)))
    return out.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, name="data.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read


SAME = {
    "clean": CLEAN,
    "mark": "\ufeff" + written(quoting=csv.QUOTE_ALL),
    "excel unicode text": written(delimiter="\t").encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-be"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line break": CLEAN.rstrip(),
    "blank lines": "\n" + CLEAN.replace("\n", "\n\n"),
    "lines of spaces": CLEAN.replace("\n", "\n  \n"),
    "semicolons": written(delimiter=";"),
    "bars": written(delimiter="|"),
    "declared delimiter": "sep=:\n" + written(delimiter=":"),
    "delimiter after every line": CLEAN.replace("\n", ",\n"),
    "delimiter after the header": HEADER.replace("\n", ",\n") + BODY,
    "delimiter after the rows": HEADER + BODY.replace("\n", ",\n"),
    "space before quotes": written(quoting=csv.QUOTE_ALL).replace('","', '", "'),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_same_as_a_clean_file(read, content):
    frame, notes = read(content)
    pd.testing.assert_frame_equal(frame, EXPECTED)
    assert notes == []


NOTED = {
    "title": ("Applicants\n\n" + CLEAN, "Skipped 1 line above the header on line 3"),
    "padded title": ('"Q1,\nQ2",,,\n,,,\n' + CLEAN, "header on line 4"),
    "export details": ("Exported,2024-01-02\nBy,me\n" + CLEAN, "Skipped 2 lines"),
    "empty rows": (CLEAN.replace("Li", ",,,\nLi") + ", ,,\n", "2 rows in which every cell"),
    "code page": (CLEAN.encode("cp1252"), "Read it as cp1252, in which it has 'Núñez'"),
    "totals": (CLEAN + "Total,1241.25,,4\n", "Skipped the row 'Total'"),
    "remark": (CLEAN + "Source: survey,,,\n", "Skipped the row 'Source: survey'"),
    "padded names": ("name , income,zip,kids\n" + BODY, "Columns 'name' and 'income'"),
    "padded values": (CLEAN.replace("Anna", " Anna\xa0"), "'name': removed spaces"),
    "index": (EXPECTED.to_csv(), "Dropped column 1"),
    "index saved twice": (EXPECTED.rename_axis("Unnamed: 0").to_csv(), "Dropped column 1"),
    "repeated column": (EXPECTED.iloc[:, [0, 1, 2, 3, 2]].to_csv(index=False), "same name and"),
    "decimal commas": (written(delimiter=";").replace(".", ","), "comma as the decimal mark"),
}


@pytest.mark.parametrize(("content", "note"), NOTED.values(), ids=NOTED)
def test_same_with_a_note(read, content, note):
    frame, notes = read(content)
    pd.testing.assert_frame_equal(frame, EXPECTED)
    assert len(notes) == 1
    assert note in notes[0]


@pytest.mark.parametrize(
    ("content", "message", "options"),
    [
        (CLEAN.encode("cp850"), "line 2: .*`encoding`: cp1252", {"encoding": "cp850"}),
        ("Person,Money,,Home\n" + CLEAN, "column 3, which has no name", {"header_row": 2}),
        ("a,b,c,d,e\n" + CLEAN, "line 2: .*has 4 cells.*`header_row`", {"header_row": 2}),
        ('"Open title\n' + CLEAN, "line 1: .*not closed|`header_row`", {"header_row": 2}),
    ],
)
def test_an_option_settles_it(read, content, message, options):
    with pytest.raises(UsageError, match=message):
        read(content)
    frame, notes = read(content, **options)
    pd.testing.assert_frame_equal(frame, EXPECTED)
    assert notes == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (HEADER, "a header but no rows"),
        (" \n,,\n", "is empty"),
        (CLEAN + "Bob,2.5\n", "line 5: 'Bob,2.5' has 2 cells, but the table has 4"),
        (CLEAN + "Doe, Jo,2.5,12345,\n", "line 5: .* has 5 cells"),
        ("a,b\n1,x\n2,y\n3,p,q,r,s\n", "line 4: .* has 5 cells"),
        ('a,b\n1,"x\n2,y\n', "line 2: a quoted cell is not closed"),
        ('a,b\n1,"x\n2,y\n3,"z\n', "line 2: a quoted cell is not closed"),
        ('a,b\n1,"Big" Jim\n', "line 2: a quoted cell is not closed"),
        ('a,"b\n1,2\n', "line 1: a quoted cell is not closed"),
        ("a,b,a\n1,2,3\n", "two columns named 'a', numbers 1 and 3"),
        (CLEAN + CLEAN, "line 5: 'income' in column 'income'"),
        (HEADER + "-,EUR,-,-\n" + BODY, "line 2: 'EUR'.*part of the header"),
        ('a,b\n"x\ny",1\n\n,\nz,2\nw,two\n', "line 7: 'two'"),
        (b"\x1f\x8b\x08\x00", "compressed"),
        (b"\xd0\xcf\x11\xe0\xa1", "old or password-protected"),
        ("<!DOCTYPE html>\n<html>", "is HTML"),
    ],
)
def test_refused(read, content, message):
    with pytest.raises(UsageError, match=message):
        read(content)


def test_two_possible_delimiters(read):
    content = "price, net;count\n1,5;2\n"
    with pytest.raises(UsageError, match=r"',' or ';'.*`delimiter`"):
        read(content)
    assert read(content, delimiter=";")[0].to_dict("list") == {"price, net": [1.5], "count": [2]}


def test_no_header(read):
    with pytest.raises(UsageError, match=r"line 1: .*number '39'.*`header_row` to 1 .* or to 0"):
        read("39,x\n50,y\n")
    frame, _ = read("\ufeff39,x\n50,y\n", header_row=0)
    assert frame.to_dict("list") == {"0": [39, 50], "1": ["x", "y"]}


def test_numbers_as_names(read):
    assert list(read("0,1,2,y\n5,6,7,8\n")[0]) == ["0", "1", "2", "y"]
    assert list(read("land,2023\nNO,1\n", header_row=1)[0]) == ["land", "2023"]


def test_one_column(read):
    assert read("tag\na;b\nc\nd\n")[0].to_dict("list") == {"tag": ["a;b", "c", "d"]}
    assert "`delimiter`" in read("a b\n1 2\n")[1][0]
    assert read("a b\n1 2\n", delimiter="space")[0].to_dict("list") == {"a": [1], "b": [2]}


def test_a_category_named_total_is_a_row(read):
    assert len(read("loss,cost\nTotal,5\nPartial,1\nTotal,6\n")[0]) == 3


def test_a_quote_inside_a_bare_cell(read):
    assert read('a\tb\n5" pipe\t1\n', "data.tsv")[0]["a"][0] == '5" pipe'


@pytest.mark.parametrize("seed", range(60))
def test_any_text_survives(read, monkeypatch, seed):
    rng = random.Random(seed)
    monkeypatch.setattr(delimited, "_BLOCK", rng.choice([1, 7, 1000]))
    pieces = rng.sample([",", ";", '"', "\n", "\r\n", "\t", " ", "é", "0", "NA", "\\", "'"], 4)
    names = ["a", "b", "c"]
    rows = [["".join(rng.choices(pieces, k=3)) + "x" for _ in names] for _ in range(20)]
    delimiter = rng.choice(",;\t|")
    content = written([names, *rows], delimiter=delimiter, quoting=rng.choice([0, 1]))
    content += rng.choice(["", " \n"])  # A line of spaces calls for the slower parser.
    frame, _ = read(content, text=names, delimiter=delimiter)
    assert frame.to_numpy().tolist() == rows


def test_wide(read):
    names = [f"gene{at}" for at in range(1500)]
    frame, notes = read(written([names, range(1500), ["NA"] * 1500]))
    assert frame.iloc[0].tolist() == list(range(1500))
    assert len(notes) == 1
    assert "1,492 more" in notes[0]


@pytest.mark.parametrize(
    ("limit", "most"), [("MAX_ROWS", 200), ("MAX_COLUMNS", 2), ("MAX_CELLS", 400)]
)
@pytest.mark.parametrize("row", ["1,x\n", '1, "x"\n'])
def test_limits(read, monkeypatch, limit, most, row):
    monkeypatch.setattr(reading, limit, most)
    assert read("a,b\n" + row * 200)[0].shape == (200, 2)
    monkeypatch.setattr(reading, limit, most - 1)
    with pytest.raises(UsageError, match=f"limit of {most - 1} "):
        read("a,b\n" + row * 200)


def test_a_huge_file_is_refused_unread(tmp_path):
    path = tmp_path / "huge.csv"
    path.write_text("a\n1\n")
    os.truncate(path, reading.MAX_BYTES + 1)
    with pytest.raises(UsageError, match="limit of 2 GiB"):
        read_table(path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"delimeter": ";"}, "Did you mean 'delimiter'"),
        ({"delimiter": "::"}, "one ASCII character"),
        ({"decimal": ";"}, "`decimal` must be"),
        ({"decimal": ",", "thousands": ","}, "must differ"),
        ({"thousands": "x"}, "`thousands` must be"),
        ({"header_row": -1}, "`header_row` must be"),
        ({"header_row": 99}, "nothing on line 99"),
        ({"header_row": 10**30}, "`header_row`"),
        ({"encoding": 1252}, "must be text"),
        ({"sheet": "Data"}, "`sheet` does not apply"),
        ({"text": ["zipp"]}, "Did you mean 'zip'"),
    ],
)
def test_bad_options(read, options, message):
    with pytest.raises(UsageError, match=message):
        read(CLEAN, **options)


def test_none_means_not_given(read):
    frame, _ = read(CLEAN, sheet=None, header_row=None, text=None, missing=())
    pd.testing.assert_frame_equal(frame, EXPECTED)
