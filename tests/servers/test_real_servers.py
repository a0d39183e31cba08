"""MLflow, MLServer and BentoML, each against the same model called in process."""

import json
import os
import shutil
import subprocess
import time
import urllib.request
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from pipeline import train
from support import ROOT, findings, free_port, lend, people

from asyncjunta import Table, check_sync, discover_sync, verify_sync
from asyncjunta_adapters import FunctionOracle, HttpOracle

pytestmark = pytest.mark.servers
HERE, BIN = Path(__file__).parent, ROOT / ".venv-servers" / "bin"
ROWS = people().assign(label=lend(people()))
SERVERS = {
    "mlflow": (
        "mlflow models serve -m mlflow --env-manager local -h 127.0.0.1 -p {port}",
        ("/ping", "/invocations"),
        {"protocol": "mlflow"},
    ),
    "mlserver": (
        "mlserver start .",
        ("/v2/models/m/ready", "/v2/models/m/infer"),
        {"protocol": "v2"},
    ),
    "bentoml": (
        "bentoml serve service:Lending --host 127.0.0.1 --port {port}",
        ("/readyz", "/predict"),
        {"template": '{"rows": {{rows}}}'},
    ),
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The folder with the model, and the environment in which servers run."""
    folder = tmp_path_factory.mktemp("site")
    env = os.environ | {
        "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
        "MLFLOW_DISABLE_TELEMETRY": "true",
        "BENTOML_DO_NOT_TRACK": "True",
        "DO_NOT_TRACK": "true",
        "BENTOML_HOME": str(folder / "bentoml-home"),
    }
    ROWS.to_csv(folder / "rows.csv", index=False)
    shutil.copy(HERE / "service.py", folder)
    subprocess.run([BIN / "python", HERE / "models.py", folder], env=env, cwd=folder, check=True)
    return folder, env


@pytest.fixture(scope="module", params=SERVERS)
def oracle(request, site):
    (command, (ready, path), options), (folder, env), port = (
        SERVERS[request.param],
        site,
        free_port(),
    )
    settings = {"host": "127.0.0.1", "http_port": port, "grpc_port": free_port()}
    (folder / "settings.json").write_text(json.dumps(settings | {"metrics_endpoint": None}))
    server = psutil.Popen(command.format(port=port).split(), env=env, cwd=folder)
    try:
        wait_for(f"http://127.0.0.1:{port}{ready}", server)
        yield HttpOracle(f"http://127.0.0.1:{port}{path}", **options)
    finally:
        for process in [server, *server.children(recursive=True)]:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        server.communicate()


def wait_for(url, server):
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    for _ in range(600):
        assert server.poll() is None, "the server has exited"
        with suppress(OSError), direct.open(url, timeout=5):
            return
        time.sleep(0.3)
    pytest.fail("the server did not become ready")


@pytest.mark.parametrize(
    "question", [{"k": 3}, {"k": 2}, {"k": 2, "width": 1}, {"forbid": "sex,income"}], ids=str
)
def test_the_findings_are_those_in_process(oracle, question):
    table, same = Table(ROWS, drop="label"), {"epsilon": 0.02, "seed": 3, **question}
    served, local = (
        check_sync(box, table, **same) for box in (oracle, FunctionOracle(train(ROWS)))
    )
    assert findings(served) == findings(local)
    assert (served.flips, served.outputs) == (local.flips, local.outputs)
    assert "income" in served.features
    assert verify_sync(oracle, served)


def test_a_row_that_the_model_refuses_is_found(oracle):
    rows = ROWS.drop(columns="label")
    rows.loc[:9, "city"] = "Atlantis"
    report = discover_sync(oracle, rows, seed=0)
    assert (report.stop.cause, report.stop.input["city"]) == ("refusal", "Atlantis")
    # BentoML hides the cause.
    assert "Atlantis" in report.reason or report.box["protocol"] == "template"
