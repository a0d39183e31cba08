"""Polars frames, as what a function gets and as what it gives."""

import datetime as dt
import json

import pytest
from support import people

from asyncjunta import Bits, Table, UsageError, check, discover, verify
from asyncjunta.outputs import one_each
from asyncjunta_adapters import FunctionOracle

pytestmark = pytest.mark.slow
pl = pytest.importorskip("polars")

DAY = dt.date(2020, 1, 1)
COLUMNS = {"label": [1, 0], "score": [0.5, None]}
ROWS = [[1, 0.5], [0, None]]


@pytest.mark.parametrize(
    ("returned", "outputs"),
    [
        (pl.DataFrame(COLUMNS), ROWS),
        (pl.LazyFrame(COLUMNS), ROWS),
        (pl.DataFrame({"a": [[1], [2, 3]], "b": ["x", None]}), [[[1], "x"], [[2, 3], None]]),
        (pl.DataFrame(COLUMNS).to_struct(), ROWS),
        (pl.DataFrame({"day": [DAY, None], "b": [True, False]}), [[DAY, True], [None, False]]),
        (pl.Series([True, None]), [True, None]),
    ],
)
def test_a_frame_or_a_column_becomes_plain_outputs(returned, outputs):
    assert one_each(returned, 2) == outputs


def test_rows_are_what_the_first_release_put_in_journals():
    assert json.dumps(one_each(pl.DataFrame(COLUMNS), 2)) == "[[1.0, 0.5], [0.0, null]]"


@pytest.mark.parametrize(
    "returned",
    [
        pl.Series([2**60 + 1, None]),
        pl.DataFrame({"day": [DAY, None], "n": [1, 2]}),
        pl.DataFrame({"id": [2**60 + 1, None], "label": ["a", "b"]}),
    ],
)
def test_a_gap_in_the_batch_changes_no_other_output(returned):
    assert one_each(returned, 2)[:1] == one_each(returned[:1], 1)


@pytest.mark.parametrize("convert", [pl.from_pandas, lambda rows: pl.from_pandas(rows).to_struct()])
@pytest.mark.parametrize("path", ["label", "age band", '[label, "age band"]'])
async def test_a_column_is_selected_by_name(convert, path):
    def model(rows):
        return convert(rows.assign(label=rows["age"] > 40, **{"age band": rows["age"] // 30}))

    report = await discover(FunctionOracle(model, output=path), people(), seed=0)
    assert report.features == ["age"]


async def test_a_function_gets_polars_frames_of_the_original_types():
    rows = pl.DataFrame(
        {
            "age": pl.Series([20, None, 60], dtype=pl.Int16),
            "city": ["Oslo", None, "Lima"],
            "member": [True, False, None],
            "born": [dt.date(2000, 1, 1), None, None],
            "grade": pl.Series(["b", "a", None], dtype=pl.Enum(["b", "a"])),
            "seen": [dt.datetime(2020, 1, day) for day in (1, 2, 3)],
            "score": [0.5, None, 1.5],
        }
    )

    def model(batch):
        assert batch.schema == rows.schema
        return batch.lazy().select(pl.col("age") > 40)

    box = FunctionOracle(model, frame="polars")
    report = await discover(box, Table(rows), seed=0)
    assert (report.features, report.box["frame"]) == (["age"], "polars")
    assert await verify(box, report)


async def test_polars_gets_the_index_as_a_column():
    box = FunctionOracle(lambda batch: batch["sex"] == "f", frame="polars")
    assert (await discover(box, Table(people().set_index("sex")), seed=0)).features == ["sex"]


async def test_polars_is_refused_where_there_is_no_frame():
    with pytest.raises(UsageError, match="named columns"):
        await check(FunctionOracle(len, frame="polars"), Bits(4), k=1)
    with pytest.raises(UsageError, match="one input"):
        FunctionOracle(len, frame="polars", batched=False)
    with pytest.raises(UsageError, match="cannot hold the column 'mixed'"):
        await check(FunctionOracle(len, frame="polars"), {"mixed": [1, "a"], "b": [1, 2]}, k=1)
