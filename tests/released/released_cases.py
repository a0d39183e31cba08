"""The boxes, inputs and questions behind the files in tests/samples/format-1.

A journal knows its box by name and its inputs by digest, so add cases here and change none.
"""

import datetime
from dataclasses import dataclass
from typing import Any

import pandas as pd
from support import ROOT

from asyncjunta import Bits, Bytes, Environment, Flags, Sampler, Table, check_sync, discover_sync
from asyncjunta_adapters import FunctionOracle

SAMPLES = ROOT / "tests" / "samples" / "format-1"


def table():
    rows = range(60)
    frame = pd.DataFrame(
        {
            "id": [2**60 + row for row in rows],
            "city": pd.Categorical([["Oslo", "Lima", "Pune"][row % 3] for row in rows]),
            "age": [18 + row * 37 % 61 for row in rows],
            "income": [None if row % 7 == 0 else row * 13 % 50 + 0.5 for row in rows],
            "pets": pd.array([None if row % 5 == 0 else row % 4 for row in rows], "Int64"),
            "note": pd.Series([["é", None, "b", ""][row % 4] for row in rows], dtype=object),
            "member": [row % 2 == 0 for row in rows],
            "day": [datetime.date(2024, 1, 1 + row * 11 % 28) for row in rows],
            "when": pd.date_range("2024-01-01", periods=60, freq="7h", unit="s"),
            "label": [row % 2 for row in rows],
        }
    )
    return Table(frame, drop="label", hold="id", groups={"dates": ["day", "when"]})


def applicants(count, rng):
    return {"age": rng.integers(18, 80, count), "pets": rng.integers(4, size=count)}


def lend(row):
    return "yes" if (row["age"] > 45) ^ (row["city"] == "Oslo") ^ (row["day"].day > 14) else "no"


def fussy(bits):
    if bits[2] and bits[7]:
        raise ValueError("not these two")
    return int(bits[2])


def xor(bits):
    return int(bits[1] ^ bits[12])


@dataclass(frozen=True)
class Case:
    function: Any
    inputs: Any
    question: dict[str, Any]

    def box(self):
        return FunctionOracle(self.function, batched=False, name="box")

    def run(self, **options):
        ask = check_sync if self.question.keys() & {"k", "allow", "forbid"} else discover_sync
        return ask(self.box(), self.inputs(), **{"epsilon": 0.2} | self.question | options)


CASES = {
    "bits": Case(xor, lambda: Bits(20), {"k": 1}),
    "bits-zhang": Case(xor, lambda: Bits(20, bias=0.4), {"k": 1, "tester": "zhang"}),
    "bits-refused": Case(fussy, lambda: Bits(10), {"count_refusals": True, "epsilon": 0.45}),
    "bytes": Case(lambda file: file[:2] == b"MZ", lambda: Bytes(b"MZ" + bytes(14)), {"k": 2}),
    "bytes-ragged": Case(
        lambda file: [len(file) > 6, file[:1] == b"a"],
        lambda: Bytes([b"abcd", b"bcdefghi", b"abcdefghijk"]),
        {},
    ),
    "bytes-chunked": Case(
        lambda file: file[5] == 5,
        lambda: Bytes(bytes(range(18)), chunk=4),
        {"forbid": "4-7", "flip_samples": 10},
    ),
    "table": Case(lend, table, {"curve_samples": 10}),
    "table-forbid": Case(lend, table, {"forbid": ["dates", "note"], "flip_samples": 10}),
    "table-array": Case(
        lambda row: float(row[1]) / 10,
        lambda: Table(
            pd.DataFrame([[row % 3, row % 10, row % 7] for row in range(30)]).to_numpy(float),
            weights=list(range(1, 31)),
        ),
        {"k": 0, "threshold": 0.5},
    ),
    "table-sampler": Case(lambda row: row["age"] > 50, lambda: Sampler(applicants), {"k": 1}),
    "flags": Case(
        lambda on: on["-O2"] and not on["-g"],
        lambda: Flags(["-O2", "-g", "-Wall", "-fPIC", "-DX=1", "-pipe"]),
        {"allow": ["-O2"], "flip_samples": 10},
    ),
    "environment": Case(
        lambda variables: [variables["LANG"], variables["DEBUG"]],
        lambda: Environment(["LANG=C", "LANG=fr", "DEBUG", "TZ=UTC", "PAGER=less", "TERM=dumb"]),
        {},
    ),
}
