"""Finding the kind of input that a stored report names."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

from asyncjunta.errors import UsageError
from asyncjunta.inputs.space import SPACES, Space


def load_space(description: dict[str, Any]) -> Space:
    """Rebuild a space from what its `describe` returned.

    One of our own kinds is the module of that name in this folder, or the module `space` in the
    folder of that name, and is imported now. Any other kind must have been imported by its user.
    """
    kind = description["kind"]
    if not isinstance(kind, str):
        raise ValueError("the kind of its inputs is not text")
    if kind not in SPACES and kind.isidentifier() and (ours := find_spec(f"{__package__}.{kind}")):
        import_module(f"{ours.name}.space" if ours.submodule_search_locations else ours.name)
    if kind not in SPACES:
        raise UsageError(
            f"The report's inputs are of the kind {kind!r}, which this release does not have. "
            "Import the module that defines it first, or upgrade asyncjunta."
        )
    return SPACES[kind].restore(description)
