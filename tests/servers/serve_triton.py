"""Run in Triton's environment: serve the pipeline, and two odd models, on a loopback port."""

import sys

import numpy as np
import pandas as pd
from pipeline import train
from pytriton.decorators import batch, sample
from pytriton.model_config import ModelConfig, Tensor
from pytriton.triton import Triton, TritonConfig

MODEL = train(pd.read_csv("rows.csv"))
TYPES = {"city": bytes, "age": np.int64, "income": np.float64, "sex": bytes, "pets": np.int32}


@batch
def lend(**columns):
    frame = pd.DataFrame({name: columns[name][:, 0] for name in TYPES})
    for name in "city", "sex":
        frame[name] = [cell.decode() for cell in frame[name]]
    return {"label": np.char.encode(MODEL.predict(frame).astype(str))[:, None]}


@sample
def first_of_a_vector(x):
    return {"y": x[:1] > 0}


@batch
def halves(x, flag, code):
    return {"score": (x * flag).astype(np.float16), "known": code == b"7"}


def column(name, dtype, **options):
    return Tensor(name=name, dtype=dtype, shape=(1,), **options)


if __name__ == "__main__":
    config = TritonConfig(
        http_address="127.0.0.1",
        http_port=int(sys.argv[1]),
        allow_grpc=False,
        allow_metrics=False,
        allow_sagemaker=False,
        allow_vertex_ai=False,
    )
    with Triton(config=config) as triton:
        triton.bind(
            "m",
            lend,
            [*map(column, TYPES, TYPES.values()), column("note", bytes, optional=True)],
            [column("label", bytes)],
            config=ModelConfig(max_batch_size=48),
        )
        triton.bind(
            "vector",
            first_of_a_vector,
            [Tensor(name="x", dtype=np.float32, shape=(-1,))],
            [column("y", np.bool_)],
            config=ModelConfig(batching=False),
        )
        triton.bind(
            "halves",
            halves,
            [column("x", np.float16), column("flag", np.bool_), column("code", bytes)],
            [column("score", np.float16), column("known", np.bool_)],
            config=ModelConfig(max_batch_size=256),
        )
        triton.serve()
