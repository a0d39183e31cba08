"""How often each tester rejects functions at their exact distance from a k-junta.

Prints a Markdown table. Exits 1 if a tester falls short of its promise by an exact binomial test,
or if one whose rounds are cut to a tenth does not.
"""

import asyncio
import sys
from pathlib import Path

from harness import header, row

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from ground_truth import (
    HARD_CASES,
    RARE_EXCEPTIONS,
    consistent,
    promised,
    rejections,
    rounds_cut_to_a_tenth,
)

# Tester, constants, seeds and width.
RUNS = [
    ("bisect", "tuned", 300, 1),
    ("bisect", "tuned", 300, 256),
    ("zhang", "tuned", 100, 1),
    ("zhang", "tuned", 200, 256),
    ("liu", "tuned", 50, 256),
    ("zhang", "paper", 50, 4096),
    ("liu", "paper", 50, 256),
]


async def measure(case, tester, constants, seeds, width):
    rejected = await rejections(case, tester, constants, seeds, width)
    kept = consistent(rejected, seeds, promised(constants))
    return f"{rejected}/{seeds}{'' if kept else ' (fails)'}", kept


async def main():
    as_expected = True
    names = [f"`{tester}` {constants}, width {width}" for tester, constants, _, width in RUNS]
    header("function", "k", "ε", *names)
    for case in HARD_CASES:
        results = [await measure(case, *run) for run in RUNS]
        row(case.name, case.k, f"{case.distance:.3f}", *(cell for cell, _ in results))
        as_expected &= all(kept for _, kept in results)

    print(f"\nRounds cut to a tenth, on the {RARE_EXCEPTIONS.name}:")
    for tester in ("bisect", "zhang"):
        with rounds_cut_to_a_tenth():
            cell, kept = await measure(RARE_EXCEPTIONS, tester, "tuned", 300, 256)
        print(f"  {tester}: {cell}")
        as_expected &= not kept
    return as_expected


if __name__ == "__main__":
    sys.exit(0 if asyncio.run(main()) else 1)
