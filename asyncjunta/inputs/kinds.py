"""Finding the kind of input that a stored report names, or that bare data is.

Kinds are imported only when they are needed, since some are slow to load.
"""

from importlib import import_module
from typing import Any

from asyncjunta.errors import UsageError
from asyncjunta.inputs.source import Distribution
from asyncjunta.inputs.space import SPACES, Space

_MODULES = {
    "arrays": "arrays.space",
    "bits": "bits",
    "bytes": "programs.byte_space",
    "environment": "programs.environment",
    "files": "programs.files",
    "flags": "programs.flags",
    "lines": "programs.lines",
    "nested": "table.nested_space",
    "parts of a document": "explain.trees",
    "parts of a folder": "explain.trees",
    "parts of a text": "explain.sequences",
    "parts of bytes": "explain.sequences",
    "sparse": "table.sparse",
    "table": "table.space",
    "text rows": "texts.rows",
    "texts": "texts.space",
}
"""Where the space of each of our own kinds is defined."""


def load_space(description: dict[str, Any]) -> Space:
    """Rebuild a space from what its `describe` returned.

    One of our own kinds is imported now. Any other must have been imported by its user.
    """
    kind = description["kind"]
    if not isinstance(kind, str):
        raise ValueError("the kind of its inputs is not text")
    if kind not in SPACES and kind in _MODULES:
        import_module(f"{__package__}.{_MODULES[kind]}")
    if kind not in SPACES:
        raise UsageError(
            f"The report's inputs are of the kind {kind!r}, which this release does not have. "
            "Import the module that defines it first, or upgrade asyncjunta."
        )
    return SPACES[kind].restore(description)


def as_distribution(data: Any) -> Distribution:
    """A distribution as it is. A function is a sampler, a list of strings is texts, an array of
    three or more axes is arrays, and anything else is a table."""
    if isinstance(data, Distribution):
        return data
    if callable(data):
        from asyncjunta.inputs.table.sampler import Sampler

        return Sampler(data)
    axes = 1 if isinstance(data, list | tuple) else getattr(data, "ndim", 2)
    if axes == 1 and isinstance(next(iter(data), None), str):
        from asyncjunta.inputs.texts.texts import Texts

        return Texts(data)
    if axes > 2:
        from asyncjunta.inputs.arrays.distributions import Arrays

        return Arrays(data)

    from asyncjunta.inputs.table.table import Table

    return Table(data)
