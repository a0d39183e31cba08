"""The manual's snippets run, its links lead somewhere, and its references are complete."""

import asyncio
import dataclasses
import gzip
import inspect
import json
import os
import re
import shutil
import sqlite3
import sys
import typing
from contextlib import closing, nullcontext
from pathlib import Path

import joblib
import pytest
from aiohttp import web
from dialects import DIALECTS
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier
from support import ROOT, lend, lend_one, needs, people

import asyncjunta
import asyncjunta_adapters
from asyncjunta.cli.flags import SECTIONS, options_of
from asyncjunta.options.settings import Keywords
from asyncjunta.options.spelling import flag
from asyncjunta.readers.options import ReadOptions
from asyncjunta.reports.model import ReportData
from asyncjunta.verification import Verification

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def page_id(page):
    return page.relative_to(ROOT).with_suffix("").as_posix().removeprefix("docs/")


EACH_PAGE = pytest.mark.parametrize("page", PAGES, ids=page_id)
MODEL = f"""
{inspect.getsource(lend_one)}
class model:
    predict = staticmethod(lambda frame: [lend_one(row) for row in frame.to_dict("records")])

model = model()
"""


FILE_NAME = re.compile(r"# ([\w./-]+\.\w+)\n")
SETTING_UP = re.compile(
    r"^(?:pip install|git clone|\.ci/run|make (?:demo|test|lint|bench)).*\n", re.M
)
HEADLINE = re.compile(
    r"^(?:[A-Z]{5,}(?=\.)|(?:accept|reject|inconclusive|verified|failed)\b)", re.M
)
PROMISE = re.compile(
    r" +# ([A-Z]{5,}|exit \d+|accept|reject|inconclusive|verified|failed)(?:[.,:;( ].*)?$", re.M
)
"""A trailing comment that gives a command's headline, or its exit status if it has no verdict."""
STATUS = {"REJECTED": 1, "FAILED": 1, "INCONCLUSIVE": 3}
RECORDING = """
asyncjunta() {
  out=$(mktemp "$LOG.XXXXXX"); status=0
  command asyncjunta "$@" > "$out" || status=$?
  echo "ran $1 $status $out" >> "$LOG"; cat "$out"
}
promised() { echo "promised $*" >> "$LOG"; }
"""


def snippets(page):
    """The blocks that are run, and those that their first line names as a file."""
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S)
    blocks = [(language, SETTING_UP.sub("", code)) for language, code in blocks]
    return [
        (language, code)
        for language, code in blocks
        if (code.strip() and language in ("sh", "python")) or FILE_NAME.match(code)
    ]


def outcome(subcommand, status, out):
    """What a command's comment must say, or None if it needs no comment."""
    word = None
    if subcommand != "preview" and out.startswith("{"):
        result = json.loads(out)
        word = result.get("title", result["verdict"]).upper()
    elif subcommand != "preview" and (headline := HEADLINE.match(out)):
        word = headline[0]
    if word is None:
        return f"exit {status}" if status else None
    assert status == (0 if subcommand == "show" else STATUS.get(word, 0)), out
    return word


def outcomes_and_promises(log):
    """For each command in the log, what it gave and what its comment said."""
    pairs = []
    for line in log.read_text().splitlines():
        event, rest = line.split(" ", 1)
        if event == "ran":
            subcommand, status, out = rest.split(" ", 2)
            pairs.append([outcome(subcommand, int(status), Path(out).read_text()), None])
        elif pairs and pairs[-1][1] is None:
            pairs[-1][1] = rest
        else:
            pairs.append([None, rest])
    return pairs


async def run_snippet(language, code, home, **variables):
    """Run it in `home`, and hold each verdict to the comment on its command."""
    log = home.with_name(f"{home.name}.log")
    log.write_text("")
    if language == "sh":
        command = ["sh", "-ec", RECORDING + PROMISE.sub(r"; promised \1", code)]
    else:
        (home / "snippet.py").write_text(code)
        runner = ["-m", "pytest", "-p", "no:asyncio"] * ("def test_" in code)
        command = [sys.executable, *runner, "snippet.py"]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PATH": path, "LOG": str(log), **variables}
    process = await asyncio.create_subprocess_exec(
        *command, cwd=home, env=env, stdout=-1, stderr=-1
    )
    out, errors = (stream.decode() for stream in await process.communicate())
    story = f"{code}\n{out}\n{errors}"
    assert process.returncode == 0, story
    if language == "sh":
        pairs = outcomes_and_promises(log)
        given, promised = [pair[0] for pair in pairs], [pair[1] for pair in pairs]
    else:
        given, promised = HEADLINE.findall(out), PROMISE.findall(code)
    assert given == promised, (
        f"The commands gave {given}, but their comments say {promised}.\n{story}"
    )
    if "exit 2" not in promised:
        assert not re.sub(r"(?m)^Note: accepting takes .*\n", "", errors), story


@pytest.fixture
def home(tmp_path):
    """A folder with the files that the manual speaks of."""
    rows = people()
    text = rows.assign(approved=lend(rows)).to_csv(index_label="id")
    (tmp_path / "applicants.csv").write_text(text)
    (tmp_path / "applicants.csv.gz").write_bytes(gzip.compress(text.encode()))
    (tmp_path / "model.py").write_text(MODEL)
    numbers = make_column_transformer(("passthrough", ["age", "income"]))
    tree = make_pipeline(numbers, DecisionTreeClassifier(max_depth=3, random_state=0))
    joblib.dump(tree.fit(rows, lend(rows)), tmp_path / "model.joblib")
    (tmp_path / "flags.txt").write_text("-Wall\n-fno-ident\n-Wextra\n")
    shutil.copy(ROOT / "examples" / "gcc" / "sum.c", tmp_path)
    with closing(sqlite3.connect(tmp_path / "sample.db")) as db:
        db.execute("CREATE TABLE notes (text)")
    return tmp_path


async def any_dialect(request):
    if request.method == "GET":
        raise web.HTTPNotFound
    body = await request.json()
    names = {"instances": "objects", "dataframe_split": "mlflow", "inputs": "v2", "rows": "bentoml"}
    if "messages" in body:
        return web.json_response(DIALECTS["chat"][1]({"messages": body["messages"][-1:]}))
    return web.json_response(DIALECTS[names[next(iter(body))]][1](body))


@pytest.mark.slow
@needs("file", "gcc")
@pytest.mark.parametrize("page", [*filter(snippets, PAGES)], ids=page_id)
async def test_the_snippets_run(page, home, serve):
    origin = await serve(any_dialect)
    for language, code in snippets(page):
        code = code.replace("http://127.0.0.1:8000", origin)
        if named := FILE_NAME.match(code):
            (home / named[1]).parent.mkdir(parents=True, exist_ok=True)
            (home / named[1]).write_text(code[named.end() :])
        else:
            await run_snippet(language, code, home, MODEL_TOKEN="a-made-up-token")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("comment", "holds"), [("  # REJECTED", True), ("  # ACCEPTED", False), ("", False)]
)
async def test_a_verdict_is_held_to_its_comment(comment, holds, home):
    code = f"asyncjunta check --data applicants.csv -k 0 --python model:model{comment}\n"
    with nullcontext() if holds else pytest.raises(AssertionError, match=r"gave ..REJECTED"):
        await run_snippet("sh", code, home)


@EACH_PAGE
def test_the_make_targets_exist(page):
    targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.M)
    assert set(re.findall(r"\bmake ((?:demo|test|lint|bench)[\w-]*)", page.read_text())) <= {
        *targets
    }


@EACH_PAGE
def test_the_links_lead_somewhere(page):
    for path, heading in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert heading in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


def words_in_code(name):
    text = re.sub(r"```.*?```", "", (ROOT / "docs" / "reference" / name).read_text(), flags=re.S)
    return set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`]+)`", text))))


def test_every_option_is_documented_and_no_other():
    documented = words_in_code("options.md")
    options = [each for name in SECTIONS for each in options_of(name).values()]
    flags = {flag(option.name) for option in options} | {option.short for option in options}
    flags = flags - {None, "--program"} | {"--help", "--help-all"}
    assert flags == {word for word in documented if re.match(r"--?\w", word)}

    takers = [asyncjunta.check, asyncjunta.discover, asyncjunta.rank, asyncjunta.verify]
    takers += [asyncjunta.Texts, asyncjunta.Arrays, asyncjunta.Images, asyncjunta.Flags]
    takers += [asyncjunta.Table, asyncjunta.Bits, asyncjunta.Bytes, asyncjunta.Sampler]
    takers += [getattr(asyncjunta_adapters, name) for name in asyncjunta_adapters.__all__]
    keywords = {*Keywords.__annotations__, *ReadOptions.__annotations__} | {
        parameter.name
        for taker in takers
        for parameter in inspect.signature(taker).parameters.values()
        if parameter.kind == parameter.KEYWORD_ONLY
    }
    assert keywords <= {word.lstrip("-").replace("-", "_") for word in documented}


def subjects_of_tables(name):
    """For each table of a page, the names in its first column: those that have a row."""
    tables = re.findall(r"(?:^\|.*\n)+", (ROOT / "docs" / "reference" / name).read_text(), re.M)
    columns = [" ".join(re.findall(r"^\|([^|]*)", table, re.M)) for table in tables]
    return [set(re.findall(r"`(\w+)`", column)) for column in columns]


def parts_of(kind):
    """The dataclasses that a value of this type can hold, itself included."""
    if not dataclasses.is_dataclass(kind):
        return {part for each in typing.get_args(kind) for part in parts_of(each)}
    return {kind}.union(*map(parts_of, typing.get_type_hints(kind).values()))


PARTS = sorted(parts_of(ReportData) | parts_of(Verification), key=lambda part: part.__name__)


@pytest.mark.parametrize("part", PARTS)
def test_one_table_has_a_row_for_every_field_of_a_part_of_a_report(part):
    fields = {field.name for field in dataclasses.fields(part)}
    assert min((fields - table for table in subjects_of_tables("reports.md")), key=len) == set()


def test_every_public_name_has_a_row():
    documented = set().union(*subjects_of_tables("library.md"))
    assert {*asyncjunta.__all__, *asyncjunta_adapters.__all__} <= documented


def figures(text):
    return set(re.findall(r"\d[\d,.]*\d|\d", re.sub(r"\]\(.*?\)", "", text)))


def test_the_readmes_figures_are_those_of_the_benchmarks():
    section = re.search(r"^## Figures\n(.*?)^## ", (ROOT / "README.md").read_text(), re.M | re.S)[1]
    measured = (ROOT / "docs" / "benchmarks.md").read_text()
    rows = [line for line in section.splitlines() if re.match(r"\|.*\| \d", line)]
    assert len(rows) >= 5
    for row in rows:
        name, *cells = (cell.strip() for cell in row.strip("|").split("|"))
        (there, *_) = (line for line in measured.splitlines() if line.startswith(f"| {name} |"))
        assert figures(" ".join(cells)) <= figures(there), name
    assert figures(section) <= figures(measured)


def test_the_documented_defaults_are_those_declared():
    table = (ROOT / "docs" / "reference" / "options.md").read_text()
    compared = 0
    for option in options_of("check").values():
        documented = re.search(rf"^\| `{flag(option.name)} \S+` \| ([\d.,]+)[ ;]", table, re.M)
        if (
            documented
            and type(option.default) in (int, float)
            and "MiB" not in documented.string[documented.end() :][:3]
        ):
            assert float(documented[1].replace(",", "")) == option.default, option.name
            compared += 1
    assert compared >= 7
