"""Which part of what a program did is its output."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asyncjunta.core.spelling import OPTION
from asyncjunta.errors import UsageError
from asyncjunta_adapters.command.process import TooMuchOutput
from asyncjunta_adapters.command.scratch import anonymous

LONGEST_TEXT = 1000
_NOT_RUN = (126, 127)


@dataclass(frozen=True)
class OutputReader:
    output: str | None
    match: str | None
    output_file: str | None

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
            f"Every run of the program {problem}. Runs happen in a scratch folder that holds only "
            f"the files their arguments name. {OPTION.output} stderr shows the program's "
            "complaint."
        )

    def result(self, status: int | str, data: bytes, scratch: Path, limit: int) -> Any:
        if self.output == "status":
            return status
        if self.output_file:
            if not (path := scratch / self.output_file).is_file():
                return {"status": status, "file": None}
            with path.open("rb") as file:
                data = file.read(limit + 1)
            if len(data) > limit:
                raise TooMuchOutput
        data = anonymous(data, scratch)
        if self.match is not None:
            found = re.search(self.match, data.decode(errors="surrogateescape"), re.MULTILINE)
            parts = (found.groups() or (found[0],)) if found else (None,)
            texts = [part and _text(part.encode(errors="surrogateescape")) for part in parts]
            return texts[0] if len(texts) == 1 else texts
        if self.output or self.output_file:
            return _text(data)
        return {"status": status, "stdout": _text(data)}


def _text(data: bytes) -> str:
    """Short text as it is. Anything else as a digest, which compares just as exactly."""
    try:
        if len(data) <= LONGEST_TEXT:
            return data.decode()
    except UnicodeDecodeError:
        pass
    return f"sha256:{hashlib.sha256(data).hexdigest()[:32]} ({len(data):,} bytes)"
