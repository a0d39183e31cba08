"""The forms that requests and replies take: CSV, raw bodies, text, tensors and missing values."""

import base64
import csv
import io
import json
import math

import numpy as np
import pandas as pd
import pytest
from aiohttp import web
from PIL import Image
from support import Box, findings, lend, lend_one, people

from asyncjunta import (
    Arrays,
    BoxError,
    Bytes,
    Images,
    Table,
    Texts,
    UsageError,
    check,
    discover,
    verify,
)
from asyncjunta_adapters import HttpOracle
from asyncjunta_adapters.http import protocols

PEOPLE = Table(people())


@pytest.fixture
def answering(serve):
    """A server that gives `answer(body)`: a response, text, or else JSON. A GET finds `pages`."""

    async def start(answer, pages=None, **options):
        async def handler(request):
            if request.method == "GET":
                page = (pages or {}).get(request.path.rpartition("/")[2])
                return web.json_response(page, status=200 if page else 404)
            start.media_types.add(request.content_type)
            is_json = request.content_type == "application/json"
            reply = answer(await (request.json() if is_json else request.read()))
            if isinstance(reply, str):
                return web.Response(text=reply)
            return reply if isinstance(reply, web.Response) else web.json_response(reply)

        return HttpOracle(f"{await serve(handler)}/v2/models/m/infer", **options)

    start.media_types = set()
    return start


def from_csv(body, **options):
    return lend(pd.read_csv(io.BytesIO(body), **options))


def headless(body):
    return from_csv(body, names=people().columns)


def labels(body):
    return [lend_one(row) for row in body["data"]]


def as_csv(**columns):
    return web.Response(text=pd.DataFrame(columns).to_csv(index=False), content_type="text/csv")


BATCH = {"template": {"data": "{{rows}}"}}
FORMS = {
    "csv to lines": ({"protocol": "csv"}, lambda body: "\n".join(headless(body)) + "\n"),
    "csv to one line": ({"protocol": "csv"}, lambda body: ",".join(headless(body))),
    "csv to json": ({"protocol": "csv"}, lambda body: {"predictions": headless(body)}),
    "csv with headers": (
        {"protocol": "csv", "layout": "header", "output": "label"},
        lambda body: as_csv(label=from_csv(body), size=len(body)),
    ),
    "bare label": ({"template": "{{row}}"}, lend_one),
    "raw row": ({"protocol": "raw"}, lend_one),
    "json in a string": (
        {**BATCH, "output": "result"},
        lambda body: web.json_response(json.dumps({"result": labels(body)})),
    ),
    "list in a string": (BATCH, lambda body: web.json_response(json.dumps(labels(body)))),
    "json in a field": (
        {**BATCH, "output": "from_json(body).y"},
        lambda body: {"body": json.dumps({"y": labels(body)})},
    ),
    "label in a sentence": (
        {"template": "{{row}}", "match": r"say (yes|no)\b"},
        lambda row: f"[draft] At {row['pets']} pets I say {lend_one(row)}.",
    ),
    "labels in sentences": (
        {**BATCH, "match": "yes|no"},
        lambda body: [f"{at}: {label}" for at, label in enumerate(labels(body))],
    ),
}


@pytest.mark.parametrize("form", FORMS)
async def test_each_form_finds_what_the_function_does(answering, form):
    options, answer = FORMS[form]
    oracle, same = await answering(answer, **options), {"k": 2, "seed": 1, "width": 32}
    report = await check(oracle, PEOPLE, **same)
    assert findings(report) == findings(await check(Box(lend), PEOPLE, **same))
    assert await verify(oracle, report)


@pytest.mark.parametrize("line", ["{}", "{}, 0.5", '"a, {}"'])
async def test_a_line_reads_the_same_alone_and_in_a_batch(answering, line):
    def scores(body):
        lines = [line.format(int(label == "yes") / 4) for label in headless(body)]
        return web.Response(text="\r\n".join(lines), content_type="text/csv")

    report = await check(await answering(scores, protocol="csv"), PEOPLE, k=2, seed=1)
    assert report.verdict == "reject"


def test_csv_carries_any_text():
    rows = [['a,"b"', "line\rbreak\n", None, 1.5, True], [None]]
    read = list(csv.reader(io.StringIO(protocols.as_csv(rows).decode(), newline="")))
    assert read == [['a,"b"', "line\rbreak\n", "", "1.5", "True"], [""]]


async def test_a_reply_with_no_label_is_a_refusal(answering):
    def chat(row):
        return "I cannot help." if row["age"] == 79 else lend_one(row)

    oracle = await answering(chat, template="{{row}}", match=r"\b(yes|no)\b")
    report = await check(oracle, PEOPLE, k=5, epsilon=0.01, seed=0)
    assert (report.stop.cause, report.stop.input["age"]) == ("refusal", 79)
    assert "no label that fits `match`. It was: I cannot help." in report.reason


async def test_a_text_that_never_changes_earns_no_pass(answering):
    oracle = await answering(lambda row: "OK", template="{{row}}")
    report = await check(oracle, PEOPLE, allow="age", seed=0)
    assert (report.verdict, report.stop.cause) == ("inconclusive", "unanswered")


def strict(spelling, status, said):
    """A server that takes a missing income in one spelling only."""

    def answer(body):
        incomes = [row["income"] for row in body["instances"]]
        if any(each is None if spelling == "NaN" else each != each for each in incomes):
            return web.json_response({"error": said}, status=status)
        return {"predictions": [row["age"] > 50 for row in body["instances"]]}

    return answer


@pytest.mark.parametrize("count_refusals", [False, True])
@pytest.mark.parametrize(
    "server",
    [
        ("NaN", 400, "JSON Value: null Type: Null is not of expected type: float"),
        ("NaN", 500, "Unable to parse 'data': attempt to access JSON non-number as double"),
        ("NaN", 422, "Input should be a valid number"),
        ("NaN", 500, "Internal Server Error"),
        ("null", 422, "JSON decode error"),
    ],
    ids=lambda server: server[2][:12],
)
async def test_a_missing_float_goes_as_the_server_takes_it(
    answering, server, count_refusals, no_backoff
):
    oracle = await answering(strict(*server))
    options = {"epsilon": 0.05, "seed": 0, "count_refusals": count_refusals}
    assert await check(oracle, PEOPLE, forbid="income", **options)


async def test_a_model_that_takes_no_gap_at_all_still_refuses_it(answering, no_backoff):
    def gapless(body):
        if any(row["income"] is None or math.isnan(row["income"]) for row in body["instances"]):
            return web.json_response({"error": "Input contains NaN"}, status=400)
        return {"predictions": [0] * len(body["instances"])}

    report = await check(await answering(gapless), PEOPLE, k=1, seed=0)
    assert (report.stop.cause, report.stop.input["income"]) == ("refusal", None)


async def test_a_gap_that_no_tensor_can_hold_proves_no_dependence(answering):
    def serving(body):
        if any(row["city"] is None for row in body["instances"]):
            return web.json_response({"error": "Null is not of expected type: string"}, status=400)
        return {"predictions": [row["age"] > 50 for row in body["instances"]]}

    rows = people().assign(city=lambda frame: frame["city"].mask(frame.index < 30))
    options = {"forbid": "city", "count_refusals": True, "width": 1, "seed": 0}
    report = await check(await answering(serving), rows, **options)
    assert (report.verdict, report.stop.cause) == ("inconclusive", "box_failed")
    assert "as a missing text or integer cannot" in report.reason


def declared(name, datatype, *shape, **more):
    return {"name": name, "datatype": datatype, "shape": list(shape), **more}


def zero(body):
    return {"outputs": [{"name": "y", "data": [0]}]}


@pytest.mark.parametrize(
    ("row", "inputs", "config", "sent"),
    [
        ({"a": 1, "b": 2}, [declared("x", "FP32", -1)], None, {"x": ([2], [1.0, 2.0])}),
        (
            {"a": 1, "b": 2.5, "c": True, "d": 3.0},
            [
                declared("a", "BOOL", -1),
                declared("b", "BYTES", -1, 1),
                declared("c", "FP32", -1),
                declared("d", "UINT8", 1),
            ],
            None,
            {"a": ([1], [True]), "b": ([1, 1], ["2.5"]), "c": ([1], [1.0]), "d": ([1], [3])},
        ),
        (
            {"a": 1, "b": 2},
            [declared("x", "INT8", -1, 2), declared("seed", "INT8", -1, optional=True)],
            None,
            {"x": ([1, 2], [1, 2])},
        ),
        (
            {"a": 1, "b": 2},
            [declared(name, "INT8", -1) for name in "abc"],
            {"input": [{"name": name, "optional": name != "a"} for name in "abc"]},
            {"a": ([1], [1]), "b": ([1], [2])},
        ),
    ],
    ids=["rank", "casts", "optional", "optional in the configuration"],
)
async def test_v2_follows_the_metadata(answering, row, inputs, config, sent):
    bodies = []
    pages = {"m": {"inputs": inputs}, "config": config}
    await discover(await answering(lambda b: zero(bodies.append(b)), pages, protocol="v2"), [row])
    tensors = {each["name"]: (each["shape"], each["data"]) for each in bodies[0]["inputs"]}
    assert repr(tensors) == repr(sent)


PICTURES = np.random.default_rng(0).integers(0, 256, (40, 4, 6, 3), np.uint8)


def bright(picture):
    return bool(np.asarray(picture)[2, 4, 0] > 127)


def png(data):
    return bright(Image.open(io.BytesIO(data)))


def of_tensor(body):
    (tensor,) = body["inputs"]
    pictures = np.reshape(tensor["data"], tensor["shape"]).reshape(-1, 4, 6, 3)
    assert tensor["shape"][-3:] == [4, 6, 3]
    return {"outputs": [{"name": "y", "data": [*map(bright, pictures)]}]}


@pytest.mark.parametrize(
    ("options", "shape", "answer"),
    [
        ({}, None, lambda body: [*map(bright, body["instances"])]),
        ({"protocol": "v2"}, None, of_tensor),
        ({"protocol": "v2"}, [-1, -1, -1, 3], of_tensor),
        ({"protocol": "v2"}, [-1, 6, 3], of_tensor),
        ({"protocol": "raw"}, None, png),
        ({"template": "{{base64s}}"}, None, lambda body: [png(base64.b64decode(x)) for x in body]),
        (
            {"template": {"url": "data:image/png;base64,{{base64}}"}},
            None,
            lambda body: png(base64.b64decode(body["url"].split(",")[1])),
        ),
    ],
)
async def test_pictures_reach_a_server(answering, tmp_path, options, shape, answer):
    for number, picture in enumerate(PICTURES):
        Image.fromarray(picture).save(tmp_path / f"{number}.png")
    pages = {"m": shape and {"inputs": [declared("x", "FP32", *shape)]}}
    oracle = await answering(answer, pages, **options)
    report = await check(oracle, Images.read(tmp_path, patch=2), k=1, seed=0)
    assert (report.verdict, report.features) == ("accept", ["2:4"])
    assert answering.media_types == {"image/png" if answer is png else "application/json"}


async def test_v2_does_not_send_channels_last_to_a_model_that_takes_them_first(answering):
    pages = {"m": {"inputs": [declared("x", "FP32", -1, 3, 4, 6)]}}
    with pytest.raises(BoxError, match=r"does not fit inputs of the shape \[4, 6, 3\]"):
        await check(await answering(zero, pages, protocol="v2"), Arrays(PICTURES), k=1)


async def test_a_gap_in_an_array_goes_as_nan_where_null_is_refused(answering):
    def serving(body):
        if "null" in json.dumps(body):
            return web.json_response({"error": "Null is not of expected type: float"}, status=400)
        return [*map(bright, body["instances"])]

    arrays = Arrays(np.where(PICTURES % 9, PICTURES, np.nan), patch=2)
    assert (await check(await answering(serving), arrays, k=1, seed=0)).features == ["2:4"]


def of_texts(body):
    return {"outputs": [{"name": "y", "data": ["spam" in x for x in body["inputs"][0]["data"]]}]}


@pytest.mark.parametrize(
    ("options", "answer"),
    [
        ({}, lambda body: ["spam" in text for text in body["instances"]]),
        ({"protocol": "v2"}, of_texts),
        ({"protocol": "raw"}, lambda body: "bad" if "spam" in body.decode() else "good"),
        ({"template": {"inputs": "{{row}}"}}, lambda body: "spam" in body["inputs"]),
        ({"protocol": "mlflow"}, lambda body: ["spam" in text for text in body["inputs"]]),
    ],
)
async def test_texts_reach_a_server(answering, options, answer):
    texts = Texts(["buy spam now", "café at noon", "spam, or eggs", "see you at the café"])
    report = await check(await answering(answer, **options), texts, k=1, seed=0)
    assert (report.verdict, report.features) == ("accept", ["spam"])


async def test_bytes_go_as_a_raw_body_with_the_users_media_type(answering):
    headers = {"Content-Type": "application/pdf"}
    oracle = await answering(lambda body: body[1] == ord("P"), protocol="raw", headers=headers)
    assert (await check(oracle, Bytes(b"%PDF-1.7"), k=1, seed=0)).features == ["1"]
    assert answering.media_types == {"application/pdf"}


async def test_nested_requests_reach_mlflow_as_they_are_and_do_not_fit_csv(answering):
    def adult(body):
        return [each["applicant"]["age"] > 17 for each in body["inputs"]]

    records = [{"applicant": {"age": age, "pets": age % 3}} for age in range(40)]
    nested = Table(records, nested=True)
    report = await check(await answering(adult, protocol="mlflow"), nested, k=1, seed=0)
    assert report.features == ["applicant.age"]
    with pytest.raises(UsageError, match="do not fit the csv"):
        await check(await answering(adult, protocol="csv"), nested, k=1)
