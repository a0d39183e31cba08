"""Each framework's models are boxes as they are, and answer as they do when called directly."""

import copy
import pickle

import joblib
import keras
import numpy as np
import pandas as pd
import pytest
import spacy
import torch
import transformers
from asking import answers
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from asyncjunta import Arrays, Bits, Images, Texts, UsageError, check, discover, verify
from asyncjunta_adapters import FunctionOracle
from asyncjunta_adapters.function.saved import ModelOracle


def doubts(report):
    return {doubt.code for doubt in report.doubts}


@pytest.mark.parametrize("form", ["joblib", "pickle", "cbm", "json", "object"])
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("CatBoostClassifier", {}),
        ("CatBoostClassifier", {"loss_function": "MultiClass"}),
        ("CatBoostClassifier", {"loss_function": "CrossEntropy"}),
        ("CatBoostRegressor", {"loss_function": "Poisson"}),
    ],
)
async def test_catboost_decides_as_it_does_itself(kind, options, form, boost, loans, tmp_path):
    rows, trained, approved = loans
    model = boost(kind, cat_features=["city"], **options).fit(trained, approved)
    path = str(tmp_path / "model")
    if form in ("cbm", "json"):
        model.save_model(path, form)
        model = type(model)().load_model(path, form)
    else:
        with (tmp_path / "model").open("wb") as file:
            (joblib if form == "joblib" else pickle).dump(model, file)
    asked = {None: model.predict, "scores": getattr(model, "predict_proba", model.predict)}
    for name, predict in asked.items():
        box = FunctionOracle(predict) if form == "object" else ModelOracle(path, output_name=name)
        outputs, trace = await answers(box, rows)
        assert outputs == predict(trained).tolist()
        assert trace.signs == {"columns_not_taken": {"columns": ["extra"]}}


@pytest.mark.parametrize(
    "wrap", [make_pipeline, lambda model: GridSearchCV(model, {"l2_leaf_reg": [3]}, cv=2)]
)
async def test_catboost_inside_scikit_learn_gets_its_columns(wrap, boost, loans, tmp_path):
    rows, trained, approved = loans
    trained = trained.drop(columns="city")
    model = wrap(boost("CatBoostClassifier")).fit(trained, approved)
    joblib.dump(model, tmp_path / "model")
    outputs, _ = await answers(ModelOracle(str(tmp_path / "model")), rows)
    assert outputs == model.predict(trained).tolist()


async def test_catboost_from_an_array_goes_by_position_and_doubts_more(boost, loans, tmp_path):
    _, trained, approved = loans
    trained = trained.drop(columns="city")
    model = boost("CatBoostClassifier", cat_features=[0]).fit(trained.to_numpy(object), approved)
    joblib.dump(model, tmp_path / "model")
    box = ModelOracle(str(tmp_path / "model"))
    outputs, trace = await answers(box, trained)
    assert outputs == model.predict(trained.to_numpy(object)).tolist()
    assert list(trace.signs) == ["columns_by_position"]
    report = await check(box, trained.assign(last=trained["sex"]), forbid="last", epsilon=0.1)
    assert "more_columns_than_trained" in doubts(report)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64, torch.bfloat16])
@pytest.mark.parametrize("as_tensor", [False, True])
async def test_a_module_gets_its_own_type_without_gradients(dtype, as_tensor, torch_net, pictures):
    net, seen = copy.deepcopy(torch_net).to(dtype), set()
    net.register_forward_hook(lambda _, inputs, out: seen.add((inputs[0].dtype, out.requires_grad)))
    scaled = pictures[0].transpose(0, 3, 1, 2) / 255
    data = Arrays(torch.as_tensor(scaled) if as_tensor else scaled, patch=4)
    report = await discover(FunctionOracle(net), data, argmax=True, seed=0)
    assert (report.features, report.doubts, seen) == (["0:0"], [], {(dtype, False)})


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16, torch.int64])
@pytest.mark.parametrize("shape", [(30, 4), (30, 4, 4)])
async def test_data_given_as_a_tensor_reaches_a_function_as_one(dtype, shape, tmp_path):
    data = (torch.randn(shape, generator=torch.Generator().manual_seed(0)) * 9).to(dtype)

    def function(x):
        assert x.dtype == dtype
        return x.flatten(1)[:, 0] > 0

    report = await discover(FunctionOracle(function), data, seed=0)
    assert report.features in (["0"], ["0:0"])
    report.save(tmp_path / "report.json")
    assert await verify(FunctionOracle(function), tmp_path / "report.json")


async def test_a_module_gets_tensors_on_its_own_device():
    class Elsewhere(torch.nn.Linear):
        def forward(self, x):
            return [x.device.type] * len(x)

    outputs, _ = await answers(FunctionOracle(Elsewhere(3, 1, device="meta")), Bits(3), [[0, 1, 0]])
    assert outputs == ["meta"]


async def test_pictures_reach_a_convolution_with_their_channels_first(torch_net, pictures):
    pixels = pictures[0]
    outputs, trace = await answers(FunctionOracle(torch_net), Images(pixels), pixels[:5])
    expected = torch_net(torch.as_tensor(pixels[:5]).permute(0, 3, 1, 2).float())
    assert np.allclose(outputs, expected.detach(), rtol=1e-4)
    assert "Tensor of float32 on cpu, of shape (5, 3, 8, 8), from 0 to 249" in trace.sent()
    report = await check(FunctionOracle(torch_net), Images(pixels, patch=4), k=3, argmax=True)
    assert "unscaled_pixels" in doubts(report)


async def test_a_module_that_prepares_its_own_input_still_gets_it(torch_net, pictures):
    class Own(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.net = torch_net

        def forward(self, x):
            return self.net(torch.from_numpy(x).permute(0, 3, 1, 2) / 255)

    report = await discover(FunctionOracle(Own().eval()), Images(pictures[0], patch=4), argmax=True)
    assert report.features == ["0:0"]


async def test_a_module_takes_a_table_bits_and_tokens():
    linear = torch.nn.Linear(3, 1, bias=False).eval()
    linear.weight.data = torch.tensor([[0.0, 1, 0]])
    table = pd.DataFrame({"a": [0.5, 1.5], "b": [0, 1], "c": [True, False]})
    assert (await discover(FunctionOracle(linear), table, threshold=0.5)).features == ["b"]
    assert (await discover(FunctionOracle(linear), Bits(3), threshold=0.5)).features == ["1"]
    embedding = FunctionOracle(torch.nn.Embedding(2, 4).eval(), output="[2]")
    assert (await discover(embedding, Bits(3), width=3)).features == ["2"]


async def test_training_mode_is_a_doubt_and_leaves_the_module_as_it_was():
    net = torch.nn.Sequential(torch.nn.BatchNorm1d(3), torch.nn.Linear(3, 2))
    before = copy.deepcopy(net.state_dict())
    report = await check(FunctionOracle(net), Bits(3), k=3, argmax=True, seed=0)
    _, trace = await answers(FunctionOracle(net), Bits(3), [[0, 1, 0], [1, 1, 1]])
    assert list(trace.signs) == ["training_mode"]
    assert "training_mode" in doubts(report)
    assert net.training
    assert all(torch.equal(value, before[name]) for name, value in net.state_dict().items())


@pytest.mark.parametrize("width", [2, 256])
async def test_a_head_of_a_recurrent_module_is_selected(width):
    torch.manual_seed(0)
    box = FunctionOracle(torch.nn.LSTM(2, 3, batch_first=True).eval(), output="[0][0]")
    steps = Arrays(torch.randn(20, 3, 2), patch=(1, 2))
    report = await discover(box, steps, argmax=True, width=width, seed=0, epsilon=0.05)
    assert report.features == [report.space.name(0)]


async def test_keras_gets_pictures_quietly_and_doubts_them_unless_it_scales(
    keras_net, pictures, capfd
):
    pixels = pictures[0]
    scaling = keras.Sequential([keras.Input((8, 8, 3)), keras.layers.Rescaling(1 / 255), keras_net])
    for net, signs in [(keras_net, ["unscaled_pixels"]), (scaling, [])]:
        for box in (FunctionOracle(net), FunctionOracle(net.predict)):
            outputs, trace = await answers(box, Images(pixels), pixels[:4])
            assert outputs == net.predict(pixels[:4], verbose=0).tolist()
            assert list(trace.signs) == signs
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("as_dict", [False, True])
@pytest.mark.parametrize("width", [2, 256])
async def test_keras_gets_columns_by_name_and_a_head_is_selected(width, as_dict, loans):
    inputs = {name: keras.Input((1,), name=name) for name in ("sex", "owner")}
    heads = [keras.layers.Rescaling(0.9)(each) for each in inputs.values()]
    net = keras.Model(inputs if as_dict else list(inputs.values()), heads)
    for output, features in [("[0]", ["sex"]), ("[1]", ["owner"])]:
        box = FunctionOracle(net, output=output)
        report = await discover(box, loans[0], threshold=0.5, width=width, epsilon=0.1, seed=0)
        assert report.features == features


@pytest.mark.parametrize("rule", [{"argmax": True}, {"threshold": 0.5}])
@pytest.mark.parametrize("top_k", [1, None])
async def test_a_text_pipeline_is_read_by_label(top_k, rule, classifier, requests):
    model, tokenizer = classifier
    pipe = transformers.pipeline(
        "text-classification", model=model, tokenizer=tokenizer, top_k=top_k
    )
    report = await check(FunctionOracle(pipe), Texts(requests[0]), forbid="she", seed=0, **rule)
    assert (report.verdict, report.doubts) == ("reject", [])
    assert "deny" in str(report.witnesses[0].output_a) + str(report.witnesses[0].output_b)


async def test_a_pipeline_takes_pairs_of_texts_as_rows(classifier):
    model, tokenizer = classifier
    pipe = transformers.pipeline("text-classification", model=model, tokenizer=tokenizer)
    rows = pd.DataFrame({"text": ["she wants", "he wants"], "text_pair": ["a loan", "credit"]})
    outputs, _ = await answers(FunctionOracle(pipe), rows)
    assert outputs == pipe(rows.to_dict("records"))


async def test_a_picture_pipeline_gets_pictures(pictures):
    from PIL import Image

    sizes = {"hidden_size": 8, "intermediate_size": 8, "num_attention_heads": 1}
    config = transformers.ViTConfig(image_size=8, patch_size=4, num_hidden_layers=1, **sizes)
    pipe = transformers.pipeline(
        "image-classification",
        model=transformers.ViTForImageClassification(config).eval(),
        image_processor=transformers.ViTImageProcessorPil(size={"height": 8, "width": 8}),
    )
    pixels = pictures[0][:3]
    outputs, trace = await answers(FunctionOracle(pipe), Images(pixels), pixels)
    assert (outputs, trace.signs) == (pipe(list(map(Image.fromarray, pixels))), {})


@pytest.mark.parametrize(
    ("output", "rule"),
    [("logits", {"argmax": True}), (None, {"decide": lambda out: np.argmax(out.logits)})],
)
async def test_a_transformers_result_is_reached_into(output, rule, classifier):
    model, tokenizer = classifier

    def classify(texts):
        tokens = tokenizer(texts, padding=True, return_tensors="pt")
        return model(**tokens, output_hidden_states=True)

    texts = Texts(["she wants a loan", "he needs credit"])
    report = await check(
        FunctionOracle(classify, output=output), texts, forbid="she", width=2, **rule
    )
    assert report.verdict == "reject"


@pytest.mark.parametrize(
    ("options", "rule"),
    [
        ({}, {"argmax": True}),
        ({"batched": False}, {"argmax": True}),
        ({"output": "cats.deny"}, {"threshold": 0.5}),
        ({}, {"decide": lambda doc: doc.cats["deny"] > 0.5}),
    ],
)
async def test_a_spacy_pipeline_is_read_by_its_categories(options, rule, textcat, requests):
    box = FunctionOracle(textcat, **options)
    report = await check(box, Texts(requests[0]), forbid="she", seed=0, **rule)
    assert report.verdict == "reject"


@pytest.mark.parametrize("output", [None, "ents[*].label_"])
async def test_a_spacy_pipeline_is_read_by_its_entities(output):
    nlp, texts = spacy.blank("en"), Texts(["she went to Paris", "he stayed home"])
    with pytest.raises(UsageError, match="Select one of its attributes"):
        await discover(FunctionOracle(nlp), texts)
    nlp.add_pipe("entity_ruler").add_patterns([{"label": "CITY", "pattern": "Paris"}])
    report = await discover(FunctionOracle(nlp, output=output), texts, seed=0)
    assert [name.lower() for name in report.features] == ["paris"]


async def test_a_pickled_module_is_a_saved_model(torch_net, pictures, tmp_path):
    joblib.dump(torch_net, tmp_path / "net")
    data = Arrays(pictures[0].transpose(0, 3, 1, 2) / 255, patch=4)
    report = await discover(ModelOracle(str(tmp_path / "net")), data, argmax=True, seed=0)
    assert report.features == ["0:0"]
    torch.save(torch_net, tmp_path / "net.pt")
    with pytest.raises(UsageError, match="PyTorch or Keras file"):
        ModelOracle(str(tmp_path / "net.pt"))
