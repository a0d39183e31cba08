"""Record a release: its interface, and the reports and journals of `release_2_runs.RUNS`.

Run this with the release's own Python. It overwrites nothing, since the files are the record.
"""

import contextlib
import dataclasses
import importlib
import inspect
import json
import sqlite3
import tempfile

from release_2_runs import RUNS, SAMPLES, write_inputs
from released_signatures import HERE, command_group, fields, flags, keywords, parameters

import asyncjunta
from asyncjunta import errors
from asyncjunta.reports import model

URL = "http://127.0.0.1:8000/v2/models/m/infer?key=secret"
ADAPTERS = [
    ("HttpOracle", URL, {}),
    ("HttpOracle", URL, {"layout": "lists", "output": "label", "match": "yes|no"}),
    ("HttpOracle", URL, {"protocol": "v2", "layout": "tensor", "output_name": "y"}),
    ("HttpOracle", URL, {"protocol": "mlflow", "model_version": "meta.v"}),
    ("HttpOracle", URL, {"protocol": "csv", "layout": "header", "headers": {"X-Key": "k"}}),
    ("HttpOracle", URL, {"protocol": "raw", "timeout": 5}),
    ("HttpOracle", URL, {"template": '{"rows": {{rows}}}', "output": "labels"}),
    ("HttpOracle", URL, {"template": {"prompt": "Decide: {{row}}"}}),
    ("CommandOracle", ["cat", "{}"], {}),
    ("CommandOracle", ["cat", "{}"], {"output": "stderr", "match": "a", "input_name": "a.txt"}),
    ("CommandOracle", ["cat"], {"output_file": "out", "env": {"A": "1"}, "count_timeouts": True}),
    ("CommandOracle", ["cat"], {"persistent": True}),
]


def public_names():
    for module in ["asyncjunta", "asyncjunta_adapters", "asyncjunta.testers.blocks"]:
        for name in importlib.import_module(module).__all__:
            yield module, name
    for name, value in vars(errors).items():
        if inspect.isclass(value):
            yield "asyncjunta.errors", name


def is_promised(kind, method):
    """Kinds of input and adapters promise what they add to their base class, such as `read`.
    test_outside_classes.py pins the members of the base classes themselves."""
    if method.startswith("_") or kind in (asyncjunta.Space, asyncjunta.Source):
        return False
    if kind.__module__.startswith("asyncjunta.inputs"):
        return method in ("read", "find")
    return method != "in_full"


def signatures():
    found = {}
    for module, name in public_names():
        value = getattr(importlib.import_module(module), name)
        found[f"{module}:{name}"] = entry(value)
        for method, member in inspect.getmembers(value) if inspect.isclass(value) else ():
            ours = inspect.isfunction(member) or inspect.ismethod(member)
            if ours and is_promised(value, method):
                found[f"{module}:{name}.{method}"] = entry(member)
    return found


def entry(value):
    found = {"async": inspect.iscoroutinefunction(value), "parameters": parameters(value)}
    if keywords(value):
        found["keywords"] = keywords(value)
    if dataclasses.is_dataclass(value):
        found["fields"] = fields(value)
    return found


def interface():
    adapters = importlib.import_module("asyncjunta_adapters")
    parts = [each for each in vars(model).values() if dataclasses.is_dataclass(each)]
    return {
        "signatures": signatures(),
        "flags": {command: flags(command) for command in command_group.commands},
        "report": {part.__name__: fields(part) for part in parts},
        "descriptions": {
            json.dumps([name, first, options]): getattr(adapters, name)(first, **options).describe()
            for name, first, options in ADAPTERS
        },
    }


def line_by_line(sections):
    def lines(entries):
        return ",\n".join(f"{json.dumps(key)}: {json.dumps(each)}" for key, each in entries.items())

    parts = [f"{json.dumps(name)}: {{\n{lines(entries)}\n}}" for name, entries in sections.items()]
    return "{\n" + ",\n".join(parts) + "\n}\n"


def compact(journal):
    with contextlib.closing(sqlite3.connect(journal)) as database:
        database.execute("VACUUM")


def record(name, run):
    budget = []
    for state in ["finished", "unfinished"]:
        journal = SAMPLES / f"{name}.{state}.db"
        status, report = run("--seed=1", "--width=4", f"--journal={journal}", *budget)
        journal.with_suffix(".json").write_text(json.dumps(report) + "\n")
        compact(journal)
        uses = report["cost"]["by_purpose"]
        print(name, state, status, report["features"], uses)
        measuring = sum(uses.get(each, 0) for each in ["curve", "flip_rates"])
        budget = [f"--max-queries={(report['cost']['queries'] - measuring) * 2 // 3}"]


def main():
    path = HERE / f"interface-{asyncjunta.__version__}.json"
    if not path.exists():
        path.write_text(line_by_line(interface()))
    SAMPLES.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_inputs()
        for name, run in RUNS.items():
            if not (SAMPLES / f"{name}.finished.json").exists():
                record(name, run)


if __name__ == "__main__":
    main()
