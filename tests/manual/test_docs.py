"""The manual's snippets run, its links lead somewhere, and its references are complete."""

import dataclasses
import gzip
import inspect
import re
import shutil
import sqlite3
import typing
from contextlib import closing, nullcontext

import joblib
import pytest
from dialects import any_dialect
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline
from sklearn.tree import DecisionTreeClassifier
from snippets import run_page, run_snippet, snippets
from support import ROOT, lend, lend_one, needs, people

import asyncjunta
import asyncjunta_adapters
from asyncjunta.cli.flags import SECTIONS, options_of
from asyncjunta.options.settings import Keywords
from asyncjunta.options.spelling import flag
from asyncjunta.readers.options import ReadOptions
from asyncjunta.reports.model import ReportData
from asyncjunta.reports.preview import Preview
from asyncjunta.verification import Verification

PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def page_id(page):
    return page.relative_to(ROOT).with_suffix("").as_posix().removeprefix("docs/")


EACH_PAGE = pytest.mark.parametrize("page", PAGES, ids=page_id)
RUN_HERE = [page for page in PAGES if snippets(page) and page.name != "frameworks.md"]
"""The page on frameworks needs their environment, so tests/frameworks runs it."""
MODEL = f"""
{inspect.getsource(lend_one)}
class model:
    predict = staticmethod(lambda frame: [lend_one(row) for row in frame.to_dict("records")])

model = model()
"""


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


@pytest.mark.slow
@needs("file", "gcc")
@pytest.mark.parametrize("page", RUN_HERE, ids=page_id)
async def test_the_snippets_run(page, home, serve):
    await run_page(page, home, await serve(any_dialect), MODEL_TOKEN="a-made-up-token")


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
    assert flags == {word for word in documented if re.match(r"--?[a-zA-Z]", word)}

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


PARTS = sorted(parts_of(ReportData | Verification | Preview), key=lambda part: part.__name__)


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
