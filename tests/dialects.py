"""The lending rule in each dialect that model servers speak."""

import json

import pandas as pd
from aiohttp import web
from support import lend, lend_one, people

COLUMNS = list(people().columns)


def named(rows):
    return [dict(zip(COLUMNS, row, strict=True)) for row in rows]


def by_rows(columns):
    return named(zip(*(columns[name] for name in COLUMNS), strict=True))


def strictly(text):
    def refuse(token):
        raise ValueError(token)

    return json.loads(text, parse_constant=refuse)


def labels(rows):
    return [lend_one(row) for row in rows]


def tensor(data, name="predict", width=1):
    return {"name": name, "shape": [len(data) // width, width], "data": data}


def chat(body):
    row = json.loads(body["messages"][0]["content"].removeprefix("Decide: "))
    return {"choices": [{"message": {"content": lend_one(row)}}]}


CHAT = '{"temperature": 0, "messages": [{"role": "user", "content": "Decide: {{row}}"}]}'
DIALECTS = {
    "objects": ({}, lambda body: {"predictions": labels(body["instances"])}),
    "lists": ({"layout": "lists"}, lambda body: {"predictions": labels(named(body["instances"]))}),
    "kserve": (
        {"layout": "columns"},
        lambda body: {"predictions": labels(by_rows(*body["instances"]))},
    ),
    "path": (
        {"output": "label"},
        lambda body: {
            "predictions": [{"label": y, "id": id(y)} for y in labels(body["instances"])]
        },
    ),
    "mlflow": (
        {"protocol": "mlflow"},
        lambda body: {"predictions": labels(named(body["dataframe_split"]["data"]))},
    ),
    "v2": (
        {"protocol": "v2"},
        lambda body: {
            "outputs": [tensor(labels(by_rows({t["name"]: t["data"] for t in body["inputs"]})))]
        },
    ),
    "bentoml": ({"template": '{"rows": {{rows}}}'}, lambda body: labels(body["rows"])),
    "azure": (
        {
            "template": {"input_data": {"columns": "{{columns}}", "data": "{{lists}}"}},
            "output": "y",
        },
        lambda body: {"y": lend(pd.DataFrame(**body["input_data"]))},
    ),
    "chat": ({"template": CHAT, "output": "choices[0].message.content"}, chat),
}


async def any_dialect(request):
    """The server that the manual's snippets call. A job's id is its result."""
    if request.path.startswith("/jobs/"):
        return web.json_response({"status": "done", "label": request.path.removeprefix("/jobs/")})
    if request.method == "GET":
        raise web.HTTPNotFound
    body = await request.json()
    if request.path == "/jobs":
        return web.json_response({"id": lend_one(body), "status": "queued"}, status=202)
    if "age" in body:
        label = lend_one(body)
        return web.json_response(
            {"label": label, "score": body["age"] / 200 + (label == "yes") / 2}
        )
    if "messages" in body:
        return web.json_response(chat({"messages": body["messages"][-1:]}))
    names = {"instances": "objects", "dataframe_split": "mlflow", "inputs": "v2", "rows": "bentoml"}
    return web.json_response(DIALECTS[names[next(iter(body))]][1](body))
