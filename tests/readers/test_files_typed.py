"""Formats whose cells have types: JSON, workbooks, Parquet and Arrow."""

import datetime as dt
import json
import zipfile
from decimal import Decimal

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from asyncjunta.errors import UsageError
from asyncjunta.readers import reading, records, workbook
from asyncjunta.readers.tables import from_arrow, read_table

NAMES = ["zip", "country", "income", "kids", "owner"]
ROWS = [["02134", "NA", 1.234, 1, True], ["10001", "US", 7, None, False]]
RECORDS = [dict(zip(NAMES, row, strict=True)) for row in ROWS]
EXPECTED = pd.DataFrame(RECORDS).astype({"kids": "Int64"})


def values(frame):
    return {
        name: [None if cell is pd.NA or cell != cell else cell for cell in cells.tolist()]
        for name, cells in frame.items()
    }


@pytest.fixture
def read_json(tmp_path):
    def read(content, name="data.json", encoding="utf-8", **options):
        path = tmp_path / name
        path.write_bytes(content.encode(encoding))
        return read_table(path, **options)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("data.json", json.dumps(RECORDS, indent=2)),
        ("data.txt", json.dumps(RECORDS)),
        ("data.jsonl", "\r\n\r\n".join(map(json.dumps, RECORDS))),
        ("data.json", "\n".join(map(json.dumps, RECORDS))),
        ("data.json", json.dumps({"instances": RECORDS})),
        ("data.json", json.dumps(RECORDS).replace("null", "NaN")),
        ("data.json", json.dumps(values(EXPECTED))),
        ("data.json", json.dumps({"columns": NAMES, "index": [0, 1], "data": ROWS})),
        ("data.json", json.dumps(dict(enumerate(RECORDS)))),
        ("data.json", json.dumps({n: dict(enumerate(v)) for n, v in values(EXPECTED).items()})),
    ],
)
def test_json_layouts(read_json, name, content, encoding):
    frame, notes = read_json(content, name, encoding)
    pd.testing.assert_frame_equal(frame, EXPECTED)
    assert notes == []


@pytest.mark.parametrize(
    ("cells", "note"),
    [
        (["12", " a ", "", "2024-01-02"], None),
        ([2**53 + 1, None], None),
        ([2**64 - 1, 1], None),
        ([10**30, -1], None),
        ([2**53 + 1, 0.5], None),
        ([None, None], None),
        ([1, "1", True], "booleans, numbers and text are mixed"),
        ([[1, None], [2, 3]], "sent whole"),
    ],
)
def test_json_keeps_its_types(read_json, cells, note):
    frame, notes = read_json(json.dumps([{"a": cell} for cell in cells]))
    assert repr(values(frame)) == repr({"a": cells})
    assert [note in found for found in notes] == ([True] if note else [])


def test_json_gaps(read_json):
    content = '{"a": 1, "b": "-"}\n{"a": "NA"}\n'
    frame, notes = read_json(content, "data.jsonl", missing=["-"])
    assert values(frame) == {"a": [1, None], "b": [None, None]}
    assert notes == [
        "Column 'b': absent from some records, and read as missing there.",
        "Column 'a': read 'NA' as missing.",
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"a": 1}\n{"a": 2,}\n', "line 2: not valid JSON"),
        ('[{"a": 1},\n{"a": "cut', "line 2: not valid JSON"),
        ('{"a": 1}\n{"a": 1, "a": 2}', "line 2: an object has the key 'a' twice"),
        ("[" * 100_000, "too deep"),
        ("[[1, 2]]", r"record 1: \[1, 2\] is not an object"),
        ('{"train": [{"a": 1}], "test": [{"a": 2}]}', "holds no table"),
        ('{"x": {"a": 1}, "y": {"a": 2}}', "holds no table"),
        ('{"columns": ["a"], "data": [[1, 2]]}', "one distinct name"),
        ('[{"a": "\\ud800"}]', "half of a Unicode character"),
        ("[]", "no rows"),
        ("\n", "is empty"),
    ],
    ids=lambda value: value[:30],
)
def test_json_refused(read_json, content, message):
    with pytest.raises(UsageError, match=message):
        read_json(content)


def test_json_limit(read_json, monkeypatch):
    monkeypatch.setattr(records, "MAX_JSON_BYTES", 10)
    with pytest.raises(UsageError, match="larger than the limit"):
        read_json(json.dumps(RECORDS))


@pytest.fixture
def save_book(tmp_path):
    def save(formats=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
            for cell, layout in (formats or {}).items():
                sheet[cell].number_format = layout
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return save


def patch(path, old, new):
    """Change the XML of a workbook's sheets."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in content for content in members.values())
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content.replace(old, new))


@pytest.mark.parametrize(
    ("sheets", "note"),
    [
        ({"Data": [NAMES, *ROWS], "Empty": []}, None),
        ({"Data": [[], *[[None, *row] for row in [NAMES, ROWS[0], [], ROWS[1]]]]}, None),
        ({"Data": [["Applicants"], [], NAMES, *ROWS]}, "header on row 3"),
        ({"Data": [NAMES, *ROWS, ["Total", None, 8.234, 1]]}, "'Total'"),
        ({"Notes": [["About"], ["Made in May"]], "Data": [NAMES, *ROWS]}, "sheet 'Data'"),
        ({"Data": [NAMES, ROWS[0], ["10001", "US", "7", "n/a", False]]}, "'n/a' as missing"),
        ({"Data": [NAMES, ["02134", "NA", 1.234, "1", True], ROWS[1]]}, "stored as text"),
    ],
)
def test_workbook_layouts(save_book, sheets, note):
    frame, notes = read_table(save_book(**sheets))
    pd.testing.assert_frame_equal(frame, EXPECTED)
    assert [note in found for found in notes] == ([True] if note else [])


def test_several_sheets(save_book):
    path = save_book(Train=[NAMES, *ROWS], Test=[NAMES, ROWS[0]])
    with pytest.raises(UsageError, match=r"'Train' and 'Test'.*`sheet`"):
        read_table(path)
    with pytest.raises(UsageError, match="Did you mean 'Test'"):
        read_table(path, sheet="test")
    assert len(read_table(path, sheet="Test")[0]) == 1


def test_workbook_dates_and_padded_codes(save_book):
    day, time = dt.datetime(2024, 1, 2), dt.time(9, 30)
    rows = [["day", "time", "zip"], [day, time, 2134], ["NA", None, 10001]]
    path = save_book({"C2": "00000", "C3": "00000"}, Data=rows)
    assert values(read_table(path)[0]) == {
        "day": [day, None],
        "time": [time, None],
        "zip": ["02134", "10001"],
    }
    assert values(read_table(path, text=["day"])[0])["day"] == ["2024-01-02", "NA"]


@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
def test_a_typed_number_is_safe_from_notation(save_book, options):
    path = save_book(Data=[["a", "b"], [1.234, "2,5"], ["NA", "1.000"]])
    assert values(read_table(path, **options)[0]) == {"a": [1.234, None], "b": [2.5, 1000]}


def test_long_ids_in_a_workbook_are_noted(save_book):
    assert "15 digits" in read_table(save_book(Data=[["id"], [1234567890123450000]]))[1][0]


def test_formulas(save_book):
    path = save_book(Data=[["a", "b"], [1, "=A2+1"]])
    with pytest.raises(UsageError, match="cell B2: the formula has no saved result"):
        read_table(path)
    patch(path, b"<f>A2+1</f>", b"<f>A2+1</f><v>2</v>")
    assert values(read_table(path)[0]) == {"a": [1], "b": [2]}


def test_a_wrong_recorded_size_loses_nothing(save_book):
    path = save_book(Data=[NAMES, *ROWS])
    patch(path, b"A1:E3", b"A1:B2")
    pd.testing.assert_frame_equal(read_table(path)[0], EXPECTED)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([], "is empty"),
        ([NAMES], "no rows"),
        ([["a"], [1], [], ["#DIV/0!"], [3]], "row 4: '#DIV/0!' in column 'a'"),
        ([["a", "b"], [1, 2], [3, 4, "check"]], "row 3: 'check' is in column 3"),
    ],
)
def test_workbook_refused(save_book, rows, message):
    with pytest.raises(UsageError, match=message):
        read_table(save_book(Data=rows))


def test_damaged_workbook(save_book):
    path = save_book(Data=[NAMES, *ROWS])
    patch(path, b"</sheetData>", b"")
    with pytest.raises(UsageError, match="damaged workbook"):
        read_table(path)
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(UsageError, match="damaged workbook"):
        read_table(path)
    path.write_text("a,b\n1,2\n")
    with pytest.raises(UsageError, match=r"not what its ending \.xlsx says"):
        read_table(path)


@pytest.mark.parametrize(
    ("module", "limit"), [(workbook, "MAX_UNPACKED_WORKBOOK_BYTES"), (reading, "MAX_CELLS")]
)
def test_workbook_limits(save_book, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 9)
    with pytest.raises(UsageError, match="more than the limit"):
        read_table(save_book(Data=[NAMES, *ROWS]))


EXACT = {
    "id": [2**63 - 1, None],
    "flag": [True, None],
    "text": ["NA", None],
    "day": [dt.date(1, 1, 1), None],
    "moment": [dt.datetime(2024, 1, 2, 3, tzinfo=dt.UTC), None],
    "price": [Decimal("0.10"), None],
    "list": [[2**60 + 1, None], None],
    "struct": [{"n": 2**60 + 1}, {"n": None}],
    "nothing": [None, None],
}


def test_parquet_is_exact(tmp_path):
    pq.write_table(pa.table(EXACT), tmp_path / "data")
    frame, notes = read_table(tmp_path / "data")
    assert (values(frame), notes) == (EXACT, [])
    assert frame.dtypes[["id", "flag"]].tolist() == ["Int64", "boolean"]


@pytest.mark.slow
def test_polars_is_exact():
    import polars as pl

    frame = pl.DataFrame(EXACT).with_columns(
        small=pl.Series([255, None], dtype=pl.UInt8),
        city=pl.Series(["Oslo", None], dtype=pl.Categorical),
        size=pl.Series(["S", "L"], dtype=pl.Enum(["S", "M", "L"])),
    )
    for level in (pl.CompatLevel.oldest(), pl.CompatLevel.newest()):
        converted = from_arrow(frame.to_arrow(compat_level=level))
        assert values(converted) == frame.to_dict(as_series=False)
        assert converted["small"].dtype == "UInt8"
        assert converted["size"].cat.categories.tolist() == ["S", "M", "L"]


def test_a_named_index_is_a_column_for_those_who_want_no_index(tmp_path):
    path = tmp_path / "data.parquet"
    EXPECTED.set_axis(["x", "y"]).to_parquet(path)
    pd.testing.assert_frame_equal(read_table(path)[0], EXPECTED)
    EXPECTED.set_index("zip").to_parquet(path)
    assert values(read_table(path)[0]) == values(EXPECTED)


def test_parquet_periods_do_not_pass_for_numbers(tmp_path):
    frame = pd.DataFrame({"month": pd.period_range("2024-01", periods=2, freq="M")})
    frame.to_parquet(tmp_path / "a")
    pq.write_table(pq.read_table(tmp_path / "a").replace_schema_metadata(), tmp_path / "b")
    for name in "ab":
        pd.testing.assert_frame_equal(read_table(tmp_path / name)[0], frame)


def test_parquet_refused(tmp_path, monkeypatch):
    path = tmp_path / "data.parquet"
    EXPECTED.to_parquet(path)
    with pytest.raises(UsageError, match="`decimal` does not apply"):
        read_table(path, decimal=",")
    monkeypatch.setattr(reading, "MAX_ROWS", 1)
    with pytest.raises(UsageError, match="limit of 1 rows"):
        read_table(path)
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(UsageError, match="cannot be read as Parquet"):
        read_table(path)
    pq.write_table(pa.table([[1], [2]], ["a", "a"]), path)
    with pytest.raises(UsageError, match="two columns named 'a'"):
        read_table(path)
