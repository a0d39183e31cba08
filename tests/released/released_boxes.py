"""What the options that take MODULE:NAME are given."""

import asyncio

import numpy as np

seen = []


def xor(bits):
    seen.append(bits)
    return bits[:, 1] ^ bits[:, 5]


def one(bits):
    return int(bits[1] ^ bits[5])


def on_dask(bits):
    from distributed import get_worker

    get_worker()  # Fails anywhere else.
    return bits[:, 1]


def constant(inputs):
    seen.append(inputs)
    return [0] * len(inputs)


def each_row(rows):
    return [str(row) for row in rows.to_dict("records")]


def fifth_byte(files):
    return [file[5] for file in files]


def score(bits):
    return 0.2 + 0.6 * bits[:, 1] + 0.01 * bits[:, 5]


def scores(bits):
    return [[0.5, each, 0.1] for each in score(bits)]


def decide(score):
    return score > 0.5


def fussy(bits):
    return 1 // int(bits[1])


async def stuck(bits):
    await asyncio.sleep(60)


def down(bits):
    seen.append(bits)
    raise ConnectionError


async def overlapping(bits):
    seen.append(1)
    await asyncio.sleep(0.001)
    seen.append(-1)
    return bits[:, 1] ^ bits[:, 5]


def rows(count, rng):
    return {name: rng.integers(2, size=count) for name in "abcd"}


def ones(count, rng):
    return np.ones((count, 8), np.int8)


def sign(request):
    return {"X-Signed": f"{request.method} {bool(request.body)} {request.rejected}"}
