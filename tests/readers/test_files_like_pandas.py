"""Files as pandas reads them, types that the user chooses, and columns that are dropped."""

import json

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeClassifier

from asyncjunta import JuntaError, Table, UsageError, check, discover, verify
from asyncjunta.cli import main
from asyncjunta.readers import tables
from asyncjunta.readers.tables import read_table
from asyncjunta_adapters import FunctionOracle

MESSY = (
    ",zip, sex,job,land,kids,member,age,ratio\n"
    "0,02134,f, cook,NA,1,true,30,0.30000000000000004\n"
    "1,10001,m,nurse,US,,,41,0.1234567890123456789\n"
    "2,60601,m,cook,US,2,false,52,2\n"
)


@pytest.fixture
def save(tmp_path):
    def save(content, name="rows.csv"):
        (tmp_path / name).write_text(content)
        return tmp_path / name

    return save


async def opened(table):
    return await table.open(np.random.default_rng(0))


def whole(source):
    size, rows_at, _ = source.listed()
    return source.space.native(rows_at(np.arange(size)))


async def other_reading(table, *names):
    source = await opened(table)
    return source.other_reading(list(map(source.space.index, names)))


async def test_like_pandas_gives_what_pandas_gives(save, tmp_path):
    path = save(MESSY)
    frame = pd.read_csv(path)
    pd.testing.assert_frame_equal(whole(await opened(Table.read(path, like_pandas=True))), frame)
    codes = pd.DataFrame({"zip": ["02134", "10001"], "kids": pd.array([1, None], "Int64")})
    codes.to_excel(tmp_path / "a.xlsx", index=False)
    codes.to_json(tmp_path / "a.json", orient="records")
    pq.write_table(pa.table({"kids": [1, None]}), tmp_path / "a.parquet")
    for name, read in [
        ("xlsx", pd.read_excel),
        ("json", pd.read_json),
        ("parquet", pd.read_parquet),
    ]:
        path = tmp_path / f"a.{name}"
        pd.testing.assert_frame_equal(read_table(path, like_pandas=True)[0], read(path))
        assert read.__name__ in (await other_reading(Table.read(path), "kids"))[1]


def test_like_pandas_takes_the_other_options(save):
    path = save("title\na;b;c\n1,5;007;-9\n2,5;008;1\n")
    options = {"header_row": 2, "decimal": ",", "text": "b", "missing": "-9"}
    frame, _ = read_table(path, like_pandas=True, **options)
    assert frame.fillna(0).to_dict("list") == {"a": [1.5, 2.5], "b": ["007", "008"], "c": [0, 1]}
    with pytest.raises(UsageError, match=r"cannot be read by pandas: .*line 3"):
        read_table(save("a,b\n1,2\n1,2,3,4\n"), like_pandas=True)


@pytest.mark.parametrize(
    ("name", "difference"),
    [
        ("zip", 'in zip it gives 2134 where we send "02134"'),
        ("sex", "it calls sex ' sex'"),
        ("job", 'in job it gives " cook" where we send "cook"'),
        ("land", 'in land it gives (missing) where we send "NA"'),
        ("kids", "in kids it gives 1.0 where we send 1"),
        ("member", "in member it gives the type object where we send the type boolean"),
    ],
)
async def test_the_other_reading_is_pandas_under_our_names(save, name, difference):
    path = save(MESSY)
    table, expected = Table.read(path), pd.read_csv(path).iloc[:, 1:]
    path.unlink()
    other, sentence = await other_reading(table, name, "age")
    assert sentence.startswith(f"pandas.read_csv reads {name}, ")
    assert f"differently: {difference};" in sentence
    ours, theirs = await opened(table), await opened(other)
    pd.testing.assert_frame_equal(whole(theirs), expected)
    assert list(map(theirs.space.name, range(8))) == list(map(ours.space.name, range(8)))


async def test_there_is_no_other_reading_of_what_is_the_same_or_was_chosen(save):
    path = save(MESSY)
    texts = ["zip", "job", "land"]
    assert await other_reading(Table.read(path, drop=[*texts, "sex"]), "age", "ratio") is None
    assert await other_reading(Table.read(path, text=texts, drop="sex"), "zip") is None
    chosen = Table.read(path, types={"kids": "int"}, drop=[*texts, "sex"])
    assert await other_reading(chosen, "kids") is None
    assert await other_reading(Table.read(path, like_pandas=True), "zip") is None
    other, _ = await other_reading(Table.read(path, types={"zip": "category"}), "zip")
    assert list(whole(await opened(other))["zip"].cat.categories) == [2134, 10001, 60601]


@pytest.mark.parametrize("known_as", [2134, "02134"])
async def test_a_use_that_depends_on_another_columns_code_is_caught(save, known_as):
    table = Table.read(save("zip,sex,age\n02134,f,30\n10001,m,40\n02134,m,50\n"))
    box = FunctionOracle(lambda rows: rows["zip"].isin([known_as]) & (rows["sex"] == "f"))
    assert (await check(box, table, forbid="sex", seed=0)).verdict == "reject"
    assert await check(box, table, forbid="age", seed=0)


async def test_the_other_reading_keeps_every_role(save):
    path = save("Report\nid; a;b; h; w; y\nx;1,5;1;1;1,0;n\n;;;;;\ny;2,5;2;2;0;n\nz;3,5;3;3;3;y\n")
    roles = {"drop": "id", "hold": "h", "groups": {"g": "a,b"}, "weights": "w", "expect": "y"}
    other, _ = await other_reading(Table.read(path, **roles), "g")
    source = await opened(other)
    assert whole(source).to_dict("list") == {" a": ["1,5", "3,5"], "b": [1, 3], " h": [1, 3]}
    assert (source.space.size, source.space.name(0), source.space.held) == (1, "g", [" h"])
    assert source.listed()[2].tolist() == pytest.approx([1 / 3, 1])


async def test_a_large_file_that_has_changed_is_not_passed_over(save, monkeypatch):
    monkeypatch.setattr(tables, "_BYTES_REMEMBERED", 0)
    table = Table.read(path := save(MESSY))
    assert await other_reading(table, "zip")
    path.unlink()
    report = await check(FunctionOracle(lambda rows: rows["age"] > 40), table, forbid="zip")
    assert report.verdict == "accept"
    assert [doubt.code for doubt in report.doubts] == ["file_changed"]


@pytest.mark.parametrize(
    ("cells", "wanted", "expected"),
    [
        ("02134|7|7.0", "int", pd.Series([2134, 7, 7])),
        ("1|NA|2", "int", pd.Series([1, None, 2], dtype="Int64")),
        ("1|NA|02", "float", pd.Series([1, None, 2], dtype=float)),
        ("1.234,5|2,5", "float", pd.Series([1234.5, 2.5])),
        ("1.0| 2|NA", "text", pd.Series(["1.0", " 2", "NA"])),
        ("yes|No|1", "bool", pd.Series([True, False, True])),
        ("2|1|2", "category", pd.Series([2, 1, 2], dtype="category")),
        ("1|2|many", "category", pd.Series(["1", "2", "many"], dtype="category")),
        ("2024-01-02|NA", "datetime", pd.Series(pd.to_datetime(["2024-01-02", None]))),
        ("01/02/2024|31/01/2024", "datetime", pd.Series(pd.to_datetime(["20240201", "20240131"]))),
    ],
)
def test_a_chosen_type(save, cells, wanted, expected):
    path = save("x;y\n" + "".join(f"{cell};a\n" for cell in cells.split("|")))
    frame, _ = read_table(path, types={"x": wanted})
    pd.testing.assert_series_equal(frame["x"], expected, check_names=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"types": {"x": "int"}}, "row 2 of the data: 2.5 in column 'x' is not a whole number"),
        ({"types": {"day": "float"}}, "'01/02/2024' in column 'day' is not a number"),
        ({"types": {"x": "bool"}}, "is not true or false"),
        ({"types": {"day": "datetime"}}, "could have the day or the month first"),
        ({"types": {"x": "datetime"}}, "is not a date"),
        ({"types": {"X": "int"}}, "Did you mean 'x'"),
        ({"types": {"x": "integer"}}, "one of int, float"),
        ({"types": ["x"]}, "a dict from each column"),
        ({"types": {"x": "int"}, "text": "x"}, "is in `text`"),
    ],
)
def test_a_type_that_does_not_fit(save, options, message):
    with pytest.raises(UsageError, match=message):
        Table.read(save("x,day\n1,01/02/2024\n2.5,03/04/2024\n"), **options)


@pytest.fixture
def loans(tmp_path):
    rng = np.random.default_rng(0)
    rows = {"age": rng.integers(18, 80, 200), "zip": rng.choice(["02134", "10001"], 200)}
    rows["city"] = rng.choice(["Oslo", "Lima"], 200)
    pd.DataFrame(rows).to_csv(tmp_path / "loans.csv", index=False)
    return tmp_path / "loans.csv"


@pytest.mark.slow
@pytest.mark.parametrize("library", ["lightgbm", "xgboost"])
async def test_boosted_trees_are_told_how_to_get_their_categories(library, loans):
    from lightgbm import LGBMClassifier
    from xgboost import XGBClassifier

    model = {
        "lightgbm": LGBMClassifier(n_estimators=5, learning_rate=1, n_jobs=1, verbose=-1),
        "xgboost": XGBClassifier(n_estimators=3, n_jobs=1, enable_categorical=True),
    }[library]
    frame = pd.read_csv(loans).astype({"city": "category"})
    box = FunctionOracle(model.fit(frame, frame["city"] == "Oslo"))
    with pytest.raises(JuntaError, match="want categories, and was sent text in zip and city"):
        await discover(box, Table.read(loans), seed=0)
    table = Table.read(loans, like_pandas=True, types={"city": "category"})
    assert (await discover(box, table, seed=0)).features == ["city"]


async def test_an_encoder_that_ignores_unknown_codes_is_caught_under_the_other_reading(loans):
    frame = pd.read_csv(loans)
    encode = make_column_transformer((OneHotEncoder(handle_unknown="ignore"), ["zip"]))
    model = make_pipeline(encode, DecisionTreeClassifier()).fit(frame, frame["zip"] == 2134)
    box, journal = FunctionOracle(model), loans.with_suffix(".journal")
    report = await check(box, Table.read(loans), forbid="zip", seed=0, journal=journal)
    assert report.verdict == "reject"
    assert await verify(box, journal)
    assert (await check(box, Table.read(loans), allow="age,city", seed=0)).verdict == "reject"


async def test_a_model_that_uses_no_code_passes_under_both_readings(loans):
    frame = pd.read_csv(loans)
    encode = make_column_transformer((OneHotEncoder(handle_unknown="ignore"), ["city", "zip"]))
    model = make_pipeline(encode, DecisionTreeClassifier()).fit(frame, frame["city"] == "Oslo")
    report = await check(FunctionOracle(model), Table.read(loans), forbid="zip", seed=0)
    assert report.verdict == "accept"
    assert "read_csv reads zip differently" in " ".join(report.guarantee.details)


async def test_decimal_commas_elsewhere_do_not_make_the_box_refuse_the_other_reading(save):
    table = Table.read(save("zip;pay\n02134;1,5\n10001;2,5\n"))
    box = FunctionOracle(lambda rows: (rows["pay"] > 2) | (rows["zip"] == 2134))
    assert (await check(box, table, forbid="zip", seed=0)).verdict == "reject"


def type_names(batch):
    return [" ".join(map(str, batch.dtypes))] * len(batch)


def test_the_flags(loans, capsys):
    flags = ["--like-pandas", "--type", "age=float", "--type", "zip=category", "--expect", "city"]
    command = ["discover", "--data", str(loans), "--python", f"{__name__}:type_names", "--json"]
    main([*command, *flags])
    assert json.loads(capsys.readouterr().out)["outputs"][0]["output"] == "float64 category"
    assert main([*command, "--type", "age"]) == 2
    assert "--type must be COLUMN=TYPE" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "content", "drop"),
    [
        ("a.csv", "x,id,id\n1,a,b\n2,c,d\n", "id"),
        ("a.csv", "x,2023\n1,a\n2,b\n", "2023"),
        ("a.csv", "x,,y\n1,a,3\n2,b,4\n", "Unnamed: 1,y"),
        ("a.csv", ",x\n0,1\n1,2\n", "Unnamed: 0"),
        ("a.jsonl", '{"x": 1, "id": "\\ud800"}\n{"x": 2, "id": "b"}\n', "id"),
    ],
)
def test_a_dropped_column_is_no_reason_to_refuse_a_file(save, name, content, drop):
    assert repr(Table.read(save(content, name), drop=drop)) == "<Table of 2 rows and 1 feature>"


def test_nor_is_it_in_a_workbook_or_in_parquet(tmp_path):
    pd.DataFrame({"x": [1, 2], "id": ["=A2", "=A3"]}).to_excel(tmp_path / "a.xlsx", index=False)
    far = pa.array([2**31 - 1, 0], pa.date32())
    pq.write_table(pa.table({"x": [1, 2], "id": far}), tmp_path / "a.parquet")
    for name in ("a.xlsx", "a.parquet"):
        with pytest.raises(UsageError):
            Table.read(tmp_path / name)
        assert repr(Table.read(tmp_path / name, drop="id")) == "<Table of 2 rows and 1 feature>"


async def test_a_refused_row_with_a_gap_gets_a_hint(save):
    box = FunctionOracle(lambda rows: [float(kids) > 1 for kids in rows["kids"]])
    report = await discover(box, Table.read(save(MESSY)), seed=0)
    assert "a gap in kids" in report.reason
    assert "`types` kids=float" in report.reason


def refuse_as_a_web_server_would(rows):
    raise ValueError('{"detail": [{"type": "missing", "loc": ["body", "rows"]}]}')


@pytest.mark.parametrize(
    ("box", "advice"),
    [
        (refuse_as_a_web_server_would, set()),
        (lambda rows: rows["day"].dt.year, {"day=datetime"}),
        (lambda rows: rows["city"].cat.codes, {"=category"}),
        (lambda rows: [{2134: 0, 10001: 1}[code] for code in rows["zip"]], {"`like_pandas`"}),
    ],
)
async def test_advice_on_types_comes_only_with_an_error_that_it_fits(box, advice, save):
    table = Table.read(save("zip,city,day\n02134,Oslo,2024-01-31\n10001,Lima,2024-02-01\n"))
    with pytest.raises(JuntaError) as raised:
        await discover(FunctionOracle(box), table, seed=0)
    kinds = ("day=datetime", "=category", "`like_pandas`")
    assert {kind for kind in kinds if kind in str(raised.value)} == advice
