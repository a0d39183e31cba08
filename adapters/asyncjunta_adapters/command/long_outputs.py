"""Long outputs are compared and stored as digests. Recent ones are kept, to show a difference."""

import hashlib
import re
import threading
from collections import OrderedDict
from contextlib import suppress
from typing import Any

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
