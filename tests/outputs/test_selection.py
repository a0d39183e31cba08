"""`output` and `match` mean the same for every adapter."""

import json
import pickle

import pandas as pd
import pytest
from support import people

from asyncjunta import UsageError, discover
from asyncjunta.outputs.selection import NothingThere, Selection
from asyncjunta_adapters import FunctionOracle, HttpOracle


@pytest.mark.parametrize("path", ["from_json(text).old", "text | from_json(@).old"])
async def test_a_function_can_give_json_in_a_string(path):
    def model(rows):
        return [{"text": json.dumps({"old": age > 40, "age": age})} for age in rows["age"]]

    box = pickle.loads(pickle.dumps(FunctionOracle(len, output=path)))
    assert box.describe()["output"] == path
    report = await discover(FunctionOracle(model, output=path), people(), seed=0)
    assert (report.features, {each.output for each in report.outputs}) == (["age"], {False, True})


@pytest.mark.parametrize("path", ["scores[", "[label, score", "max(scores", "$.label"])
def test_bad_syntax_is_refused_before_any_query(path):
    for make, box in [(FunctionOracle, len), (HttpOracle, "http://127.0.0.1:9/")]:
        with pytest.raises(UsageError, match="not a JMESPath"):
            make(box, output=path)


@pytest.mark.parametrize(
    "name", ["age band", "P(y=1)", "(0, 5]", "a.b", "class-1", ".pred", "größe", "No.", 0, "*"]
)
async def test_a_column_is_selected_by_its_plain_name(name):
    def model(rows):
        return pd.DataFrame({name: rows["age"] > 40, "pets": rows["pets"]})

    report = await discover(FunctionOracle(model, output=str(name)), people(), seed=0)
    assert report.features == ["age"]


def test_a_pattern_gives_its_first_label_and_can_list_the_others():
    selection = Selection(None, r"(?i)\b(yes|no)\b")
    assert selection.label("Yes or no? yes") == "Yes"
    assert selection.labels("Yes or no? yes") == ["Yes", "no"]
    assert Selection(None, r"(\w)=(\d)").labels({"text": "a=1 a=1"}) == [["a", "1"]]
    with pytest.raises(NothingThere):
        selection.label("maybe")
