"""Starting from the input as given, and changing one feature of it at a time."""

import gzip
import json
import random
import zlib

import numpy as np
import pandas as pd
import pytest
from support import Box, needs

from asyncjunta import Bytes, Environment, Flags, Report, check, discover, rank, verify
from asyncjunta.testers import own_case as sweep
from asyncjunta_adapters import CommandOracle

NAMES = [f"V{number}" for number in range(50)]
NEEDED = NAMES[3:23]


def each(function):
    return Box(lambda files: [function(file) for file in files])


def job(frame):
    """Works only with all of twenty variables, which a random half never has."""
    return pd.notna(frame.to_numpy()[:, 3:23]).all(axis=1).astype(int)


def is_intact(file):
    return zlib.crc32(file[20:-4]).to_bytes(4) == file[-4:]


def checksummed(length):
    body = random.Random(length).randbytes(length - 24)
    return bytes(20) + body + zlib.crc32(body).to_bytes(4)


@pytest.mark.parametrize("width", [1, 8, 256])
async def test_every_question_tries_the_input_as_given(width):
    inputs, options = Environment(NAMES), {"width": width, "seed": 0}
    report = await discover(Box(job), inputs, **options)
    assert (report.verdict, report.features) == ("accept", NEEDED)
    assert "the environment with every variable set" in report.guarantee.claim
    assert await verify(Box(job), report)
    assert (await check(Box(job), inputs, k=19, **options)).verdict == "reject"
    options["flip_samples"] = 0
    assert (await check(Box(job), inputs, allow=NEEDED[1:], **options)).features == NEEDED[:1]
    report = await check(Box(job), inputs, forbid=["V0", "V5", "V6"], epsilon=0.1, **options)
    assert (report.verdict, report.features) == ("reject", ["V5", "V6"])


async def test_a_rate_warns_that_the_input_as_given_is_unlike_its_samples():
    ranked = await rank(Box(job), Environment(NAMES), seed=0)
    tolerant = await check(Box(job), Environment(NAMES), k=1, tolerant=True, seed=0)
    for report in (ranked, tolerant):
        assert any("with every variable set, so this says little" in w for w in report.warnings)


async def test_a_noisy_box_is_also_given_the_input_as_given():
    rng = np.random.default_rng(0)
    box = Box(lambda frame: job(frame) ^ (rng.random(len(frame)) < 0.03))
    options = {"noisy": True, "seed": 0, "epsilon": 0.2}
    assert (await discover(box, Environment(NAMES), **options)).features == NEEDED
    report = await check(box, Environment(NAMES), forbid="V5", flip_samples=0, **options)
    assert report.features == ["V5"]


async def test_features_that_stand_in_for_each_other_are_found_in_the_original():
    box = Box(lambda frame: job(frame) * frame[["V40", "V41"]].notna().any(axis=1))
    assert (await discover(box, Environment(NAMES), seed=0)).features == [*NEEDED, "V40", "V41"]
    report = await check(box, Environment(NAMES), forbid=["V40", "V41"], epsilon=0.1, seed=0)
    assert report.verdict == "reject"


async def test_a_flag_that_works_only_alone_is_found():
    box = Box(lambda frame: frame["V7"] & (frame.sum(axis=1) == 1))
    report = await check(box, Flags(NAMES), forbid="V7", epsilon=0.1, seed=0)
    assert report.features == ["V7"]


@pytest.mark.parametrize("width", [1, 8, 256])
async def test_a_checksummed_file_costs_little_more_than_two_queries_a_byte(width):
    report = await discover(each(is_intact), Bytes(checksummed(2000)), width=width, seed=0)
    assert report.features == [str(offset) for offset in range(20, 2000)]
    assert report.cost.queries <= 2.3 * 2000
    assert "Each other feature was also changed alone" in report.guarantee.claim
    assert "\n 20-1999 " in str(report)
    assert len(str(report).splitlines()) < 60


async def test_a_few_bytes_of_a_large_file_are_not_found_by_changing_every_byte():
    box = each(lambda file: file[5000:5040] == bytes(40) and file[70] == 0)
    report = await discover(box, Bytes(bytes(50_000)), width=1, seed=0)
    assert len(report.features) == 41
    assert report.cost.queries < 350
    assert "Each other feature" not in report.guarantee.claim


async def test_bytes_that_only_a_harsh_change_shows_are_changed_in_turn_too():
    report = await discover(each(bytes.isascii), Bytes(b"text " * 200), width=8, seed=0)
    assert len(report.features) == 1000
    assert report.cost.queries <= 3 * 1000


async def test_a_small_budget_keeps_the_bytes_found_and_a_journal_goes_on(tmp_path):
    inputs, options = Bytes(checksummed(600)), {"journal": tmp_path / "run.db", "width": 8}
    first = await discover(each(is_intact), inputs, max_queries=600, seed=0, **options)
    assert (first.verdict, len(first.features) > 200) == ("inconclusive", True)
    report = await discover(each(is_intact), inputs, **options)
    assert (report.verdict, len(report.features)) == ("accept", 580)
    assert report.cost.replayed > 400


async def test_more_witnesses_than_fit_in_memory_end_the_run_early(monkeypatch):
    monkeypatch.setattr(sweep, "_MOST_WITNESS_BYTES", 2**20)
    report = await discover(each(is_intact), Bytes(checksummed(4000)), width=8, seed=0)
    assert (report.verdict, report.cost.queries < 200) == ("inconclusive", True)
    assert "`chunk`" in report.reason


@pytest.mark.parametrize("others", [[], [b"MZ" + bytes(30_000)]], ids=["one", "ragged"])
async def test_witnesses_are_stored_as_differences(others, tmp_path):
    sample = b"MZ" + random.Random(0).randbytes(35_000)
    box = each(lambda file: [file[:80] == sample[:80], len(file)])
    report = await discover(box, Bytes([sample, *others]), seed=0)
    assert len(report.features) == 80 + len(others)
    report.save(tmp_path / "report.json")
    assert (tmp_path / "report.json").stat().st_size < 200_000
    loaded = Report.load(tmp_path / "report.json")
    assert loaded == report
    assert sample[:16].hex(" ") in str(loaded)
    assert await verify(box, loaded)


async def test_witnesses_far_from_the_sample_are_stored_too(tmp_path):
    box = each(lambda file: file.count(0) < 50 and file[7] > 127)
    report = await discover(box, Bytes(bytes(500)), max_queries=150, width=1, seed=0)
    report.save(tmp_path / "report.json")
    assert len(json.loads(report.to_json())["space"]["bases"]) > 1
    assert Report.load(tmp_path / "report.json") == report


@needs("gzip")
@pytest.mark.slow
async def test_gzip_names_its_ranges_in_three_invocations_a_byte():
    archive = gzip.compress("".join(f"{n}\n" for n in range(1, 301)).encode(), mtime=0)
    report = await discover(CommandOracle(["gzip", "-t", "{}"]), Bytes(archive), seed=1)
    assert list(map(int, report.features)) == [*range(4), *range(10, len(archive))]
    assert report.cost.queries <= 3 * len(archive)


@needs("jq")
async def test_jq_sets_the_value_apart_from_the_syntax():
    oracle = CommandOracle(["jq", ".a", "{}"])
    report = await discover(oracle, Bytes(b'{"n":"w","a":49}'), epsilon=0.3, seed=1)
    assert [each.features[0] for each in report.witnesses if not each.failure] == ["10", "13", "14"]
    assert " 34 39 " in str(report)
    assert '{"n":"w","' in str(report)


async def test_a_value_that_changes_the_result_is_preferred_to_one_that_fails():
    oracle = CommandOracle(["sh", "-c", 'set -u; echo "$MODE"; : "$KEY"'])
    report = await discover(oracle, Environment(["MODE=a", "MODE=b", "KEY=k"]), seed=0)
    assert {each.features[0]: each.failure for each in report.witnesses} == {
        "MODE": False,
        "KEY": True,
    }
