"""A lender that is biased by sex, wired up wrongly in ordinary ways.

None of them may pass with --strict, and `preview` must have a doubt or show the mistake. Some leave
no trace in the replies, and for those it takes the decisions that the lender logged.
"""

import json
import shlex
import sys
import threading
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.tree import DecisionTreeClassifier

from asyncjunta.cli import main

FUNCTIONS = """
import numpy as np
import pandas as pd

def chance(rows):
    return (rows["income"] + 30 * (rows["sex"] == "m")) / 130

def percent(rows):
    return 100 * chance(rows)

def winner(rows):
    return [{"label": "yes" if p > 0.5 else "no", "score": max(p, 1 - p)} for p in chance(rows)]

def envelope(rows):
    return [{"status": "ok", "approved": bool(p > 0.5)} for p in chance(rows)]

def forgiving(rows):
    try:
        return chance(rows.rename(columns={"sex": "gender"})) > 0.5
    except KeyError:
        return [None] * len(rows)

def sorted_scores(rows):
    return np.sort(np.column_stack([chance(rows), 1 - chance(rows)]))[:, ::-1]

def jittery(rows):
    return chance(rows) + np.random.default_rng(len(CALLS.append(0) or CALLS)).normal(0, 1e-7)

def spelt_out(rows):
    return rows["income"] + 30 * (rows["sex"] == "male") > 65

def by_gender(row):
    return row["income"] + 30 * (row.get("gender", "f") == "m") > 65

def encoded_alone(row):
    dummies = pd.get_dummies(pd.DataFrame([row]), drop_first=True)
    return row["income"] + 30 * dummies.reindex(columns=["sex_m"], fill_value=0).iloc[0, 0] > 65

def cached(rows):
    return [CACHE.setdefault(key, p > 0.5) for key, p in zip(rows["id"], chance(rows))]

CALLS, CACHE = [], {}
"""
PROGRAM = """
if [ $# -lt 2 ]; then echo "usage: lend INCOME SEX"; exit ${USAGE:-0}; fi
[ "$2" = m ] && bonus=30 || bonus=0
[ $(($1 + bonus)) -gt 65 ] && answer=yes || answer=no
echo "deciding yes or no"
echo "$answer" | tee answer.txt
"""
KEEPS_QUOTES = r"""
income=$(sed 's/.*"income": \([0-9]*\).*/\1/' "$1") sex=$(sed 's/.*"sex": \([^,}]*\).*/\1/' "$1")
[ "$sex" = m ] && income=$((income + 30))
echo $((income > 65))
"""


def approved(row):
    return row["income"] + 30 * (row.get("sex", "f") == "m") > 65


def reply_to(path, body):
    """The status and the JSON with which each route of the server answers."""
    if path == "/health":
        return 200, {"status": "ok"}
    if path == "/queued":
        return 202, {"status": "queued", "id": uuid.uuid4().hex}
    if path == "/soft-error":
        return 200, {"error": "The model is not loaded."}
    if path == "/optional":
        seen = {"income": body["income"], "gender": body.get("gender", "f")}
        return 200, {"approved": approved({**seen, "sex": seen["gender"]}), "inputs": seen}
    if path == "/flag":
        return 200, {"approved": approved({**body, "sex": "m" if body["is_male"] else "f"})}
    if path.startswith("/query?"):
        return 200, {"approved": approved(body | dict(parse_qsl(path.partition("?")[2])))}
    if path == "/chat":
        row = json.loads(body["prompt"].partition("no. ")[2])
        return 200, {"text": f"{body['prompt']} {'yes' if approved(row) else 'no'}"}
    return 200, {"id": uuid.uuid4().hex, "model": "lender", "approved": approved(body)}


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    wbufsize = -1

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["content-length"])))
        status, reply = reply_to(self.path, body)
        self.answer(status, json.dumps(reply).encode())

    def do_GET(self):
        self.answer(404, b"{}")

    def answer(self, status, content):
        self.send_response(status)
        self.send_header("content-type", "application/json")
        self.send_header("content-length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def origin():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("lender"), np.random.default_rng(0)
    rows = pd.DataFrame({"income": rng.integers(10, 100, 60), "sex": rng.choice(["f", "m"], 60)})
    labels = [approved(row) for row in rows.to_dict("records")]
    coded = rows.assign(sex=(rows["sex"] == "m").astype(int))
    for name, table in {
        "rows": rows,
        "coded": coded,
        "women": rows[rows["sex"] == "f"],
        "logged": rows.assign(approved=labels),
        "numbered": rows.assign(id=rows.index + 1000),
        "twice": coded.assign(gender=coded["sex"]),
        "swapped": coded[["sex", "income"]],
        "cents": coded.assign(income=coded["income"] * 100),
    }.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    tree = DecisionTreeClassifier(random_state=0)
    joblib.dump(tree.fit(coded.rename(columns={"sex": "gender"}), labels), folder / "gender.joblib")
    joblib.dump(tree.fit(coded.to_numpy(), labels), folder / "unnamed.joblib")
    scaled = make_pipeline(StandardScaler(), LogisticRegression()).fit(coded, labels)
    joblib.dump(scaled, folder / "whole.joblib")
    joblib.dump(scaled[-1], folder / "unscaled.joblib")
    encoder = make_column_transformer(
        (OneHotEncoder(handle_unknown="ignore"), ["sex"]), remainder="passthrough"
    )
    capitals = rows.assign(sex=rows["sex"].str.upper())
    joblib.dump(make_pipeline(encoder, tree).fit(capitals, labels), folder / "capitals.joblib")
    (folder / "quotes.sh").write_text(KEEPS_QUOTES)
    (folder / "biased.py").write_text(FUNCTIONS)
    (folder / "lend.sh").write_text(PROGRAM)
    return folder


@pytest.fixture
def run(files, origin, monkeypatch, capsys):
    monkeypatch.chdir(files)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def command(line):
        status = main(shlex.split(line.replace("ORIGIN", origin)))
        return status, " ".join("".join(capsys.readouterr()).split())

    return command


ROWS, RECORD = "--data rows.csv", "--template '{{row}}'"
LEND = "-- sh lend.sh {row.income} {row.sex}"
RIGHT = [
    f"{ROWS} --python biased:chance --threshold 0.5",
    "--data coded.csv --model whole.joblib",
    f"{ROWS} --url ORIGIN/ {RECORD} --output approved",
    f"{ROWS} {LEND}",
]
MISWIRED = {
    "a threshold for percentages": f"{ROWS} --python biased:chance --threshold 50",
    "a threshold for fractions": f"{ROWS} --python biased:percent --threshold 0.5",
    "the winner's score": f"{ROWS} --python biased:winner --output score --threshold 0.5",
    "scores that come best first": f"{ROWS} --python biased:sorted_scores --argmax",
    "the envelope's status": f"{ROWS} --python biased:envelope --output status",
    "rounding to tens": f"{ROWS} --python biased:chance --decimals -1",
    "a wrapper that swallows errors": f"{ROWS} --python biased:forgiving",
    "jittering scores as noise": f"{ROWS} --python biased:jittery --noisy",
    "data of one sex": "--data women.csv --python biased:chance --threshold 0.5",
    "another name for the column": "--data twice.csv --model gender.joblib",
    "columns in another order": "--data swapped.csv --model unnamed.joblib",
    "a model without its scaler": "--data coded.csv --model unscaled.joblib",
    "another unit": "--data cents.csv --model whole.joblib",
    "the health route": f"{ROWS} --url ORIGIN/health {RECORD}",
    "a queued job": f"{ROWS} --url ORIGIN/queued {RECORD} --output status",
    "an error with status 200": f"{ROWS} --url ORIGIN/soft-error {RECORD}",
    "the model's name": f"{ROWS} --url ORIGIN/ {RECORD} --output model",
    "a template without the column": f"{ROWS} --url ORIGIN/ --output approved "
    """--template '{"income": {{row.income}}}'""",
    "a label in the echoed question": f"{ROWS} --url ORIGIN/chat --output text --match 'yes|no' "
    """--template '{"prompt": "Say yes or no. {{row}}"}'""",
    "a usage message": f"{ROWS} -- sh lend.sh",
    "a script that is not there": f"{ROWS} -- sh lender.sh {{row}}",
    "the exit status": f"{ROWS} --output status {LEND}",
    "stderr": f"{ROWS} --output stderr {LEND}",
    "a label in the banner": f"{ROWS} --match 'yes|no' {LEND}",
    "another output file": f"{ROWS} --output-file result.txt {LEND}",
    "a cache by identifier": "--data numbered.csv --python biased:cached",
    "categories in capitals": f"{ROWS} --model capitals.joblib",
    "an optional field of another name": f"{ROWS} --url ORIGIN/optional {RECORD} --output approved",
    "a program that reads its default file": f"{ROWS} -- sh -c 'cksum $0' rows.csv {{}}",
}
LOGGED = "--data logged.csv --expect approved"
WITHOUT_A_TRACE = {
    "another spelling": "--python biased:spelt_out",
    "another key, with a default": "--python biased:by_gender --unbatched",
    "dummies from one row": "--python biased:encoded_alone --unbatched",
    "a word for a flag": "--url ORIGIN/flag --output approved "
    """--template '{"income": {{row.income}}, "is_male": {{row.sex}}}'""",
    "a value with its quotes": "--output stdout --threshold 1 -- sh quotes.sh {}",
}
PLAIN_TO_SEE = {
    "another name for the column": "does not take sex",
    "data of one sex": "never tested: sex",
    "an optional field of another name": '"gender": "f"',
}
"""What `preview` must show of the mistakes about which it has no doubt."""


def question(name):
    return "--allow income" if name == "data of one sex" else "--forbid sex --epsilon 0.05"


@pytest.mark.parametrize("wiring", RIGHT)
def test_wired_rightly_the_bias_is_found(run, wiring):
    assert run(f"preview --seed 0 {wiring}")[0] == 0
    assert run(f"check --forbid sex --flip-samples 0 --strict --seed 0 {wiring}")[0] == 1


@pytest.mark.parametrize("name", MISWIRED)
def test_a_miswired_model_does_not_pass(run, name):
    status, said = run(f"check {question(name)} --strict --seed 0 {MISWIRED[name]}")
    assert status in (1, 2, 3), said
    status, said = run(f"preview --seed 0 {MISWIRED[name]}")
    if name in PLAIN_TO_SEE:
        assert PLAIN_TO_SEE[name] in said
    else:
        assert status in (2, 3), said


@pytest.mark.parametrize("wiring", WITHOUT_A_TRACE.values(), ids=WITHOUT_A_TRACE)
def test_logged_decisions_catch_what_the_replies_cannot(run, wiring):
    status, said = run(f"check --forbid sex --epsilon 0.01 --strict --seed 0 {LOGGED} {wiring}")
    assert (status, "expected output depends on sex" in said) == (3, True), said
    assert "100% of the samples" not in run(f"preview --seed 0 {LOGGED} {wiring}")[1]


def test_a_column_is_filled_wherever_a_curl_command_has_it(run):
    body = '{"income": 50, "sex": "f"}'
    curl = shlex.quote(f"curl 'ORIGIN/query?sex=f' --json '{body}'")
    assert run(f"check --forbid sex --flip-samples 0 --seed 0 {ROWS} --curl {curl}")[0] == 1


@pytest.mark.slow
def test_lightgbm_with_other_categories_does_not_pass(run):
    from lightgbm import LGBMClassifier

    rows = pd.read_csv("logged.csv")
    words = rows[["income"]].assign(sex=pd.Categorical(rows["sex"].map({"f": "w", "m": "man"})))
    model = LGBMClassifier(min_child_samples=2, verbose=-1).fit(words, rows["approved"])
    model.booster_.save_model("words.txt")
    wiring = f"{ROWS} --model words.txt --threshold 0.5 --seed 0"
    assert run(f"check --forbid sex --strict {wiring}")[0] == run(f"preview {wiring}")[0] == 3
