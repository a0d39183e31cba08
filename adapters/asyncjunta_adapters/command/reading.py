"""Which part of what a program did is its output, and what people are shown of the rest."""

import hashlib
import os
import re
import threading
from collections import OrderedDict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from asyncjunta.core.text import count
from asyncjunta.oracle import Trace
from asyncjunta.outputs.selection import Selection, label_in
from asyncjunta_adapters.command.process import Child, TooMuchOutput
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


CREDENTIAL = re.compile(r"(?i)token|secret|passw|credential|(^|_)(api)?(key|auth|pass|pwd)$")
"""Fits the name of a variable that is likely to hold one."""
_SHORTEST_SECRET = 4
_SHORTEST_INSIDE_A_WORD = 8


class Secrets:
    """Replaces values of the environment that a program inherits by the names of their variables.

    That is done to credentials, in what is only shown. With `everything` it is done to every value,
    and in outputs too. It never depends on the input, so it cannot make equal outputs differ.
    """

    def __init__(self, environment: Mapping[bytes, bytes], *, everything: bool) -> None:
        self.everything = everything
        self._names = {
            value: name
            for name, value in sorted(environment.items(), reverse=True)
            if len(value) >= _SHORTEST_SECRET and value.lower() not in (b"true", b"false")
            if everything or CREDENTIAL.search(os.fsdecode(name))
        }

    def hidden(self, data: bytes) -> bytes:
        present = sorted((value for value in self._names if value in data), key=len, reverse=True)
        if not present:
            return data
        pattern = b"|".join(map(self._pattern, present))
        return re.sub(pattern, lambda found: b"<your %s>" % self._names[found[0]], data)

    @staticmethod
    def _pattern(value: bytes) -> bytes:
        if len(value) >= _SHORTEST_INSIDE_A_WORD:
            return re.escape(value)
        return rb"(?<![A-Za-z0-9])%s(?![A-Za-z0-9])" % re.escape(value)


_START_SHOWN, _END_SHOWN = 500, 900
_BYTES_SHOWN = 48
_ENDS_COMPARED = 2**15


def excerpt(data: bytes) -> str:
    """Text with its middle left out if it is long, and anything else as its first bytes in hex."""
    if b"\0" in data[:_START_SHOWN] or "\ufffd" * 2 in data[:_START_SHOWN].decode(errors="replace"):
        more = " …" if len(data) > _BYTES_SHOWN else ""
        return f"{count(len(data), 'byte')}: {data[:_BYTES_SHOWN].hex(' ')}{more}"
    return _text(_ends(data, _START_SHOWN, _END_SHOWN)).rstrip("\n")


def _ends(data: bytes, start: int, end: int) -> bytes:
    return data if len(data) <= start + end else data[:start] + "\n…\n".encode() + data[-end:]


def _text(data: bytes) -> str:
    return data.decode(errors="backslashreplace")


def record(
    trace: Trace, child: Child, root: str, secrets: Secrets, file: bytes | None = None
) -> None:
    """Put what the program has done so far in the trace. `root` is its scratch folder, and `file`
    what it wrote to its output file."""
    stdout, status = bytes(child.stdout.data), child.status if child.exited else None

    def shown(data: bytes) -> str:
        return excerpt(secrets.hidden(anonymous(data, root)))

    def reply() -> str:
        lines = [] if status is None else [f"Exit status {status}"]
        if file is not None:
            lines.append(f"In the output file:\n{shown(file)}")
        if stdout:
            lines.append(f"On stdout:\n{shown(stdout)}")
        return "\n".join(lines)

    trace.reply = reply
    trace.stderr = shown(bytes(child.stderr.data)) if child.stderr.data else ""


_NOT_RUN = (126, 127)
_LABELS_NOTED = 4


@dataclass(frozen=True)
class Outcome:
    output: Any
    holds_path: bool = False
    """Whether the output is binary and has the scratch folder's path in it. In text, blanking the
    path is enough. An object file also has it in checksums and in the order of its tables."""


@dataclass(frozen=True)
class OutputReader:
    output: str | None
    output_file: str | None
    selection: Selection
    long: LongOutputs = field(default_factory=LongOutputs)

    @property
    def stream(self) -> str | None:
        """The stream that the output is read from, if it is read from one."""
        return None if self.output_file or self.output == "status" else self.output or "stdout"

    def describe(self) -> dict[str, str | None]:
        match = self.selection.pattern and self.selection.pattern.pattern
        return {"output": self.output, "match": match, "output_file": self.output_file}

    def is_failure(self, output: Any) -> bool:
        """A status that was asked for is an answer, unless it tells of a crash."""
        if self.output == "status":
            return isinstance(output, str) or output in _NOT_RUN
        return isinstance(output, dict) and bool(output.get("status") or "file" in output)

    def result(
        self, child: Child, scratch: Scratch, limit: int, secrets: Secrets, trace: Trace
    ) -> Outcome:
        """Raises `TooMuchOutput` past the limit, unless `match` has its answer before it."""

        def compared(data: bytes | bytearray) -> str:
            hidden = secrets.hidden(anonymous(bytes(data), scratch.root))
            return _text(_ends(hidden, _ENDS_COMPARED, _ENDS_COMPARED))

        pattern = self.selection.pattern
        data = bytes((child.stderr if self.output == "stderr" else child.stdout).data)
        if self.output_file:
            if not (path := Path(scratch.work, self.output_file)).is_file():
                trace.notice("no_output_file")
                return Outcome({"status": child.status, "file": None})
            with path.open("rb") as file:
                data = file.read(min(limit, path.stat().st_size) + 1)
            record(trace, child, scratch.root, secrets, data)
            # What a build prints is no part of its product, so it is not compared.
            trace.whole = [compared(data)] if pattern else None
        elif self.output or pattern:
            stderr = {"stderr": compared(data)} if self.output == "stderr" else {}
            trace.whole = [
                {"status": child.status, "stdout": compared(child.stdout.data), **stderr}
            ]
        if pattern and len(labels := self.selection.labels(compared(data))) > 1:
            trace.notice("several_labels", labels=labels[:_LABELS_NOTED])

        if self.output == "status":
            outcome = Outcome(child.status)
        else:
            outcome = self._from(data, scratch.root, limit, secrets)
        if not (self.output or self.output_file or pattern):
            outcome = replace(outcome, output={"status": child.status, "stdout": outcome.output})
        self._note_failure(outcome.output, trace)
        return outcome

    def _from(self, data: bytes, root: str, limit: int, secrets: Secrets) -> Outcome:
        """The output that a stream or a file gives: all of it, or what `match` finds in it."""

        def stored(part: bytes) -> str:
            return self.long.text(secrets.hidden(part) if secrets.everything else part)

        def stored_text(part: str | None) -> str | None:
            return part and stored(part.encode(errors="surrogateescape"))

        cut = len(data) > limit
        blanked = anonymous(data[:limit], root)
        if not self.selection.pattern:
            if cut:
                raise TooMuchOutput
            return Outcome(stored(blanked), holds_path=blanked != data and b"\0" in data)
        text = blanked.decode(errors="surrogateescape")
        found = self.selection.pattern.search(text)
        if cut and not (found and found.end() < len(text)):  # It could go on past the cut.
            raise TooMuchOutput
        label = label_in(found) if found else None
        return Outcome(
            [*map(stored_text, label)] if isinstance(label, list) else stored_text(label)
        )

    def _note_failure(self, output: Any, trace: Trace) -> None:
        """Note the sign that explains this output, should the program never give another."""
        if self.output == "status":
            if output in _NOT_RUN:
                trace.notice("command_not_found", status=output)
        elif isinstance(output, dict):
            if output["status"]:
                trace.notice("failing_status", status=output["status"])
        elif output is None:
            trace.notice("no_match")
        elif self.output == "stdout" and output == "":
            trace.notice("printed_nothing")
