"""The box gets the values that it was trained on: from frames, files and saved reports."""

import datetime as dt
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.sparse
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from sklearn.tree import DecisionTreeClassifier
from support import Box, people

from asyncjunta import (
    Report,
    Sampler,
    Table,
    UsageError,
    check,
    discover,
    discover_sync,
    verify,
    verify_sync,
)
from asyncjunta_adapters import FunctionOracle

OSLO = ZoneInfo("Europe/Oslo")


def objects(*cells):
    return pd.Series(np.fromiter(cells, object, len(cells)), dtype=object)


def spelt(cell):
    """A cell with its type, and those of all that is in it."""
    if isinstance(cell, np.ndarray):
        return f"array {cell.dtype} {cell.shape} {list(map(spelt, cell.ravel()))}"
    if isinstance(cell, set | frozenset):
        return f"{type(cell).__name__} {sorted(map(spelt, cell))}"
    if isinstance(cell, dict):
        return str({key: spelt(inner) for key, inner in sorted(cell.items())})
    return f"{type(cell).__name__} {cell!r}"


def spelt_rows(frame):
    """For each row, all that a box can see of it."""
    index = [pd.Series(frame.index.get_level_values(at)) for at in range(frame.index.nlevels)]
    parts = [*(cells for _, cells in frame.items()), *(index if any(frame.index.names) else [])]
    head = f"{frame.columns.tolist()} {frame.columns.dtype} {[(p.name, p.dtype) for p in parts]}"
    cells = zip(*(part.astype(object).tolist() for part in parts), strict=True)
    return [f"{head} {list(map(spelt, row))}" for row in cells]


UNUSUAL = {
    "band": pd.cut([1, 50, np.nan], [0, 40, 100]),
    "float band": pd.qcut([0.1, 0.2, 0.7], 2),
    "interval": pd.arrays.IntervalArray.from_tuples([(0, 1.5), None, (2, 3)], closed="both"),
    "time interval": pd.interval_range(pd.Timestamp("2020-01-01", tz=OSLO), periods=3),
    "period": pd.PeriodIndex(["2024Q1", None, "1960Q3"], freq="Q-NOV"),
    "day category": pd.Categorical(pd.to_datetime(["2020-01-01", None, "2021-01-01"])),
    "small category": pd.Categorical(np.array([1, 2, 1], np.int8)),
    "tuple category": pd.Categorical(objects((1, 2), (3, 4), None)),
    "arrays": objects(np.float32([0.1, np.nan]), np.eye(2, dtype=np.int8), np.array(["a"])),
    "array or list": objects(np.array([1]), [1], np.array(1)),
    "array of dates": objects(np.array(["2020-01-01", "NaT"], "M8[ns]"), objects(1).values, None),
    "sets": objects({1, "a"}, frozenset({(1, 2)}), set()),
    "numbers": objects(Decimal("1.10"), Fraction(1, 3), np.float32(0.1)),
    "times": objects(dt.datetime(2020, 7, 1, tzinfo=OSLO), dt.timedelta(1), pd.Timedelta(1)),
    "buffers": objects(b"a", bytearray(b"a"), np.datetime64("2020-01-01T00", "ns")),
    "complex": [1j, 2 + 0j, complex(np.inf, -1)],
    "half": np.float16([0.1, np.nan, 2]),
    "string": pd.array(["a", None, "b"], "string[python]"),
    "Float32": pd.array([0.1, None, 2], "Float32"),
    "sparse": pd.arrays.SparseArray([0, 1, 2], fill_value=0),
    "sparse float": pd.arrays.SparseArray([np.nan, 1, 2]),
    "arrow text": pd.array(["a", None, "b"], pd.ArrowDtype(pa.string())),
    "arrow bytes": pd.array([b"a", None, b"b"], pd.ArrowDtype(pa.binary())),
    "arrow list": pd.array([[1], None, []], pd.ArrowDtype(pa.list_(pa.int64()))),
    "arrow decimal": pd.array([Decimal("1.10"), None, 2], pd.ArrowDtype(pa.decimal128(5, 2))),
}


@pytest.mark.parametrize("name", UNUSUAL)
async def test_a_cell_reaches_the_box_as_it_is_and_again_from_a_report(name, tmp_path):
    frame = pd.DataFrame({"x": UNUSUAL[name]})
    box = Box(spelt_rows)
    report = await discover(box, frame, seed=0, journal=tmp_path / "journal")
    assert {each.output for each in report.outputs} == set(spelt_rows(frame))
    assert report.features == ["x"]
    assert "</html>" in report.to_html()
    loaded = Report.load(tmp_path / "journal")
    assert await verify(box, loaded)
    cells = [loaded.space.load(report.space.dump(x)) for x in frame.to_dict("records")]
    codes = np.array(list(map(loaded.space.code, cells)))
    if frame["x"].dtype != object:  # to_dict would change NumPy's scalars.
        assert spelt_rows(loaded.space.native(codes)) == spelt_rows(frame)
    assert len(loaded.space.json(codes)) == 3


def maybe(cells):
    return st.none() | cells


TEXT = st.text(st.characters(codec="utf-8"), max_size=3)
MOMENTS = st.datetimes(dt.datetime(1980, 1, 1), dt.datetime(2030, 1, 1))
WHOLE = st.integers(-(2**63), 2**63 - 1)
COLUMNS = [
    (WHOLE, np.array),
    (st.integers(0, 255), lambda cells: np.array(cells, np.uint8)),
    (st.floats(width=32), lambda cells: np.array(cells, np.float32)),
    (st.floats(), np.array),
    (st.booleans(), np.array),
    (maybe(WHOLE), lambda cells: pd.array(cells, "Int64")),
    (maybe(st.booleans()), lambda cells: pd.array(cells, "boolean")),
    (TEXT, pd.Series),
    (maybe(TEXT), lambda cells: pd.array(cells, "string")),
    (maybe(st.sampled_from("abc")), lambda cells: pd.Categorical(cells, list("cba"), True)),
    (maybe(MOMENTS), lambda cells: pd.Series(cells, dtype="M8[us]")),
    (MOMENTS, lambda cells: pd.to_datetime(cells, utc=True).tz_convert("Europe/Oslo")),
    (st.integers(0, 10**9), lambda cells: pd.to_timedelta(cells, unit="us")),
    (maybe(st.dates()), lambda cells: objects(*cells)),
    (st.integers(0, 999), lambda cells: pd.PeriodIndex.from_ordinals(cells, freq="M")),
    (st.integers(0, 9), lambda cells: pd.arrays.IntervalArray.from_arrays(cells, np.add(cells, 1))),
    (st.decimals(-9, 9, places=2).map(lambda number: number + 0), lambda cells: objects(*cells)),
    (maybe(st.binary(max_size=2)), lambda cells: objects(*cells)),
    (st.lists(st.floats(), max_size=2).map(np.array), lambda cells: objects(*cells)),
    (st.fixed_dictionaries({"n": WHOLE, "s": TEXT}), lambda cells: objects(*cells)),
]


@st.composite
def frames(draw):
    kinds = draw(st.lists(st.sampled_from(COLUMNS), min_size=1, max_size=5))
    columns = [make(draw(st.lists(cells, min_size=3, max_size=3))) for cells, make in kinds]
    frame = pd.DataFrame({f"c{at}": cells for at, cells in enumerate(columns)} | {"n": [1, 2, 3]})
    return frame.set_index(pd.Index(list("pqr"), name="key")) if draw(st.booleans()) else frame


@settings(
    max_examples=30,
    phases=[Phase.generate],
    deadline=None,
    derandomize=True,
    suppress_health_check=list(HealthCheck),
)
@given(frames())
@pytest.mark.slow
def test_a_frame_its_parquet_file_and_verify_give_the_box_the_same(tmp_path, frame):
    frame.to_parquet(tmp_path / "rows.parquet")
    box = Box(spelt_rows)
    for table in (Table(frame), Table.read(tmp_path / "rows.parquet")):
        report = discover_sync(box, table, seed=0, epsilon=0.3, curve_samples=40)
        assert {each.output for each in report.outputs} == set(spelt_rows(frame))
        report.save(tmp_path / "report.json")
        assert report.witnesses
        assert verify_sync(box, tmp_path / "report.json")


INDEXED = {
    "named": (people().set_index("sex"), "sex"),
    "also a column": (people().set_index("sex", drop=False), "sex"),
    "two levels": (people().set_index(["city", "sex"]), "sex"),
    "unnamed": (people().set_index("sex").rename_axis(None), "index"),
    "named like a column": (people().set_index("sex").rename_axis("age"), "age_index"),
    "numbered columns": (people().set_index("sex").set_axis(range(4), axis=1), "sex"),
}


@pytest.mark.parametrize(("frame", "feature"), INDEXED.values(), ids=INDEXED)
async def test_a_meaningful_index_reaches_the_box_and_is_tested(frame, feature, tmp_path):
    def by_index(batch):
        pd.testing.assert_index_equal(batch.columns, frame.columns, exact=False)
        assert batch.index.names == frame.index.names
        return batch.index.get_level_values(-1) == "m"

    report = await discover(Box(by_index), frame, seed=0)
    assert report.features == [feature]
    report.save(tmp_path / "report.json")
    assert await verify(Box(by_index), tmp_path / "report.json")


async def test_an_index_can_be_dropped():
    box = Box(lambda batch: [type(batch.index).__name__] * len(batch))
    report = await discover(box, Table(people().set_index("sex"), drop="sex"), seed=0)
    assert [each.output for each in report.outputs] == ["RangeIndex"]


@pytest.mark.parametrize("batched", [True, False])
async def test_a_box_changes_neither_the_callers_cells_nor_ours(batched):
    frame = pd.DataFrame({"v": [np.array([n]) for n in range(9)], "d": [{"l": [1]}] * 9})

    def spoil(row):
        row["v"] -= 4
        row["d"]["l"].append(0)
        return row["v"][0] > 0, len(row["d"]["l"])

    def spoil_all(batch):
        return list(map(spoil, batch.to_dict("records")))

    box = FunctionOracle(spoil_all if batched else spoil, batched=batched)
    report = await discover(box, frame, seed=0)
    assert (report.verdict, report.features) == ("accept", ["v"])
    assert await verify(box, report)
    assert (np.concatenate(frame["v"]).tolist(), frame["d"][0]) == (list(range(9)), {"l": [1]})


async def test_a_cell_that_no_report_can_hold_is_refused_unless_it_is_dropped():
    frame = pd.DataFrame({"x": [0, 1], "thing": [object(), object()]})
    box = Box(lambda batch: batch["x"])
    with pytest.raises(UsageError, match="In the column 'thing': A value of type object"):
        await discover(box, frame)
    twice = frame.iloc[:, [0, 1, 1]]
    assert (await discover(box, Table(twice, drop="thing"), seed=0)).features == ["x"]


@pytest.mark.parametrize("container", [scipy.sparse.csr_matrix, scipy.sparse.csc_array])
async def test_a_sparse_matrix_stays_sparse(container, tmp_path):
    matrix = container(scipy.sparse.random(300, 2000, 0.2, dtype=np.float32, random_state=0))
    tree = DecisionTreeClassifier(max_depth=2).fit(matrix, matrix[:, [7]].toarray().ravel() > 0)

    def predict(batch):
        assert (type(batch), batch.dtype, batch.shape[1]) == (container, np.float32, 2000)
        return tree.predict(batch)

    report = await discover(Box(predict), matrix, seed=0, journal=tmp_path / "journal")
    assert report.features == ["7"]
    assert "7" in str(report)
    assert await verify(Box(predict), tmp_path / "journal")
    grouped = Table(matrix, groups={"few": [6, 7]}, hold=[0])
    assert (await check(Box(predict), grouped, forbid="few", seed=0)).verdict == "reject"
    rows = matrix.tocsr()
    sampler = Sampler(lambda count, rng: container(rows[rng.integers(300, size=count)]))
    assert (await check(Box(predict), sampler, forbid=8, epsilon=0.2, seed=0)).verdict == "accept"


async def test_a_sparse_matrix_without_its_dropped_column_keeps_the_names():
    matrix = scipy.sparse.csr_array(np.random.default_rng(0).integers(2, size=(99, 4)))
    box = Box(lambda batch: batch.toarray()[:, 2])
    table = Table(matrix, drop=0)
    assert (await check(box, table, k=1, seed=0)).features == ["3"]
    assert (await check(box, table, k=0, tester="zhang", seed=0)).verdict == "reject"


def test_a_table_from_a_frame_does_not_import_the_readers():
    code = (
        "import sys, asyncjunta; asyncjunta.Table({'a': [1, 2]}); "
        "sys.exit(any(name.startswith('asyncjunta.readers') for name in sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
