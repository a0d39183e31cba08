"""Headers, hooks, proxies, certificates and redirects; and that secrets stay secret."""

import asyncio
import hashlib
import os
import ssl
import traceback

import pytest
import trustme
from aiohttp import web
from support import cli, lending, people

from asyncjunta import BoxError, check
from asyncjunta_adapters import HttpOracle

SECRET = "sk-planted/9f8e7d6c+5b4a"


async def test_a_hook_signs_each_request_and_refreshes_a_rejected_token(serve, no_backoff):
    valid, held, requests = ["first"], ["first"], []

    async def guarded(request):
        requests.append(request)
        valid[0] = "first" if len(requests) < 3 else "second"
        expected = f"{valid[0]} {hashlib.sha256(await request.read()).hexdigest()}"
        if request.headers["Authorization"] != expected:
            return web.Response(status=401)
        return await lending(request)

    async def sign(request):
        held[0] = valid[0] if request.rejected else held[0]
        return {"Authorization": f"{held[0]} {hashlib.sha256(request.body).hexdigest()}"}

    report = await check(HttpOracle(await serve(guarded), auth=sign), people(), k=3, seed=0)
    assert (report.verdict, report.cost.retries) == ("accept", 1)


async def test_a_private_ca(serve, tmp_path):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    url = await serve(lending, tls)
    assert await check(HttpOracle(url, ca_file=tmp_path / "ca.pem"), people(), k=3, seed=0)
    with pytest.raises(BoxError, match=r"not trusted.*`ca_file`"):
        await check(HttpOracle(url), people(), k=3)


async def test_a_proxy_carries_the_requests(serve, monkeypatch):
    seen = set()

    async def proxy(request):
        seen.add((request.raw_path, request.headers.get("Proxy-Authorization")))
        return await lending(request)

    address, target = await serve(proxy), await serve(lending)
    monkeypatch.setenv("http_proxy", address)
    assert await check(HttpOracle(f"{target}/predict"), people(), k=3, seed=0)
    assert not seen, "loopback goes past the environment's proxy"
    oracle = HttpOracle(f"{target}/predict", proxy=address.replace("//", "//me:pw@"))
    assert await check(oracle, people(), k=3, seed=0)
    assert seen == {(f"{target}/predict", "Basic bWU6cHc=")}


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
async def test_a_redirect_carries_nothing_to_another_origin(serve, status):
    reached = []

    async def elsewhere(request):
        reached.append(request)
        return await lending(request)

    async def redirecting(request):
        return web.Response(status=status, headers={"Location": f"{other}/x?key={SECRET}"})

    other = await serve(elsewhere)
    with pytest.raises(BoxError, match=f"redirects to {other}/x. Nothing was sent"):
        await check(HttpOracle(await serve(redirecting), headers={"X-Key": SECRET}), people(), k=1)
    assert reached == []


async def test_a_redirect_within_the_origin_is_followed_once(serve):
    async def moved(request):
        if request.path == "/new":
            return await lending(request)
        return web.Response(
            status=307, headers={"Location": "/new" if "old" in request.path else "/a"}
        )

    origin = await serve(moved)
    assert (await check(HttpOracle(f"{origin}/old"), people(), k=3, seed=0)).cost.retries == 1
    with pytest.raises(BoxError, match="redirects to"):
        await check(HttpOracle(f"{origin}/loop"), people(), k=3)


async def echoing(request):
    """Repeats all that it was sent, in the way that the path asks for."""
    echo = f"{request.rel_url} {dict(request.query)} {dict(request.headers)}"
    rows = (await request.json())["instances"]
    if request.path == "/outputs":
        key = request.headers.get("X-Key", request.headers.get("Authorization", ""))
        return web.json_response({"predictions": [f"{row['sex']} {key}" for row in rows]})
    if request.path == "/later" and all(row["age"] < 79 for row in rows):
        return await lending(request)
    status = {"/later": 400, "/denied": 401, "/garbled": 200}[request.path]
    return web.Response(status=status, text=echo[-390:] if status == 200 else echo)


PLANTS = {
    "environment": lambda url: [url, "--header", "Authorization: Bearer ${PLANTED}"],
    "header": lambda url: [url, "--header", f"X-Key: {SECRET}"],
    "query": lambda url: [f"{url}?key={SECRET.replace('+', '%2B')}"],
    "password": lambda url: [url.replace("//", f"//me:{SECRET.replace('/', '%2F')}@")],
    "hook": lambda url: [url, "--auth", "hook:sign"],
}


@pytest.mark.parametrize("plant", PLANTS)
async def test_a_planted_secret_appears_nowhere(serve, tmp_path, plant):
    origin = await serve(echoing)
    people().to_csv(tmp_path / "rows.csv", index=False)
    (tmp_path / "hook.py").write_text(
        "import os\nsign = lambda _: {'X-Key': os.environ['PLANTED']}"
    )
    left = b""
    for path, status in {"outputs": 0, "later": 3, "denied": 2}.items():
        result = await asyncio.to_thread(
            cli,
            *["discover", "--data", "rows.csv", "--seed", "0", "--epsilon", "0.01", "--verbose"],
            *["--journal", f"{path}.db", "--report", f"{path}.json", "--report", f"{path}.html"],
            *["--url", *PLANTS[plant](f"{origin}/{path}")],
            cwd=tmp_path,
            env=os.environ | {"PLANTED": SECRET},
        )
        assert result.returncode == status, result.stderr
        left += (result.stdout + result.stderr).encode()
    left += b"".join(file.read_bytes() for file in tmp_path.iterdir() if file.is_file())
    assert b"[hidden" in left
    assert b"9f8e7d6c" not in left
    assert b"bWU6c2stcGxhbnRlZC" not in left, "the password in Basic authentication"


@pytest.mark.parametrize("path", ["denied", "garbled"])
async def test_a_traceback_holds_no_secret(serve, path):
    oracle = HttpOracle(f"{await serve(echoing)}/{path}", headers={"X-Key": SECRET})
    with pytest.raises(BoxError) as caught:
        await check(oracle, people(), k=1, retries=0)
    assert SECRET not in "".join(traceback.format_exception(caught.value)) + repr(vars(oracle))
