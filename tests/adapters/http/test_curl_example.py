"""A curl command's example, matched to each kind of input, against stand-ins for real services."""

import base64
import io
import json
import random
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest
from aiohttp import test_utils, web
from dialects import COLUMNS, by_rows, labels, named, tensor
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from support import lend, lend_one, people

from asyncjunta import (
    Batch,
    Bits,
    BoxError,
    Files,
    Images,
    Table,
    Texts,
    UsageError,
    check,
    discover,
    preview,
    verify,
)
from asyncjunta_adapters import HttpOracle

PEOPLE = Table(people())
ROW = {"sex": "f", "age": 30, "city": "Oslo", "pets": 1, "income": 2.5}
FORM = "sex=f&age=30&city=Oslo&pets=1&income=2.5"
VALUES = [ROW[name] for name in COLUMNS]


def as_json(body):
    return f"--json '{json.dumps(body)}'"


@pytest.fixture
def calling(serve):
    """The oracle for a command's arguments, with a server that gives `answer(what it is sent)`."""

    async def start(arguments, answer, path="/predict", **options):
        async def handler(request):
            if request.method == "GET" and not request.query:
                raise web.HTTPNotFound
            if request.content_type == "application/json":
                sent = await request.json()
            elif "form" in request.content_type:
                sent = {name: content(part) for name, part in (await request.post()).items()}
            else:
                sent = await request.read() or dict(request.query)
            start.sent.append(sent)
            reply = answer(sent)
            return reply if isinstance(reply, web.Response) else web.json_response(reply)

        return HttpOracle.from_curl(f"curl '{await serve(handler)}{path}' {arguments}", **options)

    start.sent = []
    return start


def content(part):
    if not isinstance(part, web.FileField):
        return part
    with part.file:
        return part.filename, part.content_type, part.file.read()


def scored(row):
    label = lend_one(row)
    return {"id": random.random(), "score": row["age"] / 200 + (label == "yes") / 2, "label": label}


def typed(form):
    income = float(form["income"]) if form["income"] else None
    return scored(form | {"age": int(form["age"]), "income": income})


def of_split(body):
    split = body["dataframe_split"]
    return {"predictions": lend(pd.DataFrame(**split)), "classes": ["no", "yes"]}


V2 = [
    {"name": n, "shape": [1], "datatype": "BYTES" if isinstance(v, str) else "FP64", "data": [v]}
    for n, v in ROW.items()
]
TABLES = {
    "one record": (as_json(ROW), scored, False),
    "an envelope": (as_json({"v": 2, "applicant": ROW}), lambda b: [scored(b["applicant"])], False),
    "records": (as_json([ROW, ROW]), lambda body: [*map(scored, body)], True),
    "records in records": (
        as_json({"items": [{"features": ROW, "explain": False}]}),
        lambda body: {
            "took": random.random(),
            "out": [scored(x["features"]) for x in body["items"]],
        },
        True,
    ),
    "a column outside": (
        as_json({"city": "Oslo", "rows": [{n: v for n, v in ROW.items() if n != "city"}]}),
        lambda body: [scored(row | {"city": body["city"]}) for row in body["rows"]],
        False,
    ),
    "columns": (
        as_json({"inputs": {name: [value, value] for name, value in ROW.items()}}),
        lambda body: {"labels": labels(by_rows(body["inputs"])), "version": "1"},
        True,
    ),
    "split": (
        as_json(
            {"dataframe_split": {"columns": [*ROW], "index": [0, 1], "data": [[*ROW.values()]] * 2}}
        ),
        of_split,
        True,
    ),
    "by position": (as_json({"data": [VALUES]}), lambda body: labels(named(body["data"])), True),
    "v2": (
        as_json({"inputs": V2}),
        lambda body: {
            "outputs": [tensor(labels(by_rows({t["name"]: t["data"] for t in body["inputs"]})))]
        },
        True,
    ),
    "json in a string": (
        as_json({"body": json.dumps(ROW)}),
        lambda body: json.dumps(scored(json.loads(body["body"]))),
        False,
    ),
    "a placeholder": (
        as_json({n: v for n, v in ROW.items() if n != "age"} | {"years": "{{row.age}}"}),
        lambda body: scored(body | {"age": body["years"]}),
        False,
    ),
    "form": (f"-d '{FORM}'", typed, False),
    "query": (f"-G -d '{FORM}'", typed, False),
    "Swagger's empty body": (
        f"-X POST --url-query {FORM.replace('&', ' --url-query ')} -d ''",
        typed,
        False,
    ),
    "multipart": (" ".join(f"-F {pair}" for pair in FORM.split("&")), typed, False),
    "csv": (
        "-H 'Content-Type: text/csv' -d Oslo,30,2.5,f,1",
        lambda body: web.Response(
            text="\n".join(lend(pd.read_csv(io.BytesIO(body), names=COLUMNS)))
        ),
        True,
    ),
}


@pytest.mark.parametrize("shape", TABLES)
async def test_each_shape_of_example_finds_what_the_function_does(calling, shape):
    arguments, answer, is_batched = TABLES[shape]
    oracle, same = await calling(arguments, answer), {"k": 2, "seed": 1, "width": 32}
    report = await check(oracle, PEOPLE, **same)
    assert (report.verdict, {*report.features}) == ("reject", {"city", "age", "income"})
    assert all((lend_one(w.a), lend_one(w.b)) == (w.output_a, w.output_b) for w in report.witnesses)
    assert (report.cost.requests < report.cost.queries) == is_batched
    assert await verify(oracle, report)
    assert any("by position" in note for note in report.warnings) == (
        shape in ("by position", "csv")
    )


@pytest.mark.parametrize("output", ["label", "[0].label", "[*].label"])
async def test_the_output_of_a_batch_can_be_written_for_one_input_or_for_all(calling, output):
    oracle = await calling(*TABLES["records"][:2], output=output)
    report = await discover(oracle, PEOPLE, seed=0)
    assert {each.output for each in report.outputs} == {"yes", "no"}


async def test_all_else_is_kept_and_the_report_says_so(calling):
    example = {"prompt": "{{ name }}", "row": {"age": "30", "region": "north"}, "top": [1, None]}
    oracle = await calling(as_json(example), lambda body: {"label": int(body["row"]["age"]) > 50})
    report = await discover(oracle, people()[["age"]].assign(age=[79] + [20] * 299)[:2], seed=0)
    assert example | {"row": {"age": "79", "region": "north"}} in calling.sent
    assert any("no column for region" in note for note in report.warnings)


@pytest.mark.parametrize(
    ("example", "message"),
    [
        ({"Age": 3, "sex": "f"}, "column 'age'. Is that its field 'Age'"),
        ({"Age": 3, "theSex": "f"}, '"Age": {{row.age}}, "theSex": {{row.sex}}'),
        ({"age": 3, "gender": "f"}, "column 'sex'. Its fields without a column are 'gender'"),
        ({"old": {"age": 3, "sex": "f"}, "new": {"age": 3, "sex": "f"}}, "old.age and new.age"),
        ({"data": ["f", 30]}, r"data\[0\].*does not fit the column 'age'"),
        ({"data": [1, 2, 3]}, "no field for the columns 'age' and 'sex'"),
        ({"messages": [{"role": "user", "content": "Hi"}]}, r"\{\{row\}\} for the whole row"),
        ({"age": 3, "sex": "{{row.sx}}"}, "Did you mean 'sex'|column 'sex'"),
    ],
)
async def test_an_example_that_does_not_fit_is_refused_before_any_query(calling, example, message):
    with pytest.raises(UsageError, match=message):
        await discover(await calling(as_json(example), scored), people()[["age", "sex"]])
    assert calling.sent == []


async def test_a_column_is_filled_in_both_the_query_and_the_body(serve):
    async def prefers_the_query(request):
        row = await request.json() | dict(request.query)
        return web.json_response({"label": row["sex"] == "f" and row["age"] > 30})

    url, rows = f"{await serve(prefers_the_query)}/p?sex=f", people()[["age", "sex"]]
    oracle = HttpOracle.from_curl(f"curl '{url}' {as_json({'age': 1, 'sex': 'f'})}")
    assert (await check(oracle, rows, forbid="sex", epsilon=0.05, seed=0)).verdict == "reject"
    fixed = await check(HttpOracle(url, template="{{row}}"), rows, forbid="sex", epsilon=0.05)
    assert [doubt.code for doubt in fixed.doubts] == ["column_also_fixed"]


@pytest.mark.parametrize(
    "twin", [{"Sex": "f"}, {"options": {"sex": "f"}}, {"extra": {"sex": None}}]
)
async def test_a_fixed_field_that_could_be_read_as_a_column_is_a_doubt(calling, twin):
    oracle = await calling(as_json(ROW | twin), scored)
    report = await check(oracle, PEOPLE, forbid="sex", epsilon=0.1, seed=0)
    assert [doubt.code for doubt in report.doubts] == ["column_also_fixed"]


@pytest.mark.parametrize(("example", "doubts"), [("F", 1), (1, 1), ("f", 0), ("string", 0)])
async def test_an_example_that_spells_a_forbidden_column_otherwise_is_a_doubt(
    calling, example, doubts
):
    oracle = await calling(as_json(ROW | {"sex": example}), scored)
    report = await check(oracle, PEOPLE, forbid="sex", epsilon=0.1, seed=0)
    assert [doubt.code for doubt in report.doubts] == ["unlike_the_example"] * doubts


async def test_a_field_that_takes_its_value_in_quotes_gets_it_so(calling):
    oracle = await calling(as_json({"wed": "false", "zip": "string"}), lambda _: {"label": 1})
    await discover(oracle, [{"wed": True, "zip": 7}])
    assert calling.sent[0] == {"wed": "true", "zip": "7"}


async def test_a_wrong_key_points_to_the_command(calling):
    oracle = await calling(as_json(ROW), lambda _: web.Response(status=401))
    with pytest.raises(BoxError, match="Check the credentials in the curl command"):
        await discover(oracle, PEOPLE)


async def test_a_monthly_quota_is_not_waited_for(calling):
    said = {"message": "You have exceeded the MONTHLY quota for Requests on your current plan."}
    oracle = await calling(as_json(ROW), lambda _: web.json_response(said, status=429))
    with pytest.raises(BoxError, match="waiting will not help"):
        await discover(oracle, PEOPLE)
    assert len(calling.sent) == 1


async def test_each_request_gets_an_idempotency_key_of_its_own(serve):
    replies = {}

    async def remembering(request):
        label = lend_one(await request.json())
        return web.json_response(replies.setdefault(request.headers["Idempotency-Key"], label))

    command = f"curl {await serve(remembering)} -H 'Idempotency-Key: 7' {as_json(ROW)}"
    assert (await check(HttpOracle.from_curl(command), PEOPLE, k=0, seed=0)).verdict == "reject"


async def test_nested_records_fill_the_example_and_keep_its_other_fields(calling):
    records = [{"applicant": {"age": 20 + n}, "loans": [n % 3] * (n % 2)} for n in range(50)]
    example = {
        "requests": [
            {"applicant": {"age": 1, "bank": "b"}, "loans": [], "v": 2, "token": "hunter-two"}
        ]
    }

    def answer(body):
        assert all((x["v"], x["applicant"]["bank"]) == (2, "b") for x in body["requests"])
        return [{"label": x["applicant"]["age"] > 40} for x in body["requests"]]

    table = Table(records, nested=True)
    report = await discover(await calling(as_json(example), answer), table, seed=0)
    assert report.features == ["applicant.age"]
    assert "hunter-two" not in repr(await preview(await calling(as_json(example), answer), table))
    example["requests"][0]["applicant"] = {"aeg": 1}
    with pytest.raises(UsageError, match=r"'applicant.age'. Is that its field 'applicant.aeg'"):
        await discover(await calling(as_json(example), answer), table)


TEXTS = Texts(["buy spam now", "café at noon", "spam, or eggs", "see you at the café"])
SYSTEM = {"role": "system", "content": "Is it junk? Answer yes or no."}
CHAT = {"model": "gpt-4o-2024-08-06", "messages": [SYSTEM, {"role": "user", "content": "Hello!"}]}


def junk(text):
    return "yes" if "spam" in text else "no"


def sorted_scores(text):
    order = ["yes", "no"] if junk(text) == "yes" else ["no", "yes"]
    best = 0.9 - len(text) / 1000
    return [{"label": order[0], "score": best}, {"label": order[1], "score": 1 - best}]


def chat_api(body, wording="{}"):
    assert body["messages"][0] == SYSTEM
    text = body["messages"][-1]["content"]
    return {
        "id": f"chatcmpl-{random.random()}",
        "model": body["model"],
        "system_fingerprint": random.choice(["fp_a", "fp_b"]),
        "choices": [{"message": {"content": wording.format(junk(text))}, "finish_reason": "stop"}],
        "usage": {"prompt_tokens": len(text)},
    }


def events(*pieces, end="data: [DONE]\n\n"):
    text = "".join(f"data: {json.dumps(piece)}\r\n\r\n" for piece in pieces)
    return web.Response(text=f": keep-alive\n\n{text}{end}", content_type="text/event-stream")


def streaming_chat_api(body):
    letters = junk(body["messages"][-1]["content"])
    return events(*({"model": "m", "choices": [{"delta": {"content": x}}]} for x in letters))


def messages_api(body):
    def event(name, **data):
        return f"event: {name}\ndata: {json.dumps({'type': name, **data})}\n\n"

    letters = junk(body["messages"][-1]["content"])
    deltas = [
        event("content_block_delta", delta={"type": "text_delta", "text": x}) for x in letters
    ]
    text = "".join(
        [event("message_start", message={"content": []}), *deltas, event("message_stop")]
    )
    return web.Response(text=text, content_type="text/event-stream")


def ollama(body):
    lines = [{"response": letter, "done": False} for letter in junk(body["prompt"])]
    lines.append({"response": "", "done": True, "context": [*body["prompt"].encode()]})
    stamped = (line | {"model": "m", "created_at": str(random.random())} for line in lines)
    text = "".join(json.dumps(line) + "\n" for line in stamped)
    return web.Response(text=text, content_type="application/x-ndjson")


SERVICES = {
    "Hugging Face": (as_json({"inputs": "I like you."}), lambda b: [sorted_scores(b["inputs"])]),
    "TEI, a batch": (
        as_json({"inputs": [["I like you."], ["I hate it."]]}),
        lambda body: [sorted_scores(*each) for each in body["inputs"]],
    ),
    "zero-shot": (
        as_json({"inputs": "Hi", "parameters": {"candidate_labels": ["junk mail", "real mail"]}}),
        lambda b: {
            "sequence": b["inputs"],
            "labels": [junk(b["inputs"]), "x"],
            "scores": [0.6, 0.4],
        },
    ),
    "chat": (as_json(CHAT), chat_api),
    "chat, streamed": (as_json(CHAT | {"stream": True}), streaming_chat_api),
    "messages, streamed": (as_json(CHAT), messages_api),
    "Ollama": ("""-d '{"model": "llama3.2", "prompt": "Why is the sky blue?"}'""", ollama),
    "a form": ("-d lang=en -d text=hello", lambda form: {"label": junk(form["text"])}),
    "TorchServe": ("-T sample.txt", lambda body: {"class": junk(body.decode())}),
}


@pytest.mark.parametrize("service", SERVICES)
@pytest.mark.parametrize("match", [None, r"\b(yes|no)\b"], ids=["found", "matched"])
async def test_each_service_for_texts_finds_what_the_function_does(calling, service, match):
    oracle, same = await calling(*SERVICES[service], match=match), {"k": 0, "seed": 1, "width": 8}
    report = await check(oracle, TEXTS, **same)
    assert (report.verdict, report.features) == ("reject", ["spam"])
    is_a_prompt = "messages" in SERVICES[service][0] or service == "Ollama"
    assert any("replaced all of" in note for note in report.warnings) == is_a_prompt
    assert {each.output for each in report.outputs} == {"yes", "no"}


async def test_two_texts_in_an_example_need_a_placeholder(calling):
    example = {"question": "Who won?", "context": "Nobody did."}
    with pytest.raises(UsageError, match="each of question and context"):
        await discover(await calling(as_json(example), dict), TEXTS)
    example["context"] = "Mail: {{row}}"
    oracle = await calling(as_json(example), lambda body: {"answer": junk(body["context"])})
    assert (await discover(oracle, TEXTS, seed=0)).features == ["spam"]


@pytest.mark.parametrize(
    "wording", ["Answer yes or no. Text: … {}", "<think>No... or yes?</think>\n**{}.**"]
)
async def test_the_manuals_pattern_survives_an_echo_thinking_and_capitals(calling, wording):
    def chatty(body):
        reply = chat_api(body, wording)
        message = reply["choices"][0]["message"]
        message["content"] = random.choice([str, str.upper, str.title])(message["content"])
        return reply

    oracle = await calling(as_json(CHAT), chatty, match=r"(?i)\b(yes|no)\W*\Z")
    report = await discover(oracle, TEXTS, seed=0)
    assert (report.verdict, report.features, report.doubts) == ("accept", ["spam"], [])
    first = await preview(await calling(as_json(CHAT), chatty, match=r"(?i)\b(yes|no)\b"), TEXTS)
    assert "several_labels" in [doubt.code for doubt in first.doubts]


@pytest.mark.parametrize(
    "broken",
    [
        lambda: events({"choices": [{"delta": {"content": "n"}}]}, end=""),
        lambda: events({"choices": [{"delta": {"content": "n"}}]}, {"error": {"code": 503}}),
        lambda: events(end='event: error\ndata: {"error": {"type": "overloaded_error"}}\n\n'),
        lambda: web.Response(text='{"response": "n", "done": false}\n' * 2),
    ],
)
async def test_a_stream_that_breaks_off_is_asked_again(calling, broken, no_backoff):
    def shaky(body):
        return broken() if len(calling.sent) % 5 == 2 else streaming_chat_api(body)

    oracle = await calling(as_json(CHAT), shaky, output="choices[0].message.content")
    report = await discover(oracle, TEXTS, seed=0)
    assert {each.output for each in report.outputs} == {"yes", "no"}
    assert (report.features, report.cost.retries > 0) == (["spam"], True)


async def test_files_reach_a_prompt_as_text(calling):
    def answer(body):
        return {"answer": junk(body["prompt"])}

    oracle = await calling(as_json({"prompt": "Read these. {{row}}"}), answer)
    files = {"a.txt": "eggs", "b.txt": "spam"}
    assert (await discover(oracle, Files(files), seed=0)).features == ["b.txt"]
    assert {"prompt": "Read these. a.txt:\neggs\n\nb.txt:\nspam"} in calling.sent
    with pytest.raises(UsageError, match=r"'c\.png' is not text"):
        await discover(oracle, Files(files | {"c.png": b"\x89PNG"}))


PICTURES = np.random.default_rng(0).integers(0, 256, (40, 4, 6, 3), np.uint8)
BROWSERS_UPLOAD = (
    r"-H 'content-type: multipart/form-data; boundary=--B' --data-raw $'----B\r\n"
    r'Content-Disposition: form-data; name="file"; filename="cat.jpg"\r\nContent-Type: image/jpeg'
    r'\r\n\r\n\r\n----B\r\nContent-Disposition: form-data; name="top"\r\n\r\n3\r\n----B--\r\n'
    "'"
)


def bright(picture):
    if isinstance(picture, str | bytes):
        data = base64.b64decode(picture) if isinstance(picture, str) else picture
        picture = Image.open(io.BytesIO(data))
    return {"label": bool(np.asarray(picture)[2, 4, 0] > 127)}


def uploaded(form):
    assert (form["file"][:2], form["top"]) == (("cat.png", "image/png"), "3")
    return bright(form["file"][2])


def in_a_message(body):
    text, picture = body["messages"][0]["content"]
    assert text["text"] == "Is it bright?"
    return bright(picture["image_url"]["url"].removeprefix("data:image/png;base64,"))


PARTS = [
    {"type": "text", "text": "Is it bright?"},
    {"type": "image_url", "image_url": {"url": "data:image/jpeg;base64,${PICTURE}"}},
]


@pytest.mark.parametrize(
    ("arguments", "answer"),
    [
        ("-F 'file=@cat.jpg;type=image/jpeg' -F top=3", uploaded),
        (BROWSERS_UPLOAD, uploaded),
        ("-H 'Content-Type: image/jpeg' --data-binary @cats.jpg", bright),
        (
            as_json({"instances": [{"b64": "..."}]}),
            lambda b: [bright(x["b64"]) for x in b["instances"]],
        ),
        (as_json({"instances": PICTURES[:2].tolist()}), lambda b: [*map(bright, b["instances"])]),
        (as_json({"messages": [{"role": "user", "content": PARTS}]}), in_a_message),
    ],
    ids=["upload", "a browser's upload", "raw", "base64", "numbers", "chat"],
)
async def test_pictures_take_the_place_of_the_examples(calling, arguments, answer):
    report = await check(await calling(arguments, answer), Images(PICTURES, patch=2), k=1, seed=0)
    assert (report.verdict, report.features) == ("accept", ["2:4"])


async def test_one_oracle_serves_inputs_of_several_forms(calling):
    def answer(body):
        return {"label": body["x"][1] if body["text"] == "a b" else junk(body["text"])}

    oracle = await calling(as_json({"text": "a b", "x": [0, 1, 1]}), answer)
    assert (await discover(oracle, Bits(3), seed=0)).features == ["1"]
    assert (await discover(oracle, TEXTS, seed=0)).features == ["spam"]


@pytest.mark.parametrize(
    ("status", "reply"), [(202, {"label": "no"}), (200, {"id": "7", "status": "IN_QUEUE"})]
)
async def test_a_ticket_is_no_answer(calling, status, reply):
    oracle = await calling(as_json(ROW), lambda _: web.json_response(reply, status=status))
    with pytest.raises(BoxError, match="only queued"):
        await check(oracle, PEOPLE, forbid="sex", count_refusals=True)


NASTY = [
    "&",
    "=",
    "#",
    "?",
    "%26",
    "+",
    "/",
    "..",
    '"',
    "\\",
    "\r\n",
    "\r\n--",
    "\0",
    ";",
    "}",
    " ",
]
NASTY += ["{{row.b}}", "${HOME}", "@/etc/hostname", 'Content-Disposition: form-data; name="b"']
CELLS = st.lists(st.sampled_from(NASTY) | st.text(max_size=3), max_size=5).map("".join)
BODIES = {
    "json": (as_json({"a": "x", "b": "y", "c": "kept"}), "/p"),
    "json in json": (as_json({"body": json.dumps({"a": "x", "b": "y", "c": "kept"})}), "/p"),
    "form": ("-d 'a=x&b=y&c=kept'", "/p"),
    "json in a form": ("""--data-urlencode 'body={"a": "x", "b": "y", "c": "kept"}'""", "/p"),
    "multipart": ("-F a=x -F b=y -F c=kept", "/p"),
    "query": ("", "/p?a=x&b=y&c=kept"),
    "path": ("", "/p/{{row.a}}/end?b=y&c=kept"),
}


def nasty_rows():
    rows = []
    settings(max_examples=100)(given(CELLS, CELLS)(lambda a, b: rows.append({"a": a, "b": b})))()
    return rows


async def test_no_cell_can_change_the_json_inside_a_string_of_a_template(serve):
    received = []

    async def parsing(request):
        received.append(json.loads((await request.json())["body"]))
        return web.json_response(0)

    rows = [*nasty_rows(), {"a": '", "c": "', "b": '1, "c": 2'}]
    space = (await Table(rows).open(np.random.default_rng(0))).space
    template = {"body": r'{"c": "\"", "a": "<{{row.a}}>", "b": {{row.b}}}'}
    async with HttpOracle(await serve(parsing), template=template) as oracle:
        for row in rows:
            await oracle.ask(Batch(space, space.code(row)[None]))
            assert received[-1] | {"b": 0} == {"c": '"', "a": f"<{row['a']}>", "b": 0}
    assert received[-1]["b"] == '1, "c": 2'


@pytest.mark.parametrize("kind", BODIES)
async def test_no_cell_can_change_the_structure_of_a_request(kind):
    received = []

    async def parsing(request):
        is_json = request.content_type == "application/json"
        body = await request.json() if is_json else await request.post()
        pairs = [*body.items(), *request.query.items()]
        if "body" in body:
            pairs = [*json.loads(body["body"]).items(), *pairs[1:]]
        _, start, *rest = unquote(request.raw_path.partition("?")[0]).split("/")
        received.append((start, rest[1:], sorted(pairs + [("a", each) for each in rest[:1]])))
        return web.json_response({"label": 0})

    arguments, path = BODIES[kind]
    rows = nasty_rows()
    space = (await Table(rows).open(np.random.default_rng(0))).space
    async with (
        test_utils.RawTestServer(parsing) as server,
        HttpOracle.from_curl(
            f"curl '127.0.0.1:{server.port}{path}' {arguments}", output="label"
        ) as oracle,
    ):
        for row in rows:
            received.clear()
            batch = Batch(space, space.code(row)[None])
            if kind == "path" and (row["a"] in ("", ".", "..") or {*row["a"]} & {"/", "\\"}):
                with pytest.raises(BoxError, match="would change the path"):
                    await oracle.ask(batch)
                assert received == []
                continue
            await oracle.ask(batch)
            expected = [*row.items(), ("c", "kept")]
            assert received[0] == ("p", ["end"] * (kind == "path"), expected)
