"""What a function is given, how often at once, and what is noticed when it fails."""

import asyncio
import re
import subprocess
import sys
import threading

import anyio.to_thread
import pandas as pd
import pytest
from asking import batch_of
from PIL import Image
from support import noise, people

from asyncjunta import Arrays, Bits, BoxError, Table, Texts, check
from asyncjunta.oracle import Batch
from asyncjunta_adapters import FunctionOracle

ROWS, TEXTS, PICTURES = Table(people()), Texts(["a good day", "bad"]), Arrays(noise(9, 8, 8, 3))


async def test_the_trace_has_the_batch_as_it_was_given_and_the_whole_reply():
    def model(pixels):
        pixels //= 100
        return {"label": pixels.max(axis=(1, 2, 3)), "id": ["x"] * len(pixels)}

    batch = await batch_of(PICTURES)
    assert await FunctionOracle(model, output="label").ask(batch) == [2] * 4
    assert batch.trace.sent() == "a numpy ndarray of uint8, of shape (4, 8, 8, 3), from 0 to 255"
    assert "'label': array([2, 2, 2, 2]" in batch.trace.reply()
    assert batch.trace.whole == [{"label": 2, "id": "x"}] * 4


@pytest.mark.parametrize(
    ("source", "batched", "said"),
    [
        (ROWS, True, r'a pandas DataFrame of 1 row, the first with city "\w+" \(\w+\), age \d+ '),
        (ROWS, False, r'a dict with city "\w+", age \d+'),
        (TEXTS, True, "a list of 1 item, the first a str, '"),
        (Bits(3), True, r"of int8, of shape \(1, 3\), from \d to \d, starting with \[\d, \d, \d\]"),
    ],
)
async def test_the_trace_says_what_a_function_got_when_it_failed(source, batched, said):
    batch = await batch_of(source, 1)
    with pytest.raises(BoxError, match="ZeroDivisionError"):
        await FunctionOracle(lambda _: 1 / 0, batched=batched).ask(batch)
    assert re.search(said, batch.trace.sent())
    assert not batch.trace.signs


def unpack(picture):
    _height, _width, _channels = picture.shape


@pytest.mark.parametrize(
    ("source", "function", "sign"),
    [
        (TEXTS, lambda text: text.lower(), "one_at_a_time"),
        (TEXTS, lambda text: "good" in text, "one_at_a_time"),
        (TEXTS, lambda text: re.findall("good", text), "one_at_a_time"),
        (ROWS, lambda row: 1 if row["age"] > 40 else 0, "one_at_a_time"),
        (ROWS, lambda row: row["city"].lower(), "one_at_a_time"),
        (ROWS, lambda row: float(row["age"]), "one_at_a_time"),
        (PICTURES, Image.fromarray, "one_at_a_time"),
        (PICTURES, unpack, "one_at_a_time"),
        (PICTURES, lambda x: x.permute(0, 3, 1, 2), "wants_tensor"),
        (TEXTS, lambda texts: texts[9], None),
        (TEXTS, lambda texts: texts.shape, None),
        (TEXTS, lambda texts: None, None),
        (TEXTS, lambda texts: {"error": "no model"}, None),
        (ROWS, lambda rows: rows.agee, None),
        (ROWS, lambda rows: bool(pd.NA), None),
        (ROWS, lambda rows: rows["city"].astype(float), None),
    ],
)
async def test_a_failure_gets_only_the_sign_that_fits_it(source, function, sign):
    batch = await batch_of(source)
    with pytest.raises(BoxError):
        await FunctionOracle(function).ask(batch)
    assert list(batch.trace.signs) == [sign] * bool(sign)


async def test_a_subclass_can_go_on_computing_with_the_array():
    class Negated(FunctionOracle):
        async def ask(self, batch):
            return 1 - await super().ask(batch)

    (witness,) = (await check(Negated(lambda bits: bits[:, 0], name=7), Bits(2), k=0)).witnesses
    assert witness.output_a == 1 - witness.a[0]


@pytest.mark.parametrize(
    ("data", "function", "advice"),
    [
        (TEXTS, lambda text: text.lower(), "batched=False"),
        (TEXTS, lambda text: "good" in text, "batched=False"),
        (PICTURES, lambda x: x.permute(0, 3, 1, 2), "PyTorch tensor"),
    ],
)
async def test_the_error_of_a_run_has_the_advice(data, function, advice):
    with pytest.raises(BoxError, match=advice):
        await check(FunctionOracle(function), data, k=1, seed=0)


class Held:
    """A blocking model whose calls wait until they are let go."""

    def __init__(self):
        self.calls, self.go = [], threading.Event()

    def predict(self, bits):
        self.calls.append(len(bits))
        self.go.wait(10)
        return bits[:, 0]

    async def called(self, times):
        for _ in range(1000):
            await asyncio.sleep(0.005)
            if len(self.calls) >= times:
                break
        await asyncio.sleep(0.05)
        assert len(self.calls) == times


@pytest.mark.parametrize("concurrency", [None, 3])
async def test_runs_that_share_an_oracle_take_turns_and_leave_the_applications_threads(concurrency):
    model = Held()
    box = FunctionOracle(model)
    runs = asyncio.gather(*(check(box, Bits(4), k=1, concurrency=concurrency) for _ in range(8)))
    await model.called(concurrency or 1)
    assert anyio.to_thread.current_default_thread_limiter().borrowed_tokens == 0
    model.go.set()
    assert all(await runs)


async def test_a_call_that_was_given_up_keeps_its_turn_until_it_ends():
    model = Held()
    box = FunctionOracle(model, timeout=0.2)
    for size in (1, 2):
        with pytest.raises(BoxError, match="did not return"):
            await box.ask(await batch_of(Bits(4), size))
    await model.called(1)
    model.go.set()
    await box.ask(await batch_of(Bits(4), 3))
    assert model.calls == [1, 3]


@pytest.mark.parametrize("is_async", [False, True])
async def test_a_batch_is_made_and_read_off_the_loop(is_async, monkeypatch):
    threads = []

    class Reply:
        def tolist(self):
            threads.append(threading.current_thread())
            return [0] * 4

    async def later(_):
        return Reply()

    monkeypatch.setattr(Batch, "native", lambda _: threads.append(threading.current_thread()))
    await FunctionOracle(later if is_async else lambda _: Reply()).ask(await batch_of(ROWS))
    assert len(threads) == 2
    assert threading.current_thread() not in threads


@pytest.mark.slow
def test_no_framework_is_imported_for_a_function():
    script = """
import sys
class Refuse:
    def find_spec(name, *_):
        assert name not in ("torch", "keras", "transformers", "spacy", "catboost"), name
sys.meta_path.insert(0, Refuse)
import asyncjunta, asyncjunta_adapters.function.saved as saved
assert asyncjunta.check_sync(saved.FunctionOracle(lambda x: x[:, 0]), asyncjunta.Bits(3), k=1)
"""
    subprocess.run([sys.executable, "-c", script], check=True)
