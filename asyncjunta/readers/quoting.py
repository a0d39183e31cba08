"""A quick pass over delimited text, to learn whether a lenient parser can be trusted with it."""

import functools
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from asyncjunta.readers.reading import THREADS
from asyncjunta.readers.user_file import MIB, UserFile

_QUOTE, _LINE_FEED, _RETURN = b'"\n\r'
_BLOCK = MIB // 2


@dataclass
class Quoting:
    regular: bool = True
    """Whether quotes only open a cell, close it, or stand doubled inside it."""
    multiline: bool = False
    """Whether a quoted cell holds a line break."""
    rows: int = 0
    """How many rows there are, if the quoting is regular."""


def scan(source: UserFile, delimiter: str, offset: int) -> Quoting:
    """Look at the text from this byte on."""
    # If no cell spans lines, every line starts outside quotes, and parts can be scanned apart.
    cuts = [offset]
    with source.open() as stream:
        for _ in range(THREADS):
            stream.seek(cuts[-1] + source.size // THREADS + 1)
            cuts.append(stream.tell() + len(stream.readline()))
    with ThreadPoolExecutor(THREADS) as pool:
        parts = list(pool.map(functools.partial(_scan, source, delimiter), cuts, cuts[1:]))
    if all(part.regular and not part.multiline for part in parts):
        return Quoting(rows=sum(part.rows for part in parts))
    return _scan(source, delimiter, offset, source.size)


def _scan(source: UserFile, delimiter: str, start: int, stop: int) -> Quoting:
    """Regular quotes take turns to open and to close, each at the border of a cell or a quote."""
    borders = np.zeros(256, bool)
    borders[[_QUOTE, _LINE_FEED, _RETURN, ord(delimiter)]] = True
    found, inside = Quoting(), 0
    with source.open() as stream:
        stream.seek(start)
        while block := stream.read(min(_BLOCK, stop - stream.tell())):
            rest_of_line = stream.readline(stop - stream.tell())
            text = np.frombuffer(b"".join([b"\n", block, rest_of_line, b"\n"]), np.uint8)
            marks = np.flatnonzero(text <= _QUOTE)  # One pass finds the line breaks too.
            kinds = text.take(marks)
            quotes = marks[kinds == _QUOTE]
            breaks = marks[(kinds == _LINE_FEED) | (kinds == _RETURN)]
            before, after = text.take(quotes[inside::2] - 1), text.take(quotes[1 - inside :: 2] + 1)
            if not (borders.take(before).all() and borders.take(after).all()):
                return Quoting(regular=False)
            quoted = (quotes.searchsorted(breaks) & 1) != inside
            found.multiline |= bool(quoted.any())
            found.rows += int(np.count_nonzero((np.diff(breaks) > 1) & ~quoted[1:]))
            inside = (inside + len(quotes)) % 2
    found.regular = not inside
    return found
