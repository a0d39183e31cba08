"""Importing a package that only an extra installs."""

from importlib import import_module
from typing import Any

from asyncjunta.errors import UsageError


def extra(module: str, name: str, needed_by: str) -> Any:
    """The module. If it is missing, the error names its extra and says how to install that."""
    try:
        return import_module(module)
    except ImportError as error:
        raise UsageError(
            f"{needed_by} needs the {name!r} extra ({error}). To install it, run "
            f"pip install '.[{name}]' in asyncjunta's folder."
        ) from None
