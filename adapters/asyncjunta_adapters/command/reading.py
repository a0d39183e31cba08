"""Which part of what a program did is its output."""

import hashlib
import re
import threading
from collections import OrderedDict
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from asyncjunta.errors import UsageError
from asyncjunta.options.spelling import OPTION
from asyncjunta_adapters.command.process import TooMuchOutput
from asyncjunta_adapters.command.scratch import Scratch, anonymous

LONGEST_TEXT = 1000
_KEPT_BYTES = 64 * 2**20
_DIGEST = re.compile(r"sha256:[0-9a-f]{32} \([\d,]+ bytes\)")


class _Recent(OrderedDict[str, bytes]):
    """Forgets the oldest contents once it holds too much."""

    size = 0

    def keep(self, digest: str, content: bytes) -> None:
        if digest not in self:
            self[digest] = content
            self.size += len(content)
        self.move_to_end(digest)
        while self.size > _KEPT_BYTES:
            self.size -= len(self.popitem(last=False)[1])


class LongOutputs:
    """A witness's outputs are always seen twice. So those seen twice are kept apart, where the
    many that a search sees only once cannot push them out."""

    def __init__(self) -> None:
        self._once, self._twice = _Recent(), _Recent()
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()

    def text(self, data: bytes) -> str:
        """Short text as it is. Anything else as a digest, which compares just as exactly."""
        if len(data) <= LONGEST_TEXT:
            with suppress(UnicodeDecodeError):
                return data.decode()
        digest = f"sha256:{hashlib.sha256(data).hexdigest()[:32]} ({len(data):,} bytes)"
        with self._lock:
            seen = digest in self._once or digest in self._twice
            (self._twice if seen else self._once).keep(digest, data)
        return digest

    def content(self, text: str) -> bytes | None:
        """The inverse of `text`, unless it has been forgotten."""
        if not _DIGEST.fullmatch(text):
            return text.encode()
        with self._lock:
            return self._twice.get(text) or self._once.get(text)


_NOT_RUN = (126, 127)


@dataclass(frozen=True)
class Outcome:
    output: Any
    holds_path: bool = False
    """Whether the output is binary and has the scratch folder's path in it. In text, blanking the
    path is enough. An object file also has it in checksums and in the order of its tables."""


@dataclass(frozen=True)
class OutputReader:
    output: str | None
    match: str | None
    output_file: str | None
    long: LongOutputs = field(default_factory=LongOutputs)

    def __post_init__(self) -> None:
        if self.output and self.output_file:
            raise UsageError(f"Choose {OPTION.output} or {OPTION.output_file}, not both.")
        if self.match is not None and self.output == "status":
            raise UsageError(
                f"{OPTION.match} searches text, so it cannot go with the {OPTION.output} status."
            )

    @property
    def stream(self) -> str | None:
        """The stream to listen to. The other is discarded, so it can never fill a pipe."""
        return None if self.output_file or self.output == "status" else self.output or "stdout"

    def describe(self) -> dict[str, str | None]:
        return {"output": self.output, "match": self.match, "output_file": self.output_file}

    def diagnose(self, output: Any) -> str | None:
        status = output.get("status") if isinstance(output, dict) else None
        if self.output == "status" and output in _NOT_RUN:
            problem = f"ended with status {output}, as when a command is not found"
        elif self.output_file and isinstance(output, dict):
            problem = f"wrote no {OPTION.output_file}"
        elif self.match is not None and output is None:
            problem = f"gave nothing that fits {OPTION.match}"
        elif self.output == "stdout" and output == "":
            problem = "printed nothing"
        elif status:
            problem = (
                f"ended with status {status} (if that is its answer, use {OPTION.output} status)"
            )
        else:
            return None
        return (
            f"Every invocation of the program {problem}. It works in a scratch folder that holds "
            f"only the files its arguments name. {OPTION.output} stderr shows its complaint."
        )

    def is_failure(self, output: Any) -> bool:
        """A status that was asked for is an answer, unless it tells of a crash."""
        if self.output == "status":
            return isinstance(output, str) or output in _NOT_RUN
        return isinstance(output, dict) and bool(output.get("status") or "file" in output)

    def result(self, status: int | str, data: bytes, scratch: Scratch, limit: int) -> Outcome:
        """Raises `TooMuchOutput` past the limit, unless `match` has its answer before it."""
        if self.output == "status":
            return Outcome(status)
        if self.output_file:
            if not (path := Path(scratch.work, self.output_file)).is_file():
                return Outcome({"status": status, "file": None})
            with path.open("rb") as file:
                data = file.read(min(limit, path.stat().st_size) + 1)
        cut = len(data) > limit
        blanked = anonymous(data[:limit], scratch.root)
        if self.match is not None:
            text = blanked.decode(errors="surrogateescape")
            found = re.search(self.match, text, re.MULTILINE)
            if cut and not (found and found.end() < len(text)):  # It could go on past the cut.
                raise TooMuchOutput
            parts = (found.groups() or (found[0],)) if found else (None,)
            texts = [p and self.long.text(p.encode(errors="surrogateescape")) for p in parts]
            return Outcome(texts[0] if len(texts) == 1 else texts)
        if cut:
            raise TooMuchOutput
        holds_path = blanked != data and b"\0" in data
        if self.output or self.output_file:
            return Outcome(self.long.text(blanked), holds_path)
        return Outcome({"status": status, "stdout": self.long.text(blanked)}, holds_path)
