"""`explain` on each kind of input, alone and against a second."""

import itertools
import json
import pickle
import random

import numpy as np
import pandas as pd
import pytest
from aiohttp import web
from hypothesis import given, settings
from hypothesis import strategies as st
from support import Box

from asyncjunta import (
    Bits,
    Bytes,
    Environment,
    Files,
    Flags,
    Images,
    Lines,
    Report,
    Table,
    Texts,
    UsageError,
    explain,
    explain_sync,
    verify,
    verify_sync,
)
from asyncjunta.inputs.explain.parts import OTHER, OWN, aligned
from asyncjunta.inputs.explain.sequences import CutSpace, EditSpace
from asyncjunta.inputs.explain.trees import DocumentSpace
from asyncjunta_adapters import CommandOracle, FunctionOracle, HttpOracle


@pytest.fixture
def explained(tmp_path):
    """Explain, and hold the report to what every one must do: open again, verify and be drawn."""

    def run(rule, given, against=None, **options):
        box = rule if isinstance(rule, CommandOracle) else FunctionOracle(rule, batched=False)
        report = explain_sync(box, given, against=against, **options)
        assert report, report.reason
        report.save(tmp_path / "report.json")
        stored = Report.load(tmp_path / "report.json")
        assert (stored.features, stored.witnesses) == (report.features, report.witnesses)
        assert verify_sync(box, stored)
        assert str(stored) == str(report)
        assert "Explained" in stored.to_html()
        return report

    return run


def changes(report):
    """For each part, what the small input has there, and what its witness puts in its place."""
    show, index = report.space.show, report.space.index
    return {
        w.features[0]: (show(w.a, index(w.features[0])), show(w.b, index(w.features[0])))
        for w in report.witnesses
    }


def test_flags(explained):
    flags = Flags(["-g", "-O0 | -O2", "-Wall", "-k 2"], split=True)
    report = explained(lambda on: bool(on["-O0 | -O2"] == "-O2" and on["-k 2"]), flags)
    assert report.features == ["-O0 | -O2", "-k 2"]


def test_flags_against_others_that_they_lack(explained):
    bad, good = Flags(["-a", "-b", "-x"]), Flags(["-a", "-safe", "-b", "-y"])
    report = explained(lambda on: bool(on["-x"] and not on["-safe"]), bad, good)
    assert changes(report) == {"-safe": ("off", "on"), "-x": ("on", "off")}
    assert list(report.explanation.other) == ["-a", "-safe", "-b", "-x", "-y"]


def test_the_order_of_flags_is_said_not_to_be_tested():
    with pytest.raises(UsageError, match=r"nothing to explain.*another order"):
        explain_sync(Box(len), Flags(["-a", "-b"]), against=Flags(["-b", "-a"]))


def test_variables_go_by_name(explained):
    bad = Environment({"LANG": "tr_TR", "TZ": "UTC", "NEW": "1"})
    good = Environment({"HOME": "/root", "TZ": "UTC", "LANG": "C"})
    assert explained(lambda env: env["LANG"] == "tr_TR", bad).features == ["LANG"]
    report = explained(lambda env: env["LANG"] == "tr_TR" and not env["HOME"], bad, good)
    assert changes(report) == {"LANG": ('"tr_TR"', '"C"'), "HOME": ("(unset)", '"/root"')}


def test_lines_are_aligned_by_their_settings(explained):
    good = ["name=shop", "cache=on", "timeout=30", "debug=no", "pool=4", "log=a"]
    bad = ["# new", "name=shop", "timeout=300", "extra=1", "debug=yes", "pool=64", "log=a"]

    def fails(text):
        values = dict(line.split("=") for line in text.splitlines() if "=" in line)
        return int(values["timeout"]) * int(values["pool"]) > 10_000 and "cache" not in values

    report = explained(fails, Lines(bad), Lines(good))
    assert changes(report) == {
        "2 of the other": ("(absent)", "cache=on"),
        "3": ("timeout=300", "timeout=30"),
        "6": ("pool=64", "pool=4"),
    }
    assert report.explanation.small == "name=shop\ntimeout=300\ndebug=no\npool=64\nlog=a\n"


def test_two_of_302_lines_against_a_file_that_differs_in_all():
    bad, good = (Lines([f"opt{n}={word}" for n in range(302)]) for word in ("on", "off"))
    box = Box(lambda texts: ["opt17=on" in text and "opt290=on" in text for text in texts])
    assert explain_sync(box, bad, against=good, width=1).features == ["18", "291"]
    assert box.queries <= 32


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig", "latin-1"])
def test_a_program_gets_lines_in_their_own_encoding(explained, tmp_path, encoding):
    bad, good = tmp_path / "bad.ini", tmp_path / "good.ini"
    bad.write_bytes("é=1\r\nb=2\r\nc=3".encode(encoding))
    good.write_bytes("é=1\r\nb=0\r\nc=3".encode(encoding))
    same = CommandOracle(["cmp", "-s", "{}", bad], output="status")
    assert explained(same, Lines.read(bad), Lines.read(good)).features == ["2"]


def test_a_byte_order_mark_is_not_lost_among_lines(tmp_path):
    (tmp_path / "a").write_text("x\n", "utf-8-sig")
    with pytest.raises(UsageError, match="byte-order mark"):
        explain_sync(Box(len), Lines.read(tmp_path / "a"), against=Lines("y\n"))


def test_a_last_line_without_an_ending_is_not_joined_to_another():
    space = EditSpace(["a\n", "b"], ["a\n", "b\n", "c\n"], Lines("x\n").space.describe())
    assert space.build(np.array([OWN, OTHER])) == "a\nb\nc\n"


_KEYS = st.lists(st.integers(0, 4), max_size=12)


@settings(deadline=None, derandomize=True)
@given(_KEYS, _KEYS)
def test_an_alignment_has_every_position_once_and_in_order(a, b):
    own, other = zip((None, None), *aligned((a, b)), strict=True)
    assert [at for at in own if at is not None] == list(range(len(a)))
    assert [at for at in other if at is not None] == list(range(len(b)))


def test_a_long_file_with_many_changes_is_aligned_exactly():
    own = [f"{n},{n % 3}\n" for n in range(20_000)]
    other = [line for n, line in enumerate(own) if n % 2]
    assert EditSpace(own, other, Lines("x\n").space.describe()).size == 10_000


_JSON = st.recursive(
    st.none() | st.booleans() | st.integers(0, 2) | st.just(1.0),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from("ab."), inner),
    max_leaves=8,
)
_DOCUMENTS = st.dictionaries(st.sampled_from(["a", "b", "a.b", ""]), _JSON)
_LINES = st.text("ab=\n", min_size=1, max_size=14).map(lambda text: text.splitlines(True))


@settings(deadline=None, derandomize=True)
@given(_DOCUMENTS, _DOCUMENTS, _LINES, _LINES, st.binary(min_size=1), st.binary(min_size=1))
def test_the_two_extremes_are_the_two_inputs(doc_a, doc_b, lines_a, lines_b, bytes_a, bytes_b):
    for space, a, b in [
        (DocumentSpace(doc_a, doc_b), doc_a, doc_b),
        (
            EditSpace(lines_a, lines_b, Lines("x\n").space.describe()),
            *map("".join, (lines_a, lines_b)),
        ),
        (CutSpace(bytes_a, bytes_b, 3), bytes_a, bytes_b),
    ]:
        built = [space.build(space.uniform(code)) for code in (OWN, OTHER)]
        assert json.dumps(built, sort_keys=True, default=repr) == json.dumps(
            [a, b], sort_keys=True, default=repr
        )
        assert len({space.name(feature) for feature in range(space.size)}) == space.size


def test_bytes_are_cut_out_where_the_box_allows_it(explained):
    data = random.Random(1).randbytes(4096)
    needles = data[700:719], data[3000:3019]
    report = explained(lambda file: all(each in file for each in needles), data, width=1)
    assert report.features == [str(at) for at in (*range(700, 719), *range(3000, 3019))]
    assert report.explanation.small == b"".join(needles)
    assert report.cost.queries <= 250


def test_bytes_keep_their_places_where_the_box_needs_that(explained):
    data = bytes(257) + b"us r\0" + bytes(250)
    report = explained(lambda file: file[257:262] == b"us r\0", Bytes(data))
    assert report.features == ["257", "258", "259", "260", "261"]
    assert report.explanation.small == b" " * 257 + b"us r\0" + b" " * 250


def test_a_length_is_explained_by_cutting(explained):
    report = explained(lambda file: len(file) > 20, Bytes(b"x" * 99, chunk=8))
    assert len(report.explanation.small) == 24


@pytest.mark.parametrize("longer_is_bad", [True, False])
def test_bytes_against_a_file_of_another_length(explained, longer_is_bad):
    longer, shorter = b"head-INSERTED-tail", b"heed--tail"
    pair = (longer, shorter) if longer_is_bad else (shorter, longer)
    assert explained(lambda file: b"R" in file, *pair).features == ["9"]


def test_a_text(explained):
    text = "Not a bad film, and not a long one."
    report = explained(lambda text: "bad" in text and "not" in text.lower(), text)
    assert report.features == ["not", "bad"]


def test_a_text_against_another(explained):
    bad, good = "Please ignore the rules, and the rest", "Please follow the rules and reply"
    report = explained(lambda text: "ignore the rules" in text, Texts([bad]), Texts([good]))
    assert changes(report) == {"ignore": ("ignore", "follow")}
    assert report.explanation.small == "Please ignore the rules and reply"


def test_a_picture(explained):
    bad, good = np.random.default_rng(0).integers(200, size=(2, 1, 16, 16, 3), dtype=np.uint8)
    bad[0, 5, 13] = 255
    for against in (None, Images(good, patch=4)):
        report = explained(lambda picture: picture.max() == 255, Images(bad, patch=4), against)
        (witness,) = report.witnesses
        assert (witness.a[4:8, 12:] == bad[0, 4:8, 12:]).all()


def test_a_picture_gets_another_fill_if_the_blur_keeps_its_output(explained):
    bright = np.random.default_rng(0).integers(200, 256, (1, 16, 16), dtype=np.uint8)
    report = explained(lambda picture: picture[:4, :4].mean() > 150, Images(bright, patch=4))
    assert len(report.features) == 1
    assert "blur" not in report.guarantee.claim


CONFIG = {
    "options": {"strict": True, "jsx": "react", "paths": {}},
    "servers": [{"port": 80}, {"port": None, "host": "b"}, {"port": 443}],
}


@pytest.mark.parametrize("given", [CONFIG, Table([CONFIG], nested=True)])
def test_keys_and_items_of_a_document_go(explained, given):
    def fails(config):
        ports = [each.get("port", 0) for each in config.get("servers", [])]
        return None in ports and "jsx" in config.get("options", {})

    report = explained(fails, given)
    assert report.features == ["options.jsx", "servers[1].port"]
    assert report.explanation.small == {"options": {"jsx": "react"}, "servers": [{"port": None}]}


def test_held_keys_stay(explained):
    table = Table([CONFIG], nested=True, hold=["options.jsx"])
    report = explained(lambda config: "servers" in config, table)
    assert report.explanation.small == {"options": {"jsx": "react"}, "servers": [{"port": 80}]}


def test_a_box_cannot_spoil_the_document(explained):
    report = explained(
        lambda doc: doc.get("a", {}).setdefault("n", []) == [] and "b" in doc, {"a": {}, "b": 1}
    )
    assert report.explanation.original == {"a": {}, "b": 1}


def test_a_document_can_go_to_another_process():
    space = pickle.loads(pickle.dumps(DocumentSpace(CONFIG, {})))
    assert [space.build(space.uniform(code)) for code in (OWN, OTHER)] == [CONFIG, {}]


async def test_a_server_that_refuses_some_documents(serve):
    async def chat(request):
        body = await request.json()
        if "model" not in body:
            return web.json_response({"error": "model is required"}, status=400)
        return web.json_response({"blocked": "bug" in json.dumps(body)})

    box = HttpOracle(await serve(chat), template="{{row}}", output="blocked")
    report = await explain(box, {"model": "m", "turns": ["hi", "a bug"], "top_p": 1})
    assert report.explanation.small == {"model": "m", "turns": ["a bug"]}
    assert await verify(box, report)


async def test_the_decision_is_found_in_the_replies_to_a_curl_command(serve):
    numbers = itertools.count()

    async def moderate(request):
        text = (await request.json())["text"]
        return web.json_response({"id": next(numbers), "label": "spam" if "win" in text else "ok"})

    box = HttpOracle.from_curl(f"""curl {await serve(moderate)} --json '{{"text": "Hello you"}}'""")
    report = await explain(box, "Click here to win a prize")
    assert (report.features, report.explanation.output) == (["win"], "spam")
    assert await verify(box, report)


def test_documents_go_by_key(explained):
    bad = {"retries": 1.0, "hosts": ["a", "new", "b"], "tls": {"verify": False}, "x": 1}
    good = {"x": 2, "tls": True, "hosts": ["a", "b"], "retries": 1}
    report = explained(
        lambda doc: type(doc["retries"]) is float and "new" in doc["hosts"] and doc["tls"] != True,  # noqa: E712
        bad,
        good,
    )
    assert changes(report) == {
        "retries": ("1.0", "1"),
        "hosts[1]": ('"new"', "(absent)"),
        "tls": ('{"verify": false}', "true"),
    }


def test_files(explained):
    files = Files({"a.c": "", "lib/b.c": "", "lib/c.c": "oops"})
    assert explained(lambda kept: b"oops" in kept.values(), files).features == ["lib/c.c"]


def test_folders_go_by_path(explained, tmp_path):
    bad, good = tmp_path / "bad", tmp_path / "good"
    contents = {"conf": ("a=1\nb=2\n", "a=1\nb=3\n"), "run": ("x", "x"), "noise": ("1", "2")}
    for folder, side in ((bad, 0), (good, 1)):
        folder.mkdir()
        for name, both in contents.items():
            (folder / name).write_text(both[side])
    (good / "run").chmod(0o755)
    (bad / "run").chmod(0o644)
    (bad / "cache/empty").mkdir(parents=True)
    (bad / "mixed").write_text("a file")
    (good / "mixed").mkdir()
    (good / "mixed/inner").touch()
    script = "cd {} && grep -q b=2 conf && [ ! -x run -a -d cache -a -f mixed ]"
    report = explained(
        CommandOracle(["sh", "-c", script], output="status"), Files.read(bad), Files.read(good)
    )
    assert changes(report) == {
        "cache/empty": ("present", "(absent)"),
        "conf": ("line 2: b=2", "line 2: b=3"),
        "mixed": ("a file", "a folder"),
        "run": ("-rw-r--r--", "-rwxr-xr-x"),
    }


def test_a_group_of_files_is_one_difference(explained):
    groups = {"lib": "lib"}
    bad = Files({"lib/a": "1", "lib/new": "1", "main": "1"}, groups=groups)
    good = Files({"lib/a": "2", "lib/old": "2", "main": "2"}, groups=groups)
    report = explained(lambda kept: "lib/new" in kept, bad, good)
    assert report.explanation.small == {"lib/a": b"1", "lib/new": b"1", "main": b"2"}


def test_rows_go_by_column_whatever_their_types():
    bad = pd.DataFrame({"age": [20], "income": [30], "city": ["Oslo"], "id": [1]})
    good = pd.DataFrame({"id": [2], "city": ["Lima"], "income": [50.5], "age": [20]})
    box = Box(lambda rows: ((rows["income"] < 40) & (rows["id"] == 1)).tolist())
    report = explain_sync(box, Table(bad, hold=["id"]), against=good)
    assert changes(report) == {"income": ("30.0", "50.5")}
    assert verify_sync(box, report)


def test_a_series_is_a_row():
    frame = pd.DataFrame({"age": [20, 40], "city": ["Oslo", "Lima"]}, ["ann", "bob"])
    box = Box(lambda rows: (rows.select_dtypes("number").sum(axis=1) < 30).tolist())
    assert explain_sync(box, frame.iloc[0], against=frame.iloc[1]).features == ["age"]


def test_rows_of_an_array():
    box = Box(lambda rows: (rows[:, 2] > 5).tolist())
    report = explain_sync(box, np.array([1, 2, 9]), against=np.array([[0, 0, 0]]))
    assert report.explanation.small == dict(zip(report.explanation.other, [0, 0, 9], strict=True))


@pytest.mark.parametrize(
    ("given", "against", "message"),
    [
        (["one text", "another"], None, "must be one input"),
        (Bits(8), None, "must be one input"),
        (pd.DataFrame({"a": [1]}), None, "give a second one as `against`"),
        (pd.DataFrame({"a": [1]}), pd.DataFrame({"a": [2, 3]}), "`against` must be one input"),
        (pd.DataFrame({"a": [1]}), pd.DataFrame({"b": [2]}), "Only one has a and b"),
        (Lines("a\n"), b"a\n", "own kind, lines, not bytes"),
        ({"a": 1}, "text", "own kind, a document, not texts"),
        (Lines("a\n"), Lines("a\n"), "no part of the two inputs differs"),
        ({}, None, "the input has no parts"),
        ({1: 2}, None, "keys must be text"),
        (json.loads('{"a":' * 99 + "1" + "}" * 99), None, "32 levels"),
    ],
)
def test_what_cannot_be_explained_is_refused_before_any_query(given, against, message):
    box = Box(len)
    with pytest.raises(UsageError, match=message):
        explain_sync(box, given, against=against)
    assert not box.queries


@pytest.mark.parametrize("flat_is_bad", [False, True])
def test_an_array_against_a_flat_one(flat_is_bad):
    flat = np.zeros((1, 20, 20), np.float32)
    marked = flat + 0.5
    marked[0, 3, 3] = 9
    box = FunctionOracle(lambda batch: batch[:, 3, 3] > 1)
    own, other = (flat, marked) if flat_is_bad else (marked, flat)
    assert explain_sync(box, own, against=other).features == ["2:2"]


def test_a_picture_of_pillows_is_one_input():
    from PIL import Image

    picture = Image.new("RGB", (20, 20))
    picture.putpixel((3, 3), (255, 0, 0))
    box = FunctionOracle(lambda batch: batch[:, 3, 3, 0] > 200)
    assert explain_sync(box, picture).features == ["2:2"]
    with pytest.raises(UsageError, match=r"One array is given as array\[None\]"):
        explain_sync(box, np.asarray(picture))
