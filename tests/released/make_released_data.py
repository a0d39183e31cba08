"""Write signatures.json and tests/samples/format-1. What is stored came from release 0.1.0.

Those files are the record of that release, so this script overwrites none of them:

    PYTHONPATH=tests python tests/released/make_released_data.py
"""

import dataclasses
import importlib
import inspect
import json
import sqlite3
from contextlib import closing

from released_cases import CASES, SAMPLES
from released_signatures import SIGNATURES, fields, parameters

from asyncjunta import errors

# What inputs have besides `read` serves the testers, and is not in the manual.
INPUTS = {"Bits", "Bytes", "Environment", "Flags", "Sampler", "Table"}


def public_names():
    for module in ["asyncjunta", "asyncjunta_adapters", "asyncjunta.testers.blocks"]:
        for name in importlib.import_module(module).__all__:
            yield module, name
    for name, value in vars(errors).items():
        if inspect.isclass(value):
            yield "asyncjunta.errors", name


def signatures():
    found = {}
    for module, name in public_names():
        value = getattr(importlib.import_module(module), name)
        found[f"{module}:{name}"] = entry(value)
        if not inspect.isclass(value):
            continue
        for method, member in inspect.getmembers(value):
            ours = inspect.isfunction(member) or inspect.ismethod(member)
            if ours and not method.startswith("_") and (name not in INPUTS or method == "read"):
                found[f"{module}:{name}.{method}"] = entry(member)
    return found


def entry(value):
    found = {"async": inspect.iscoroutinefunction(value), "parameters": parameters(value)}
    return found | ({"fields": fields(value)} if dataclasses.is_dataclass(value) else {})


def compact(journal):
    with closing(sqlite3.connect(journal)) as database:
        database.execute("VACUUM")


def main():
    if not SIGNATURES.exists():
        lines = [f"{json.dumps(name)}: {json.dumps(each)}" for name, each in signatures().items()]
        SIGNATURES.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    SAMPLES.mkdir(exist_ok=True)
    for name, case in CASES.items():
        if (SAMPLES / f"{name}.finished.json").exists():
            continue
        budget = None
        for state in ["finished", "unfinished"]:
            journal = SAMPLES / f"{name}.{state}.db"
            report = case.run(seed=1, width=4, journal=journal, max_queries=budget)
            report.save(journal.with_suffix(".json"))
            compact(journal)
            print(name, state, report.verdict, report.features, report.cost.queries)
            purposes = report.cost.by_purpose
            measuring = sum(purposes.get(each, 0) for each in ["curve", "flip_rates"])
            budget = (report.cost.queries - measuring) * 2 // 3


if __name__ == "__main__":
    main()
