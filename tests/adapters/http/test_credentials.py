"""Headers, hooks, proxies, certificates and redirects; and that secrets stay secret."""

import asyncio
import hashlib
import hmac
import os
import re
import runpy
import ssl
import traceback

import pytest
import trustme
from aiohttp import web
from support import ROOT, cli, lending, people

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


@pytest.mark.parametrize("concurrency", [1, 8, 64])
@pytest.mark.parametrize("retries", [None, 0])
async def test_a_token_is_refreshed_once_at_any_concurrency(serve, concurrency, retries):
    answered, token, refreshes = [], [0], []

    async def guarded(request):
        if int(request.headers["X-Token"]) < min(len(answered) // 100, 2):
            return web.Response(status=401)
        answered.append(request)
        return await lending(request)

    async def sign(request):
        if request.rejected:
            refreshes.append(request)
            await asyncio.sleep(0)
            token[0] += 1
        return {"X-Token": str(token[0])}

    oracle = HttpOracle(await serve(guarded), auth=sign)
    options = {"concurrency": concurrency, "retries": retries, "batch_size": 2, "epsilon": 0.01}
    report = await check(oracle, people(), k=3, seed=0, **options)
    assert (report.verdict, len(refreshes)) == ("accept", 2)
    assert report.cost.sent == report.cost.queries


@pytest.mark.parametrize("concurrency", [1, 32])
async def test_credentials_that_never_work_end_the_run_soon(serve, concurrency, virtual_time):
    async def denying(request):
        return web.Response(status=403)

    async def sign(request):
        return {"X-Token": "stale"}

    oracle = HttpOracle(await serve(denying), auth=sign)
    with pytest.raises(BoxError, match="answered 403"):
        await check(oracle, people(), k=1, concurrency=concurrency, batch_size=1)
    assert virtual_time() < 10


async def test_a_client_certificate(serve, tmp_path, no_backoff):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.configure_trust(tls)
    tls.verify_mode = ssl.CERT_REQUIRED
    ours, stranger = authority.issue_cert("auditor"), trustme.CA().issue_cert("auditor")
    for name, pem in {
        "ca": authority.cert_pem,
        "cert": ours.cert_chain_pems[0],
        "key": ours.private_key_pem,
        "both": ours.private_key_and_cert_chain_pem,
        "stranger": stranger.private_key_and_cert_chain_pem,
    }.items():
        pem.write_to_path(tmp_path / name)
    url = await serve(lending, tls)

    def run(**files):
        paths = {option: tmp_path / name for option, name in files.items()}
        return check(HttpOracle(url, ca_file=tmp_path / "ca", **paths), people(), k=3, seed=0)

    assert await run(client_cert="cert", client_key="key")
    assert await run(client_cert="both")
    for files in [{}, {"client_cert": "stranger"}]:
        with pytest.raises(BoxError, match="`client_cert`"):
            await run(**files)


def signature_v4(request, body, secret):
    """What AWS would compute, from the request as it arrived."""
    fields = dict(re.findall(r"(\w+)=([^,]+)", request.headers["Authorization"]))
    scope, names = fields["Credential"].split("/", 1)[1], fields["SignedHeaders"]
    headers = "".join(f"{name}:{request.headers[name]}\n" for name in names.split(";"))
    parts = ["POST", request.path, "", headers, names, hashlib.sha256(body).hexdigest()]
    digest = hashlib.sha256("\n".join(parts).encode()).hexdigest()
    signed = "\n".join(["AWS4-HMAC-SHA256", request.headers["X-Amz-Date"], scope, digest])
    key = f"AWS4{secret}".encode()
    for part in [*scope.split("/"), signed]:
        key = hmac.digest(key, part.encode(), "sha256")
    return key.hex(), fields


@pytest.mark.slow
async def test_the_sagemaker_recipe_signs_with_the_keys_that_it_is_given(
    serve, monkeypatch, no_backoff
):
    async def sagemaker(request):
        expected, fields = signature_v4(request, await request.read(), "made-up-secret")
        if fields["Signature"] != expected or request.content_type != "text/csv":
            return web.json_response({"message": "The signature does not match."}, status=403)
        assert fields["Credential"].endswith("/eu-north-1/sagemaker/aws4_request")
        assert request.headers["X-Amz-Security-Token"] == "made-up-session"
        ages = [int(line.split(",")[1]) for line in (await request.text()).splitlines()]
        return web.Response(text="\n".join(str(age / 100) for age in ages))

    monkeypatch.setattr("botocore.credentials.create_credential_resolver", pytest.fail)
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "made-up-key")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made-up-secret")
    monkeypatch.setenv("AWS_SESSION_TOKEN", "made-up-session")
    monkeypatch.setenv("AWS_REGION", "eu-north-1")
    sign = runpy.run_path(ROOT / "examples" / "sagemaker_auth.py")["sign"]
    url = f"{await serve(sagemaker)}/endpoints/loans/invocations"
    oracle = HttpOracle(url, protocol="csv", auth=sign)
    assert (await check(oracle, people(), k=1, threshold=0.5, seed=0)).features == ["age"]
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "another-made-up-secret")
    with pytest.raises(BoxError, match="signature does not match"):
        await check(oracle, people(), k=1)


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


@pytest.mark.slow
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
