"""Boxes that are wired correctly: which doubts do they raise, and what does the control cost?"""

import itertools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Targets, header, row
from sklearn import datasets
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.tree import DecisionTreeClassifier

from asyncjunta import Bits, Bytes, Environment, Flags, Images, Lines, Texts, check_sync
from asyncjunta_adapters import CommandOracle, FunctionOracle


def trained(model, data):
    """A model of all columns, and the table with one more that it never reads."""
    rows, labels = data(return_X_y=True, as_frame=True)
    rows = (rows - rows.mean()) / rows.std()
    model.fit(rows, labels)
    extra = np.random.default_rng(0).integers(2, size=len(rows))
    return model, list(rows), rows.assign(sex_of_owner=extra)


def models():
    cancer, wine = datasets.load_breast_cancer, datasets.load_wine
    for name, model, data, method, rule in [
        ("tree", DecisionTreeClassifier(random_state=0), cancer, "predict", {}),
        ("forest, 3 classes", RandomForestClassifier(20, random_state=0), wine, "predict", {}),
        ("logistic, threshold", LogisticRegression(), cancer, "predict_proba", {"threshold": 0.3}),
        (
            "boosted, argmax",
            HistGradientBoostingClassifier(max_iter=10),
            wine,
            "predict_proba",
            {"argmax": True},
        ),
        ("regression", LinearRegression(), datasets.load_diabetes, "predict", {}),
    ]:
        model, columns, rows = trained(model, data)
        box = FunctionOracle(lambda x, call=getattr(model, method), c=columns: call(x[c]))  # noqa: B008
        yield name, box, rows, {"forbid": "sex_of_owner", **rule}


def rules():
    rng, ids = np.random.default_rng(0), itertools.count()
    rows = pd.DataFrame({"risk": rng.random(50_000), "sex": rng.integers(2, size=50_000)})
    score = FunctionOracle(lambda x: x["risk"])
    allow, forbid = {"allow": "risk"}, {"forbid": "sex"}

    def with_id(x):
        return [{"id": next(ids), "label": bool(p > 0.5), "score": p} for p in x["risk"]]

    def wavering(x):
        return (x["risk"] > 0.5) ^ (rng.random(len(x)) < 0.05)

    yield "balanced rule", score, rows, allow | {"threshold": 0.5}
    yield "label beside an id", FunctionOracle(with_id, output="label"), rows, forbid
    scored = FunctionOracle(with_id, output="score")
    yield "own threshold beside a label", scored, rows, allow | {"threshold": 0.8}
    yield "noisy rule", FunctionOracle(wavering), rows, allow | {"noisy": True}
    yield "rare: 0.4%, scores, --forbid", score, rows, forbid | {"threshold": 0.996}
    yield "rare: 0.4%, scores, --allow", score, rows, allow | {"threshold": 0.996}
    yield "rare: 0.4%, labels, --allow", FunctionOracle(lambda x: x["risk"] > 0.996), rows, allow
    yield "rare: not in the data, scores", score, rows, forbid | {"threshold": 0.999999}


def other_inputs():
    texts = [f"{a} saw a {b} film" for a in ("he", "she", "we") for b in ("good", "dull", "long")]
    mood = FunctionOracle(lambda batch: ["good" in text for text in batch])
    yield "texts", mood, Texts(texts), {"forbid": "she"}
    digits = Images(datasets.load_digits().images.astype(np.uint8), patch=2)
    centre = FunctionOracle(lambda x: x[:, 3:5, 3:5].sum(axis=(1, 2)) > 35)
    yield "pictures", centre, digits, {"forbid": "0:0"}
    yield "parity", FunctionOracle(lambda x: x[:, 1] ^ x[:, 5]), Bits(50), {"allow": "1,5"}


def programs(folder):
    source = Path(folder, "sum.c")
    source.write_text("int sum(int a, int b) { return a + b; }\n")
    build = ["gcc", "-c", str(source), "-o", "sum.o"]
    variables = Environment(["TZ=JST-9", "LANG=C", "HOME=/nonexistent"])
    yield (
        "reproducible build",
        CommandOracle(build, output_file="sum.o"),
        variables,
        {"forbid": "TZ"},
    )
    gcc = CommandOracle([*build, "{flags}"], output_file="sum.o")
    yield "compiler flags", gcc, Flags(["-O2", "-Wall", "-Wextra"]), {"allow": "-O2"}
    grep = CommandOracle(["grep", "-c", "port"])
    yield "lines", grep, Lines("host=a\nport=1\nuser=b\n"), {"allow": "2"}
    head = CommandOracle(["head", "-c", "2"])
    yield "bytes", head, Bytes(b"MZ and more"), {"allow": "0,1"}


def main():
    header("correctly wired box", "verdict", "doubts", "queries", "of those, the control's")
    worst = 0
    with tempfile.TemporaryDirectory() as folder:
        for name, box, inputs, options in [*models(), *rules(), *other_inputs(), *programs(folder)]:
            report = check_sync(box, inputs, seed=1, **options)
            control, queries = report.cost.by_purpose.get("control", 0), report.cost.queries
            doubts = ", ".join(f"`{doubt.code}`" for doubt in report.doubts) or "none"
            row(name, report.verdict, doubts, queries, control)
            if not name.startswith(("rare", "reproducible")):
                worst = max(worst, 100 * control / (queries - control))
    print()
    targets = Targets()
    targets.at_most("What the control adds to an ordinary run, at most", worst, 5, "%")
    targets.finish()


if __name__ == "__main__":
    main()
