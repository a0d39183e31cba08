"""Servers that throttle or are down, and the pace at which we ask them. No test really waits."""

import asyncio
import random
import socket

import pytest
from aiohttp import web
from support import Box, free_port, lend, lend_one, lending, people

from asyncjunta import BoxError, Oracle, RateLimit, Table, check
from asyncjunta.errors import ThrottledError, TransientError, UnavailableError
from asyncjunta_adapters import HttpOracle

pytestmark = pytest.mark.usefixtures("virtual_time")
PEOPLE = Table(people(2000))


def bucket(rate, burst):
    tokens, then = burst, 0

    def admits(now):
        nonlocal tokens, then
        tokens, then = min(burst, tokens + rate * (now - then)), now
        if admitted := tokens >= 1:
            tokens -= 1
        return admitted

    return admits


def window(most, seconds, *, sliding):
    admitted = []

    def admits(now):
        start = now - seconds if sliding else now // seconds * seconds
        if room := sum(each >= start for each in admitted[-most:]) < most:
            admitted.append(now)
        return room

    return admits


@pytest.fixture
def limited(virtual_time):
    """Run a test of one row a request against a limiter that gives no hint of its limit."""

    async def run(admits, latency=0.01, epsilon=0.05, **options):
        class Limited(Oracle):
            batch_size = 1

            async def ask(self, batch):
                admitted = admits(virtual_time())
                await asyncio.sleep(latency)
                if not admitted:
                    raise ThrottledError("Too many requests.")
                return [lend_one(row) for row in batch.json()]

        report = await check(Limited(), PEOPLE, forbid="sex", epsilon=epsilon, seed=1, **options)
        assert report.verdict == "accept", report.reason
        return report.cost

    return run


async def test_a_server_that_allows_five_a_second_is_rarely_asked_in_vain(serve, virtual_time):
    admits, requests = bucket(5, 5), []

    async def handler(request):
        requests.append(row := await request.json())
        return web.json_response(lend_one(row), status=200 if admits(virtual_time()) else 429)

    oracle = HttpOracle(await serve(handler), template="{{row}}")
    report = await check(oracle, PEOPLE, forbid="sex", epsilon=0.05, seed=1, max_queries=122)
    assert report.verdict == "accept"
    assert len(requests) == report.cost.requests <= 1.2 * report.cost.queries
    assert virtual_time() <= 1.3 * (report.cost.queries - 5) / 5


@pytest.mark.parametrize("latency", [0.002, 0.1])
@pytest.mark.parametrize("epsilon", [0.05, 0.02])
@pytest.mark.parametrize(
    "limiter",
    [
        lambda: bucket(5, 5),
        lambda: window(5, 1, sliding=False),
        lambda: window(5, 1, sliding=True),
    ],
    ids=["bucket", "fixed", "sliding"],
)
async def test_five_a_second_is_found_and_kept(limited, virtual_time, limiter, epsilon, latency):
    cost = await limited(limiter(), latency, epsilon=epsilon)
    assert cost.requests <= 1.2 * cost.queries
    assert virtual_time() <= 1.3 * (cost.queries - 5) / 5


@pytest.mark.parametrize("sliding", [False, True])
@pytest.mark.parametrize("quota", [10, 100])
@pytest.mark.slow
async def test_a_quota_by_the_minute_is_outlasted_and_spends_no_budget(
    limited, virtual_time, quota, sliding
):
    cost = await limited(window(quota, 60, sliding=sliding), max_queries=130)
    assert cost.sent == cost.queries < cost.requests
    assert virtual_time() < 1.3 * 60 * cost.queries / quota


async def test_the_pace_rises_again_when_the_limit_is_lifted(limited, virtual_time):
    slow = bucket(2, 2)
    cost = await limited(lambda now: now > 30 or slow(now), epsilon=0.005)
    assert virtual_time() < 60 < cost.queries / 2 / 8


@pytest.mark.parametrize("share", [0.05, 0.3])
async def test_throttling_that_ignores_the_pace_does_not_bring_it_to_a_halt(
    limited, virtual_time, share
):
    chance = random.Random(0)
    cost = await limited(lambda now: chance.random() > share, epsilon=0.01)
    assert virtual_time() < 0.25 * cost.queries


async def test_the_server_sees_no_more_than_the_shared_rate_retries_included(serve, virtual_time):
    arrivals = []

    async def every_third_fails(request):
        arrivals.append(virtual_time())
        if len(arrivals) % 3 == 0:
            return web.Response(status=429 if len(arrivals) % 2 else 503)
        return await lending(request)

    oracle, limit = HttpOracle(await serve(every_third_fails)), RateLimit(20)
    await asyncio.gather(
        *(check(oracle, PEOPLE, k=3, batch_size=16, rate=limit, seed=seed) for seed in (0, 1))
    )
    assert len(arrivals) > 40
    assert all(later - each >= 1 for each, later in zip(arrivals, arrivals[20:], strict=False))


async def test_retry_after_pauses_every_worker(serve, virtual_time):
    arrivals = []

    async def busy(request):
        arrivals.append(virtual_time())
        if len(arrivals) == 4:
            return web.Response(status=429, headers={"Retry-After": "90"})
        await asyncio.sleep(1)
        return await lending(request)

    oracle = HttpOracle(await serve(busy))
    assert await check(oracle, PEOPLE, k=3, batch_size=8, concurrency=4, seed=0)
    assert 90 <= arrivals[4] - arrivals[3] < 91


async def v2_lending(request):
    if request.method == "GET":
        raise web.HTTPNotFound
    columns = {tensor["name"]: tensor["data"] for tensor in (await request.json())["inputs"]}
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return web.json_response({"outputs": [{"name": "y", "data": [*map(lend_one, rows)]}]})


@pytest.mark.parametrize("status", [429, 502, 503])
@pytest.mark.parametrize(("protocol", "model"), [("instances", lending), ("v2", v2_lending)])
@pytest.mark.slow
async def test_a_start_from_zero_is_waited_for_and_shown(
    serve, virtual_time, caplog, protocol, model, status
):
    async def waking(request):
        return await model(request) if virtual_time() > 300 else web.Response(status=status)

    shown = []
    oracle = HttpOracle(f"{await serve(waking)}/v2/models/m/infer", protocol=protocol)
    report = await check(oracle, PEOPLE, k=3, seed=0, progress=shown.append)
    assert (report.verdict, report.cost.retries < 80, virtual_time() < 340) == (
        "accept",
        True,
        True,
    )
    state = "throttled" if status == 429 else "not answering"
    assert {each.waiting for each in shown} == {None, f"the box is {state}"}
    assert shown[-1].waiting is None
    assert caplog.text.count("the run is waiting") == 1


@pytest.mark.parametrize(
    ("status", "headers", "options", "requests", "seconds"),
    [
        (503, {}, {}, None, 600),
        (429, {}, {}, None, 600),
        (503, {}, {"patience": 30}, None, 30),
        (503, {}, {"patience": 30, "retries": 1000}, None, 30),
        (503, {}, {"retries": 3}, 4, None),
        (429, {}, {"retries": 3, "patience": 900}, 4, None),
        (503, {}, {"retries": 40}, 41, None),
        (503, {"Retry-After": "86400"}, {}, 1, None),
        (429, {"Retry-After": "61"}, {"patience": 60}, 1, None),
    ],
)
async def test_an_outage_ends_the_run_with_what_it_found(
    serve, virtual_time, status, headers, options, requests, seconds
):
    arrivals = []

    async def dying(request):
        arrivals.append(request)
        if len(arrivals) > 4:
            return web.Response(status=status, text="upstream is down", headers=headers)
        return await lending(request)

    oracle = HttpOracle(await serve(dying))
    report = await check(oracle, PEOPLE, k=3, epsilon=0.001, seed=1, **options)
    assert (report.verdict, report.stop.cause) == ("inconclusive", "box_failed")
    assert "upstream is down" in report.reason
    assert report.features
    if requests:
        assert len(arrivals) == 4 + requests
    else:
        assert seconds <= virtual_time() <= 1.3 * seconds
        assert f"`patience` of {seconds} s" in report.reason


@pytest.mark.parametrize("concurrency", [1, 8, 64])
@pytest.mark.parametrize("patience", [3, 100])
@pytest.mark.parametrize(
    "error",
    [ThrottledError("No."), ThrottledError("No.", retry_after=2), UnavailableError("No.")],
    ids=["throttled", "told to pause", "down"],
)
async def test_the_patience_bounds_the_wait_at_any_concurrency(
    virtual_time, concurrency, patience, error
):
    class Closed(Oracle):
        batch_size = 1

        async def ask(self, batch):
            await asyncio.sleep(0.01)
            raise error.with_traceback(None)

    with pytest.raises(BoxError, match=f"`patience` of {patience} s"):
        await check(Closed(), PEOPLE, k=1, patience=patience, concurrency=concurrency, width=64)
    assert patience - (error.retry_after or 0) <= virtual_time() < patience + 1.1


async def test_retries_that_are_given_outlast_the_default_patience(virtual_time):
    def down(rows):
        if virtual_time() < 5000:
            raise UnavailableError("Down.", retry_after=500)
        return lend(rows)

    assert await check(Box(down), PEOPLE, k=3, seed=0, retries=10)


@pytest.mark.parametrize("options", [{"retries": 50}, {"patience": 90}])
async def test_a_server_that_is_not_yet_listening_is_waited_for_on_request(options):
    port, runner = free_port(), web.ServerRunner(web.Server(lending))

    async def start_late():
        await asyncio.sleep(30)
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", port).start()

    run = check(HttpOracle(f"http://127.0.0.1:{port}"), PEOPLE, k=3, seed=0, **options)
    report, _ = await asyncio.gather(run, start_late())
    await runner.cleanup()
    assert report.verdict == "accept"


async def test_a_mistyped_port_fails_at_once(virtual_time):
    with pytest.raises(BoxError, match=r"Cannot reach http://127\.0\.0\.1.*refused"):
        await check(HttpOracle(f"http://127.0.0.1:{free_port()}"), PEOPLE, k=1)
    assert virtual_time() < 1


async def test_a_mistyped_host_fails_at_once_whatever_the_retries(virtual_time, monkeypatch):
    async def unknown(*_, **__):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr("aiohttp.connector.DefaultResolver.resolve", unknown)
    with pytest.raises(BoxError, match=r"Cannot reach.*not known"):
        await check(HttpOracle("http://localhost:1"), PEOPLE, k=1, retries=50)
    assert virtual_time() < 1


@pytest.mark.parametrize(("options", "outlasts"), [({}, False), ({"patience": 300}, True)])
async def test_other_passing_failures_get_patience_only_on_request(virtual_time, options, outlasts):
    def flaky(rows):
        if len(box.batches) > 1 and virtual_time() < 200:
            raise TransientError("The worker was lost.")
        return lend(rows)

    box = Box(flaky)
    assert bool(await check(box, PEOPLE, k=3, seed=0, **options)) == outlasts
