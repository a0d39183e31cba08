"""One entry of a folder that is an input."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Member:
    path: str
    """Relative to the folder, with / between its parts."""
    mode: int
    """The type and the permissions, as `os.stat` gives them."""
    modified: int
    """In nanoseconds. Builds go by it."""
    content: bytes = b""
    """A file's bytes, or where a symbolic link points."""
