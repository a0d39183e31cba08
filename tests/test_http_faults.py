"""Servers that fail, and the pace at which we ask them."""

import asyncio
import random
import time
from email.utils import formatdate

import pytest
from aiohttp import web
from support import Box, findings, lend, lending, people

from asyncjunta import RateLimit, Table, check
from asyncjunta.errors import BatchTooLargeError, BoxError, RefusalError, TransientError
from asyncjunta_adapters import HttpOracle
from asyncjunta_adapters.http.failures import Reply, failure

PEOPLE = Table(people())


async def test_thirty_percent_of_requests_failing_changes_no_finding(serve, no_backoff):
    faults, seen = random.Random(0), set()

    async def unreliable(request):
        if faults.random() >= 0.3:
            return await lending(request)
        fault = faults.choice(["429", "503", "drop", "stall", "cut"])
        seen.add(fault)
        await request.read()
        if fault == "stall":
            await asyncio.Event().wait()
        if fault == "cut":
            response = web.StreamResponse(headers={"Content-Length": "999"})
            await response.prepare(request)
            await response.write(b'{"predictions": ["no", ')
        if fault in ("drop", "cut"):
            request.transport.abort()
        return web.Response(status=int(fault) if fault.isdigit() else 200)

    async def compare(seed):
        same = {"k": 2 + seed % 2, "epsilon": 0.1, "seed": seed}
        async with places:
            report = await check(oracle, PEOPLE, batch_size=64, **same)
        assert findings(report) == findings(await check(Box(lend), PEOPLE, **same))
        return report.cost.retries

    places = asyncio.Semaphore(10)
    async with HttpOracle(await serve(unreliable), timeout=0.5) as oracle:
        retries = await asyncio.gather(*map(compare, range(100)))
    assert len(seen) == 5
    assert sum(retries) > 200


async def test_the_server_sees_no_more_than_the_shared_rate_retries_included(serve, virtual_time):
    arrivals = []

    async def every_third_fails(request):
        arrivals.append(virtual_time())
        return web.Response(status=503) if len(arrivals) % 3 == 0 else await lending(request)

    oracle, limit = HttpOracle(await serve(every_third_fails)), RateLimit(20)
    await asyncio.gather(
        *(check(oracle, PEOPLE, k=1, batch_size=16, rate=limit, seed=seed) for seed in (0, 1))
    )
    assert len(arrivals) > 40
    assert all(arrival >= number / 20 for number, arrival in enumerate(arrivals))


async def test_retry_after_pauses_every_worker(serve):
    arrivals, together, told = [], asyncio.Barrier(4), []

    async def busy(request):
        arrivals.append(time.monotonic())
        if len(arrivals) <= 4:
            if await together.wait() == 0:
                told.append(time.monotonic())
                return web.Response(status=429, headers={"Retry-After": "0.6"})
            await asyncio.sleep(0.3)
        return await lending(request)

    oracle = HttpOracle(await serve(busy))
    assert await check(oracle, PEOPLE, k=3, batch_size=8, concurrency=4, seed=0)
    assert min(arrivals[4:]) >= told[0] + 0.6


@pytest.mark.parametrize(
    ("status", "headers", "body", "kind", "details"),
    [
        (429, {"Retry-After": "1.5"}, "", TransientError, {"retry_after": 1.5}),
        (
            429,
            {"retry-after-ms": "20", "Retry-After": "9"},
            "",
            TransientError,
            {"retry_after": 0.02},
        ),
        (429, {"x-ratelimit-reset-requests": "6m1s"}, "", TransientError, {"retry_after": 361}),
        (429, {"x-ratelimit-reset-requests": "-1"}, "", TransientError, {"retry_after": None}),
        (503, {"Retry-After": "soon"}, "", TransientError, {"retry_after": None}),
        (503, {"Retry-After": "nan"}, "", TransientError, {"retry_after": None}),
        (429, {}, '{"error": {"code": "insufficient_quota"}}', BoxError, {}),
        (503, {"x-should-retry": "false"}, "", BoxError, {}),
        (408, {}, "", TransientError, {}),
        (530, {}, "", TransientError, {}),
        (501, {}, "", BoxError, {}),
        (413, {}, "", BatchTooLargeError, {"limit": None}),
        (400, {}, "Request payload size exceeds the limit", BatchTooLargeError, {}),
        (400, {}, "", RefusalError, {"certain": True}),
        (500, {}, "", RefusalError, {"certain": False}),
        (424, {}, "", RefusalError, {"certain": False}),
        (424, {}, '{"OriginalStatusCode": 503}', TransientError, {}),
        (424, {"ms-azureml-model-error-statuscode": "400"}, "", RefusalError, {"certain": True}),
    ],
)
def test_what_a_status_means(status, headers, body, kind, details):
    error = failure(Reply(status, headers, body.encode()), str)
    assert type(error) is kind
    assert details.items() <= vars(error).items()


def test_retry_after_can_be_a_date():
    headers = {"Retry-After": formatdate(time.time() + 500, usegmt=True)}
    assert 400 < failure(Reply(429, headers, b""), str).retry_after <= 500


@pytest.mark.parametrize("status", [400, 424, 500])
async def test_a_refused_row_is_shown_with_the_servers_message(serve, status, no_backoff):
    async def choosy(request):
        if any(row["age"] == 79 for row in (await request.json())["instances"]):
            body = {"message": "generic", "stack_trace": "Traceback\n  ...\nValueError: too old\n"}
            return web.json_response(body, status=status)
        return await lending(request)

    report = await check(HttpOracle(await serve(choosy)), PEOPLE, k=5, epsilon=0.01, seed=0)
    assert (report.verdict, report.stop.cause, report.stop.input["age"]) == (
        "inconclusive",
        "refusal",
        79,
    )
    assert f"{status}: ValueError: too old." in report.reason


async def test_a_passing_500_is_no_refusal(serve, no_backoff):
    faults = random.Random(0)

    async def shaky(request):
        return web.Response(status=500) if faults.random() < 0.1 else await lending(request)

    same = {"k": 3, "seed": 0, "width": 1}
    report = await check(HttpOracle(await serve(shaky)), PEOPLE, **same)
    assert findings(report) == findings(await check(Box(lend), PEOPLE, **same))


async def test_a_connection_that_got_a_500_is_not_trusted_again(serve, no_backoff):
    poisoned, lost = set(), []

    async def drops_after_500(request):
        if request.transport in poisoned:
            lost.append(request)
            request.transport.abort()
        if not poisoned:
            poisoned.add(request.transport)
            return web.Response(status=500)
        return await lending(request)

    report = await check(HttpOracle(await serve(drops_after_500)), PEOPLE, k=3, seed=0)
    assert (report.verdict, lost) == ("accept", [])


async def test_a_batch_that_keeps_timing_out_is_split(serve, no_backoff):
    async def slow(request):
        if len((await request.json())["instances"]) > 40:
            await asyncio.Event().wait()
        return await lending(request)

    assert await check(HttpOracle(await serve(slow), timeout=0.3), PEOPLE, k=3, seed=0)


@pytest.mark.parametrize("headers", [{}, {"Retry-After": "86400"}])
async def test_an_outage_ends_the_run_with_what_it_found(serve, headers, no_backoff):
    requests = []

    async def dying(request):
        requests.append(request)
        if len(requests) > 4:
            return web.Response(status=503, text="upstream is down", headers=headers)
        return await lending(request)

    report = await check(HttpOracle(await serve(dying)), PEOPLE, k=3, epsilon=0.001, seed=1)
    assert (report.verdict, report.stop.cause) == ("inconclusive", "box_failed")
    assert "upstream is down" in report.reason
    assert report.features
    assert len(requests) == 4 + (1 if headers else 13)
