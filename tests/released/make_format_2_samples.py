"""How tests/samples/format-2 was made. Those files stand for what users have stored, so they are
never made again: python tests/released/make_format_2_samples.py FOLDER"""

import sys
from pathlib import Path

from format_2_cases import CASES, JOURNALLED

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    for name, (ask, box, inputs, options) in CASES.items():
        ask(box, inputs, seed=1, **options).save(folder / f"{name}.json")
        if name in JOURNALLED:
            ask(box, inputs, seed=1, journal=folder / f"{name}.db", max_queries=20, **options)
