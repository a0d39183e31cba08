"""The manual's snippets run, its links lead somewhere, and its references are complete."""

import asyncio
import dataclasses
import gzip
import inspect
import os
import re
import shutil
import sqlite3
import sys
from contextlib import closing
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
from asyncjunta.gate.cost import Cost
from asyncjunta.options.settings import Keywords
from asyncjunta.options.spelling import flag
from asyncjunta.readers.options import ReadOptions
from asyncjunta.reports import model
from asyncjunta.verification import Replayed, Verification

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EACH_PAGE = pytest.mark.parametrize(
    "page", PAGES, ids=lambda page: f"{page.parent.name}/{page.stem}"
)
MODEL = f"""
{inspect.getsource(lend_one)}
class model:
    predict = staticmethod(lambda frame: [lend_one(row) for row in frame.to_dict("records")])

model = model()
"""


def snippets(page):
    found = re.findall(r"^```(sh|python|toml)\n(.*?)^```", page.read_text(), re.M | re.S)
    return [(language, code) for language, code in found if not code.startswith("pip ")]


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


@needs("file", "gcc")
@pytest.mark.parametrize(
    "page", [*filter(snippets, PAGES)], ids=lambda page: f"{page.parent.name}/{page.stem}"
)
async def test_the_snippets_run(page, home, serve):
    origin = await serve(any_dialect)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PATH": path, "MODEL_TOKEN": "a-made-up-token"}
    for language, code in snippets(page):
        code = code.replace("http://127.0.0.1:8000", origin)
        if language == "toml" or re.match(r"# \w+\.py\n", code):
            (home / code.split()[1]).write_text(code)  # Its first line names it.
            continue
        if language == "sh":
            # A rejection is a verdict, and so no failure of the snippet.
            lenient = 'asyncjunta() { command asyncjunta "$@" || { s=$?; [ "$1$s" = check1 ] || '
            command = ["sh", "-ec", f"{lenient}return $s; }}; }}\n{code}"]
        else:
            (home / "snippet.py").write_text(code)
            runner = ["-m", "pytest", "-p", "no:asyncio"] * ("def test_" in code)
            command = [sys.executable, *runner, "snippet.py"]
        process = await asyncio.create_subprocess_exec(
            *command, cwd=home, env=env, stdout=-1, stderr=-1
        )
        out, errors = await process.communicate()
        complaints = re.sub(r"(?m)^Note: accepting takes .*\n", "", errors.decode())
        assert (process.returncode, complaints) == (0, ""), code + out.decode()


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


def test_every_field_of_a_report_is_documented():
    kinds = [kind for kind in vars(model).values() if dataclasses.is_dataclass(kind)]
    kinds = {*kinds, Cost, Verification, Replayed}
    fields = {field.name for kind in kinds for field in dataclasses.fields(kind)}
    assert fields <= words_in_code("reports.md")


def test_every_public_name_is_documented():
    assert {*asyncjunta.__all__, *asyncjunta_adapters.__all__} <= words_in_code("library.md")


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
