"""MLflow, MLServer, BentoML, KServe and Triton, each against the same model called in process."""

import json
import shutil
import subprocess
from contextlib import ExitStack
from functools import cache
from pathlib import Path

import pytest
from launching import environment, launch
from pipeline import TEXTS, train
from support import findings, free_port, lend, people

from asyncjunta import BoxError, Table, Texts, check_sync, discover_sync, verify_sync
from asyncjunta_adapters import FunctionOracle, HttpOracle

pytestmark = pytest.mark.servers
HERE = Path(__file__).parent
ROWS = people().assign(label=lend(people()))
MLFLOW = "mlflow models serve --env-manager local -h 127.0.0.1 -p {port} -m"
# Each server's environment, its command, and the path that says that it is ready.
SERVERS = {
    "mlflow": ("servers", f"{MLFLOW} mlflow-m", "/ping"),
    "mlflow for texts": ("servers", f"{MLFLOW} mlflow-texts", "/ping"),
    "mlserver": ("servers", "mlserver start .", "/v2/health/ready"),
    "bentoml": (
        "servers",
        "bentoml serve service:Lending --host 127.0.0.1 --port {port}",
        "/readyz",
    ),
    "kserve": ("kserve", "python serve_kserve.py {port}", "/v2/models/m/ready"),
    "triton": ("triton", "python serve_triton.py {port}", "/v2/models/halves/ready"),
}
V2 = {"protocol": "v2"}
ENDPOINTS = {
    "mlflow": ("mlflow", "/invocations", {"protocol": "mlflow"}),
    "mlflow csv": ("mlflow", "/invocations", {"protocol": "csv", "layout": "header"}),
    "mlserver": ("mlserver", "/v2/models/m/infer", V2),
    "bentoml": ("bentoml", "/predict", {"template": '{"rows": {{rows}}}'}),
    "kserve v1": ("kserve", "/v1/models/m:predict", {"layout": "columns"}),
    "kserve v2": ("kserve", "/v2/models/m/infer", V2),
    "triton": ("triton", "/v2/models/m/infer", V2),
}


@pytest.fixture(scope="module")
def origin(tmp_path_factory):
    """Gives a server's origin, after starting it if it is not yet running."""
    folder = tmp_path_factory.mktemp("site")
    ROWS.to_csv(folder / "rows.csv", index=False)
    for script in HERE.glob("*.py"):
        shutil.copy(script, folder)
    env = environment("servers", folder)
    subprocess.run(["python", "models.py"], env=env, cwd=folder, check=True)

    @cache
    def start(name):
        (venv, command, ready), port = SERVERS[name], free_port()
        settings = {"host": "127.0.0.1", "http_port": port, "grpc_port": free_port()}
        (folder / "settings.json").write_text(json.dumps(settings | {"metrics_endpoint": None}))
        return launch(venv, command, ready, folder, stack, port)

    with ExitStack() as stack:
        yield start


@pytest.fixture(params=ENDPOINTS)
def oracle(request, origin):
    server, path, options = ENDPOINTS[request.param]
    return HttpOracle(origin(server) + path, **options)


@pytest.mark.parametrize(
    "question",
    [{"k": 3}, {"k": 2}, {"k": 2, "width": 1}, {"forbid": "sex,income", "count_refusals": True}],
    ids=str,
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


@pytest.mark.parametrize(
    ("server", "path", "protocol"),
    [("mlflow for texts", "/invocations", "mlflow"), ("mlserver", "/v2/models/texts/infer", "v2")],
)
def test_a_pipeline_for_texts(origin, server, path, protocol):
    oracle = HttpOracle(origin(server) + path, protocol=protocol)
    assert discover_sync(oracle, Texts(TEXTS), seed=0).features == ["spam"]


def test_triton_takes_a_vector_without_a_batch_dimension(origin):
    oracle = HttpOracle(f"{origin('triton')}/v2/models/vector/infer", **V2)
    report = discover_sync(oracle, ROWS[["pets", "age", "income"]], seed=0)
    assert (report.features, report.box["version"]["model_version"]) == (["pets"], "1")


def test_triton_takes_half_floats_and_values_that_need_a_cast(origin):
    oracle = HttpOracle(f"{origin('triton')}/v2/models/halves/infer", **V2)
    rows = {"x": [0.5, 1.5, None, 2.0], "flag": [0, 1, 1, 1], "code": [7, 7, 8, 9]}
    report = discover_sync(oracle, Table(rows), seed=0)
    assert (report.verdict, report.features) == ("accept", ["x", "flag", "code"])
    assert {"score": 1.5, "known": True} in [each.output for each in report.outputs]


def test_a_missing_text_that_triton_cannot_take_proves_nothing(origin):
    rows = ROWS.drop(columns="label")
    rows.loc[:2, "sex"] = None
    oracle = HttpOracle(f"{origin('triton')}/v2/models/m/infer", **V2)
    with pytest.raises(BoxError, match="missing text"):
        check_sync(oracle, rows, forbid="sex", count_refusals=True, seed=0)
