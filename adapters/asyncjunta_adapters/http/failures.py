"""What a reply other than a success means, in terms of our error tree."""

import datetime as dt
import json
import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from typing import Any

from asyncjunta.core.spelling import OPTION
from asyncjunta.core.text import shorten
from asyncjunta.errors import BatchTooLargeError, BoxError, RefusalError, TransientError

_TOO_LARGE = re.compile(
    r"batch-size must be <= (\d+)|(?:payload|request) size .{0,40}exceeds", re.I
)
_DURATION = re.compile(r"(\d+(?:\.\d+)?)(ms|s|m|h)")
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600}
_MESSAGE_KEYS = ("OriginalMessage", "error", "message", "detail")
_TO_CHECK = {
    401: ("the credentials in", "headers"),
    403: ("the credentials in", "headers"),
    404: ("the path of the", "url"),
    405: ("the path of the", "url"),
    407: ("the credentials of the", "proxy"),
    415: ("the", "protocol"),
}


@dataclass(frozen=True)
class Reply:
    status: int
    headers: Mapping[str, str]
    body: bytes

    @property
    def text(self) -> str:
        return self.body.decode(errors="replace")


def failure(reply: Reply, hide: Callable[[str], str]) -> BoxError:
    try:
        body = json.loads(reply.body)
    except (ValueError, RecursionError):
        body = reply.text
    status = _model_status(reply, body)
    said = f"The server answered {reply.status}: {excerpt(_message(body), hide)}"
    should_retry = reply.headers.get("x-should-retry")
    too_large = _TOO_LARGE.search(reply.text) if status == 400 else None

    if status == 413 or too_large:
        return BatchTooLargeError(said, limit=int(too_large[1] or 0) if too_large else None)
    if status == 429 and "insufficient_quota" in reply.text:
        return BoxError(f"{said} The quota is used up, so waiting will not help.")
    invited = should_retry == "true" or (status == 500 and "Retry-After" in reply.headers)
    if status in (400, 422, 424, 500) and not invited:
        return RefusalError(said, certain=status in (400, 422))
    passing = status in (408, 409, 425, 429) or (status >= 500 and status not in (501, 505))
    if invited or (passing and should_retry != "false"):
        return TransientError(said, retry_after=_pause(reply.headers, status))
    if status in _TO_CHECK:
        what, option = _TO_CHECK[status]
        said += f" Check {what} {OPTION[option]}."
    return BoxError(said)


def excerpt(text: str, hide: Callable[[str], str]) -> str:
    """The server's words as one short sentence. Hiding comes first: a cut secret would show."""
    return shorten(" ".join(hide(text).split()), 400).rstrip(". ") + "." if text else "(nothing)."


def _model_status(reply: Reply, body: Any) -> int:
    """SageMaker and Azure ML wrap the model's own status in a 424."""
    wrapped = body.get("OriginalStatusCode") if isinstance(body, dict) else None
    inner = str(reply.headers.get("ms-azureml-model-error-statuscode", wrapped))
    return int(inner) if reply.status == 424 and inner.isdecimal() else reply.status


def _message(body: Any) -> str:
    if isinstance(body, dict):
        if isinstance(trace := body.get("stack_trace"), str) and trace.strip():
            return trace.strip().splitlines()[-1]  # MLflow's own message is generic.
        if said := [_message(body[key]) for key in _MESSAGE_KEYS if body.get(key)]:
            return " ".join(said)
    return body if isinstance(body, str) else json.dumps(body, ensure_ascii=False)


def _pause(headers: Mapping[str, str], status: int) -> float | None:
    after = headers.get("Retry-After", "")
    reset = headers.get("x-ratelimit-reset-requests", "") if status == 429 else ""
    readers: list[Callable[[], float]] = [
        lambda: float(headers.get("retry-after-ms", "")) / 1000,
        lambda: float(after),
        lambda: _until(parsedate_to_datetime(after)),
        # Only durations with a unit: vendors disagree on what a bare number here means.
        lambda: sum(float(number) * _SECONDS[unit] for number, unit in _DURATION.findall(reset)),
    ]
    for read in readers:
        try:
            seconds = read()
        except ValueError:
            continue
        if math.isfinite(seconds):
            return max(seconds, 0) or None
    return None


def _until(moment: dt.datetime) -> float:
    return (
        moment.replace(tzinfo=moment.tzinfo or dt.UTC) - dt.datetime.now(dt.UTC)
    ).total_seconds()
