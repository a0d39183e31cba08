"""Distributions over files."""

import hashlib
import os
import string
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.random import Generator

from asyncjunta.core.types import Input, Inputs
from asyncjunta.errors import UsageError
from asyncjunta.inputs.programs.byte_space import MAX_LENGTH, ByteSpace
from asyncjunta.inputs.source import Original, Source, TwoValued
from asyncjunta.options.checks import FilePath
from asyncjunta.options.inputs import ByteOptions
from asyncjunta.readers.user_file import visible_files

MAX_TOTAL = 256 * 2**20
MAX_FILES = 100_000


def _neighbours() -> Input:
    """For each byte, a different one that is as like it as can be."""
    table = np.arange(256, dtype=np.uint8) ^ np.uint8(1)
    for alike in (string.digits, string.ascii_lowercase, string.ascii_uppercase):
        table[list(alike.encode())] = list((alike[1:] + alike[-2]).encode())
    return table


_NEIGHBOUR = _neighbours()


class Bytes(Source):
    """Sample files, each as likely as the others. Donors are uniformly random bytes.

    A feature is one byte, or `chunk` bytes in a row. If the samples differ in length, the length
    is one more feature, and a sample that is made longer continues with zeros.
    """

    space: ByteSpace

    def __init__(
        self, samples: bytes | Iterable[bytes], *, chunk: int = ByteOptions.chunk.default
    ) -> None:
        samples = [samples] if isinstance(samples, bytes | bytearray) else samples
        samples = list(samples) if isinstance(samples, Iterable) else [samples]
        if not all(isinstance(sample, bytes | bytearray) for sample in samples):
            raise UsageError("Bytes takes the files' contents. For a path, use Bytes.read(path).")
        self._samples = [bytes(sample) for sample in samples]
        self._lengths = sorted({len(sample) for sample in samples})
        if not any(self._lengths):
            raise UsageError("There are no bytes to test: the samples are empty.")
        _check_sizes([len(sample) for sample in samples])
        ragged = len(self._lengths) > 1
        self._longest = max(self._samples, key=len)
        chunk = ByteOptions(chunk=chunk).chunk
        self.space = ByteSpace(len(self._longest), chunk, ragged, self._longest)
        self.single = len(set(self._samples)) == 1
        self.donor = "uniformly random bytes"
        if ragged:
            self.donor += ", cut to any of the samples' lengths"
        if self.single:
            self.warnings = [
                "There is one sample file, so this says nothing of other files. They may be judged "
                "by other bytes."
            ]

    @classmethod
    def read(
        cls, path: str | os.PathLike[str], *, chunk: int = ByteOptions.chunk.default
    ) -> "Bytes":
        """One file, or every file in a folder and below it, hidden ones aside."""
        root = Path(FilePath()("bytes", path))
        try:
            files, notes = sample_files(root)
            _check_sizes([file.stat().st_size for file in files])
            source = cls([_read(file) for file in files], chunk=chunk)
        except OSError as error:
            raise UsageError(f"Cannot read {error.filename!r}: {error.strerror}.") from None
        source.space.origin = files[0].absolute().parent
        source.warnings = [*notes, *source.warnings]
        return source

    async def sample(self, count: int, rng: Generator) -> Inputs:
        chosen = rng.integers(len(self._samples), size=count)
        codes = {at: self.space.code(self._samples[at]) for at in set(chosen.tolist())}
        return np.array([codes[at] for at in chosen.tolist()])

    async def donors(self, count: int, rng: Generator) -> Inputs:
        words = rng.integers(2**64, size=(count, -(-self.space.cells // 8)), dtype=np.uint64)
        donors = words.astype("<u8", copy=False).view(np.uint8)[:, : self.space.cells]
        if self.space.ragged:
            for donor, length in zip(donors, rng.choice(self._lengths, count), strict=True):
                self.space.set_length(donor, int(length))
        return donors

    def original(self) -> Original:
        """The longest sample. The mild change keeps a digit a digit and a letter a letter, so that
        a value can change without breaking the syntax around it. The harsh ones flip every bit,
        or write a line break or a NUL."""
        x = self.space.code(self._longest)
        changes = [_NEIGHBOUR[x], ~x, np.full_like(x, ord("\n")), np.zeros_like(x)]
        if self.space.ragged:
            for change in changes:
                self.space.set_length(change, self._lengths[0])
        name = "the file as it is" if self.single else "the longest sample"
        return Original(x, name, changes[:1], changes[1:], ordered=True)

    def two_valued(self) -> TwoValued:
        """The longest sample's bytes against their complements."""
        low = self.space.code(self._longest)
        high = ~low
        if self.space.ragged:
            self.space.set_length(high, self._lengths[0])
        return TwoValued(self.space, low, high, range(self.space.chunks))

    def fingerprint(self) -> bytes:
        return b"".join(hashlib.sha256(sample).digest() for sample in self._samples)


def sample_files(path: Path) -> tuple[list[Path], list[str]]:
    """The files that `Bytes.read` takes from a path, and notes on what it leaves out."""
    return visible_files(path, MAX_FILES) if os.path.isdir(path) else ([path], [])  # noqa: PTH112


def _read(file: Path) -> bytes:
    with file.open("rb") as stream:  # A device or a pipe has no size to check beforehand.
        return stream.read(MAX_LENGTH + 1)


def _check_sizes(sizes: Sequence[int]) -> None:
    if max(sizes) > MAX_LENGTH or sum(sizes) > MAX_TOTAL:
        raise UsageError(
            f"Sample files may have {MAX_LENGTH >> 20} MiB each and {MAX_TOTAL >> 20} MiB "
            f"together. Here the largest has {max(sizes):,} bytes, and all {sum(sizes):,}."
        )
