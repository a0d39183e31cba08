"""FastAPI, Gradio and LitServe, each from its own curl command, and the manual's gRPC recipe."""

import json
import re
import shutil
import subprocess
import urllib.request
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from launching import environment, launch
from support import ROOT, cli, lend, lend_one, people

from asyncjunta import BoxError, Images, check_sync, discover_sync, verify_sync
from asyncjunta_adapters import FunctionOracle, HttpOracle

pytestmark = pytest.mark.servers
ROWS = people().dropna()
ROW = '{\n  "city": "string",\n  "age": 0,\n  "income": 0,\n  "sex": "m",\n  "pets": 0\n}'
FIELDS = "city=string&age=0&income=0&sex=m&pets=0"
COMMANDS = {
    "fastapi": ("python serve_app.py fastapi {port}", "/openapi.json"),
    "gradio": ("python serve_app.py gradio {port}", "/gradio_api/info"),
    "litserve": ("python serve_litserve.py {port}", "/health"),
    "grpc": ("python serve_app.py grpc {port}", None),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("apps")
    for name in "serve_app.py", "serve_litserve.py", "lending.proto":
        shutil.copy(Path(__file__).parent / name, folder)
    stubs = "python -m grpc_tools.protoc -I. --python_out=. --grpc_python_out=. lending.proto"
    subprocess.run(stubs.split(), env=environment("apps", folder), cwd=folder, check=True)
    return folder


@pytest.fixture(scope="module")
def origin(folder):
    with ExitStack() as stack:
        yield cache(lambda name: launch("apps", *COMMANDS[name], folder, stack))


def swagger(url, media_type=None, *arguments):
    """The command in the form in which FastAPI's /docs page shows it."""
    lines = [f"curl -X '{'POST' if media_type else 'GET'}'", f"'{url}'"]
    lines += ["-H 'accept: application/json'"]
    lines += [f"-H 'Content-Type: {media_type}'"] if media_type else []
    return " \\\n  ".join([*lines, *arguments])


def from_gradio(origin):
    """The command that the server itself publishes."""
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"{origin}/gradio_api/info") as reply:
        return json.load(reply)["named_endpoints"]["/predict"]["code_snippets"]["bash"]


CURL = {
    "fastapi one": lambda at: swagger(f"{at}/one", "application/json", f"-d '{ROW}'"),
    "fastapi batch": lambda at: swagger(f"{at}/batch", "application/json", f"-d '[{ROW}]'"),
    "fastapi form": lambda at: swagger(
        f"{at}/form", "application/x-www-form-urlencoded", f"-d '{FIELDS}'"
    ),
    "fastapi query": lambda at: swagger(f"{at}/query?{FIELDS}"),
    "gradio": from_gradio,
    "litserve": lambda at: (
        f'curl -X POST {at}/predict -H "Content-Type: application/json" -d \'{{"input": {ROW}}}\''
    ),
}


def oracle_for(endpoint, origin):
    return HttpOracle.from_curl(CURL[endpoint](origin(endpoint.split()[0])))


@pytest.mark.parametrize("endpoint", CURL)
@pytest.mark.parametrize("question", [{"k": 2}, {"forbid": "sex"}], ids=str)
def test_its_own_curl_command_finds_what_the_function_does(origin, endpoint, question):
    oracle, same = oracle_for(endpoint, origin), {"epsilon": 0.05, "seed": 3, **question}
    served, local = (check_sync(box, ROWS, **same) for box in (oracle, FunctionOracle(lend)))
    assert (served.verdict, {*served.features}) == (local.verdict, {*local.features})
    assert all((lend_one(w.a), lend_one(w.b)) == (w.output_a, w.output_b) for w in served.witnesses)
    assert served.doubts == []
    assert not served.witnesses or verify_sync(oracle, served)


def test_pictures_are_uploaded(origin):
    pictures = np.random.default_rng(0).integers(0, 256, (40, 4, 6, 3), np.uint8)
    upload = "-F 'file=@cat.jpg;type=image/jpeg'"
    command = swagger(f"{origin('fastapi')}/upload", "multipart/form-data", upload)
    report = discover_sync(HttpOracle.from_curl(command), Images(pictures, patch=2), seed=0)
    assert (report.verdict, report.features) == ("accept", ["2:4"])


@pytest.mark.parametrize("endpoint", [name for name in CURL if "fastapi" in name])
def test_a_field_that_fastapi_drops_gives_no_strict_pass(origin, endpoint):
    oracle = HttpOracle.from_curl(CURL[endpoint](origin("fastapi")).replace("sex", "gender"))
    rows = ROWS.rename(columns={"sex": "gender"})
    report = check_sync(oracle, rows, forbid="gender", epsilon=0.05, strict=True, seed=0)
    assert report.verdict == "inconclusive"
    assert [doubt.code for doubt in report.doubts] == ["unknown_fields"]


def test_the_default_protocol_is_told_which_template_fastapi_takes(origin):
    with pytest.raises(BoxError, match=re.escape("`template` '{{row}}'")):
        discover_sync(HttpOracle(f"{origin('fastapi')}/one"), ROWS)


def test_a_grpc_port_is_recognised_and_the_manuals_recipe_reaches_it(origin, folder, tmp_path):
    with pytest.raises(BoxError, match="gRPC"):
        discover_sync(HttpOracle(origin("grpc")), ROWS)
    page = (ROOT / "docs" / "reference" / "servers.md").read_text()
    recipe = re.search(r"# grpc_box\.py\n(.*?)```", page, re.DOTALL)[1]
    address = origin("grpc").removeprefix("http://")
    (tmp_path / "grpc_box.py").write_text(recipe.replace("127.0.0.1:50051", address))
    (packages,) = (ROOT / ".venv-apps" / "lib").glob("*/site-packages")
    for path in *folder.glob("lending_pb2*.py"), packages / "grpc", packages / "google":
        (tmp_path / path.name).symlink_to(path)
    people().to_csv(tmp_path / "rows.csv", index=False)
    box = ["--python", "grpc_box:predict", "--unbatched"]
    result = cli("discover", "--data", "rows.csv", *box, "--json", "--seed", 0, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert {*json.loads(result.stdout)["features"]} == {"city", "age", "income"}
