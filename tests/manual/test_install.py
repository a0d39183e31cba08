"""Installed outside the checkout, with only its declared dependencies, it runs the main job."""

import asyncio
import json
import shutil
import subprocess
import sys

import pytest
from support import ROOT, lending, needs, people

pytestmark = pytest.mark.slow
UV = [sys.executable, "-m", "uv", "--quiet"]


def run(*command, cwd=None):
    return subprocess.run(command, cwd=cwd, check=True, stdout=subprocess.PIPE, text=True).stdout


def wheel(source):
    run(*UV, "build", "--python", sys.executable, cwd=source)
    return next((source / "dist").glob("*.whl"))


def git_url(source):
    run("git", "init", "--quiet", cwd=source)
    run("git", "add", ".", cwd=source)
    run("git", "-c", "user.name=t", "-c", "user.email=t@example.org", "commit", "-m.", cwd=source)
    return f"git+{source.as_uri()}"


def install(package, folder):
    source, python = folder / "source", folder / "venv" / "bin" / "python"
    for name in ("asyncjunta", "adapters"):
        shutil.copytree(ROOT / name, source / name)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, source)
    run(*UV, "venv", "--python", sys.executable, folder / "venv")
    run(*UV, "pip", "install", "--python", python, package(source))
    shutil.rmtree(source)


@pytest.mark.parametrize("package", [wheel, pytest.param(git_url, marks=needs("git"))])
async def test_the_main_job(package, tmp_path, serve):
    await asyncio.to_thread(install, package, tmp_path)
    assert len(list(tmp_path.glob("venv/lib/*/site-packages/asyncjunta*/py.typed"))) == 2
    people().to_csv(tmp_path / "rows.csv", index=False)
    arguments = f"check --data rows.csv -k 3 --json --report r.html --url {await serve(lending)}"
    command = tmp_path / "venv" / "bin" / "asyncjunta"
    out = await asyncio.to_thread(run, command, *arguments.split(), "--seed=1", cwd=tmp_path)
    assert json.loads(out)["features"] == ["city", "age", "income"]
    assert "Accepted" in (tmp_path / "r.html").read_text()

    (tmp_path / "model.onnx").write_bytes(b"\x08\x07")
    (tmp_path / "one.png").write_bytes(b"\x89PNG")
    for extra, arguments in {
        "onnx": "--data rows.csv --model model.onnx",
        "images": "--images one.png --python builtins:len",
        "polars": "--data rows.csv --python builtins:len --frame polars",
        "dask": "--data rows.csv --python builtins:len --dask 127.0.0.1:1",
    }.items():
        words = [command, "discover", *arguments.split()]
        result = await asyncio.to_thread(subprocess.run, words, cwd=tmp_path, capture_output=True)
        assert result.returncode == 2
        assert f"pip install '.[{extra}]'" in result.stderr.decode()
