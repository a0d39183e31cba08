"""One entry of a folder that is an input."""

import stat
from dataclasses import dataclass

FILE_MODE, FOLDER_MODE = stat.S_IFREG | 0o666, stat.S_IFDIR | 0o777
YEAR_2000 = 946_684_800 * 10**9
"""The time of a member that has none of its own."""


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
