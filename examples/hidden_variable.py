"""A C program documents two environment variables, and reads a third. Every tester catches it."""

import subprocess
import tempfile
from pathlib import Path

from asyncjunta import Environment, check_sync
from asyncjunta_adapters import CommandOracle

SOURCE = r"""
#include <stdio.h>
#include <stdlib.h>

/* Settings: APP_03 picks the greeting, and APP_11 the punctuation. */
int main(void) {
    printf("%s%s\n", getenv("APP_03") ? "Hello" : "Hi", getenv("APP_11") ? "!" : ".");
    return getenv("APP_37") && getenv("APP_03");
}
"""
VARIABLES = Environment(f"APP_{number:02}" for number in range(50))

with tempfile.TemporaryDirectory() as folder:
    program = Path(folder) / "greet"
    subprocess.run(["cc", "-x", "c", "-o", program, "-"], input=SOURCE, text=True, check=True)
    oracle = CommandOracle([program])
    print(check_sync(oracle, VARIABLES, allow=["APP_03", "APP_11"], seed=1), end="\n\n")
    for tester in ("bisect", "zhang", "liu"):
        report = check_sync(oracle, VARIABLES, k=2, tester=tester, seed=1)
        caught = any("APP_37" in witness.features for witness in report.witnesses)
        print(f"{tester}: {report.verdict}, APP_37 caught: {caught}, {report.cost.queries} queries")
