"""Boxes, data and helpers that the tests share."""

import os
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from aiohttp import web

from asyncjunta import Oracle

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "asyncjunta"]


class Box(Oracle):
    """A function of a batch, called on the loop, that keeps its own count of what it is asked."""

    def __init__(self, function):
        self.function = function
        self.batches = []

    @property
    def queries(self):
        return sum(self.batches)

    async def ask(self, batch):
        self.batches.append(len(batch))
        return self.function(batch.native())


def parity(*bits):
    return lambda x: np.asarray(x)[:, list(bits)].sum(axis=1) % 2


def people(rows=300, seed=0):
    """Text, integers, floats and missing values."""
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "city": rng.choice(["Oslo", "Lima", "Pune"], rows),
            "age": rng.integers(18, 80, rows),
            "income": np.where(rng.random(rows) < 0.1, np.nan, rng.random(rows).round(3) * 100),
            "sex": rng.choice(["f", "m"], rows),
            "pets": rng.integers(0, 4, rows),
        }
    )


def lend_one(row):
    """Depends on city, age and income, and takes a missing income as None or NaN."""
    rich = row["income"] is not None and row["income"] > 60
    return "yes" if (row["age"] > 50) + rich + (row["city"] == "Oslo") >= 2 else "no"


def lend(frame):
    return [lend_one(row) for row in frame.to_dict("records")]


async def lending(request):
    """`lend`, with the instances protocol."""
    rows = (await request.json())["instances"]
    return web.json_response({"predictions": [lend_one(row) for row in rows]})


def findings(report):
    return report.verdict, report.features, report.witnesses


def cli(*arguments, cwd=None, env=None):
    """Run the real command."""
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, env=env, timeout=120)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def needs(*programs):
    """Skip a test on a machine without these programs, except in CI, which installs them."""
    missing = [program for program in programs if not shutil.which(program)]
    return pytest.mark.skipif(bool(missing) and "CI" not in os.environ, reason=f"needs {missing}")


EXAMPLES = ROOT / "examples"


def example(name, *arguments):
    command = [sys.executable, EXAMPLES / name, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


def noise(*shape, dtype=np.uint8, seed=0):
    return np.random.default_rng(seed).integers(0, 256, shape).astype(dtype)


def bright_at(*positions):
    """A box that counts how many of these values are high."""
    return Box(lambda x: sum((x[:, *at] > 127).astype(int) for at in positions))
