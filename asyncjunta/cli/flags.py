"""Making click's parameters from the declarations of options."""

from pathlib import Path
from typing import Any

import click

from asyncjunta.core.options import Option
from asyncjunta.core.spelling import flag


def parameter(option: Option[Any]) -> click.Option:
    """Its default is None, so that only what the user typed reaches the library."""
    names = [*filter(None, [flag(option.name), option.short]), option.name]
    typed_as = option.check.typed_as
    if typed_as is bool:
        return click.Option(names, is_flag=True, default=None)
    kind = str if typed_as is Path else typed_as
    return click.Option(names, type=kind, multiple=option.check.repeats, default=None)
