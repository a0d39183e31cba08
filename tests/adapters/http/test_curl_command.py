"""Reading curl commands as API docs and browsers write them, and keeping their secrets."""

import asyncio
import base64
import json
import logging
import os
import traceback

import pytest
from aiohttp import web
from support import cli, lend_one, needs, people

from asyncjunta import BoxError, UsageError, check, discover, preview
from asyncjunta.cli.boxes.server import without_credentials
from asyncjunta_adapters import HttpOracle
from asyncjunta_adapters.http.curl import Curl

URL = "http://127.0.0.1:8000/predict"
BODY = {"note": 'it\'s "50%" \\ café\n^ & 😀', "age": 30}


@pytest.mark.parametrize(
    "text",
    [
        r"""curl -X 'POST' \
  'URL' \
  -H 'Content-Type: application/json' \
  -d '{
  "note": "it'\''s \"50%\" \\ café\n^ & 😀", "age": 30
}'""",
        r"""curl 'URL' \
  -H 'content-length: 7' -H 'Idempotency-Key: 7' \
  --data-raw $'{"note":"it\'s \\"50%\\" \\\\ caf\u00e9\\n^ & \ud83d\ude00","age":30}' \
  --compressed --insecure""",
        r"""curl 'URL' -X POST \
  --data-raw $'{"note":"it\047s \\"50%\\" \\\\ caf\xe9\\n^ & 😀","age":30}'""",
        r'''curl ^"URL^" ^
  -H ^"content-type: application/json^" ^
  --data-raw ^"^{^\^"note^\^":^\^"it's ^\^\^\^"50^%^\^\^\^" ^\^\^\^\ caf^é^\^\n^^ ^& ^😀^\^",^

^\^"age^\^":30^}^"''',
        r"""# Scores one applicant.
```bash
$ curl -sSL --url URL --json @- <<'JSON' | jq .
{"note": "it's \"50%\" \\ café\n^ & 😀", "age": 30}
JSON
```""",
        r"""curl URL -sXPOST \
  -d"{\"note\": \"it's \\\"50%\\\" \\\\ café\\n^ & 😀\", \"age\": 30}" 2> /dev/null""",
    ],
    ids=["Swagger", "Chrome", "Firefox", "Chrome for cmd", "here-document", "double quotes"],
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n"], ids=["LF", "CRLF"])
def test_each_way_to_write_a_command_gives_one_request(text, line_end):
    command = Curl.parse(text.replace("URL", URL).replace("\n", line_end))
    assert (command.method, command.url, command.body) == ("POST", URL, BODY)
    assert command.headers.keys() <= {"accept"}


@pytest.mark.parametrize(
    "text",
    [
        'curl.exe URL ^\n -H "X-Key: %MODEL_KEY%" ^\n -d "{\\"age\\": 30}"',
        'curl URL -H "X-Key: %MODEL_KEY%" --data-raw "{""age"": 30}"',
        'curl.exe URL `\n -H "X-Key: $MODEL_KEY" `\n -d \'{"age": 30}\'',
        "curl URL \\  \n\t-H X-Key:\\ $MODEL_KEY\n -d '{\"age\": 30}' # a remark",
    ],
)
def test_variables_and_line_breaks_of_other_shells(text):
    command = Curl.parse(text.replace("URL", URL))
    assert (command.headers, command.body) == ({"x-key": "${MODEL_KEY}"}, {"age": 30})


@needs("curl")
@pytest.mark.parametrize(
    "arguments",
    [
        """-H "X-Key: $KEY" -b 'a=1; b=2' -u "me:$KEY" --json '{"age": 30, "k": "'$KEY'"}'""",
        "-X PUT -d age=30 --data-urlencode 'note=a&b =é' -d tag=1 -d tag=2",
        "-G -d age=30 --data-urlencode 'note=a&b =é+' --oauth2-bearer abc",
        """-F age=30 -F 'note="a;b"' --form-string 'at=@x' -F 'terms=@terms.txt;type=text/x-a'""",
        "-H 'Content-Type: application/json' -d @request.json",
    ],
)
async def test_a_server_gets_what_curl_itself_sends(serve, tmp_path, monkeypatch, arguments):
    seen = []

    async def record(request):
        is_json = request.content_type == "application/json"
        body = await request.json() if is_json else [*(await request.post()).items()]
        for at, (name, part) in enumerate([] if is_json else body):
            if isinstance(part, web.FileField):
                with part.file:
                    body[at] = name, part.filename, part.content_type, part.file.read()
        headers = [request.headers.get(name) for name in ("X-Key", "Cookie", "Authorization")]
        seen.append((request.method, request.path, [*request.query.items()], headers, body))
        return web.json_response({"label": 1})

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("KEY", "p@ss/word")
    (tmp_path / "terms.txt").write_text("Terms.\n")
    (tmp_path / "request.json").write_text('{"age": 30,\n "pets": [1]}')
    text = f"curl -sf '{await serve(record)}/a%20b?v=1' {arguments}"
    real = await asyncio.create_subprocess_shell(f"{text} -q --noproxy '*' -o /dev/null")
    assert await real.wait() == 0
    await discover(HttpOracle.from_curl(text, output="label"), [{"age": 30}])
    assert seen[1] == seen[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("wget URL", 'start with "curl"'),
        ("curl URL --digest -u me:s3cret", "has --digest, which asyncjunta cannot honour"),
        ("curl URL -sK s3cret", "has -K"),
        ("curl URL --aws-sigv4=s3cret", "has --aws-sigv4.*use `auth`"),
        ("curl https://localhost/s3cret -k", r"--insecure \(-k\).*`ca_file`"),
        ('curl URL -H "X-Key: $(touch s3cret)"', "no shell is run"),
        ("curl URL -H `touch s3cret`", "no shell is run"),
        ("curl URL -H 'X-Key: s3cret", "' in line 1 that is not closed"),
        ("curl URL -H X-Key: s3cret", "one URL, and has 2"),
        ("curl URL -H s3cret", "does not look like 'Name: value'"),
        ("curl URL -H “X-Key: s3cret”", "typographic"),
        ("curl URL -u s3cret", "would ask for a password"),
        ("curl URL -b s3cret.txt", "cookies from a file"),
        ("curl URL -E a.pem:s3cret", "passphrase"),
        ("""curl URL -d '{"key": s3cret}'""", "not JSON"),
        ("curl URL -d @absent.json", "'absent.json', which cannot be opened"),
        ("curl URL -d @-", "stdin"),
        (f"curl URL -d {'[' * 600}{']' * 600}", "nested more than 64"),
        ("curl URL -d", "ends where -d needs a value"),
        ("curl URL -X DELETE", "GET, POST"),
        ("curl URL -d a=1 -F b=2", "more than one of"),
        ("curl URL -d a=1\ncurl URL/s3cret", "followed by another"),
        ("curl URL -d '<a>{{row.age}}</a>'", "neither JSON nor a form"),
        ("curl 'http://{{row.city}}.localhost/a'", "host.*cannot hold a placeholder"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(text, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(UsageError, match=message) as caught:
        HttpOracle.from_curl(text.replace("URL", URL))
    assert "s3cret" not in "".join(traceback.format_exception(caught.value, limit=0))
    assert not list(tmp_path.iterdir())


def test_a_file_that_is_not_utf_8_is_refused_without_quoting_it(tmp_path):
    (tmp_path / "call").write_text(f"curl {URL} \\\n -u josé:s3cret", encoding="cp1252")
    with pytest.raises(UsageError, match=r"line 2 .* as UTF-8") as caught:
        HttpOracle.from_curl(tmp_path / "call")
    assert "s3cret" not in "".join(traceback.format_exception(caught.value, limit=0))


def test_an_option_that_the_command_settles_is_refused():
    with pytest.raises(UsageError, match="Give `curl` or `protocol`, not both"):
        HttpOracle.from_curl(f"curl {URL}", protocol="v2")


def test_a_journal_tells_commands_apart_but_not_their_keys():
    def described(key, model):
        body = json.dumps({"api_key": key, "model": model, "age": 30})
        return HttpOracle.from_curl(f"curl '{URL}?key={key}' -u a:{key} -d '{body}'").describe()

    assert described("one", "m") == described("two", "m") != described("one", "n")


@pytest.mark.parametrize(
    ("option", "text", "is_kept"),
    [
        ("curl", """curl URL -H "Authorization: Bearer $KEY" --json '{"age": 30}'""", True),
        ("curl", "curl 'URL?key=${KEY}&age={{row.age}}'", True),
        ("curl", "curl URL -H 'Authorization: Bearer abc' -d age=30", False),
        ("curl", "curl URL -b a=b -d age=30", False),
        ("curl", "curl URL -u me:pw -d age=30", False),
        ("curl", "curl URL -x me:pw@localhost:1 -d age=30", False),
        ("curl", "curl 'URL?code=abc' -d age=30", False),
        ("curl", "curl URL -d 'age=30&api_key=abc'", False),
        ("curl", "curl URL -d 'age=30&tenant=swordfish'", False),
        ("curl", "curl URL/a1b2c3d4e5f6a7b8 -d age=30", False),
        ("curl", "curl URL -d age=30 # or with the key abc", False),
        ("template", '{"rows": {{rows}}, "key": "${KEY}"}', True),
        ("template", '{"rows": {{rows}}, "key": "abc"}', False),
    ],
)
def test_a_recorded_command_keeps_a_request_only_if_it_has_no_credential(option, text, is_kept):
    text = text.replace("URL", URL)
    assert without_credentials(option, text) == (text if is_kept else "...")


SECRETS = {
    "header": "hdr-9f8e7d6c",
    "password": "pw/1a2b3c4d",
    "cookie": "ck5e6f7a8b",
    "query": "qr+0c1d2e3f",
    "named": "hunter-two",
    "unnamed": "zz4a5b6c7d8e9f",
    "word": "swordfish",
    "phrase": "open up sesame",
    "number": "48392017",
    "path": "p1a2t3h4k5e6y7z8",
}
ROW = '"city": "Oslo", "age": 30, "income": 1.5, "sex": "f", "pets": 0'
PLANTED = (
    "curl '{url}/{path}?code=qr%2B0c1d2e3f' -H 'X-Anything: {header}' -u me:{password} "
    "-b 'theme=dark; sid={cookie}' "
    """--json '{{"login": {{"clientSecret": "{named}"}}, "who": "{unnamed}", """
    """"tenant": "{word}", "knock": "{phrase}", "account": {number}, {row}}}'"""
)


async def echoing(request):
    """Repeats every credential, alone and decoded, in the way that the path asks for."""
    body = await request.json()
    basic = request.headers["Authorization"]
    echo = [str(request.rel_url), dict(request.headers), request.cookies["sid"], body]
    echo += [request.query["code"], base64.b64decode(basic[6:]).decode()]
    way = request.path.split("/")[1]
    if way == "denied" or (way == "later" and body["age"] == 79):
        return web.json_response(echo, status=401 if way == "denied" else 400)
    debug = json.dumps(echo[2:3] + echo[4:])
    return web.json_response({"label": lend_one(body), "debug": debug, "request": body})


def leaks(text):
    basic = base64.b64encode(f"me:{SECRETS['password']}".encode()).decode()
    return [secret for secret in [*SECRETS.values(), basic] if secret[-8:] in text]


async def test_no_credential_is_in_a_report_a_preview_a_log_or_an_error(serve, tmp_path, caplog):
    caplog.set_level(logging.DEBUG, "asyncjunta")
    origin, left = await serve(echoing), []

    def box(path):
        return HttpOracle.from_curl(PLANTED.format(url=f"{origin}/{path}", row=ROW, **SECRETS))

    for path in "fine", "later":
        report = await check(box(path), people(), k=3, seed=0, journal=tmp_path / f"{path}.db")
        report.save(tmp_path / f"{path}.html")
        left += [report.to_json(), str(report)]
    look = await preview(box("fine"), people(), seed=0)
    assert '"age":' in look.sent
    with pytest.raises(BoxError, match="401") as caught:
        await check(box("denied"), people(), k=3)
    left += [repr(look), caplog.text, *traceback.format_exception(caught.value, limit=0)]
    left += [file.read_bytes().decode("latin-1") for file in tmp_path.iterdir()]
    assert "[hidden" in "".join(left)
    assert leaks("".join(left)) == []


async def test_a_label_is_not_hidden_for_being_a_constant_of_the_body(serve):
    async def model(request):
        return web.json_response(
            {"label": "approved" if (await request.json())["age"] > 40 else "no"}
        )

    body = json.dumps({"age": 1, "last": "approved"})
    oracle = HttpOracle.from_curl(f"curl {await serve(model)} --json '{body}'")
    report = await discover(oracle, people()[["age"]], seed=0)
    assert {each.output for each in report.outputs} == {"approved", "no"}


@pytest.mark.slow
async def test_the_command_line_takes_a_text_or_a_file_and_records_no_credential(serve, tmp_path):
    text = PLANTED.format(url=f"{await serve(echoing)}/fine", row=ROW, **SECRETS)
    people().to_csv(tmp_path / "rows.csv", index=False)
    (tmp_path / "my curl call.txt").write_text(text, encoding="utf-16")

    async def run(*words):
        result = await asyncio.to_thread(cli, *words, cwd=tmp_path, env=os.environ)
        assert result.returncode == 0, result.stderr
        return result.stdout + result.stderr

    said = await run("discover", "--data", "rows.csv", "--curl", text, "--report", "r.json", "-v")
    said += await run("preview", "--data", "rows.csv", "--curl", text)
    said += await run("verify", "r.json", "--curl", "my curl call.txt")
    assert "VERIFIED" in said
    assert leaks(said + (tmp_path / "r.json").read_text()) == []
