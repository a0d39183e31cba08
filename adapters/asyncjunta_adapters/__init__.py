"""Ways to reach a black box: over HTTP, as a program, as a function, or through an executor."""

import lazy_loader

# The public names are listed once, in __init__.pyi. Each is imported when it is first used.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
