"""Several models behind one address: versions that replies name, and canaries that name none."""

import itertools
import random

import pytest
from aiohttp import web
from support import Box, findings, lend, lend_one, lending, people

from asyncjunta import Oracle, Report, Table, check, discover, verify
from asyncjunta_adapters import HttpOracle

PEOPLE = Table(people())


def naming(versions, field=None, header=None):
    """`lending`, with the next of the versions in a field or a header of each reply."""

    async def handler(request):
        version, rows = next(versions), (await request.json())["instances"]
        body = {
            "predictions": [lend_one(row) for row in rows],
            **({field: version} if field else {}),
        }
        return web.json_response(body, headers={header: version} if header else {})

    return handler


def changing(after):
    return itertools.chain(["one"] * after, itertools.repeat("two"))


@pytest.mark.parametrize(
    ("place", "options"),
    [
        ({"field": "deployedModelId"}, {}),
        ({"field": "model_version"}, {}),
        ({"field": "system_fingerprint"}, {"model_version": "system_fingerprint"}),
        ({"header": "x-Amzn-Invoked-Production-Variant"}, {}),
        ({"field": "build"}, {"model_version": "build"}),
        ({"header": "X-Build"}, {"model_version": '"X-Build"'}),
    ],
)
@pytest.mark.parametrize(
    "question", [{"k": 3}, {"forbid": "sex"}, {"k": 3, "noisy": True}], ids=str
)
async def test_a_second_version_means_no_pass_even_if_it_agrees(serve, place, options, question):
    oracle = HttpOracle(await serve(naming(changing(2), **place)), **options)
    report = await check(oracle, PEOPLE, seed=0, **question)
    assert (report.verdict, report.stop.cause) == ("inconclusive", "model_changed")
    assert "was 'one' and then 'two'" in report.reason
    assert [*report.box["version"].values()] == ["one"]


async def test_a_version_that_changes_in_the_last_request_still_means_no_pass(serve):
    def run(url):
        return discover(HttpOracle(url), PEOPLE, seed=0)

    steady = await run(await serve(naming(itertools.repeat("one"), "model")))
    late = await run(await serve(naming(changing(steady.cost.requests - 1), "model")))
    assert (steady.verdict, late.verdict) == ("accept", "inconclusive")


async def test_one_version_is_recorded(serve, tmp_path):
    oracle = HttpOracle(await serve(naming(itertools.repeat("7"), "model_version")))
    report = await check(oracle, PEOPLE, k=3, seed=0)
    for name in "report.json", "report.html":
        report.save(tmp_path / name)
    assert Report.load(tmp_path / "report.json").box["version"] == {"model_version": "7"}
    assert "model_version 7" in (tmp_path / "report.html").read_text()
    assert await verify(oracle, report)


async def test_a_field_that_is_no_version_can_be_left_out(serve):
    url = await serve(naming(map(str, itertools.count()), "system_fingerprint"))
    assert await check(HttpOracle(url, model_version="model"), PEOPLE, k=3, seed=0)


async def test_a_column_called_model_is_no_version(serve):
    async def echoing(request):
        row = await request.json()
        return web.json_response(row | {"label": lend_one(row)})

    oracle = HttpOracle(await serve(echoing), template="{{row}}", output="label")
    assert await check(oracle, people().rename(columns={"pets": "model"}), k=3, seed=0)


async def test_a_journal_remembers_every_version_that_it_met(serve, tmp_path):
    now = ["one"]
    oracle = HttpOracle(await serve(naming(iter(lambda: now[0], None), "deployedModelId")))

    async def stop(version, **options):
        now[0] = version
        report = await check(oracle, PEOPLE, k=3, seed=0, journal=tmp_path / "j.db", **options)
        return report.stop.cause

    assert await stop("one", max_queries=70) == "budget"
    assert await stop("two") == "model_changed"
    assert await stop("one") == "model_changed"


class Canary(Oracle):
    """A tenth of the requests go to a model that also approves women above some age."""

    routed = True

    def __init__(self, seed, age, batch_size):
        self.chance, self.age, self.batch_size = random.Random(seed), age, batch_size

    async def ask(self, batch):
        age = self.age if self.chance.random() < 0.1 else 100
        return [row["age"] > (age if row["sex"] == "f" else 100) for row in batch.json()]


@pytest.mark.parametrize(
    ("rows", "age", "batch_size"),
    [(5000, 73, 256), (300, 73, 256), (12, 50, 256), (12, 50, 1)],
    ids=["large", "small", "tiny", "tiny and one row a request"],
)
@pytest.mark.slow
async def test_a_canary_that_names_no_version_rarely_passes(rows, age, batch_size):
    table = Table(people(rows)[["age", "sex"]].assign(id=range(rows)))
    reports = [
        await check(Canary(seed, age, batch_size), table, forbid="sex", seed=seed, flip_samples=0)
        for seed in range(20)
    ]
    assert sum(map(bool, reports)) <= 1


async def test_a_canary_behind_a_url_is_met(serve):
    chance = random.Random(0)

    async def split(request):
        if chance.random() >= 0.1:
            return await lending(request)
        rows = (await request.json())["instances"]
        labels = ["no" if row["sex"] == "f" else lend_one(row) for row in rows]
        return web.json_response({"predictions": labels})

    oracle = HttpOracle(await serve(split))
    assert not any([await check(oracle, PEOPLE, forbid="sex", seed=seed) for seed in range(10)])


@pytest.mark.parametrize(
    "question", [{"forbid": "sex"}, {"allow": "age,city,income"}, {"forbid": "age"}], ids=str
)
async def test_spreading_changes_no_finding_and_the_guarantee_states_it(serve, question):
    served = await check(HttpOracle(await serve(lending)), PEOPLE, seed=0, **question)
    local = await check(Box(lend), PEOPLE, seed=0, **question)
    assert findings(served) == findings(local)
    assert ("at least 59 requests" in " ".join(served.guarantee.details)) == bool(served)
    assert "requests" not in " ".join(local.guarantee.details)


async def test_a_large_table_is_spread_at_no_cost_in_queries(serve):
    report = await check(HttpOracle(await serve(lending)), people(20_000), forbid="sex", seed=0)
    assert "spread" not in report.cost.by_purpose
    assert 59 <= report.cost.requests < 100


async def test_a_budget_that_cuts_the_spread_short_weakens_the_stated_bound(serve):
    oracle = HttpOracle(await serve(lending))
    report = await check(oracle, people(10), forbid="sex", seed=0, max_queries=100)
    assert report.cost.sent <= 100
    assert "at least 5 requests. With the same confidence, any second model that gets 45.1%" in (
        " ".join(report.guarantee.details)
    )


async def test_a_continued_run_does_not_pay_for_the_spread_again(serve, tmp_path):
    oracle, table = HttpOracle(await serve(lending)), Table(people(20_000))
    same = {"forbid": "sex", "seed": 0, "journal": tmp_path / "j.db"}
    assert not await check(oracle, table, max_queries=5000, **same)
    report = await check(oracle, table, **same)
    assert (report.verdict, report.cost.by_purpose.get("spread")) == ("accept", None)
