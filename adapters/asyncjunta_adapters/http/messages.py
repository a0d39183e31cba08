"""A request and its reply, apart from how they travel."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, TypeAlias

import msgspec

Place: TypeAlias = tuple[str | int, ...]
"""The keys and positions that lead to a part of a request or a reply."""
JSON, FORM, MULTIPART = (
    "application/json",
    "application/x-www-form-urlencoded",
    "multipart/form-data",
)
NOT_JSON = object()
JSON_LENGTH = "inference-header-content-length"
"""The header of a V2 message whose JSON is followed by binary tensors."""


def places(node: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    """Every node of a tree, with the keys and positions that lead to it. Parents come first."""
    yield place, node
    if isinstance(node, dict | list):
        for step, inner in node.items() if isinstance(node, dict) else enumerate(node):
            yield from places(inner, (*place, step))


@dataclass(frozen=True)
class Request:
    body: bytes
    media_type: str = JSON
    headers: Mapping[str, str] = field(default_factory=dict)
    path: str = ""
    """What follows the path of the endpoint's URL, percent-encoded."""
    query: str | None = None
    """What replaces its query, percent-encoded."""

    @property
    def text(self) -> str:
        """The body for people to read, with only the size of each part that is binary."""

        def legible(part: bytes) -> str:
            try:
                return part.decode()
            except UnicodeError:
                return f"({len(part):,} bytes)"

        if not self.media_type.startswith(MULTIPART):
            return legible(self.body)
        parts = re.split(rb"(\r\n\r\n|\r\n--)", self.body)
        return "".join(map(legible, parts)).replace("\r\n", "\n")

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
    of_a_batch: bool = False
    """Whether lines of JSON answer one input each, and are not pieces of one answer."""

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
        """The parsed body, or `NOT_JSON`. A stream is put together, as if it were one reply."""
        if self.media_type == "text/event-stream" or self.body.startswith((b"data: {", b"event: ")):
            return _of_events(self.text)
        whole = _parsed(self.body)
        if whole is not NOT_JSON and not _JSON_LINES.search(self.media_type):
            return whole
        lines = [_parsed(line) for line in self.body.splitlines() if line.strip()]
        if not (lines and all(isinstance(line, dict) for line in lines)):
            return whole
        if self.of_a_batch and (len(lines) > 1 or list not in map(type, lines[0].values())):
            return lines
        return NOT_JSON if lines[-1].get("done") is False else _joined(lines)

    @property
    def is_stream(self) -> bool:
        return self.media_type == "text/event-stream"

    @property
    def media_type(self) -> str:
        return self.headers.get("content-type", "").partition(";")[0].strip().lower()


_JSON_LINES = re.compile("ndjson|jsonl")
_WRITTEN = {"content", "text", "response", "thinking", "reasoning_content", "delta", "token"}
"""Fields in which a stream gives a text piece by piece."""
_RESTATED = {"type", "id", "event", "status", "created_at", "finish_reason", "obfuscation"}
"""Fields that each piece gives anew."""


def _parsed(text: str | bytes) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return NOT_JSON


def _of_events(text: str) -> Any:
    """The reply that server-sent events add up to, or `NOT_JSON` if they stop before their end."""
    pieces, names = [], set()
    for event in re.split(r"(?:\r\n|\n|\r(?!\n)){2,}", text):
        if not (lines := re.findall(r"^data: ?([^\r\n]*)", event, re.MULTILINE)):
            continue
        data, name = "\n".join(lines), "".join(re.findall(r"^event: ?(\S+)", event, re.MULTILINE))
        piece = data if (value := _parsed(data)) is NOT_JSON else value
        if name == "error":
            told = piece.get("error") if isinstance(piece, dict) else piece
            return {"error": told or piece or "The stream reported an error."}
        if name == "complete":  # Gradio's last event has the whole result.
            return piece
        names.add(data if data == "[DONE]" else name)
        if data != "[DONE]" and name not in ("ping", "heartbeat"):
            pieces.append(piece if isinstance(piece, dict | list) else data)
    whole = _joined(pieces, "text")
    if (
        not pieces
        or "generating" in names
        or ("message_start" in names) > ("message_stop" in names)
    ):
        return NOT_JSON
    choices = whole.get("choices") if isinstance(whole, dict) else None
    for choice in choices if isinstance(choices, list) else ():
        if isinstance(choice, dict) and "delta" in choice:
            if not ("[DONE]" in names or choice.get("finish_reason") or "error" in whole):
                return NOT_JSON
            choice.setdefault("message", choice["delta"])  # Where it is in a reply that is whole.
    last = pieces[-1]
    return NOT_JSON if isinstance(last, str) and last.startswith("{") else whole


def _joined(pieces: list[Any], key: str = "") -> Any:
    """Objects are merged by key and lists by position. Texts that differ are joined, so that no
    piece of an answer is lost. Of anything else the last one counts."""
    if objects := [piece for piece in pieces if isinstance(piece, dict)]:
        keys = {name: None for each in objects for name in each}
        return {
            name: _joined([each[name] for each in objects if name in each], name) for name in keys
        }
    if lists := [piece for piece in pieces if isinstance(piece, list)]:
        positions = range(max(map(len, lists)))
        return [_joined([each[at] for each in lists if at < len(each)], key) for at in positions]
    texts = [piece for piece in pieces if isinstance(piece, str)]
    if texts and key not in _RESTATED and (key in _WRITTEN or len(set(texts)) > 1):
        return "".join(texts)
    return next((piece for piece in reversed(pieces) if piece is not None), None)
