"""Signatures as JSON, in the form that signatures.json stores."""

import dataclasses
import inspect
from pathlib import Path

SIGNATURES = Path(__file__).with_name("signatures.json")


def parameters(value):
    """Each parameter's name, kind and default. The default of a required one is None."""
    if inspect.isclass(value) and not inspect.isfunction(value.__init__):
        return []
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(value).parameters.values()
        if each.kind is not each.VAR_KEYWORD
    ]


def fields(value):
    return [field.name for field in dataclasses.fields(value)]
