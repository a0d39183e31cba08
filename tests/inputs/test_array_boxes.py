"""Pictures and arrays reach real servers and programs, and every question takes them."""

import base64
import io
import json
import sys

import numpy as np
import pytest
from aiohttp import web
from PIL import Image
from support import Box, bright_at, cli, noise

from asyncjunta import Arrays, Images, check_sync, discover, rank_sync, verify, verify_sync
from asyncjunta_adapters import CommandOracle, HttpOracle

PICTURES = noise(12, 8, 12, 3)


def judge(picture):
    assert np.shape(picture) == (8, 12, 3)
    return int(picture[5][9][1] > 127)


def decoded(png):
    return np.asarray(Image.open(io.BytesIO(png), formats=["PNG"]))


async def nested_lists(request):
    (pictures,) = (await request.json()).values()
    return web.json_response({"predictions": [*map(judge, pictures)]})


async def tensor(request):
    (given,) = (await request.json())["inputs"]
    assert given["datatype"] == "UINT8"
    outputs = [*map(judge, np.reshape(given["data"], given["shape"]))]
    return web.json_response({"outputs": [{"name": "y", "shape": [len(outputs)], "data": outputs}]})


async def data_uri(request):
    text = (await request.json())["image"].removeprefix("data:image/png;base64,")
    return web.json_response(judge(decoded(base64.b64decode(text, validate=True))))


async def upload(request):
    assert request.content_type == "image/png"
    return web.json_response(judge(decoded(await request.read())))


@pytest.mark.parametrize(
    ("handler", "options"),
    [
        (nested_lists, {}),
        (nested_lists, {"protocol": "mlflow"}),
        (tensor, {"protocol": "v2"}),
        (data_uri, {"template": {"image": "data:image/png;base64,{{base64}}"}}),
        (upload, {"protocol": "raw"}),
    ],
)
async def test_a_server_gets_pictures_in_the_form_that_it_takes(handler, options, serve):
    oracle = HttpOracle(await serve(handler), **options)
    report = await discover(oracle, Images(PICTURES, patch=4), epsilon=0.2, seed=0)
    assert (report.verdict, report.features) == ("accept", ["4:8"])
    assert await verify(oracle, report)


@pytest.mark.parametrize(
    ("kind", "ending", "reading"),
    [(Images, ".png", "b'PNG' in data[:4]"), (Arrays, ".npy", "b'(8, 12, 3)' in data[:128]")],
)
def test_a_program_gets_a_file_with_the_right_ending(kind, ending, reading, tmp_path):
    script = (
        f"import sys, zlib; data = open(sys.argv[1], 'rb').read(); assert {reading}; "
        f"assert sys.argv[1].endswith({ending!r}); print(zlib.crc32(data))"
    )
    oracle = CommandOracle([sys.executable, "-S", "-c", script, "{}"], output="stdout")
    report = check_sync(oracle, kind(PICTURES), forbid="1:1-2:2", flip_samples=0, width=2, seed=0)
    assert report.verdict == "reject"
    oracle.write_witnesses(report, tmp_path)
    content = (tmp_path / f"witness-1-a{ending}").read_bytes()
    written = decoded(content) if kind is Images else np.load(io.BytesIO(content))
    np.testing.assert_array_equal(written, report.witnesses[0].a, strict=True)


@pytest.mark.slow
def test_the_command_tests_a_folder_and_verifies_the_report_without_it(tmp_path):
    (tmp_path / "model.py").write_text("def model(x): return x[:, 5, 9, 1] > 127")
    files = [tmp_path / f"{number}.png" for number in range(len(PICTURES))]
    for file, picture in zip(files, PICTURES, strict=True):
        Image.fromarray(picture).save(file)
    box = ["--python", "model:model"]
    asked = ["check", "--images", ".", "--patch", 4, "--allow", "0:0-7:8", "--report", "r.json"]
    result = cli(*asked, *box, cwd=tmp_path)
    assert (result.returncode, " 4 · · ██" in result.stdout) == (1, True)
    assert json.loads((tmp_path / "r.json").read_text())["features"] == ["4:8"]
    for file in files:
        file.unlink()
    assert cli("verify", "r.json", *box, cwd=tmp_path).returncode == 0


def mostly_one_patch(x):
    """Reads 4:4, and for 1 picture in 100 also 0:0."""
    return (x[:, 5, 5] > 127) ^ ((x[:, 0, 0] < 3) & (x[:, 5, 6] < 220))


def test_rank_and_tolerant_checks_set_a_rarely_used_patch_aside():
    box, pictures = Box(mostly_one_patch), Arrays(noise(500, 8, 8), patch=4)
    ranked = rank_sync(box, pictures, seed=0)
    assert (ranked.features, bool(verify_sync(box, ranked))) == (["4:4"], True)
    assert check_sync(box, pictures, k=1, tolerant=True, seed=0)
    assert check_sync(box, pictures, allow="3:3-6:6", tolerant=True, seed=0)
    assert check_sync(box, pictures, forbid="0:0-1:1", tolerant=True, epsilon=0.1, seed=0)
    assert check_sync(box, pictures, forbid="5:5-5:5", tolerant=True, seed=0).verdict == "reject"


def test_a_rare_output_is_explained_per_output():
    data = noise(400, 8, 8) // 2
    data[:2, 6, 1] = 255
    report = check_sync(bright_at((6, 1)), Arrays(data, patch=4), k=0, per_output=True, seed=0)
    assert (report.verdict, report.features) == ("reject", ["4:0"])


def test_a_noisy_box_is_caught_using_a_rectangle():
    rng = np.random.default_rng(0)
    box = Box(lambda x: (x[:, 5, 5] > 127) ^ (rng.random(len(x)) < 0.03))
    pictures = Arrays(noise(100, 8, 8), patch=4)
    assert check_sync(box, pictures, k=1, noisy=True, seed=0).features == ["4:4"]
    assert check_sync(box, pictures, forbid="3:3-5:5", noisy=True, seed=0).verdict == "reject"
