"""Every released option does its work, both as a flag and as a key of the options file."""

import json
import logging
import ssl
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from itertools import accumulate, product
from pathlib import Path

import pandas as pd
import pytest
import released_boxes
import trustme

from asyncjunta import Report, __version__
from asyncjunta.cli import main

each_run = pytest.mark.parametrize("command", ["check", "discover"])
each_command = pytest.mark.parametrize("command", ["check", "discover", "verify"])


def named(name):
    return f"released_boxes:{name}"


XOR = {"bits": 8, "python": named("xor")}
QUICK = {"epsilon": 0.4, "delta": 0.1, "width": 1}


def as_flags(options):
    words = []
    for name, value in options.items():
        flag = "-k" if name == "k" else "--" + name.replace("_", "-")
        if name != "program":
            for each in value if isinstance(value, list) else [value]:
                words += [flag] if each is True else [flag, str(each)]
    return words + (["--", *options["program"]] if "program" in options else [])


def as_file(options):
    lines = [f"{name.replace('_', '-')} = {json.dumps(value)}" for name, value in options.items()]
    Path("options.toml").write_text("\n".join(lines))
    return ["--config", "options.toml"]


class Command:
    """Runs the command in this process, with its options in one form."""

    def __init__(self, form, capsys):
        self.form, self.capsys = form, capsys

    def status(self, command, **options):
        """`verify` reads made.json, and `check` asks for 8 features unless told otherwise."""
        if command == "check" and not options.keys() & {"k", "allow", "forbid"}:
            options["k"] = 8
        if command != "verify":
            options.setdefault("seed", 1)
        released_boxes.seen.clear()
        status = main([command, *["made.json"] * (command == "verify"), *self.form(options)])
        self.out, self.err = self.capsys.readouterr()
        return status

    def __call__(self, command, **options):
        assert self.status(command, json=True, **options) in (0, 1, 3), self.err
        return json.loads(self.out)

    def against(self, command, inputs, **box):
        """The features that the command proves of this box. `verify` replays a fresh report."""
        if command != "verify":
            return self(command, **inputs, **box)["features"]
        self("discover", report=["made.json"], **inputs, **box)
        result = self("verify", **box)
        assert result["verdict"] == "verified"
        return [feature for each in result["witnesses"] for feature in each["features"]]

    def inputs(self, command):
        """Eight bits, or for `verify` a report on them."""
        if command != "verify":
            return {"bits": 8}
        self("discover", report=["made.json"], **XOR)
        return {}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("rows.csv").write_text("a,b,c,d\n1,1,1,1\n2,2,2,3\n")
    Path("flags.txt").write_text("-a\n-b\n")


@pytest.fixture(autouse=True)
def logging_restored():
    """--verbose configures logging for the whole process."""
    loggers = [logging.getLogger(name) for name in ["", "asyncjunta", "distributed"]]
    before = [(each.level, each.propagate, list(each.handlers)) for each in loggers]
    yield
    for logger, (level, propagate, handlers) in zip(loggers, before, strict=True):
        logger.propagate, logger.handlers = propagate, handlers
        logger.setLevel(level)


@pytest.fixture(params=[as_flags, as_file])
def run(request, capsys):
    return Command(request.param, capsys)


def test_exit_statuses(run):
    assert run.status("check", k=2, **XOR) == 0
    assert run.status("check", k=1, **XOR) == 1
    assert run.status("check", k=-1, **XOR) == 2
    assert run.status("check", k=2, max_queries=1, **XOR) == 3
    assert run.status("discover", report=["made.json"], **XOR) == 0
    assert run.status("discover", bits=8) == 2
    assert run.status("discover", max_queries=1, **XOR) == 3
    assert run.status("rank", **XOR) == 0
    assert run.status("rank", bits=8) == 2
    assert run.status("rank", max_queries=1, **XOR) == 3
    assert run.status("verify", python=named("xor")) == 0
    assert run.status("verify", python=named("constant")) == 1
    assert run.status("verify") == 2
    assert run.status("verify", python=named("xor"), max_queries=1) == 3
    assert run.status("discover", no_such_option=1, **XOR) == 2


def test_questions(run):
    report = run("check", allow=["0-2,3", "4"], flip_samples=7, **XOR)
    assert (report["question"], report["features"]) == ("allow", ["5"])
    assert report["flips"][0]["samples"] == 7
    report = run("check", forbid=["0,1", "2"], **XOR)
    assert (report["question"], report["features"]) == ("forbid", ["1"])
    assert report["flips"][0]["samples"] == 400
    assert run("discover", curve=True, **XOR)["curve"][0]["samples"] == 500
    assert run("discover", curve_samples=9, **XOR)["curve"][0]["samples"] == 9


def test_testers(run):
    for tester in ["bisect", "zhang", "liu"]:
        report = run("check", k=1, tester=tester, **XOR)
        assert (report["verdict"], report["settings"]["tester"]) == ("reject", tester)
    for constants in ["tuned", "paper"]:
        report = run("check", k=0, tester="zhang", constants=constants, **XOR)
        assert (report["verdict"], report["settings"]["constants"]) == ("reject", constants)
    rows = {"data": "rows.csv", "python": named("each_row")}
    report = run("check", k=0, tester="zhang", binarize=True, **rows)
    assert (report["verdict"], report["settings"]["binarize"]) == ("reject", True)


@each_run
def test_the_test_and_its_results(run, command):
    given = {"epsilon": 0.1, "delta": 0.01, "seed": 7, "width": 3}
    report = run(command, journal="run.db", report=["r.json", "r.html"], **given, **XOR)
    assert given.items() <= report["settings"].items()
    assert json.loads(Path("r.json").read_text(encoding="utf-8")) == report
    assert "</html>" in Path("r.html").read_text(encoding="utf-8")
    assert Report.load("run.db").features == ["1", "5"]


@each_run
def test_rules_for_scores(run, command):
    for rule in [{"threshold": 0.5}, {"decimals": 1}, {"decide": named("decide")}]:
        assert run(command, bits=8, python=named("score"), **rule)["features"] == ["1"]
    assert run(command, bits=8, python=named("scores"), argmax=True)["features"] == ["1"]
    fussy = {"python": named("fussy"), "unbatched": True, "count_refusals": True}
    outputs = [each["output"] for each in run(command, bits=8, **fussy)["outputs"]]
    assert {"$no_answer": "refused"} in outputs


@each_run
def test_inputs(run, command):
    def features(**inputs):
        return run(command, python=named("each_row"), **inputs)["features"]

    assert features(data="rows.csv", drop=["a,b"], hold=["c"]) == ["d"]
    assert features(data="rows.csv", group=["g=a,b"], weights="d") == ["g", "c"]
    assert features(sampler=named("rows"), group=["g=a,b"], hold=["c"]) == ["g", "d"]
    Path("prefix.csv").write_text("x_1,x_2,y\n1,1,1\n2,2,2\n")
    assert features(data="prefix.csv", group=["x_"]) == ["x", "y"]
    Path("list.txt").write_bytes("ж\nB\n".encode("cp1251"))
    assert features(flags="list.txt", encoding="cp1251") == ["ж", "B"]
    assert features(env="list.txt", encoding="cp1251") == ["ж", "B"]
    Path("sample").write_bytes(bytes(12))
    assert run(command, bytes="sample", python=named("fifth_byte"))["features"] == ["5"]
    assert run(command, bytes="sample", chunk=4, python=named("fifth_byte"))["features"] == ["4-7"]
    for skew in [{"bias": 0.999}, {"sampler": named("ones")}]:
        outputs = run(command, **XOR, **skew)["outputs"]
        assert outputs[0]["samples"] > 0.9 * sum(each["samples"] for each in outputs)


@each_run
def test_reading_files(run, command):
    def sent(content, **options):
        Path("in.csv").write_bytes(content.encode("cp1251"))
        run(command, **{"data": "in.csv", "python": named("constant")} | options)
        return {name: set(cells.dropna()) for name, cells in pd.concat(released_boxes.seen).items()}

    assert sent("ж\nя\nю\n", encoding="cp1251") == {"ж": {"я", "ю"}}
    assert sent("a!b\n1!2\n3!4\n", delimiter="!") == {"a": {1, 3}, "b": {2, 4}}
    assert sent("a;b\n1,234;1\n2,500;2\n", decimal=",")["a"] == {1.234, 2.5}
    assert sent("a;b\n1.234;1\n2.500;2\n", thousands=".")["a"] == {1234, 2500}
    assert sent("x\na\n1\n2\n", header_row=2) == {"a": {1, 2}}
    assert sent("1\n2\n", header_row=0) == {"0": {1, 2}}
    assert sent("a\n1\n2\n", text=["a"]) == {"a": {"1", "2"}}
    assert sent("a\n1\n2\n8\n9\n", missing=["8", "9"]) == {"a": {1, 2}}
    with pd.ExcelWriter("book.xlsx") as book:
        for name in ["one", "two"]:
            pd.DataFrame({name: [1, 2]}).to_excel(book, sheet_name=name, index=False)
    assert sent("", data="book.xlsx", sheet="two") == {"two": {1, 2}}


@each_command
def test_limits(run, command):
    inputs = run.inputs(command)
    cost = run(command, python=named("overlapping"), batch_size=1, concurrency=2, **inputs)["cost"]
    assert (cost["requests"], max(accumulate(released_boxes.seen))) == (cost["queries"], 2)
    assert run.status(command, python=named("stuck"), deadline=0.01, **inputs) == 3
    assert run.status(command, python=named("stuck"), timeout=0.01, **inputs) == 2
    run(command, python=named("xor"), batch_size=1, rate=0.1, deadline=0.05, **inputs)
    assert len(released_boxes.seen) <= 1
    assert run.status(command, python=named("down"), retries=0, **inputs) == 2
    assert len(released_boxes.seen) == 1


@each_command
def test_a_python_box(run, command):
    assert run.against(command, {"bits": 8}, python=named("one"), unbatched=True) == ["1", "5"]
    rule = {"python": named("score"), "decide": named("decide")}
    assert run.against(command, {"bits": 8}, **rule) == ["1"]


@pytest.mark.slow
def test_dask(capsys, tmp_path):
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    small = {"n_workers": 1, "processes": False, "local_directory": tmp_path}
    with LocalCluster(**local, **small, scheduler_kwargs={"dashboard": False}) as cluster:
        box = {"python": named("on_dask"), "dask": cluster.scheduler_address}
        for form, command in product([as_flags, as_file], ["check", "discover", "verify"]):
            assert Command(form, capsys).against(command, {"bits": 2}, **box) == ["1"]


@each_command
def test_verbose(run, command):
    inputs = run.inputs(command)
    run(command, python=named("xor"), **inputs)
    quiet = run.err
    run(command, python=named("xor"), verbose=True, **inputs)
    assert len(run.err) > len(quiet)


def shell(script, *arguments):
    return ["sh", "-c", script, "sh", *arguments]


@each_command
def test_a_program(run, command):
    def features(script, *arguments, **options):
        inputs = {"flags": "flags.txt", **QUICK, "delta": 0.01}
        return run.against(command, inputs, program=shell(script, *arguments), **options)

    split = 'case "$*" in *-a*) echo a;; esac; case "$*" in *-b*) echo b >&2; exit 1;; esac'
    assert features(split, "{flags}", output="stdout") == ["-a"]
    assert features(split, "{flags}", output="stderr") == ["-b"]
    assert features(split, "{flags}", output="status") == ["-b"]
    assert features('echo "$*" > out', "{flags}", output_file="out", match="-b") == ["-b"]
    by_name = 'case "$1" in *in.txt) grep -c -e -a "$1";; esac'
    assert features(by_name, "{}", input_name="in.txt") == ["-a"]
    assert features('while read -r line; do echo "$line"; done', persistent=True) == ["-a", "-b"]


@each_command
def test_a_programs_limits(run, command):
    inputs = run.inputs(command)
    assert run.status(command, program=shell("echo 123456"), max_output_bytes=3, **inputs) in (2, 3)
    assert "max-output-bytes" in run.out + run.err
    few = inputs and inputs | QUICK | {"bits": 1}
    run(command, program=["sleep", "60"], timeout=0.01, count_timeouts=True, **few)
    assert '"$no_answer": "timed out"' in run.out


@each_run
def test_witnesses(run, command):
    run(command, flags="flags.txt", program=["echo", "{flags}"], witnesses="found", **QUICK)
    assert "echo" in Path("found/reproduce.sh").read_text()


class Model(BaseHTTPRequestHandler):
    """Answers with each row's first cell, in whichever protocol it is asked."""

    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.requests.append((self.path, self.headers, body))
        if "infer" in self.path:
            tensor = body["inputs"][0]
            first = tensor["data"][:: len(tensor["data"]) // tensor["shape"][0]]
            output = {"name": "y", "datatype": "INT64", "shape": [len(first)], "data": first}
            return self.reply(200, {"outputs": [output]})
        (rows,) = body.values()
        rows = rows["data"] if isinstance(rows, dict) else rows
        first = [row["a"] if isinstance(row, dict) else row[0] for row in rows]
        first = first[0] if isinstance(first[0], list) else first  # A whole column.
        if "wrapped" in self.path:
            first = [{"label": each, "row": row} for each, row in zip(first, rows, strict=True)]
        return self.reply(200, {"predictions": first})

    def do_GET(self):
        self.reply(404, {})

    def reply(self, status, document):
        content = json.dumps(document).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *arguments):
        pass


@contextmanager
def serving(tls=None):
    with ThreadingHTTPServer(("127.0.0.1", 0), Model) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        server.requests = []
        server.url = f"{'https' if tls else 'http'}://127.0.0.1:{server.server_port}"
        thread = threading.Thread(target=server.serve_forever, args=[0.01])
        thread.start()
        try:
            yield server
        finally:
            server.shutdown()
            thread.join()


@pytest.fixture
def server():
    with serving() as server:
        yield server


@each_command
def test_a_server(run, command, server):
    def request(path="/", **options):
        assert run.against(command, {"data": "rows.csv"}, url=server.url + path, **options) == ["a"]
        return server.requests[-1]

    def body(path="/", **options):
        return request(path, **options)[2]

    assert list(body(protocol="instances", layout="objects")["instances"][0]) == list("abcd")
    assert len(body(layout="lists", timeout=30)["instances"][0]) == 4
    assert set(body(layout="columns")["instances"][0]["a"]) <= {1, 2}
    assert body(protocol="mlflow")["dataframe_split"]["columns"] == list("abcd")
    v2 = body("/v2/models/m/infer", protocol="v2", layout="tensor", output_name="y")
    assert (len(v2["inputs"]), v2["outputs"][0]["name"]) == (1, "y")
    assert list(body("/wrapped", output="label")) == ["instances"]
    assert list(body(template='{"inline": {{rows}}}', output="predictions")) == ["inline"]
    Path("template.json").write_text('{"filed": {{rows}}}')
    assert list(body(template="template.json", output="predictions")) == ["filed"]
    headers = request(header=["X-One: 1", "X-Two: 2"], auth=named("sign"))[1]
    assert [headers[f"X-{name}"] for name in ["One", "Two", "Signed"]] == [
        "1",
        "2",
        "POST True False",
    ]
    assert request("/through", proxy=server.url)[0] == f"{server.url}/through"
    assert len(body(max_request_bytes=60)["instances"]) == 1
    inputs = {} if command == "verify" else {"data": "rows.csv"}
    assert run.status(command, url=server.url, max_reply_bytes=5, **inputs) in (2, 3)
    assert "max-reply-bytes" in run.out + run.err


@each_command
def test_a_private_ca(run, command):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(tls)
    authority.cert_pem.write_to_path("ca.pem")
    with serving(tls) as server:
        assert run.against(command, {"data": "rows.csv"}, url=server.url, ca_file="ca.pem") == ["a"]


@pytest.mark.parametrize(("group", "header"), [("group", "header"), ("groups", "headers")])
def test_one_file_with_tables_serves_every_command(group, header, server, capsys, monkeypatch):
    monkeypatch.setenv("RELEASED_TOKEN", "sesame")
    Path("audit").mkdir()
    Path("audit/audit.toml").write_text(
        f'data = "../rows.csv"\nurl = "{server.url}"\nk = 0\nseed = 1\nreport = "r.json"\n'
        "curve-samples = 5\nmax_queries = 999\nargmax = false\n"
        f'[{group}]\nboth = ["a", "b"]\n[{header}]\nX-Token = "${{RELEASED_TOKEN}}"\n'
    )
    config = ["--config", "audit/audit.toml"]
    assert main(["check", *config]) == 1
    assert main(["check", *config, "-k", "1"]) == 0
    assert main(["check", *config, "--allow", "both"]) == 0
    assert main(["discover", *config]) == 0
    report = Report.load("audit/r.json")
    assert (report.features, report.curve[0].samples) == (["both"], 5)
    assert main(["verify", "audit/r.json", *config]) == 0
    assert {headers["X-Token"] for _, headers, _ in server.requests} == {"sesame"}


def test_short_flags(server, capsys):
    rows = ["--data", "rows.csv", "--seed", "1", "--report", "r.json"]
    for words in [["check", "-k", "1", *rows], ["discover", *rows], ["verify", "r.json"]]:
        assert main([*words, "--url", server.url, "-H", f"X-From: {words[0]}", "-v"]) == 0
        assert server.requests[-1][1]["X-From"] == words[0]
        assert capsys.readouterr().err


def test_show(capsys):
    report = Command(as_flags, capsys)("check", k=1, report=["made.json"], **XOR)
    assert main(["show", "made.json", "--json", "--report", "a.json", "--report", "a.html"]) == 0
    assert json.loads(capsys.readouterr().out) == report
    assert Report.load("a.json") == Report.load("made.json")
    assert "</html>" in Path("a.html").read_text(encoding="utf-8")
    assert main(["show", "made.json"]) == 0
    assert "REJECTED" in capsys.readouterr().out
    assert main(["show", "absent.json"]) == 2


def test_version(capsys):
    assert main(["--version"]) == 0
    assert __version__ in capsys.readouterr().out


@pytest.mark.parametrize("command", [[], ["check"], ["discover"], ["rank"], ["verify"], ["show"]])
@pytest.mark.parametrize("flag", ["-h", "--help"])
def test_asking_for_help_succeeds(command, flag, capsys):
    assert main([*command, flag]) == 0
    assert capsys.readouterr().out
