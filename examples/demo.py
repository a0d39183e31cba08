"""`make demo`: serve two classifiers on loopback, and put the real command's questions to them."""

import asyncio
import shlex
import sys
from pathlib import Path

from tree_server import boost, serve, train

DATA = "--data cancer.csv --drop diagnosis"
ACCEPT, REJECT = 0, 1
OF_THE_BOOSTED_MODEL = [
    (f"rank {DATA} --seed 1 --report ranking.html", ACCEPT),
    (f"check {DATA} -k 8 --tolerant --seed 1", ACCEPT),
]
OF_THE_TREE = [
    (f"check {DATA} -k 8 --seed 1", ACCEPT),
    (f"check {DATA} -k 2 --seed 1 --report report.json --report report.html", REJECT),
    ("verify report.json", ACCEPT),
    (f"check {DATA} -k 8 --seed 1 --tester zhang --binarize", ACCEPT),
]


async def question(model, runs, folder):
    async with serve(model) as url:
        for arguments, expected in runs:
            print(f"\n$ asyncjunta {arguments} --url {url}\n", flush=True)
            command = [sys.executable, "-m", "asyncjunta", *shlex.split(arguments), "--url", url]
            process = await asyncio.create_subprocess_exec(*command, cwd=folder)
            if await process.wait() != expected:
                sys.exit(f"Expected the exit status {expected}, not {process.returncode}.")


async def main(folder):
    (boosted, data), (tree, _) = boost(), train()
    data.to_csv(folder / "cancer.csv", index=False)
    print("First, 60 boosted trees. They read nearly all of the 30 features, but few are enough.")
    await question(boosted, OF_THE_BOOSTED_MODEL, folder)
    print("\nThen one small tree, which reads only a few.")
    await question(tree, OF_THE_TREE, folder)
    print(f"\nThe data and the reports are in {folder}.")


if __name__ == "__main__":
    destination = Path(sys.argv[1] if len(sys.argv) > 1 else "build/demo")
    destination.mkdir(parents=True, exist_ok=True)
    asyncio.run(main(destination))
