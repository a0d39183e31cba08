"""The manual's recipe for a kind of input, used from outside the package."""

import copy
import re
import subprocess
import sys

import numpy as np
import pytest
from aiohttp import web
from support import ROOT, needs

import asyncjunta
from asyncjunta import Flags, Report, Source, Space, UsageError, check, discover, verify
from asyncjunta_adapters import CommandOracle, FunctionOracle, HttpOracle

MANUAL = (ROOT / "docs" / "architecture.md").read_text()
RECIPE = re.search(r"```python\n(# dna\.py\n.*?)```", MANUAL, re.S)[1]
START = ["base 1", "base 2", "base 3"]


@pytest.fixture(scope="module")
def genes():
    module = {}
    exec(RECIPE, module)
    return module["Dna"](["ATGGCCTTA", "ATGAAACGT", "CTGGCCTTA", "ATCAAACGT"])


def starts(batch):
    return [gene.startswith("ATG") for gene in batch]


async def served(request):
    return web.json_response({"predictions": starts((await request.json())["instances"])})


def test_the_recipe_is_short_and_uses_only_public_names():
    assert len(RECIPE.splitlines()) <= 50
    assert re.findall(r"from (asyncjunta\S*)", RECIPE) == ["asyncjunta"]


@needs("grep")
@pytest.mark.parametrize("box", ["function", "program", "server"])
async def test_it_works_with_every_box_a_saved_report_and_verify(box, genes, serve, tmp_path):
    oracle = {
        "function": FunctionOracle(starts),
        "program": CommandOracle(["grep", "-c", "^ATG", "{}"]),
        "server": HttpOracle(await serve(served)),
    }[box]
    report = await check(oracle, genes, k=2, epsilon=0.01, seed=0)
    assert (report.verdict, report.features) == ("reject", START)
    report.save(tmp_path / "report.json")
    loaded = Report.load(tmp_path / "report.json")
    assert loaded == report
    assert "base 2" in str(loaded)
    assert "base 2" in loaded.to_html()
    assert (await verify(oracle, loaded)).cost.queries >= 4
    assert await verify(oracle, loaded)


async def test_it_works_with_the_other_questions_and_a_journal(genes, tmp_path):
    box, options = FunctionOracle(starts), {"seed": 0, "epsilon": 0.02}
    assert (await check(box, genes, forbid="base 1,base 9", **options)).features == ["base 1"]
    assert await check(box, genes, allow=START, noisy=True, per_output=True, **options)
    assert sorted((await asyncjunta.rank(box, genes, **options)).features) == START
    options["journal"] = tmp_path / "run.db"
    assert (await discover(box, genes, max_queries=30, **options)).stop.cause == "budget"
    assert (await discover(box, genes, **options)).features == START


async def test_its_report_names_the_kind_where_the_module_is_not_imported(genes, tmp_path):
    (await discover(FunctionOracle(starts), genes)).save(tmp_path / "report.json")
    command = [sys.executable, "-m", "asyncjunta", "show", tmp_path / "report.json"]
    result = subprocess.run(command, capture_output=True, text=True)  # noqa: ASYNC221
    assert result.returncode == 2
    assert "of the kind 'dna'" in result.stderr


@needs("sh")
async def test_hooks_that_left_the_base_classes_still_work_in_a_subclass(genes):
    class Refined(type(genes.space)):
        forms = frozenset({"file", "row"})

        def show_change(self, a, b, feature):
            return f"was {a[feature]}", f"is {b[feature]}"

    source = copy.copy(genes)
    source.space = Refined(genes.space.size)
    source.expected = lambda samples: ["neither"] * len(samples)
    second = CommandOracle(["sh", "-c", 'echo "$2"', "sh", "{row}"])
    report = await discover(second, source, epsilon=0.3, seed=0)
    assert report.features == ["base 2"]
    assert "was T" in str(report)
    assert report.agreement.value == 0


async def test_a_feature_that_never_varies_and_is_not_declared_cannot_hang_a_run(genes):
    source = type(genes)(["ATG", "ATC"])
    source.donors = source.sample
    inputs, rng = source.codes.repeat(500, axis=0), np.random.default_rng(0)
    with pytest.raises(UsageError, match=r"base 1 had one value .* `constant`"):
        await source.change(inputs, 0, rng)
    report = await check(FunctionOracle(starts), source, forbid="base 1", deadline=0.01)
    assert report.stop.cause == "deadline"


@needs("sh")
async def test_members_that_left_the_base_classes_can_still_be_called(genes):
    class Refined(type(genes.space)):
        forms = Space.forms | {"row"}

        def show_change(self, a, b, feature):
            return tuple(text.lower() for text in super().show_change(a, b, feature))

        def show_input(self, value):
            return f"gene {Space.show_input(self, value)}"

        def as_row(self, value):
            return super().as_row(value)[::-1]

    source = copy.copy(genes)
    space = source.space = Refined(genes.space.size)
    last = CommandOracle(["sh", "-c", 'echo "$1"', "sh", "{row}"])
    report = await discover(last, source, epsilon=0.3, seed=0)
    assert report.features == [f"base {space.size}"]
    assert report.space.show_input("ATG") == 'gene "ATG"'
    assert space.show_change("A", "C", 0) == ("a", "c")
    assert (space.forms, genes.space.forms) == ({"file", "row"}, {"file"})
    assert Flags(["-a"]).space.forms == {"file", "flags"}
    assert (space.as_flags("A"), space.as_variables("A"), space.suffix) == ((), {}, "")
    assert source.with_features(["base 1"]) is source
    assert source.blank(source.codes).tolist() == [False] * len(source.codes)


def test_every_member_of_the_first_interfaces_is_still_there(genes):
    of_space = (
        "all_flags as_flags as_folder as_row as_variables code_bytes context_of differ_only_in "
        "digest forms portable show_change show_input side_by_side suffix"
    )
    of_source = (
        "about_people blank distances dropped expected listed other_reading refusal_hint "
        "refusal_hint_for two_valued with_features"
    )
    for owner, base, names in ((genes.space, Space, of_space), (genes, Source, of_source)):
        assert [name for name in names.split() if not hasattr(owner, name)] == []
        assert vars(base).keys().isdisjoint(names.split())
