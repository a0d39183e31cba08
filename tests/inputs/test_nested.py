"""Nested requests: each leaf is a feature, and the box gets the structure that was logged."""

import json
import sys
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer
from support import Box

from asyncjunta import Report, Table, UsageError, check, discover, verify
from asyncjunta.cli import main
from asyncjunta_adapters import CommandOracle, FunctionOracle, HttpOracle


def requests(count=200):
    rng = np.random.default_rng(0)

    def number(below):
        return int(rng.integers(below))

    def request():
        made = {
            "applicant": {"age": 18 + number(60), "sex": "fm"[number(2)]},
            "items": [{"price": number(100), "kind": "abc"[number(3)]} for _ in range(number(4))],
            "label": number(2),
        }
        if number(2):
            made["applicant"]["nick.name"] = [None, "x", "y"][number(3)]
        if number(3):
            made["cosigner"] = {"income": number(100), "zip": number(5)} if number(4) else None
        return made

    return [request() for _ in range(count)]


def table(**options):
    return Table(requests(), nested=True, **options)


def each(function):
    return Box(lambda batch: list(map(function, batch)))


def older_man(request):
    return request["applicant"]["age"] > 40 and request["applicant"]["sex"] == "m"


def rich_cosigner(request):
    return (request.get("cosigner") or {"income": 0})["income"] > 50


@pytest.mark.parametrize(
    ("function", "features"),
    [
        (older_man, {"applicant.age", "applicant.sex"}),
        (lambda request: len(request["items"]), {"items.length"}),
        (lambda request: "cosigner" in request, {"cosigner"}),
        (lambda request: "nick.name" in request["applicant"], {'applicant["nick.name"]'}),
        (rich_cosigner, {"cosigner", "cosigner.income"}),
        (lambda r: [i["price"] > 50 for i in r["items"][1:2]], {"items.length", "items[1].price"}),
    ],
)
async def test_leaves_and_shapes_are_told_apart(function, features, tmp_path):
    report = await discover(each(function), table(), seed=0)
    assert set(report.features) == features
    report.save(tmp_path / "report.json")
    assert Report.load(tmp_path / "report.json") == report
    assert await verify(each(function), tmp_path / "report.json")
    assert "</html>" in report.to_html()


async def test_samples_are_the_records_and_mixtures_are_well_formed():
    logged = [{key: part for key, part in r.items() if key != "label"} for r in requests()]

    def spoil(request):
        assert all(item.keys() == {"price", "kind"} for item in request["items"])
        cosigner = request.get("cosigner")
        assert cosigner is None or cosigner.keys() == {"income", "zip"}
        text = json.dumps(request, sort_keys=True)
        request["items"].clear()
        return text

    report = await discover(each(spoil), table(drop="label"), seed=0)
    assert len(report.features) == 13
    assert all(json.loads(seen.output) in logged for seen in report.outputs if seen.samples)


async def test_a_change_of_structure_cannot_pass_for_one_of_a_leaf():
    box = each(lambda request: "cosigner" in request)
    report = await discover(box, table(), seed=0)
    plain = {"applicant": {"age": 30, "sex": "f"}, "items": [], "label": 0}
    sides = {"a": plain, "b": plain | {"cosigner": {"zip": 1}}, "output_a": False, "output_b": True}
    for name, holds in [("cosigner", True), ("cosigner.zip", False)]:
        witness = replace(report.witnesses[0], features=[name], **sides)
        result = await verify(box, replace(report, features=[name], witnesses=[witness]))
        assert bool(result) == holds
    assert "also differ elsewhere" in result.reason


@pytest.mark.parametrize(
    ("question", "verdict"),
    [
        ({"forbid": "cosigner.zip"}, "accept"),
        ({"forbid": "items[*].price"}, "accept"),
        ({"forbid": "applicant"}, "accept"),
        ({"forbid": "cosigner.income"}, "reject"),
        ({"allow": "cosigner"}, "accept"),
        ({"allow": "applicant,items"}, "reject"),
        ({"k": 2}, "accept"),
        ({"k": 1}, "reject"),
    ],
)
async def test_every_question(question, verdict):
    report = await check(each(rich_cosigner), table(), **question, epsilon=0.05, seed=0)
    assert report.verdict == verdict
    assert await verify(each(rich_cosigner), report)


async def test_a_forbidden_leaf_is_changed_only_where_it_has_a_place():
    rng = np.random.default_rng(0)
    source = await table().open(rng)
    feature = source.space.index("items[2].kind")
    samples = await source.holding(feature).sample(50, rng)
    changed = await source.change(samples, feature, rng)
    for a, b in zip(*map(source.space.native, (samples, changed)), strict=True):
        assert a["items"][2].pop("kind") != b["items"][2].pop("kind")
        assert a == b
    long = sum(len(request["items"]) == 3 for request in requests())
    assert f"which are {long} of 200" in source.scope(feature)
    assert list(await source.strata("items.length")) != []


async def test_a_subtree_can_be_a_group_be_held_or_be_dropped():
    def total(request):
        assert not any("kind" in item for item in request["items"])
        return sum(item["price"] for item in request["items"]) + 99 * older_man(request) > 99

    roles = {"groups": {"items": "items"}, "hold": "applicant", "drop": "items[*].kind"}
    report = await discover(each(total), table(expect="label", **roles), seed=0)
    assert report.features == ["items"]
    assert await verify(each(total), report)


async def test_a_journal_resumes(tmp_path):
    box, options = each(rich_cosigner), {"seed": 0, "journal": tmp_path / "journal", "width": 4}
    assert (await discover(box, table(), max_queries=20, **options)).verdict == "inconclusive"
    report = await discover(box, table(), **options)
    assert (report.features, report.cost.replayed > 0) == (["cosigner", "cosigner.income"], True)


async def test_servers_programs_and_functions_of_one_request():
    async def predict(request):
        return web.json_response(list(map(older_man, (await request.json())["instances"])))

    app = web.Application()
    app.router.add_post("/", predict)
    script = "import json, sys; print(json.load(sys.stdin)['applicant']['sex'])"
    async with TestServer(app, host="127.0.0.1") as server:
        for box in [
            HttpOracle(str(server.make_url("/")), protocol="instances"),
            CommandOracle([sys.executable, "-S", "-c", script], output="stdout"),
            FunctionOracle(older_man, batched=False),
        ]:
            report = await check(
                box, table(), forbid="applicant.sex", flip_samples=0, seed=0, width=8
            )
            assert report.verdict == "reject"


def lend(batch):
    return list(map(older_man, batch))


def test_files(tmp_path, capsys):
    (tmp_path / "a.jsonl").write_text("\n".join(map(json.dumps, requests())))
    (tmp_path / "a.json").write_text(json.dumps({"instances": requests()}))
    pq.write_table(pa.Table.from_pylist(requests()), tmp_path / "a.parquet")
    for path in tmp_path.iterdir():
        flags = ["--nested", "--python", f"{__name__}:lend", "--seed", "0", "--json"]
        assert main(["discover", "--data", str(path), *flags]) == 0
        assert json.loads(capsys.readouterr().out)["features"] == ["applicant.age", "applicant.sex"]
    (tmp_path / "a.csv").write_text("a\n1\n")
    with pytest.raises(UsageError, match="`nested` needs JSON or Parquet"):
        Table.read(tmp_path / "a.csv", nested=True)
    with pytest.raises(UsageError, match="`like_pandas` does not apply"):
        Table.read(tmp_path / "a.json", nested=True, like_pandas=True)


def deep(levels):
    return {"a": deep(levels - 1)} if levels else 1


@pytest.mark.parametrize(
    ("records", "options", "message"),
    [
        ([], {}, "no records"),
        ([{}], {}, "all empty"),
        ({"a": 1}, {}, "a list of records"),
        ([{"a": 1}, [1]], {}, "Record 2 is not an object"),
        ([{"a": {1: 2}}], {}, "keys must be text"),
        ([deep(33)], {}, "limit of 32 levels"),
        ([{"a": [0] * 50_000}], {}, "limit of 50,000 different places"),
        ([{"a": {"b": object()}}], {}, "At a.b: A value of type object"),
        ([{"a": [1, 2]}], {"drop": "a[0]"}, "would move the rest of its list"),
        ([{"a": {"b": 1}}], {"drop": "a"}, "No column is left"),
        ([{"a": {"b": 1}}], {"hold": "a.c"}, "Did you mean 'a.b'"),
    ],
)
def test_bad_records(records, options, message):
    with pytest.raises(UsageError, match=message):
        Table(records, nested=True, **options)
