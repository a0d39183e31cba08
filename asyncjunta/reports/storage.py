"""Reports on disk."""

import json
import os
import secrets
import shutil
import zlib
from contextlib import closing
from pathlib import Path
from typing import Any

from asyncjunta.errors import UsageError
from asyncjunta.journal.file import MAGIC, Journal
from asyncjunta.reports.model import ReportData
from asyncjunta.reports.schema import from_dict

MAX_BYTES = 2**30


def is_page(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() in (".html", ".htm")


def write_atomically(destination: str | os.PathLike[str], text: str) -> None:
    """A reader sees the old file or the new one, never a part. A failure keeps the old one."""
    path, data = Path(destination), text.encode(errors="backslashreplace")
    target = path.resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.draft")
    try:
        if path.exists() and not path.is_file():  # A pipe or a device must not be replaced.
            path.write_bytes(data)
            return
        with draft.open("xb") as stream:
            if target.exists():
                shutil.copymode(target, draft)
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        raise UsageError(f"Cannot write {str(path)!r}: {error.strerror}.") from None
    finally:
        if draft.exists():
            draft.unlink()


def load(path: str | os.PathLike[str]) -> ReportData:
    name = repr(os.fspath(path))
    try:
        return from_dict(_stored(Path(path), name))
    except OSError as error:
        raise UsageError(f"Cannot read {name}: {error.strerror}.") from None
    except UsageError:
        raise
    except (ValueError, LookupError, TypeError, ArithmeticError, RecursionError, zlib.error) as bad:
        problem = f"{bad} is missing" if isinstance(bad, KeyError) else str(bad)
        raise UsageError(f"{name} is not an asyncjunta JSON report: {problem}.") from None


def _stored(path: Path, name: str) -> Any:
    if path.stat().st_size > MAX_BYTES:
        raise UsageError(f"{name} is larger than a report can be, {MAX_BYTES >> 30} GiB.")
    with path.open("rb") as stream:
        start = stream.read(len(MAGIC))
        if start != MAGIC:
            # Given bytes, json detects a byte-order mark and UTF-16, as PowerShell's > writes.
            return json.loads(start + stream.read(MAX_BYTES))
    with closing(Journal(path, create=False)) as journal:
        if "report" not in journal.meta:
            raise UsageError(f"The run in {name} has not finished. Repeat its command to go on.")
        return journal.meta["report"]
