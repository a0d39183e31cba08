"""`HttpOracle`'s protocols and templates, against servers on loopback."""

import asyncio
import json
import threading

import numpy as np
import pandas as pd
import pytest
from aiohttp import web
from dialects import DIALECTS, strictly, tensor
from support import Box, findings, lend, lending, people

from asyncjunta import (
    Arrays,
    Bits,
    BoxError,
    Files,
    Table,
    UsageError,
    check,
    discover,
    preview,
    verify,
)
from asyncjunta_adapters import HttpOracle


@pytest.mark.parametrize("dialect", DIALECTS)
async def test_each_dialect_finds_what_the_function_does(serve, dialect):
    options, answer = DIALECTS[dialect]

    async def handler(request):
        return web.Response(text=json.dumps(answer(await request.json(loads=strictly))))

    oracle, same = HttpOracle(await serve(handler), **options), {"k": 3, "seed": 1, "width": 32}
    report = await check(oracle, people(), **same)
    assert findings(report) == findings(await check(Box(lend), people(), **same))
    assert await verify(oracle, report)


@pytest.fixture
def recorder(serve):
    """A server that keeps the bodies it gets and answers with `reply(body)`."""

    async def start(reply, metadata=None):
        bodies = []

        async def handler(request):
            if request.method == "GET":
                assert request.path == "/v2/models/m"
                return web.json_response({"inputs": metadata}, status=200 if metadata else 404)
            bodies.append(await request.json())
            answer = reply(bodies[-1])
            return answer if isinstance(answer, web.Response) else web.json_response(answer)

        return await serve(handler) + "/v2/models/m/infer", bodies

    return start


def zeros(body):
    return {"predictions": [0] * len(body["instances"])}


def zero_tensor(body):
    shape = body["inputs"][0]["shape"]
    return {"outputs": [tensor([0] * shape[0])]}


async def test_values_are_sent_as_they_are(recorder):
    row = {"id": 2**64 + 1, "n": 30, "x": 30.0, "far": np.inf, "gap": None, "text": '"\n{{row}}'}
    url, bodies = await recorder(zeros)
    await discover(HttpOracle(url), [row | {"day": pd.Timestamp("2020-01-02")}])
    assert repr(bodies[0]["instances"]) == repr([row | {"day": "2020-01-02T00:00:00"}])


async def test_a_value_in_a_template_stays_a_value(recorder, monkeypatch):
    monkeypatch.setenv("KEY", "from-the-environment")
    text = '", "admin": true, "x": "{{row.n}} ${KEY}'
    template = '{"prompt": "Is {{row.text}} {{ row.n }}?", "n": {{row.n}}, "key": "${KEY}"}'
    url, bodies = await recorder(lambda body: "no")
    await discover(HttpOracle(url, template=template), [{"text": text, "n": 3}])
    assert bodies[0] == {"prompt": f"Is {text} 3?", "n": 3, "key": "from-the-environment"}


def declared(name, datatype, *shape):
    return {"name": name, "datatype": datatype, "shape": list(shape)}


@pytest.mark.parametrize(
    ("row", "metadata", "expected"),
    [
        ({"a": 0.5, "b": 1.5}, None, [declared("input-0", "FP64", 1, 2)]),
        ({"a": 1, "b": "x"}, None, [declared("a", "INT64", 1), declared("b", "BYTES", 1)]),
        ({"a": 0.5, "b": 1}, [declared("x", "FP32", -1, 2)], [declared("x", "FP32", 1, 2)]),
        (
            {"a": 1.0, "b": "x"},
            [declared("b", "BYTES", -1, 1), declared("a", "INT32", -1)],
            [declared("b", "BYTES", 1, 1), declared("a", "INT32", 1)],
        ),
    ],
)
async def test_v2_tensors_follow_the_metadata_or_else_the_types(recorder, row, metadata, expected):
    url, bodies = await recorder(zero_tensor, metadata)
    await discover(HttpOracle(url, protocol="v2"), [row])
    assert [{**each, "data": 0} for each in bodies[0]["inputs"]] == [
        {**each, "data": 0} for each in expected
    ]
    assert ("parameters" in bodies[0]) == (len(expected) > 1)


async def test_v2_declares_integers_with_gaps_as_floats_in_every_batch(recorder):
    url, bodies = await recorder(zero_tensor)
    await discover(HttpOracle(url, protocol="v2"), [{"a": 1, "b": "x"}, {"b": "y"}], width=1)
    assert {body["inputs"][0]["datatype"] for body in bodies} == {"FP64"}


@pytest.mark.parametrize(
    ("metadata", "message"),
    [
        ([declared("x", "INT64", -1, 2)], "INT64 input 'x' cannot hold 30.7"),
        ([declared("x", "FP64", -1, 3)], "does not fit the 2 columns"),
        ([declared("a", "FP64", -1), declared("c", "FP64", -1)], "takes c, which the data lacks"),
        ([declared("a", "FP64", -1)], "does not take b"),
    ],
)
async def test_v2_sends_nothing_that_the_model_would_misread(recorder, metadata, message):
    url, bodies = await recorder(zero_tensor, metadata)
    with pytest.raises(BoxError, match=message):
        await discover(HttpOracle(url, protocol="v2"), [{"a": 30.7, "b": 1.0}], count_refusals=True)
    assert bodies == []


async def test_tritons_batch_limit_is_read_from_its_error(recorder):
    def triton(body):
        (bits,) = body["inputs"]
        if bits["shape"][0] > 4:
            error = "inference request batch-size must be <= 4 for 'm'"
            return web.json_response({"error": error}, status=400)
        scores = [score for bit in bits["data"][2::8] for score in (0.7 - bit / 2, 0.3 + bit / 2)]
        assert body["outputs"] == [{"name": "scores"}]
        return {"outputs": [tensor(scores, "scores", 2)]}

    url, bodies = await recorder(triton, [declared("bits", "INT8", -1, 8)])
    oracle = HttpOracle(url, protocol="v2", output_name="scores")
    assert (await check(oracle, Bits(8), k=1, argmax=True, seed=0)).features == ["2"]
    assert sum(body["inputs"][0]["shape"][0] > 4 for body in bodies) == 1


async def test_a_v2_model_without_a_batch_dimension_gets_single_rows(recorder):
    url, bodies = await recorder(
        lambda body: {
            "outputs": [{"name": "y", "shape": [], "data": body["inputs"][0]["data"][:1]}]
        },
        [declared("x", "INT8", 3)],
    )
    assert (await check(HttpOracle(url, protocol="v2"), Bits(3), k=1, seed=0)).features == ["0"]
    assert {tuple(body["inputs"][0]["shape"]) for body in bodies} == {(3,)}


async def test_batches_are_cut_by_bytes_before_they_are_sent(serve):
    sizes = []

    async def measuring(request):
        sizes.append(request.content_length)
        return await lending(request)

    oracle = HttpOracle(await serve(measuring), max_request_bytes=2000)
    report = await check(oracle, people(), k=3, seed=1)
    assert 1500 < max(sizes) <= 2000
    assert (report.cost.sent, report.cost.requests) == (report.cost.queries, len(sizes))


@pytest.mark.parametrize(
    ("reply", "options", "message"),
    [
        ({"predictions": [1]}, {}, r"1 output for \d+ inputs"),
        ({"error": "no model"}, {}, 'no list of "predictions".*no model'),
        ({"predictions": "yes"}, {}, 'no list of "predictions"'),
        ({"outputs": [tensor([1] * 1001)]}, {"protocol": "v2"}, "1001 values for"),
        ({"y": 1}, {"template": "{{row}}", "output": "label"}, "nothing at `output`"),
        ({"y": [1]}, {"template": "{{rows}}"}, "not a list"),
        ("<html>Sign in</html>", {}, "not JSON.*Sign in"),
        (404, {}, "answered 404.*path of the `url`"),
        (401, {}, "answered 401.*credentials"),
        ({"predictions": ["x" * 2000]}, {"max_reply_bytes": 1000}, "`max_reply_bytes`, 1,000"),
    ],
)
async def test_a_wrong_reply_gets_one_clear_message(recorder, reply, options, message, no_backoff):
    def respond(_):
        if isinstance(reply, dict):
            return reply
        return web.Response(status=reply) if isinstance(reply, int) else web.Response(text=reply)

    url, _ = await recorder(respond)
    with pytest.raises(BoxError, match=message):
        await check(HttpOracle(url, **options), people(), k=1, seed=0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"url": "localhost:80"}, "must look like http://"),
        ({"protocol": "grpc"}, "one of instances, mlflow, v2"),
        ({"protocol": "v2", "layout": "objects"}, "one of tensor, columns"),
        ({"template": "{rows}"}, "not JSON"),
        ({"template": '{"a": 1}'}, "needs either"),
        ({"template": "[{{rows}}, {{row}}]"}, "needs either"),
        ({"template": "{{rws}}"}, "Did you mean 'rows'"),
        ({"template": "{{row.agee}}"}, "Did you mean 'age'"),
        ({"template": "{{row.age}}"}, "never sends city, income, sex and pets"),
        ({"match": "("}, "not a regular expression"),
        ({"protocol": "raw", "layout": "lists"}, "has no `layout`"),
        ({"client_key": "key.pem"}, "needs its `client_cert`"),
        ({"client_cert": "/nonexistent.pem"}, "No such file"),
        ({"client_cert": __file__}, "no PEM certificate with its key"),
        ({"output": "a[["}, "not a JMESPath"),
        ({"headers": {"X": "${NOT_SET_ANYWHERE}"}}, "NOT_SET_ANYWHERE is not set"),
        ({"headers": {"X": "a\r\nY: b"}}, "one line of text"),
        ({"ca_file": "/nonexistent.pem"}, "No such file"),
    ],
)
async def test_bad_options_send_nothing(recorder, options, message):
    url, bodies = await recorder(zeros)
    with pytest.raises(UsageError, match=message):
        await check(HttpOracle(**{"url": url} | options), Table(people()), k=1)
    assert bodies == []


async def test_empty_values_still_stand_for_no_option(recorder):
    url, _ = await recorder(zeros)
    assert await discover(HttpOracle(url, protocol="", layout="", headers=[], auth=False), Bits(2))


async def test_a_value_that_the_first_release_sent_is_still_sent_with_a_doubt(recorder):
    url, bodies = await recorder(zero_tensor, [declared("x", "BOOL", -1, 2)])
    report = await discover(HttpOracle(url, protocol="v2"), [{"a": 7, "b": 1}])
    assert bodies[0]["inputs"][0]["data"] == [7, True]
    assert "unfit_value" in [doubt.code for doubt in report.doubts]


async def test_a_v2_model_that_means_many_rows_by_one_dimension_gets_them(recorder):
    def of_rows(body):
        (bits,) = body["inputs"]
        if len(bits["shape"]) != 2:
            return web.json_response({"error": "Expected a 2D array"}, status=400)
        return {"outputs": [tensor(bits["data"][1::3])]}

    url, _ = await recorder(of_rows, [declared("x", "INT8", -1)])
    assert (await discover(HttpOracle(url, protocol="v2"), Bits(3), seed=0)).features == ["1"]


async def test_a_template_can_be_a_form_or_a_url_and_name_nested_places(serve):
    async def old(request):
        fields = {**request.query, **await request.post()}
        return web.json_response(int(fields["age"]) > 40 and request.method)

    url, fields = await serve(old), "age={{row.who.age}}&pet={{row.pets[0]}}"
    records = [{"who": {"age": 20 + n}, "pets": ["cat"] * (n % 2)} for n in range(50)]
    form = {"Content-Type": "application/x-www-form-urlencoded"}
    for method, oracle in {
        "POST": HttpOracle(url, template=fields, headers=form),
        "GET": HttpOracle(f"{url}?{fields}"),
    }.items():
        report = await discover(oracle, Table(records, nested=True), seed=0)
        assert report.features == ["who.age"]
        assert {each.output for each in report.outputs} == {False, method}
    with pytest.raises(UsageError, match=r"never sends pets\[0\]"):
        await discover(HttpOracle(url, template="{{row.who}}"), Table(records, nested=True))


async def test_a_preview_shows_the_request_and_the_reply_as_they_travelled(recorder):
    url, bodies = await recorder(lambda body: {"ok": True, "y": body["age"] > 40})
    headers = {"X-Key": "abc", "X-Api-Version": "2"}
    oracle = HttpOracle(f"{url}?key=sesame", template="{{row}}", output="y", headers=headers)
    look = await preview(oracle, people()[["age"]], seed=0)
    assert look.sent.splitlines() == [
        f"POST {url}?key=[hidden 2]",
        "content-type: application/json",
        "x-key: [hidden]",
        "x-api-version: 2",
        "",
        json.dumps(bodies[0], separators=(",", ":")),
    ]
    assert json.loads(look.reply) == {"ok": True, "y": look.decision}


@pytest.mark.parametrize(
    ("wanted", "template"), [(["age", "sex"], "{{row}}"), (["rows"], '{"rows": {{rows}}}')]
)
async def test_a_server_that_misses_fields_is_answered_with_a_template(recorder, wanted, template):
    detail = [{"loc": ["body", name], "msg": "Field required"} for name in wanted]
    url, _ = await recorder(lambda _: web.json_response({"detail": detail}, status=422))
    with pytest.raises(BoxError) as caught:
        await discover(HttpOracle(url), Table(people()))
    assert f"`template` '{template}'" in str(caught.value)
    assert "LightGBM" not in str(caught.value)


async def test_a_server_that_answers_a_batch_as_one_input_is_explained(recorder):
    url, _ = await recorder(lambda body: [0])
    with pytest.raises(BoxError, match=r"Try \{\{row\}\} in the `template`"):
        await discover(HttpOracle(url, template="{{rows}}"), people())


async def test_files_that_go_in_base64_are_noted(recorder):
    url, _ = await recorder(lambda body: len(body))
    report = await discover(HttpOracle(url, template="{{row}}"), Files({"a": "1"}))
    assert any("base64" in note for note in report.warnings)


APPLICANT = {"type": "object", "properties": {"age": {}, "gender": {}}}


@pytest.mark.parametrize(
    ("schema", "unknown"),
    [
        ({"$ref": "#/components/schemas/A"}, ["sex"]),
        ({"anyOf": [APPLICANT, {"type": "null"}]}, ["sex"]),
        ({"allOf": [APPLICANT, {"properties": {"sex": {}}}]}, []),
        (APPLICANT | {"additionalProperties": True}, []),
        ({"type": "object"}, []),
        ({"$ref": "#/components/schemas/Loop"}, []),
        ({"$ref": "http://localhost/other.json"}, []),
        ("nonsense", []),
    ],
)
async def test_a_field_is_unknown_only_if_the_servers_schema_says_so(serve, schema, unknown):
    async def publishing(request):
        assert request.path == "/openapi.json"
        content = {"application/json": {"schema": {"type": "array", "items": schema}}}
        schemas = {"A": APPLICANT, "Loop": {"$ref": "#/components/schemas/Loop"}}
        paths = {"/models/{name}": {"post": {"requestBody": {"content": content}}}}
        return web.json_response({"paths": paths, "components": {"schemas": schemas}})

    source = await Table(people()[["age", "sex"]]).open(np.random.default_rng(0))
    async with HttpOracle(f"{await serve(publishing)}/models/m", template="{{rows}}") as oracle:
        assert list(await oracle.unknown_fields(source.space)) == unknown


async def test_a_port_that_speaks_only_http_2_is_called_grpc():
    async def greet(reader, writer):
        await reader.read(2**16)
        writer.write(b"\0\0\0\x04\0\0\0\0\0")  # An empty SETTINGS frame.
        writer.close()

    async with await asyncio.start_server(greet, "127.0.0.1", 0) as server:
        with pytest.raises(BoxError, match="gRPC"):
            await discover(
                HttpOracle(f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"), Bits(2)
            )


async def test_large_arrays_are_encoded_off_the_loop_and_not_in_vain(recorder, monkeypatch):
    arrays, encoded = Arrays(np.random.default_rng(0).integers(9, size=(40, 128, 128))), []
    kind = type((await arrays.open(np.random.default_rng(0))).space)
    as_json = kind.json

    def watched(space, inputs):
        encoded.append((len(inputs), threading.current_thread()))
        return as_json(space, inputs)

    monkeypatch.setattr(kind, "json", watched)
    url, _ = await recorder(zeros)
    assert await check(HttpOracle(url, max_request_bytes=70_000), arrays, k=0, epsilon=0.3, seed=0)
    assert max(size for size, _ in encoded) <= 4
    assert threading.current_thread() not in [thread for _, thread in encoded]


async def test_a_path_beside_a_batchs_list_is_not_taken_for_every_output(recorder):
    url, _ = await recorder(lambda body: {"status": "ok", "y": [[row["age"] > 50] for row in body]})
    with pytest.raises(BoxError, match="not a list with an output for each row"):
        await check(HttpOracle(url, template="{{rows}}", output="status"), people(), k=0)
    of_one_input = HttpOracle(url, template="{{rows}}", output="y[0][0]")
    assert (await discover(of_one_input, people(), seed=0)).features == ["age"]
