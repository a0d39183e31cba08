"""How tests/samples/format-2 and format-3 were made, each while its format was the present one.

Those files stand for what users have stored, so this script refuses a folder that exists.
"""

from pathlib import Path

from format_cases import CASES, JOURNALLED

from asyncjunta.reports.storage import FORMAT

if __name__ == "__main__":
    folder = Path(__file__).parent.parent / "samples" / f"format-{FORMAT}"
    folder.mkdir()
    for name, (ask, box, inputs, options) in CASES[FORMAT].items():
        ask(box, inputs, seed=1, **options).save(folder / f"{name}.json")
        if budget := JOURNALLED[FORMAT].get(name):
            ask(box, inputs, seed=1, journal=folder / f"{name}.db", max_queries=budget, **options)
