"""`make demo`: serve a classifier on loopback, and put the real command's questions to it."""

import asyncio
import shlex
import sys
from pathlib import Path

from tree_server import serve, train

DATA = "--data cancer.csv --drop diagnosis"
ACCEPT, REJECT = 0, 1
RUNS = [
    (f"check {DATA} -k 8 --seed 1", ACCEPT),
    (f"check {DATA} -k 2 --seed 1 --report report.json --report report.html", REJECT),
    ("verify report.json", ACCEPT),
    (f"check {DATA} -k 8 --seed 1 --tester zhang --binarize", ACCEPT),
]


async def main(folder):
    tree, data = train()
    data.to_csv(folder / "cancer.csv", index=False)
    async with serve(tree) as url:
        for arguments, expected in RUNS:
            print(f"\n$ asyncjunta {arguments} --url {url}\n", flush=True)
            command = [sys.executable, "-m", "asyncjunta", *shlex.split(arguments), "--url", url]
            process = await asyncio.create_subprocess_exec(*command, cwd=folder)
            if await process.wait() != expected:
                sys.exit(f"Expected the exit status {expected}, not {process.returncode}.")
    print(f"\nThe data and the reports are in {folder}.")


if __name__ == "__main__":
    destination = Path(sys.argv[1] if len(sys.argv) > 1 else "build/demo")
    destination.mkdir(parents=True, exist_ok=True)
    asyncio.run(main(destination))
