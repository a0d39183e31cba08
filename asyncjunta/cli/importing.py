"""Finding the user's own Python objects."""

import pkgutil
import sys
from pathlib import Path
from typing import Any

from asyncjunta.core.spelling import OPTION
from asyncjunta.errors import UsageError


def imported(option: str, reference: str) -> Any:
    """The object that MODULE:NAME names, looked for in the current folder first."""
    module, colon, name = reference.partition(":")
    if not (module and colon and name) or "/" in module:
        raise UsageError(
            f"{OPTION[option]} takes MODULE:NAME, such as model:predict for model.py in this "
            f"folder, not {reference!r}."
        )
    if (here := str(Path.cwd())) not in sys.path[:1]:
        sys.path.insert(0, here)
    try:
        return pkgutil.resolve_name(f"{module.removesuffix('.py')}:{name}")
    except (Exception, SystemExit) as error:
        raise UsageError(
            f"Cannot import {reference!r} for {OPTION[option]}: {type(error).__name__}: {error}"
        ) from None
