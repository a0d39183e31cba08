"""The options of `Bytes`."""

from asyncjunta.core.checks import FilePath, Whole
from asyncjunta.core.options import Option, Options


class ByteOptions(Options):
    bytes = Option(FilePath(), "PATH", "The bytes of a file, or of a folder's files.", common=True)
    chunk = Option(Whole(1), "N", "Make every N bytes one feature.", default=1)
