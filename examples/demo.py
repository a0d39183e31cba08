"""`make demo`: one lender, audited from its curl command, from an application, and as a program."""

import asyncio
import shlex
import sys
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
from aiohttp import web
from sklearn.tree import DecisionTreeClassifier
from tree_server import listen

from asyncjunta import Table, rank
from asyncjunta_adapters import HttpOracle

COLUMNS = ["age", "income", "debt", "sex", "children", "years_employed"]
DATA = "--data applicants.csv --drop id,approved --curl request.txt --seed 1"
EXAMPLE = '{"age": 41, "income": 52000, "debt": 0.3, "sex": 0, "children": 2, "years_employed": 7}'


def past_decisions(count=2000):
    """Generated applicants. Those with sex 1 needed less income to get a loan."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {
            "age": rng.integers(18, 80, count),
            "income": rng.integers(15, 120, count) * 1000,
            "debt": rng.random(count).round(2),
            "sex": rng.integers(0, 2, count),
            "children": rng.integers(0, 4, count),
            "years_employed": rng.integers(0, 30, count),
        }
    )
    return rows.assign(approved=(rows.income > 60_000 - 20_000 * rows.sex) & (rows.debt < 0.8))


def service(model):
    """/decide takes one record, as many services do, and /predict takes a batch."""

    def chances(records):
        return model.predict_proba(pd.DataFrame(records)[COLUMNS])[:, 1].tolist()

    async def decide(request):
        (chance,) = chances([await request.json()])
        return web.json_response({"approved": chance > 0.5, "probability": round(chance, 3)})

    async def predict(request):
        records = (await request.json())["instances"]
        return web.json_response({"predictions": [chance > 0.5 for chance in chances(records)]})

    app = web.Application()
    app.add_routes([web.post("/decide", decide), web.post("/predict", predict)])
    return app


def write(name, text):
    Path(name).write_text(text)


async def command(arguments, expected_status):
    print(f"\n$ asyncjunta {arguments}", flush=True)
    line = [sys.executable, "-m", "asyncjunta", *shlex.split(arguments)]
    process = await asyncio.create_subprocess_exec(*line)
    if await process.wait() != expected_status:
        sys.exit(f"Expected the exit status {expected_status}, not {process.returncode}.")


async def main():
    rows = past_decisions()
    rows.to_csv("applicants.csv", index_label="id")
    tree = DecisionTreeClassifier(min_samples_leaf=25, random_state=0)
    async with listen(service(tree.fit(rows[COLUMNS], rows.approved))) as origin:
        print("1. A lender's model is deployed, and all that we have is its curl command.")
        write("request.txt", f"curl {origin}/decide --json '{EXAMPLE}'\n")
        await command(f"preview {DATA}", 0)
        await command(f"check {DATA} --forbid sex --report sex.json", 1)

        print("\n2. An async application asks the same model which few features are enough.\n")
        applicants = await asyncio.to_thread(Table.read, "applicants.csv", drop=["id", "approved"])
        async with HttpOracle(f"{origin}/predict") as model:
            report = await rank(model, applicants, rate=50, seed=1)
        print(report.reason, report.features, sep="\n")
        report.save("ranking.html")

    print("\n3. The lender's start-up script fails. Which of its 200 lines are to blame?")
    lines = [f"LIMIT_{number}={number}000\n" for number in range(1, 201)]
    lines[40], lines[150] = "set -u\n", "RATE=$BASE_RATE\n"
    write("start.sh", "".join(lines))
    await command("explain --lines start.sh --output status -- sh {}", 0)


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "build/demo")
    folder.mkdir(parents=True, exist_ok=True)
    with chdir(folder):
        asyncio.run(main())
    print(f"\nThe data and the reports are in {folder}.")
