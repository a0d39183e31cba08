"""A request and its reply, apart from how they travel."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import msgspec

NOT_JSON = object()
JSON_LENGTH = "inference-header-content-length"
"""The header of a V2 message whose JSON is followed by binary tensors."""


@dataclass(frozen=True)
class Request:
    body: bytes
    media_type: str = "application/json"
    headers: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of_json(cls, value: Any) -> Self:
        """msgspec is fast, but writes NaN and infinities as null and refuses a lone surrogate."""
        with suppress(UnicodeError):
            if b"null" not in (encoded := msgspec.json.encode(value)):
                return cls(encoded)
        return cls(json.dumps(value, separators=(",", ":")).encode())


@dataclass(frozen=True)
class Reply:
    status: int
    headers: Mapping[str, str]
    """By their names in lower case."""
    body: bytes
    attachment: bytes = b""
    """The binary tensors that followed the JSON."""

    @classmethod
    def received(cls, status: int, headers: Mapping[str, str], body: bytes) -> Self:
        headers = {name.lower(): value for name, value in headers.items()}
        length = headers.get(JSON_LENGTH, "")
        end = int(length) if length.isdecimal() and len(length) < 20 else len(body)
        return cls(status, headers, body[:end], body[end:])

    @cached_property
    def text(self) -> str:
        return self.body.decode("utf-8-sig", errors="backslashreplace")

    @cached_property
    def json(self) -> Any:
        """The parsed body, or `NOT_JSON`."""
        try:
            return json.loads(self.body)
        except (ValueError, RecursionError):
            return NOT_JSON

    @property
    def media_type(self) -> str:
        return self.headers.get("content-type", "").partition(";")[0].strip().lower()
