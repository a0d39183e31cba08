"""`--model`, against files that scikit-learn, LightGBM, XGBoost and ONNX really write."""

import json
import os
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas as pd
import pytest
from asking import answers
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, OrdinalEncoder
from sklearn.tree import DecisionTreeClassifier

import asyncjunta
from asyncjunta import BoxError, JournalError, Table, UsageError, check, discover
from asyncjunta.cli import main
from asyncjunta_adapters import ExecutorOracle, FunctionOracle
from asyncjunta_adapters.function.saved import ModelOracle

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
pytestmark = pytest.mark.slow
lightgbm, xgboost, onnx, onnxruntime, skl2onnx = map(
    pytest.importorskip, ["lightgbm", "xgboost", "onnx", "onnxruntime", "skl2onnx"]
)
helper, numpy_helper, to_onnx = onnx.helper, onnx.numpy_helper, skl2onnx.to_onnx

rng = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {
        "noise": rng.random(300),
        "age": rng.integers(18, 80, 300),
        "home town": rng.choice(["Oslo", "Lima", "Pune"], 300),
    }
)
NUMBERS = ROWS[["noise", "age"]]
SWAPPED = ROWS[["age", "noise"]]
OLD = (ROWS["age"] > 50).astype(int)
OSLO = (ROWS["home town"] == "Oslo").astype(int)
ZIPS = pd.DataFrame({"zip": np.where(OSLO, "02134", "10001")})
BOOSTING = {"objective": "binary", "verbose": -1, "num_threads": 1, "num_leaves": 2}


def tree(rows=SWAPPED, target=OLD):
    return DecisionTreeClassifier(max_depth=1, random_state=0).fit(rows, target)


def pipeline():
    encode = make_column_transformer((OneHotEncoder(), ["home town"]), ("passthrough", ["noise"]))
    return make_pipeline(encode, DecisionTreeClassifier(max_depth=1)).fit(ROWS, OSLO)


def lightgbm_booster(rows=SWAPPED, target=OLD):
    return lightgbm.train(BOOSTING, lightgbm.Dataset(rows, target), 5)


def xgboost_booster(rows=SWAPPED):
    return xgboost.train({"max_depth": 1, "nthread": 1}, xgboost.DMatrix(rows, OLD), 3)


def second_column(rows):
    return rows[:, 1] > 50


def network(shape, weights, kind=np.float32):
    """An ONNX model that multiplies its input by these weights, and sums each sample."""
    element = helper.np_dtype_to_tensor_dtype(np.dtype(kind))
    constants = {"w": np.array(weights, kind), "axes": np.arange(1, len(shape))}
    graph = helper.make_graph(
        [
            helper.make_node("Mul", ["x", "w"], ["product"]),
            helper.make_node("ReduceSum", ["product", "axes"], ["y"], keepdims=0),
        ],
        "network",
        [helper.make_tensor_value_info("x", element, shape)],
        [helper.make_tensor_value_info("y", element, shape[:1])],
        [numpy_helper.from_array(value, name) for name, value in constants.items()],
    )
    return helper.make_model(graph, ir_version=9, opset_imports=[helper.make_opsetid("", 18)])


def onnx_tree():
    return to_onnx(tree(NUMBERS.to_numpy()), NUMBERS.to_numpy(np.float32))


def save(model, path):
    if isinstance(model, onnx.ModelProto):
        path.write_bytes(model.SerializeToString())
    else:
        joblib.dump(model, path)
    return str(path)


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    """Runs the command beside rows.csv, and gives its status and its JSON or its complaint."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", list(sys.path))
    ROWS.to_csv("rows.csv", index=False)

    def run(*arguments):
        status = main([*arguments, "--json"])
        out, errors = capfd.readouterr()
        return status, json.loads(out) if out else errors

    return run


@pytest.mark.parametrize(
    ("make", "rows", "feature"),
    [
        (tree, ROWS, "age"),
        (lambda: tree(NUMBERS.to_numpy()), NUMBERS.astype({"age": "Int64"}), "age"),
        (pipeline, ROWS, "home town"),
        (pipeline, ROWS.drop(columns="age"), "home town"),
        (
            lambda: lightgbm.LGBMClassifier(n_estimators=5, **BOOSTING).fit(SWAPPED, OLD),
            ROWS,
            "age",
        ),
        (lightgbm_booster, ROWS, "age"),
        (lambda: lightgbm_booster(NUMBERS.to_numpy()), NUMBERS, "age"),
        (lambda: lightgbm_booster(ROWS.astype({"home town": "category"}), OSLO), ROWS, "home town"),
        (lambda: xgboost.XGBClassifier(n_estimators=3, max_depth=1).fit(SWAPPED, OLD), ROWS, "age"),
        (lambda: lightgbm_booster(ZIPS.astype(int).astype("category"), OSLO), ZIPS, "zip"),
        (xgboost_booster, ROWS, "age"),
        (xgboost_booster, SWAPPED.to_numpy(), "0"),
        (lambda: xgboost_booster(NUMBERS.to_numpy()), NUMBERS, "age"),
        (lambda: second_column, NUMBERS, "age"),
        (onnx_tree, NUMBERS, "age"),
        (lambda: to_onnx(pipeline(), ROWS.astype({"home town": object})[:1]), ROWS, "home town"),
        (lambda: network([1, 2], [0, 1]), NUMBERS, "age"),
        (lambda: network([7, 1, 2], [0, 1], np.float64), NUMBERS, "age"),
    ],
)
async def test_a_model_gets_what_it_was_trained_on(make, rows, feature, tmp_path):
    box = ModelOracle(save(make(), tmp_path / "model"))
    report = await discover(box, Table(rows), seed=0)
    assert (report.verdict, report.features) == ("accept", [feature])


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.pkl", lambda path: path.write_bytes(pickle.dumps(tree(), 0))),
        ("a.joblib", lambda path: joblib.dump(tree(), path, compress=3)),
        ("a.xz", lambda path: joblib.dump(tree(), path)),
        ("a.txt", lambda path: lightgbm_booster().save_model(path)),
        ("a.json", lambda path: xgboost_booster().save_model(path)),
        ("a.ubj", lambda path: xgboost_booster().save_model(path)),
        ("a.onnx", lambda path: save(onnx_tree(), path)),
    ],
)
def test_each_format_is_rejected_and_verified_by_the_command(name, write, command, tmp_path):
    write(tmp_path / name)
    data = ["--data", "rows.csv", "--drop", "home town", "--threshold", "0.5"]
    status, report = command(
        "check", *data, "--model", name, "--forbid", "age", "--report", "r.json"
    )
    assert (status, report["features"]) == (1, ["age"])
    assert command("verify", "r.json", "--model", name)[0] == 0


@pytest.mark.parametrize("as_onnx", [False, True])
def test_a_threshold_is_applied_to_scores_and_not_to_labels(as_onnx, command, tmp_path):
    """Only the highest scores depend on the noise."""
    model = DecisionTreeClassifier(max_depth=2, random_state=0)
    target = OLD & ((ROWS["noise"] > 0.5) | (ROWS.index % 4 > 0))
    model.fit(NUMBERS.to_numpy(), target)
    save(to_onnx(model, NUMBERS.to_numpy(np.float32)) if as_onnx else model, tmp_path / "m")
    gate = ["check", "--data", "rows.csv", "--drop", "home town", "--model", "m", "--seed", "0"]
    assert command(*gate, "--forbid", "noise")[0] == 0
    assert command(*gate, "--forbid", "noise", "--threshold", "0.95")[0] == 1
    scores = "output_probability" if as_onnx else "predict_proba"
    status, report = command(*gate, "--forbid", "noise", "--output-name", scores)
    assert (status, report["box"]["output_name"]) == (1, scores)
    assert "Did you mean" in command(*gate, "-k", "1", "--output-name", scores[:-1])[1]


TRAINED = pd.DataFrame({name: rng.integers(0, 6, 400) for name in ["a b", "c", "d"]})
NOISY = (TRAINED["a b"] + 2 * TRAINED["c"] + rng.integers(0, 9, 400)) // 7 % 3
SHUFFLED = TRAINED.assign(extra=rng.integers(0, 6, 400))[["extra", "d", "a b", "c"]]


def light(kind=None):
    return (kind or lightgbm.LGBMClassifier)(n_estimators=9, verbose=-1, n_jobs=1)


def stopped_early(kind, target, **options):
    model = kind(n_estimators=60, early_stopping_rounds=20, n_jobs=1, **options)
    check_on = [(TRAINED[300:], target[300:])]
    model.fit(TRAINED[:300], target[:300], eval_set=check_on, verbose=False)
    assert model.best_iteration < model.get_booster().num_boosted_rounds() - 1
    return model


XGBOOST = {
    "classes": lambda: xgboost.XGBClassifier(n_estimators=9, n_jobs=1).fit(TRAINED, NOISY),
    "binary": lambda: xgboost.XGBClassifier(n_estimators=9, n_jobs=1).fit(TRAINED, NOISY > 0),
    "early binary": lambda: stopped_early(xgboost.XGBClassifier, NOISY > 0),
    "early classes": lambda: stopped_early(xgboost.XGBClassifier, NOISY, objective="multi:softmax"),
    "early regressor": lambda: stopped_early(xgboost.XGBRegressor, NOISY),
}
OTHERS = {
    "tree": lambda: DecisionTreeClassifier(),
    "lightgbm": light,
    "lightgbm regressor": lambda: light(lightgbm.LGBMRegressor),
    "lightgbm in a pipeline": lambda: make_pipeline(light()),
    "lightgbm in a search": lambda: GridSearchCV(light(), {"num_leaves": [4]}, cv=2),
    "lightgbm calibrated": lambda: CalibratedClassifierCV(light(), cv=2),
}


@pytest.mark.parametrize(
    ("name", "ending"),
    [
        *((name, ending) for name in XGBOOST for ending in ("json", "ubj", "joblib")),
        *((name, ending) for name in OTHERS for ending in ("joblib", "object")),
    ],
)
async def test_a_file_decides_as_its_library_does(name, ending, tmp_path):
    model = XGBOOST[name]() if name in XGBOOST else OTHERS[name]().fit(TRAINED, NOISY)
    path = tmp_path / f"model.{ending}"
    model.save_model(path) if ending in ("json", "ubj") else save(model, path)
    asked = {None: model.predict, "class scores": getattr(model, "predict_proba", model.predict)}
    for output_name, predict in asked.items():
        box = ModelOracle(str(path), output_name=output_name)
        outputs, trace = await answers(
            FunctionOracle(predict) if ending == "object" else box, SHUFFLED
        )
        assert outputs == predict(TRAINED).tolist()
        assert trace.signs == {"columns_not_taken": {"columns": ["extra"]}}


async def test_a_boosters_own_file_decides_as_the_booster_does(tmp_path):
    trees = lightgbm.train(BOOSTING, lightgbm.Dataset(TRAINED, NOISY > 0), 9)
    trees.save_model(tmp_path / "a.txt")
    outputs, _ = await answers(ModelOracle(str(tmp_path / "a.txt")), SHUFFLED)
    assert outputs == trees.predict(TRAINED).tolist()

    every_tree = XGBOOST["early binary"]().get_booster()
    every_tree.save_model(tmp_path / "b.json")
    outputs, _ = await answers(ModelOracle(str(tmp_path / "b.json")), SHUFFLED)
    assert outputs == every_tree.predict(xgboost.DMatrix(TRAINED)).tolist()


@pytest.mark.parametrize("rule", [[], ["--argmax"], ["--threshold", "0.5"]])
def test_verify_reads_an_xgboost_classifier_as_the_run_did(rule, command):
    xgboost.XGBClassifier(n_estimators=3, max_depth=1).fit(SWAPPED, OLD).save_model("a.json")
    run = ["check", "--data", "rows.csv", "--model", "a.json", "--forbid", "age", *rule]
    status, report = command(*run, "--report", "r.json")
    assert (status, {each["output"] for each in report["outputs"]}) == (1, {0, 1})
    assert command("verify", "r.json", "--model", "a.json")[0] == 0
    # Journals of the earlier releases describe a run with a threshold so.
    assert ("loaded_as" not in report["box"]) == ("--threshold" in rule)


async def test_a_model_that_goes_by_position_says_so(tmp_path):
    _, trace = await answers(ModelOracle(save(onnx_tree(), tmp_path / "model")), SWAPPED)
    assert trace.signs == {"columns_by_position": {"columns": ["age", "noise"]}}
    _, trace = await answers(FunctionOracle(lightgbm_booster()), NUMBERS.add_prefix("x"))
    assert trace.signs == {"other_column_names": {"names": ["age", "noise"]}}


@pytest.mark.parametrize(
    ("declared", "given"),
    [
        ([3, 4, 6], (4, 6, 3)),
        ([3, "height", "width"], (4, 6, 3)),
        ([1, "height", "width"], (4, 6)),
        ([4, 6, 3], (3, 4, 6)),
        (["height", "width", 3], (4, 6, 3)),
    ],
)
async def test_pictures_reach_onnx_in_the_order_of_its_axes(declared, given, tmp_path):
    weights = np.zeros((4, 6))
    weights[3, 1] = 1
    weights = weights[..., None] if declared[-1] == 3 else weights
    box = ModelOracle(save(network([None, *declared], weights), tmp_path / "model"))
    pixels = rng.integers(0, 256, (1, *given), np.uint8)
    outputs, trace = await answers(box, pixels.repeat(2, 0), pixels)
    seen = pixels[0, :, 3, 1] if given[0] == 3 else pixels[0, 3, 1]
    assert (outputs, list(trace.signs)) == ([seen.sum()], ["unscaled_pixels"])
    assert "float32" in trace.sent()


async def test_each_sign_of_a_saved_model_is_put_into_words(tmp_path):
    pictures = asyncjunta.Images(rng.integers(0, 256, (9, 4, 4), np.uint8), patch=2)
    for model, data, forbid, said, is_doubt in [
        (tree(), ROWS, "home town", "home town", True),
        (tree(), ROWS, "noise", "does not take home town", False),
        (onnx_tree(), NUMBERS, "noise", "by position: noise and age", False),
        (network([None, 1, 4, 4], np.eye(4)), pictures, "0:2", "Pixels of 0 to 255", True),
        (
            make_pipeline(light()).fit(NUMBERS, OLD),
            NUMBERS.add_prefix("x"),
            "xnoise",
            "lacks",
            True,
        ),
    ]:
        box = ModelOracle(save(model, tmp_path / "model"))
        report = await check(box, data, forbid=forbid, epsilon=0.1, seed=0)
        doubts = " ".join(doubt.message for doubt in report.doubts)
        assert (said in " ".join(report.warnings) + doubts, said in doubts) == (True, is_doubt)


class Wrapper:
    """It says nothing of the columns that the model inside it knows."""

    def __init__(self, model):
        self.predict = model.predict


async def test_columns_in_another_order_never_reach_a_model_by_position(tmp_path):
    with pytest.raises(BoxError, match="same order"):
        await check(ModelOracle(save(Wrapper(tree()), tmp_path / "a")), NUMBERS, forbid="age")
    box = ModelOracle(save(lightgbm_booster(), tmp_path / "b"), frame="polars")
    assert (await discover(box, NUMBERS, seed=0)).features == ["age"]


async def test_each_target_of_a_model_has_a_score(tmp_path):
    model = DecisionTreeClassifier().fit(NUMBERS, np.column_stack([OLD, ROWS["age"] > 30]))
    saved = ModelOracle(save(model, tmp_path / "model"), output_name="scores")
    for box in (saved, FunctionOracle(model.predict_proba)):
        report = await discover(box, NUMBERS, threshold=0.5, width=2, seed=0)
        assert (report.verdict, report.features) == ("accept", ["age"])
        assert {"0": 0, "1": 1} in [each.output for each in report.outputs]


async def test_a_booster_and_a_session_are_boxes_in_python_too():
    session = onnxruntime.InferenceSession(onnx_tree().SerializeToString())
    for box in [
        FunctionOracle(xgboost_booster()),
        FunctionOracle(session),
        FunctionOracle(session, output="output_probability"),
    ]:
        assert (await discover(box, NUMBERS, seed=0)).features == ["age"]


async def test_a_model_takes_texts_arrays_and_sparse_rows(tmp_path):
    texts = ["a good film", "a dull film", "one good book", "one dull book"]
    reader = make_pipeline(CountVectorizer(), DecisionTreeClassifier(max_depth=1, random_state=0))
    box = ModelOracle(save(reader.fit(texts, [1, 0, 1, 0]), tmp_path / "reader"))
    assert {*(await discover(box, asyncjunta.Texts(texts), seed=0)).features} < {"good", "dull"}
    assert (await discover(box, {"review": texts}, seed=0)).features == ["review"]

    counts = reader[0].transform(texts)
    box = ModelOracle(save(network([None, 5], [0, 0, 0, 1, 0]), tmp_path / "sparse"))
    assert (await discover(box, Table(counts), seed=0)).features == ["3"]

    box = ModelOracle(save(network([None, 1, 2, 2], [[0, 0], [1, 0]]), tmp_path / "pictures"))
    pictures = asyncjunta.Arrays(rng.random((20, 2, 2)), patch=1)
    assert (await discover(box, pictures, seed=0)).features == ["1:0"]


@pytest.mark.parametrize("external", [False, True])
async def test_a_journal_tells_one_file_from_another_of_the_same_name(external, tmp_path):
    path = tmp_path / "model.onnx"

    def trained(weights):
        (tmp_path / "weights").unlink(missing_ok=True)
        wide = network([None, 2], [[weights]] * 8)
        wide.graph.output[0].type.tensor_type.ClearField("shape")
        wide.graph.node[1].CopyFrom(helper.make_node("MatMul", ["x", "matrix"], ["y"]))
        wide.graph.initializer.append(
            numpy_helper.from_array(np.float32([weights] * 16).T, "matrix")
        )
        onnx.save(
            wide, path, save_as_external_data=external, location="weights", size_threshold=128
        )
        return ModelOracle(str(path))

    options = {"seed": 0, "journal": tmp_path / "run.db"}
    assert not await discover(trained([0, 1]), NUMBERS, max_queries=20, **options)
    with pytest.raises(JournalError, match="another box"):
        await discover(trained([1, 0]), NUMBERS, **options)
    report = await discover(trained([0, 1]), NUMBERS, **options)
    assert (report.features, report.cost.replayed) == (["age"], 20)


async def test_a_model_travels_to_a_worker_without_its_file(tmp_path):
    sent = pickle.dumps(ModelOracle(save(onnx_tree(), tmp_path / "model")))
    (tmp_path / "model").unlink()
    ModelOracle(save(tree(), tmp_path / "other"))
    with ThreadPoolExecutor(1) as pool:
        report = await discover(ExecutorOracle(pickle.loads(sent), pool), NUMBERS, seed=0)
    assert report.features == ["age"]


@pytest.mark.parametrize(
    ("make", "rows", "message"),
    [
        (
            lightgbm_booster,
            ROWS.rename(columns={"age": "Age"}),
            "1 column that it is not sent: 'age'",
        ),
        (onnx_tree, NUMBERS.assign(id=1), "takes 2 values for each sample, and is sent 3"),
        (onnx_tree, ROWS[["age", "home town"]], "takes float, which its values are not"),
        (lambda: network([None, 2], [0, 1], np.int64), NUMBERS, "would change the value 0"),
    ],
)
async def test_inputs_that_do_not_fit_get_a_message(make, rows, message, tmp_path):
    with pytest.raises(UsageError, match=message):
        await check(ModelOracle(save(make(), tmp_path / "model")), rows, forbid=rows.columns[0])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"age,noise\n1,2\n", "is not a joblib, pickle"),
        (b"\x08\x07 cut off", "cannot be loaded"),
        (pickle.dumps(LogisticRegression())[:60], "may be damaged"),
        (pickle.dumps({"model": 1}), "holds a dict"),
        (b"cno_such_package\nModel\n.", "Install the packages"),
        (b"c__main__\nNoSuchModel\n.", "Move that code to a module"),
    ],
)
def test_a_file_that_is_no_model_gets_a_message(content, message, command, tmp_path):
    (tmp_path / "model.pkl").write_bytes(content)
    status, said = command("discover", "--data", "rows.csv", "--model", "model.pkl")
    assert (status, "'model.pkl'" in said, message in said) == (2, True, True), said


def test_the_command_selects_from_polars_frames_and_verify_remembers_how(command, tmp_path):
    (tmp_path / "polars_model.py").write_text(
        "score = lambda rows: rows.with_columns(old=rows['age'] > 50)"
    )
    box = ["--python", "polars_model:score"]
    options = ["--frame", "polars", "--output", "old", "--report", "r.json"]
    assert command("discover", "--data", "rows.csv", *box, *options)[1]["features"] == ["age"]
    assert command("verify", "r.json", *box)[0] == 0
    assert "--model" in command("discover", "--data", "rows.csv", "--python", "m.joblib")[1]


@pytest.mark.parametrize("encoder", ["one-hot", "after an imputer", "ordinal", "by position"])
async def test_an_onnx_model_that_knows_other_categories_is_doubted(encoder, tmp_path):
    from onnxruntime import InferenceSession
    from skl2onnx import to_onnx
    from skl2onnx.common.data_types import StringTensorType

    rng = np.random.default_rng(0)
    columns = {"size": ["s", "m", "l"], "sex": ["F", "M"]}
    rows = pd.DataFrame({name: rng.choice(each, 200) for name, each in columns.items()})
    steps = [OneHotEncoder(handle_unknown="ignore")]
    if encoder == "after an imputer":
        steps.insert(0, SimpleImputer(missing_values="", strategy="constant", fill_value="?"))
    elif encoder == "ordinal":
        steps = [OrdinalEncoder(handle_unknown="use_encoded_value", unknown_value=-1)]
    reader = make_column_transformer((make_pipeline(*steps), [0, 1]))
    target = (rows["sex"] == "M") | (rows["size"] == "l")
    model = make_pipeline(reader, DecisionTreeClassifier()).fit(rows.astype(object), target * 1)
    inputs = [(name, StringTensorType([None, 1])) for name in columns]
    if encoder == "by position":
        inputs = [("input", StringTensorType([None, 2]))]
    path = tmp_path / "model.onnx"
    path.write_bytes(to_onnx(model, initial_types=inputs).SerializeToString())

    respelt = Table(rows.assign(sex=rows["sex"].str.lower()))
    for box in (ModelOracle(str(path)), FunctionOracle(InferenceSession(path))):
        report = await check(box, respelt, forbid="sex", strict=True, epsilon=0.05, seed=0)
        assert report.verdict == "inconclusive"
        (doubt,) = [each for each in report.doubts if each.code == "unknown_categories"]
        assert 'knows sex as "F" and "M"' in doubt.message
        report = await check(box, Table(rows), forbid="sex", seed=0)
        assert (report.verdict, report.doubts) == ("reject", [])


@pytest.mark.parametrize("categories", [["F", "M"], [101, 202]])
async def test_xgboost_gets_the_categories_that_it_stores(categories, tmp_path):
    import xgboost

    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"age": rng.integers(80, size=200), "kind": rng.choice(categories, 200)})
    rows.loc[0, "kind"] = None
    typed = rows.assign(kind=pd.Categorical(rows["kind"], categories[::-1]))
    model = xgboost.XGBClassifier(n_estimators=3, enable_categorical=True, n_jobs=1)
    model.fit(typed, rows["kind"] == categories[1]).save_model(tmp_path / "model.json")
    rows.to_csv(tmp_path / "rows.csv", index=False)
    box, table = ModelOracle(str(tmp_path / "model.json")), Table.read(tmp_path / "rows.csv")
    for batch_size in (1, 64):
        report = await discover(box, table, epsilon=0.05, batch_size=batch_size, seed=0)
        (witness,) = report.witnesses
        for row, output in ((witness.a, witness.output_a), (witness.b, witness.output_b)):
            assert output == (row["kind"] == categories[1])
    unknown = rows.assign(kind=rows["kind"] * 2)
    report = await check(box, unknown.dropna(), forbid="kind", seed=0)
    assert (report.verdict, report.stop.cause) == ("inconclusive", "refusal")
