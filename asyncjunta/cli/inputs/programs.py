"""From options to the inputs that programs take."""

import asyncjunta
from asyncjunta.cli.alternatives import Alternative
from asyncjunta.core.checks import FilePath
from asyncjunta.core.options import Option, Options
from asyncjunta.inputs.bytes.options import ByteOptions
from asyncjunta.readers.options import ReadingOptions


class _Lists(Options):
    flags = Option(FilePath(), "FILE", "Flags to switch on and off, one on each line.")
    env = Option(FilePath(), "FILE", "Variables to set and unset, one NAME=value on each line.")


KINDS: list[Alternative] = [
    Alternative(
        ByteOptions.bytes,
        ByteOptions.declared(),
        lambda path, **values: asyncjunta.Bytes.read(path, **values),
    ),
    Alternative(
        _Lists.flags,
        [ReadingOptions.encoding],
        lambda path, **values: asyncjunta.Flags.read(path, **values),
    ),
    Alternative(
        _Lists.env,
        [ReadingOptions.encoding],
        lambda path, **values: asyncjunta.Environment.read(path, **values),
    ),
]
