"""Test whether a black box depends on at most k of its inputs, and prove each one it names."""

import lazy_loader

from asyncjunta.core.version import VERSION as __version__  # noqa: F401

# The public names are listed once, in __init__.pyi. Each is imported when it is first used, so
# that `--help` and small jobs start fast.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
