"""The commands behind tests/samples/release-0.2.0, with the files and the boxes that they name.

A journal knows its box by name and its inputs by digest, so add runs here and change none.
"""

import json
import os
import shlex
from contextlib import redirect_stdout
from dataclasses import dataclass
from io import StringIO
from pathlib import Path

import numpy as np
from PIL import Image

from asyncjunta.cli import main

SAMPLES = Path(__file__).parent.parent / "samples" / "release-0.2.0"


def write_inputs():
    """Write every file that the runs read into the current folder."""
    rows = [
        f"{n},{18 + n * 37 % 61},{'' if n % 7 == 0 else n * 13 % 50 + 0.5},{'ab'[n % 2]},"
        f"{['Oslo', 'Lima', 'Pune'][n % 3]},2024-01-{1 + n % 28:02},{1 + n % 4},{n % 2}"
        for n in range(40)
    ]
    records = [
        {"who": {"age": 20 + n}, "items": [{"price": n % 7}] * (1 + n % 2)} for n in range(40)
    ]
    texts = [
        f"{a} said it was {b}." for a in ("He", "She", "Ann") for b in ("good", "bad", "so so")
    ]
    files = {
        "rows.csv": "\n".join(["id,age,debt,team,city,day,weight,label", *rows]),
        "records.jsonl": "\n".join(map(json.dumps, records)),
        "texts.txt": "\n".join(texts),
        "text.txt": "A good day for a long walk",
        "notes.csv": "\n".join(["id,note", *(f"{n},{text}" for n, text in enumerate(texts))]),
        "sample.bin": "MZ and the rest",
        "samples/a.bin": "MZ one",
        "samples/b.bin": "ELF two",
        "settings.ini": "a=off\nb=on\nc=off\nd=off\ne=off",
        "flags.txt": "-a\n-b\n-c\n-d\n-e",
        "levels.txt": "[split]\n-O0 | -b | -O3\n-D NAME=1\n-Wall",
        "env.txt": "MODE=on\nMODE=off\nDEBUG\nPAGER=less",
        **{f"tree/{name}": name for name in ("a", "b", "c", "sub/d")},
    }
    for name, text in files.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_bytes(f"{text}\n".encode())
    for path in [*Path("tree").rglob("*"), Path("tree")]:
        path.chmod(0o755 if path.is_dir() else 0o644)
        os.utime(path, (10**9, 10**9))
    Path("pictures").mkdir()
    pixels = (np.arange(6 * 4 * 4 * 3).reshape(6, 4, 4, 3) * 37 % 256).astype(np.uint8)
    for number, picture in enumerate(pixels):
        Image.fromarray(picture).save(f"pictures/{number}.png")
    np.save("series.npy", np.arange(8 * 6 * 2).reshape(8, 6, 2) * 37 % 101 / 101)


def lend(rows):
    return ((rows["age"] > 45) ^ (rows["city"] == "Oslo")).tolist()


def score(rows):
    return (rows["age"] / 80).tolist()


def older(record):
    return record["who"]["age"] > 40


def xor(bits):
    return bits[:, 1] ^ bits[:, 5]


def applicants(count, rng):
    return {"age": rng.integers(18, 80, count), "city": rng.choice(["Oslo", "Lima"], count)}


def liked(texts):
    return ["good" in text for text in texts]


def corner(arrays):
    return arrays[:, 0, 0].reshape(len(arrays), -1)[:, 0] > (100 if arrays.ndim == 4 else 0.5)


def signed(files):
    return [file[:2] == b"MZ" for file in files]


@dataclass(frozen=True)
class Run:
    question: str
    box: str
    same_search: bool = True
    """Whether today's release must ask the same trials as that one did for this seed."""

    def __call__(self, *more):
        """The exit status and the JSON report."""
        return command(*shlex.split(self.question), *map(str, more), *shlex.split(self.box))


def command(name, *words):
    with redirect_stdout(StringIO()) as out:
        status = main([name, "--json", *words])
    return status, json.loads(out.getvalue() or "null")


def python(name):
    return f"--python release_2_runs:{name}"


ROWS = "--data rows.csv --drop id,label,weight --epsilon 0.2"
BITS = "--bits 8 --epsilon 0.2"
FEW = "--epsilon 0.3"
LEND, XOR, LIKED, CORNER = map(python, ["lend", "xor", "liked", "corner"])
ECHO = """--output stdout -- sh -c 'case "$*" in *-b*) echo b;; esac' sh {flags}"""

RUNS = {
    "k-accept": Run(f"check -k 2 {ROWS}", LEND),
    "k-reject": Run(f"check -k 1 {ROWS}", LEND),
    "k-liu": Run(f"check -k 1 --tester liu {BITS}", XOR),
    "k-bshouty": Run(f"check -k 1 --tester bshouty {BITS}", XOR),
    "allow": Run(f"check --allow age,city --per team {ROWS}", LEND),
    "forbid-accept": Run(f"check --forbid team,debt --per-output {ROWS}", LEND),
    "forbid-reject": Run(f"check --forbid team,city --flip-samples 10 {ROWS}", LEND),
    "discover": Run(
        f"discover --data rows.csv --drop id --weights weight --expect label --hold day {FEW} "
        "--group home=city,team --type team=category --like-pandas --curve-samples 10",
        LEND,
    ),
    "threshold": Run(f"discover --threshold 0.5 {ROWS}", python("score")),
    "rank": Run(f"rank {ROWS}", LEND, same_search=False),
    "tolerant-k": Run(f"check -k 2 --tolerant {ROWS}", LEND, same_search=False),
    "tolerant-allow": Run(f"check --allow age --tolerant {ROWS}", LEND, same_search=False),
    "tolerant-forbid": Run(f"check --forbid team --tolerant {ROWS}", LEND, same_search=False),
    "noisy-k": Run(f"check -k 1 --noisy {BITS}", XOR),
    "noisy-allow": Run(f"check --allow 1,5 --noisy {BITS}", XOR),
    "noisy-forbid": Run(f"check --forbid team --noisy {ROWS}", LEND),
    "sampler": Run(f"discover --sampler release_2_runs:applicants {FEW}", LEND),
    "nested": Run(f"discover --data records.jsonl --nested {FEW}", python("older --unbatched")),
    "texts": Run(f"discover --texts texts.txt {FEW}", LIKED),
    "texts-forbid": Run(f"check --texts texts.txt --group he,she --forbid he {FEW}", LIKED),
    "texts-column": Run(f"check -k 1 --texts notes.csv --column note {FEW}", LIKED),
    "text": Run(f"discover --texts text.txt {FEW}", LIKED, same_search=False),
    "images": Run(f"discover --images pictures --patch 2 {FEW}", CORNER),
    "image": Run(
        f"discover --images pictures/1.png --patch 2 --fill black {FEW}", CORNER, same_search=False
    ),
    "arrays": Run(f"discover --arrays series.npy --patch 2 {FEW}", CORNER),
    "bytes": Run(f"discover --bytes sample.bin {FEW}", python("signed")),
    "bytes-folder": Run(f"discover --bytes samples {FEW}", "--match MZ -- head -c 2 {}"),
    "lines": Run(f"discover --lines settings.ini {FEW}", "-- grep -c on {}"),
    "files": Run(f"discover --files tree {FEW}", "--output status -- test -f {}/b"),
    "flags": Run(f"discover --flags flags.txt {FEW}", ECHO),
    "flags-split": Run(f"discover --flags levels.txt {FEW}", ECHO),
    "environment": Run(f"discover --env env.txt {FEW}", "-- printenv MODE"),
}
