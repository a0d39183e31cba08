"""Where texts come from, and how they reach functions, servers and programs."""

import json
import multiprocessing
import pickle
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from aiohttp import web
from support import Box, cli, needs

from asyncjunta import JournalError, JuntaError, Texts, UsageError, check, discover, verify
from asyncjunta_adapters import CommandOracle, ExecutorOracle, FunctionOracle, HttpOracle

LINES = ['Say "hello", señor', "# free, 007", "the free tea"]


def is_free(text):
    return int("free" in text)


def are_free(texts):
    return [is_free(text) for text in texts]


async def contents(texts):
    source = await texts.open(None)
    size, rows, _ = source.listed()
    return source.space.json(rows(list(range(size)))), list(source.warnings)


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")]
)
async def test_a_file_has_a_text_on_each_line(encoding, newline, tmp_path):
    path = tmp_path / "texts.txt"
    path.write_bytes(newline.join([LINES[0], " ", *LINES[1:], "", ""]).encode(encoding))
    assert await contents(Texts.read(path)) == (LINES, ["Left out 1 blank line."])


async def test_a_folder_has_a_text_in_each_visible_file(tmp_path):
    for name, text in {"a": "one\ntwo\n", "sub/b": "three", ".git/c": "no", ".d": "no"}.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    assert await contents(Texts.read(tmp_path)) == (["one\ntwo\n", "three"], [])


@pytest.mark.parametrize("suffix", ["csv", "jsonl", "parquet", "xlsx"])
async def test_a_column_keeps_its_texts_as_they_are_written(suffix, tmp_path):
    written = [*LINES, "two\nlines", "NA", "007"]
    frame = pd.DataFrame({"price": "1,234", "review": [*written, None]})
    path = tmp_path / f"reviews.{suffix}"
    if suffix == "jsonl":
        frame.to_json(path, orient="records", lines=True)
    else:
        getattr(frame, f"to_{suffix.replace('xlsx', 'excel')}")(path, index=False)
    texts, notes = await contents(Texts.read(path, column="review"))
    assert texts == written
    assert "Left out 1 row in which 'review' is empty." in notes
    with pytest.raises(UsageError, match="which column has the texts"):
        Texts.read(path)


@pytest.mark.parametrize("name", ["texts.json", "texts.jsonl"])
async def test_json_may_hold_bare_strings(name, tmp_path):
    lines = "".join(f"{json.dumps(line)}\n" for line in LINES)
    (tmp_path / name).write_text(lines if name.endswith("l") else json.dumps(LINES))
    assert await contents(Texts.read(tmp_path / name)) == (LINES, [])


@pytest.mark.parametrize(
    ("strings", "options", "message"),
    [
        ([], {}, "no texts"),
        ("", {}, "index 0 is empty"),
        (["fine", " \n"], {}, "index 1 is empty"),
        (["fine", None], {}, "index 1 is not text, but None"),
        ([b"bytes"], {}, "not text"),
        (7, {}, "takes a list of str"),
        (["?!", ":-)"], {}, "no words to test"),
        (["a" * 1_000_001], {}, "may have 1,000,000"),
        (__file__, {}, "Texts.read"),
        (LINES, {"column": "text"}, "goes with a table"),
        (LINES, {"groups": {"g": ["tea"]}}, "two or more"),
        (LINES, {"groups": {"g": ["tea", "TEA"]}}, "listed twice"),
        (LINES, {"groups": {"g": ["tea", "Mr."]}}, "begin and end with a word"),
        (LINES, {"groups": {"g": ["he", "she"]}}, "no text holds any word of 'g'"),
        (LINES, {"groups": ["he", "she"]}, "must be a dict"),
    ],
)
def test_bad_texts_get_a_clear_error(strings, options, message):
    with pytest.raises(UsageError, match=message):
        Texts(strings, **options)


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        ("a.txt", b"", {}, "is empty"),
        ("a.txt", b"\n \n", {}, "only blank lines"),
        ("a.txt", b"\x89PNG\0\0\xff\x01\x02", {}, "not a text file"),
        ("a.txt", "forêt".encode("cp1252"), {}, "name its code page"),
        ("a.txt", b"one;two", {"delimiter": ";"}, "does not apply"),
        ("a.csv", b"id,text\n1,hi\n", {"column": "txt"}, "Did you mean 'text'"),
        ("a.csv", b"id,text\n1,\n", {}, "'text' is empty"),
        ("folder/a", b"", {}, "a' is empty"),
        ("folder/a", b"\n", {}, "a' is empty"),
        ("folder/.a", b"hidden", {}, "has no files"),
        ("folder/a", b"hi", {"column": "text"}, "does not apply"),
    ],
)
def test_a_bad_file_gets_a_clear_error(name, content, options, message, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_bytes(content)
    with pytest.raises(UsageError, match=message):
        Texts.read(tmp_path / name.partition("/")[0], **options)


def v2(body):
    (tensor,) = body["inputs"]
    assert tensor["datatype"] == "BYTES"
    return {"outputs": [{"name": "y", "data": are_free(tensor["data"])}]}


SERVERS = {
    "mlflow": ({"protocol": "mlflow"}, lambda body: {"predictions": are_free(body["inputs"])}),
    "instances": ({}, lambda body: {"predictions": are_free(body["instances"])}),
    "v2": ({"protocol": "v2"}, v2),
    "batch": ({"template": {"texts": "{{rows}}"}}, lambda body: are_free(body["texts"])),
    "prompt": ({"template": {"prompt": "Spam? {{row}}"}}, lambda body: is_free(body["prompt"])),
}


@pytest.mark.parametrize("dialect", SERVERS)
async def test_a_server_gets_strings(dialect, serve):
    options, answer = SERVERS[dialect]

    async def handler(request):
        return web.json_response(answer(await request.json()))

    oracle = HttpOracle(await serve(handler), **options)
    report = await discover(oracle, LINES, seed=0)
    assert report.features == ["free"]
    assert await verify(oracle, report)


@needs("grep")
@pytest.mark.parametrize(
    "arguments",
    [
        ["grep", "-q", "free"],
        ["grep", "-q", "free", "{}"],
        ["sh", "-c", 'case "$1" in *free*) echo yes;; *) echo no;; esac', "sh", "{row}"],
    ],
)
async def test_a_program_gets_a_text_on_stdin_in_a_file_or_as_an_argument(arguments):
    assert (await discover(CommandOracle(arguments), LINES, seed=0)).features == ["free"]


async def test_a_persistent_program_gets_a_json_string_on_each_line():
    code = "import sys, json\nfor l in sys.stdin: print(int('free' in json.loads(l)), flush=True)"
    oracle = CommandOracle([sys.executable, "-c", code], persistent=True)
    assert (await discover(oracle, LINES, concurrency=1, seed=0)).features == ["free"]


@pytest.mark.slow
async def test_another_process_gets_texts_without_the_tokenizer():
    texts = Texts(LINES, tokenizer=lambda text: text.replace(",", " ").split())
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        oracle = ExecutorOracle(FunctionOracle(is_free, batched=False), pool, workers=1)
        assert (await discover(oracle, texts, seed=0)).features == ["free"]


async def test_texts_can_be_pickled_after_a_run():
    texts = Texts(LINES)
    await discover(Box(are_free), texts, seed=0)
    copy = pickle.loads(pickle.dumps(texts))
    assert (await discover(Box(are_free), copy, seed=0)).features == ["free"]


async def test_a_box_that_refuses_a_blank_text_gives_no_verdict():
    oracle = FunctionOracle(lambda text: is_free(text) / len(text.split()) > 0, batched=False)
    report = await discover(oracle, ["free tea", "dear tea"], retries=0, seed=0)
    assert (report.verdict, report.stop.input) == ("inconclusive", " ")


async def test_a_journal_resumes_on_the_same_texts_and_on_no_others(tmp_path):
    texts = [f"{'free' if n % 4 else 'dear'} number {n}" for n in range(500)]
    options = {"journal": tmp_path / "journal.db", "seed": 0, "width": 8}
    whole = await discover(Box(are_free), texts, seed=0, width=8)
    cut = await discover(Box(are_free), texts, max_queries=60, **options)
    assert cut.verdict == "inconclusive"
    with pytest.raises(JournalError, match="other inputs"):
        await discover(Box(are_free), texts[1:], **options)
    resumed = await discover(Box(are_free), texts, **options)
    assert resumed.cost.replayed >= 50
    assert (resumed.verdict, resumed.witnesses) == ("accept", whole.witnesses)


@pytest.mark.slow
def test_the_command_audits_a_column_and_verifies_without_it(tmp_path):
    (tmp_path / "mail.csv").write_text("id,body\n1,He won't pay\n2,She paid\n")
    (tmp_path / "model.py").write_text(
        "words = str.split\ndef predict(texts): return ['She' in text for text in texts]"
    )
    box = ["--python", "model:predict"]
    inputs = ["--texts", "mail.csv", "--column", "body", "--tokenizer", "model:words"]
    question = ["--group", "he,she", "--forbid", "he,won't"]
    result = cli("check", *inputs, *question, *box, "--report", "r.json", cwd=tmp_path)
    assert (result.returncode, result.stderr) == (1, "")
    assert "depends on he/she," in result.stdout
    (tmp_path / "mail.csv").unlink()
    assert cli("verify", "r.json", *box, cwd=tmp_path).returncode == 0


@pytest.mark.parametrize("name", ["lines.txt", "folder", "strings.json"])
async def test_texts_in_a_windows_code_page_are_read_with_a_note(name, tmp_path):
    written = ["Привет, как дела", "Очень хороший фильм", "да"]
    path = tmp_path / name
    if name == "folder":
        path.mkdir()
        for number, text in enumerate(written):
            (path / str(number)).write_bytes(text.encode("cp1251" if number else "utf-8"))
    else:
        text = json.dumps(written, ensure_ascii=False) if "json" in name else "\r\n".join(written)
        path.write_bytes(text.encode("cp1251"))
    source = await Texts.read(path).open(np.random.default_rng(0))
    assert source.space.json(source.listed()[1](np.arange(3))) == written
    assert "as cp1251" in source.warnings[0]


NOTES = pd.DataFrame(
    {
        "amount": [1.5, 900.0, 20.0, 900.0],
        "id": ["007", "x", "9", "9,1"],
        "note": ["she asked", "she asked", "he asked", "he paid"],
        "kind": ["a", "b", "a", "b"],
    }
)
READS_ROW = """
import json, sys
row = json.load(sys.stdin)
print("she" in row["note"] and row["amount"] > 50)
"""


def she_and_much(rows):
    assert list(rows.columns) == ["amount", "note", "kind"]
    return rows["note"].str.contains("she") & (rows["amount"] > 50)


async def serving_rows(request):
    rows = pd.DataFrame((await request.json())["instances"])
    return web.json_response({"predictions": she_and_much(rows).tolist()})


@pytest.mark.parametrize("box", ["function", "server", "program", "arguments", "executor"])
async def test_the_words_of_a_column_are_tested_beside_held_ones(box, serve, tmp_path):
    NOTES.to_csv(tmp_path / "notes.csv", index=False)
    texts = Texts.read(tmp_path / "notes.csv", column="note", hold="kind,amount")
    in_arguments = ["sh", "-c", 'case "$1 $2" in 900*she*) echo 1;; esac', "sh", "{row}"]
    with ThreadPoolExecutor(1) as threads:
        oracle = {
            "function": FunctionOracle(she_and_much),
            "server": HttpOracle(await serve(serving_rows)),
            "program": CommandOracle([sys.executable, "-S", "-c", READS_ROW]),
            "arguments": CommandOracle(in_arguments),
            "executor": ExecutorOracle(FunctionOracle(she_and_much), threads),
        }[box]
        report = await check(oracle, texts, forbid="she", flip_samples=0, seed=0)
        (witness,) = report.witnesses
        assert witness.a == {"amount": 900.0, "note": "she asked", "kind": "b"}
        assert witness.b == witness.a | {"note": " asked"}
        report.save(tmp_path / "report.json")
        assert await verify(oracle, tmp_path / "report.json")


async def test_held_columns_are_named_and_cannot_change_in_a_witness(tmp_path):
    texts, box = Texts(NOTES, column="note", hold=["amount", "k*"]), FunctionOracle(she_and_much)
    options = {"seed": 0, "journal": tmp_path / "run.db"}
    assert (await discover(box, texts, max_queries=6, **options)).stop.cause == "budget"
    report = await discover(box, texts, **options)
    assert report.features == ["she"]
    assert "amount and kind" in report.guarantee.claim
    assert "In both inputs" in report.to_html()
    (witness,) = report.witnesses
    forged = replace(witness, b=witness.b | {"amount": 1.0})
    assert not await verify(box, replace(report, witnesses=[forged]))
    with pytest.raises(UsageError, match="'amount' is in `hold`"):
        await check(box, texts, forbid="amount")
    with pytest.raises(UsageError, match="beside the texts"):
        Texts(NOTES, column="note", hold="note")
    with pytest.raises(UsageError, match="`hold` goes with a table"):
        Texts(["a text"], hold="amount")


async def test_a_box_that_wants_the_other_columns_is_told_of_hold():
    with pytest.raises(JuntaError, match=r"not sent amount, id and kind.* `hold`"):
        await discover(FunctionOracle(she_and_much), Texts(NOTES, column="note"))


def test_a_held_column_is_typed_as_in_a_table(tmp_path):
    (tmp_path / "a.csv").write_text("text,amount\none,7\ntwo,8\nthree,about 9\n")
    assert "3 texts" in repr(Texts.read(tmp_path / "a.csv"))
    with pytest.raises(UsageError, match="about 9"):
        Texts.read(tmp_path / "a.csv", hold="amount")
