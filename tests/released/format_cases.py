"""The runs behind tests/samples/format-2 and format-3: whatever each format added."""

import numpy as np
import scipy.sparse

from asyncjunta import (
    Arrays,
    Bits,
    Bytes,
    Files,
    Lines,
    Table,
    Texts,
    check_sync,
    discover_sync,
    explain_sync,
    rank_sync,
)
from asyncjunta_adapters import FunctionOracle


def each(decide):
    return FunctionOracle(decide, batched=False, name="sample")


def batched(decide):
    return FunctionOracle(decide, name="sample")


ROWS = Table(
    {
        "age": [20, 35, 50, 65] * 3,
        "debt": [0.5, 1.5, 2.5] * 4,
        "team": list("ab") * 6,
        "y": [0, 1, 1] * 4,
    },
    expect="y",
)
LENDS = each(lambda row: int(row["age"] > 30 * row["debt"]))
RECORDS = [{"who": {"age": age}, "items": [{"price": 70 - age}]} for age in (20, 40, 60)]
SPARSE = scipy.sparse.csr_array(np.eye(4))

FORMAT_2 = {
    "rank": (rank_sync, LENDS, ROWS, {"per": "team"}),
    "tolerant": (check_sync, LENDS, ROWS, {"forbid": "age", "tolerant": True, "epsilon": 0.05}),
    "noisy": (check_sync, batched(lambda x: x[:, 1] ^ x[:, 2]), Bits(6), {"k": 1, "noisy": True}),
    "texts": (discover_sync, each(lambda text: "Good" in text), Texts(["Good day", "Bad day"]), {}),
    "arrays": (
        discover_sync,
        batched(lambda x: x[:, 0, 0] > 20),
        Arrays(np.arange(64, dtype=np.uint8).reshape(4, 4, 4), patch=2),
        {},
    ),
    "nested": (
        discover_sync,
        each(lambda r: r["who"]["age"] > 30),
        Table(RECORDS, nested=True),
        {},
    ),
    "sparse": (discover_sync, batched(lambda x: x.toarray()[:, 2] > 0), Table(SPARSE), {}),
    "bytes": (discover_sync, each(lambda data: data[:2] == b"MZ"), Bytes(b"MZ and the rest"), {}),
    "lines": (discover_sync, each(lambda text: "on" in text), Lines("a=off\nb=on\n"), {}),
    "files": (discover_sync, each(lambda files: "a" in files), Files({"a": b"1", "b": b"2"}), {}),
}

APPLICANTS = Table(
    {
        "sex": list("fm") * 30,
        "shoe": [37 + 6 * (n % 2) + n % 3 for n in range(60)],
        "income": list(range(60)),
    }
)
RICH = batched(lambda rows: rows["income"] + rows["shoe"] > 90)
BROKEN = each(lambda text: None if "b=on" in text else "ok")
SETTINGS = Lines("a=off\nb=on\nc=off\n")

FORMAT_3 = {
    "proxies": (check_sync, RICH, APPLICANTS, {"forbid": "sex", "epsilon": 0.05}),
    "rank": (rank_sync, RICH, APPLICANTS, {}),
    "doubt": (check_sync, each(lambda row: "no"), APPLICANTS, {"k": 1, "strict": True}),
    "failing": (discover_sync, BROKEN, SETTINGS, {}),
    "explain": (explain_sync, BROKEN, SETTINGS, {}),
    "against": (explain_sync, BROKEN, SETTINGS, {"against": Lines("a=on\nb=off\nc=off\n")}),
}
CASES = {2: FORMAT_2, 3: FORMAT_3}
JOURNALLED = {2: {"rank": 20, "noisy": 20}, 3: {"rank": 40, "explain": 4}}
"""The runs that also left an unfinished journal, with the budget that stopped each."""
