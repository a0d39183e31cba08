"""A few whole exchanges with the box, kept so that people can see what was sent and what was read.

    input --form--> request --box--> reply --reading--> decision

The testers see only the two ends. `preview`, reports, errors and the diagnoses look at the rest.
"""

import json
from collections import deque
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from asyncjunta.core.text import shorten
from asyncjunta.core.types import Input, Signs
from asyncjunta.core.values import NoAnswer, freeze, show, wire
from asyncjunta.errors import BoxError, JuntaError
from asyncjunta.inputs.hooks import Display
from asyncjunta.oracle import Batch
from asyncjunta.outputs import plain

_LONGEST_TEXT = 1500
_ALWAYS_KEPT = 64
_MOST_KEPT = 256
_MOST_REPEATS = 4
_BYTES_KEPT = 2**25


@dataclass(frozen=True)
class Exchange:
    """One call to the box as text for people. Long texts are cut, and none holds a credential."""

    sent: str | None
    reply: str | None
    decision: str | None = None
    """What was read from the reply, if anything could be."""
    stderr: str = ""

    def lines(self) -> list[tuple[str, str]]:
        """Each part that there is, with its label."""
        parts = {
            "Sent": self.sent,
            "Reply": self.reply,
            "Stderr": self.stderr,
            "Decision": self.decision,
        }
        return [(label, text) for label, text in parts.items() if text]


@dataclass(frozen=True)
class Call:
    """One attempt at a batch. `outputs` is None if it failed."""

    batch: Batch
    keys: Sequence[bytes]
    outputs: Sequence[Any] | None = None
    error: BoxError | None = None
    """Why it failed, if the box did not answer."""


@dataclass
class Answered:
    """An input, and its whole reply each time that it was asked."""

    x: Input
    replies: list[Any]


class Exchanges:
    def __init__(self) -> None:
        self.signs: Signs = {}
        """What the adapter, or the run, has noticed."""
        self.on_sign: Callable[[], None] = lambda: None
        self.on_call: Callable[[Call], None] = lambda call: None
        self.answered: dict[bytes, Answered] = {}
        """The first inputs by their keys, and later ones whose replies were new."""
        self.searching = True
        """Whether new replies are still wanted, as they are until two decisions have differed."""
        self._replies: set[Hashable] = set()
        self._first: Call | None = None
        self._faulty: deque[Call] = deque(maxlen=8)

    def notice(self, code: str, **facts: Any) -> None:
        if code not in self.signs:
            self.signs[code] = facts
            self.on_sign()

    def succeeded(self, call: Call, whole: Callable[[], Sequence[Any]]) -> None:
        """`whole` gives each input's whole reply, and is called only if one may be kept."""
        self._take_signs(call)
        self.on_call(call)
        self._first = self._first or call
        room = min(_MOST_KEPT, max(8, _BYTES_KEPT // call.batch.codes[0].nbytes))
        most = room if self.searching else min(room, _ALWAYS_KEPT)
        if len(self.answered) >= most and self.answered.keys().isdisjoint(call.keys):
            return
        for key, x, reply in zip(call.keys, call.batch.codes, whole(), strict=True):
            if key in self.answered:
                self.answered[key].replies[_MOST_REPEATS:] = [reply]
            elif len(self.answered) < most and not isinstance(reply, NoAnswer):
                frozen = freeze(reply)
                if len(self.answered) < _ALWAYS_KEPT or frozen not in self._replies:
                    self._replies.add(frozen)
                    self.answered[key] = Answered(x.copy(), [reply])

    def finished(self, call: Call) -> None:
        """The call will never be displayed, unless it is the first. Its trace's functions refer
        back to its batch, and that cycle would keep the batch until a full garbage collection."""
        if call is not self._first:
            call.batch.trace.sent = call.batch.trace.reply = None

    def failed(self, call: Call) -> None:
        """The call failed, or its outputs could not be used."""
        self._take_signs(call)
        self.on_call(call)
        self._faulty.append(call)

    @property
    def first_key(self) -> bytes:
        return self._first.keys[0] if self._first else b""

    def first(self, decision: str | None) -> Exchange | None:
        """The first input that was answered."""
        return _as_text(self._first, 0, decision) if self._first else None

    def fault(self, key: bytes | None) -> Exchange | None:
        """The last call that failed, for this input if one did."""
        calls = [call for call in self._faulty if key in call.keys] or list(self._faulty)
        if not calls:
            return None
        return _as_text(calls[-1], calls[-1].keys.index(key) if key in calls[-1].keys else 0, None)

    def _take_signs(self, call: Call) -> None:
        for code, facts in call.batch.trace.signs.items():
            self.notice(code, **facts)


def as_json(reply: Any) -> str:
    """A reply with its structure, so that a reader can write the path to a part of it."""
    text = json.dumps(wire(reply), ensure_ascii=False) if isinstance(reply, dict) else show(reply)
    return text.encode(errors="backslashreplace").decode()


def _as_text(call: Call, at: int, decision: str | None) -> Exchange:
    batch, trace = call.batch, call.batch.trace
    if trace.sent:
        sent = trace.sent()
    else:
        sent = Display(batch.space).show_input(batch.space.value(batch.codes[at]))
    reply = None
    if call.outputs is not None and (len(batch) > 1 or not trace.reply):
        reply = as_json(call.outputs[at])
        if trace.whole is not None:
            with suppress(JuntaError):
                reply = as_json(plain(trace.whole[at]))
    elif trace.reply:
        reply = trace.reply()
    return Exchange(
        shorten(sent, _LONGEST_TEXT),
        reply and shorten(reply, _LONGEST_TEXT),
        decision and shorten(decision),
        shorten(trace.stderr.strip(), _LONGEST_TEXT),
    )
