"""What each failure of a server means, and what a run does about it."""

import asyncio
import json
import random
import time
from email.utils import formatdate

import pytest
from aiohttp import web
from support import Box, findings, lend, lend_one, lending, people

from asyncjunta import Table, check
from asyncjunta.errors import (
    BatchTooLargeError,
    BoxError,
    RefusalError,
    ThrottledError,
    TimedOutError,
    UnavailableError,
)
from asyncjunta.gate.patience import CrashError
from asyncjunta_adapters import HttpOracle
from asyncjunta_adapters.http.failures import UnparsedError, failure
from asyncjunta_adapters.http.messages import Reply

pytestmark = pytest.mark.usefixtures("virtual_time")
PEOPLE = Table(people())
ONE_ROW = {"template": '"{{row}}"', "output": "label"}


async def in_process(**options):
    return findings(await check(Box(lend), PEOPLE, **options))


@pytest.mark.slow
async def test_thirty_percent_of_requests_failing_changes_no_finding(serve):
    faults, seen = random.Random(0), set()

    async def unreliable(request):
        if faults.random() >= 0.3:
            return await lending(request)
        fault = faults.choice(["429", "503", "504", "drop", "stall", "cut", "inside"])
        seen.add(fault)
        await request.read()
        if fault == "inside":
            return web.json_response({"error": {"code": 502, "message": "No provider."}})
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
        assert findings(report) == await in_process(**same)
        return report.cost.retries

    places = asyncio.Semaphore(10)
    async with HttpOracle(await serve(unreliable)) as oracle:
        retries = await asyncio.gather(*map(compare, range(100)))
    assert len(seen) == 7
    assert sum(retries) > 200


def limits(requests, tokens):
    """The headers of a limit on requests that resets in 14 minutes, and one on tokens in 2 s."""
    return {
        "x-ratelimit-remaining-requests": str(requests),
        "x-ratelimit-reset-requests": "14m",
        "x-ratelimit-remaining-tokens": str(tokens),
        "x-ratelimit-reset-tokens": "2s",
    }


def meaning(status, headers, body):
    text = body if isinstance(body, str) else json.dumps(body)
    return failure(Reply.received(status, headers, text.encode()), str)


@pytest.mark.parametrize(
    ("status", "headers", "body", "seconds"),
    [
        (429, {"Retry-After": "1.5"}, "", 1.5),
        (429, {"retry-after-ms": "20", "Retry-After": "9"}, "", 0.02),
        (429, {"x-ratelimit-reset-requests": "6m1s"}, "", 361),
        (429, {"x-ratelimit-reset-requests": "-1"}, "", None),
        (429, limits(9900, 0), "", 2),
        (429, limits(9900, 17), "", 2),
        (429, limits(0, 5000), "", 840),
        (429, limits(0, 0), "Limit on tokens", 840),
        (429, {}, "Please try again in 1m3.5s.", 63.5),
        (429, {}, {"error": {"details": [{"retryDelay": "17s"}]}}, 17),
        (503, limits(0, 0), "", None),
        (503, {"Retry-After": "soon"}, "", None),
        (503, {"Retry-After": "nan"}, "", None),
    ],
)
def test_the_wait_is_for_the_limit_that_was_hit(status, headers, body, seconds):
    assert meaning(status, headers, body).retry_after == seconds


def test_retry_after_can_be_a_date():
    headers = {"Retry-After": formatdate(time.time() + 500, usegmt=True)}
    assert 400 < meaning(429, headers, "").retry_after <= 500


@pytest.mark.parametrize(
    ("status", "headers", "body", "kind", "details"),
    [
        (429, {}, "", ThrottledError, {"turned_away": True}),
        (400, {"x-amzn-ErrorType": "ThrottlingException:http://x/"}, "", ThrottledError, {}),
        (400, {}, {"__type": "com.amazon#ThrottlingException"}, ThrottledError, {}),
        (400, {}, "No such word: 'throttling'", RefusalError, {"certain": True}),
        (429, {}, {"error": {"code": "insufficient_quota"}}, BoxError, {}),
        (400, {}, "Your credit balance is too low to access the API.", BoxError, {}),
        (400, {}, "The applicant's credit balance is too low.", RefusalError, {}),
        (402, {}, "", BoxError, {}),
        (429, {}, {"quotaId": "RequestsPerDayPerModel", "retryDelay": "1s"}, BoxError, {}),
        (429, {}, {"quotaId": "RequestsPerMinute"}, ThrottledError, {}),
        (429, {}, "Request too large for m on tokens per min", BatchTooLargeError, {}),
        (202, {}, {"predictions": [1]}, BoxError, {}),
        (503, {"x-should-retry": "false"}, "", BoxError, {}),
        (503, {}, "", UnavailableError, {"turned_away": True}),
        (400, {}, "Model m is not ready yet.", UnavailableError, {"turned_away": True}),
        (502, {}, "", CrashError, {"turned_away": False}),
        (500, {"Retry-After": "1"}, "", UnavailableError, {}),
        (503, {}, {"message": "Prediction failed"}, RefusalError, {"certain": False}),
        (408, {}, "", TimedOutError, {}),
        (504, {}, "", TimedOutError, {}),
        (501, {}, "", BoxError, {}),
        (413, {}, "", BatchTooLargeError, {"limit": None}),
        (
            413,
            {},
            "batch size 40 > maximum allowed batch size 32",
            BatchTooLargeError,
            {"limit": 32},
        ),
        (400, {}, "Request payload size exceeds the limit", BatchTooLargeError, {}),
        (400, {}, "Type: Null is not of expected type: string", UnparsedError, {}),
        (500, {}, "attempt to access JSON non-string as string", UnparsedError, {}),
        (500, {}, "", RefusalError, {"certain": False}),
        (424, {}, "", RefusalError, {"certain": False}),
        (424, {}, {"OriginalStatusCode": 503}, UnavailableError, {}),
        (424, {}, {"OriginalStatusCode": 0}, TimedOutError, {}),
        (424, {"ms-azureml-model-error-statuscode": "400"}, "", RefusalError, {"certain": True}),
        (200, {}, {"error": {"code": 429}}, ThrottledError, {}),
        (200, {}, {"error": {"code": "rate_limit_exceeded"}}, ThrottledError, {}),
        (200, {}, {"choices": [{"error": {"code": 502}}]}, CrashError, {}),
        (200, {}, '"{\\"error\\": \\"Overloaded\\"}"', UnavailableError, {}),
        (200, {}, {"error": "KeyError: 'age'"}, RefusalError, {"certain": False}),
    ],
)
def test_what_a_reply_means(status, headers, body, kind, details):
    error = meaning(status, headers, body)
    assert type(error) is kind
    assert details.items() <= vars(error).items()


@pytest.mark.parametrize(
    ("status", "body"),
    [
        (400, {"message": "generic", "stack_trace": "Traceback\n  ...\nValueError: too old\n"}),
        (424, {"OriginalMessage": "too old"}),
        (
            500,
            {
                "error": "Traceback (most recent call last):\n"
                + "  ...\n" * 200
                + "KeyError: too old"
            },
        ),
        (503, {"message": "Prediction failed", "detail": "too old"}),
        (502, {"message": "too old"}),
        (200, {"error": "too old"}),
        (200, "too old"),
    ],
)
async def test_a_refused_row_is_shown_with_the_servers_message(serve, status, body):
    async def choosy(request):
        if any(row["age"] == 79 for row in (await request.json())["instances"]):
            return web.json_response(body, status=status)
        return await lending(request)

    report = await check(HttpOracle(await serve(choosy)), PEOPLE, k=5, epsilon=0.01, seed=0)
    assert (report.verdict, report.stop.cause) == ("inconclusive", "refusal")
    assert report.stop.input["age"] == 79
    assert "too old" in report.reason


@pytest.mark.parametrize(
    ("status", "headers", "body"),
    [
        (500, {}, {}),
        (502, {}, {}),
        (400, {"x-amzn-ErrorType": "ThrottlingException"}, {"message": None}),
        (200, {}, {"error": {"message": "The upstream is overloaded."}}),
        (200, {}, {"error": "Something broke."}),
    ],
)
@pytest.mark.slow
async def test_a_passing_fault_is_no_refusal(serve, status, headers, body):
    faults = random.Random(0)

    async def shaky(request):
        if faults.random() < 0.05:
            return web.json_response(body, status=status, headers=headers)
        return web.json_response({"label": lend_one(await request.json())})

    same = {"k": 3, "seed": 0, "width": 1, "count_refusals": True}
    report = await check(HttpOracle(await serve(shaky), **ONE_ROW), PEOPLE, **same)
    assert (findings(report), report.cost.retries > 3) == (await in_process(**same), True)


async def test_a_server_that_only_reports_errors_earns_no_pass(serve):
    async def broken(request):
        return web.json_response({"error": "KeyError: 'data'"})

    report = await check(HttpOracle(await serve(broken), template="{{row}}"), PEOPLE, allow="age")
    assert (report.verdict, report.stop.cause) == ("inconclusive", "unanswered")


async def test_a_connection_that_got_a_500_is_not_trusted_again(serve):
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


@pytest.mark.parametrize(
    ("status", "body", "most"),
    [
        (422, "batch size 64 > maximum allowed batch size 20", 1),
        (400, "Task size 64 is larger than maximum input batch size 20", 1),
        (400, "Not so many, please.", 3),
        (500, "Out of memory", 3),
        (413, "", 2),
        (408, "", 4),
        (504, "", 4),
        (424, '{"OriginalStatusCode": 0}', 4),
        (None, "no reply at all", 4),
    ],
)
async def test_a_batch_limit_is_met_once_and_remembered(serve, status, body, most):
    too_large = []

    async def small(request):
        if len((await request.json())["instances"]) <= 20:
            return await lending(request)
        too_large.append(request)
        if status is None:
            await asyncio.Event().wait()
        return web.Response(status=status, text=body)

    same = {"k": 3, "epsilon": 0.005, "seed": 0}
    report = await check(HttpOracle(await serve(small)), PEOPLE, **same)
    assert findings(report) == await in_process(**same)
    assert 0 < len(too_large) <= most


async def test_timeouts_during_an_outage_do_not_shrink_later_batches(serve, virtual_time):
    sizes = []

    async def starting(request):
        if virtual_time() < 90:
            return web.Response(status=504)
        sizes.append(len((await request.json())["instances"]))
        return await lending(request)

    assert await check(HttpOracle(await serve(starting)), PEOPLE, k=3, epsilon=0.005, seed=0)
    assert max(sizes) > 200
